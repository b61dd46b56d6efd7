"""The same image on every kind of processor."""

import ctypes
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding, ir

from hpcseis.methods.kernels.lanes import LANES, emit_permute
from tests.methods.migration.earth import misfit
from tests.methods.migration.test_accuracy import CASES, set_up


def part(features):
    return LANES if "+avx512f" in features else LANES // 2


def pick_module(triple, features):
    """`permute(window, cells, out)` on pointers, as it would be emitted for such a processor."""
    module = ir.Module()
    module.triple = triple
    kinds = ir.FloatType(), ir.IntType(32)
    floats, ints = (ir.VectorType(kind, part(features)).as_pointer() for kind in kinds)
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [floats, ints, floats]), "pick")
    builder = ir.IRBuilder(function.append_basic_block())
    window, cells = (builder.load(pointer, align=4) for pointer in function.args[:2])
    builder.store(emit_permute(builder, window, cells, triple, features), function.args[2], align=4)
    builder.ret_void()
    return binding.parse_assembly(str(module))


@pytest.mark.parametrize("feature", ["avx512f", "avx2", None])
def test_each_form_of_pick_that_runs_here_permutes(feature):
    if feature and not binding.get_host_cpu_features().get(feature):
        pytest.skip(f"this processor has no {feature}")
    triple, features = binding.get_process_triple(), [f"+{feature}"] if feature else []
    machine = binding.Target.from_triple(triple).create_target_machine(features=",".join(features), jit=True)
    with binding.create_mcjit_compiler(pick_module(triple, features), machine) as engine:
        engine.finalize_object()
        pick = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(engine.get_function_address("pick"))
        rng, lanes = np.random.default_rng(0), part(features)
        for _ in range(20):
            window, out = rng.standard_normal((2, lanes), np.float32)
            cells = rng.integers(-40, 40, lanes, np.int32)
            pick(window.ctypes.data, cells.ctypes.data, out.ctypes.data)
            assert np.array_equal(out, window[cells % lanes])


def test_pick_compiles_to_table_look_ups_for_aarch64():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    triple = "aarch64-unknown-linux-gnu"
    try:
        machine = binding.Target.from_triple(triple).create_target_machine()
    except RuntimeError:
        pytest.skip("this LLVM has no aarch64 target")
    assert machine.emit_assembly(pick_module(triple, [])).count("tbl") == 2


def image():
    migrator, traces = set_up(CASES["bends and an inversion"])
    result = np.zeros((3, migrator.image_axis.samples), np.float32)
    migrator.add(migrator.prepare(traces), range(3), result)
    return result


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has several vector widths")
def test_a_processor_without_avx_makes_the_same_image(tmp_path):
    program = f"import numpy, {__name__} as t; numpy.save({str(tmp_path / 'image.npy')!r}, t.image())"
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    subprocess.run(
        [sys.executable, "-c", program], env=environment, cwd=Path(__file__).parents[3], check=True
    )
    assert misfit(np.load(tmp_path / "image.npy"), image()) < 1e-3
