"""Stores what a release promises to keep. On the release's commit: python -m tests.release.pin

`stored/release-VERSION.json` lists its public names, arguments, flags and job keys. The archive beside it
holds jobs that it stopped inside a step, the files of the same jobs unbroken, and pickles of its values.
"""

import dataclasses
import inspect
import json
import pickle
import shutil
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer

import hpcseis
from hpcseis.cli import COMMANDS
from hpcseis.errors import Stopped
from hpcseis.flow.run import run_job
from hpcseis.job.job import TABLES
from hpcseis.job.reference import described_keys
from hpcseis.parallel.mpi import signals
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.workspace import Workspace
from hpcseis.steps import STEPS, step_class
from tests.support.jobs import write_job, write_segy
from tests.support.planes import VELOCITY, flat_survey

STORED = Path(__file__).parent / "stored"
WRITE = {"op": "write", "file": "traces.sgy"}
MUTE = {"op": "mute", "times": [0.2], "velocity": 2500.0}
# Each job's steps, and the piece of work in which it is stopped.
JOBS = {
    "statics": ([{"op": "statics", "iterations": 3, "file": "statics.csv"}, WRITE], "iteration 2"),
    "interferometry": ([{"op": "interferometry", "iterations": 1, "raypaths": 3}, WRITE], "pass-2"),
    "adaptive": ([{"op": "migrate", "adaptive": "station"}], "adaptive-1.turn-1"),
    "muted": ([{"op": "gain"}, MUTE, {"op": "bandpass", "corners": [0, 0, 90, 120]}, {"op": "stack"}], None),
}


def small_survey():
    """Four shots, with delays at both ends."""
    traces = flat_survey()
    traces = traces[np.isin(traces.headers["source"], [8, 9, 10, 11]) & (abs(traces.headers["offset"]) < 260)]
    for row, header in zip(traces.samples, traces.headers, strict=True):
        row[:] = np.roll(row, header["source"] % 3 + header["receiver"] % 2 - 1)
    return traces


def public_values():
    """One of everything that the public API takes or returns."""
    traces, model = small_survey(), hpcseis.VelocityModel(hpcseis.Profile((0.0, 1.0), (2000.0, 2001.0)))
    traces = traces[abs(traces.headers["offset"]) < 120]
    canvas = hpcseis.natural_canvas(traces.headers)
    return {
        "traces": traces,
        "model": model,
        "canvas": canvas,
        "error": hpcseis.InputError("a cause", "a fix"),
        "rays": hpcseis.Rays.linear(traces.axis),
        "picked": hpcseis.pick_velocity(flat_survey()),
        "statics": hpcseis.residual_statics(traces, model, iterations=2),
        "corrected": hpcseis.interferometry(traces, model, iterations=1, raypaths=3),
        "adaptive": hpcseis.migrate_adaptive(traces, canvas, model),
    }


def _arguments(function):
    """[name, kind, default] of each. One that is required has the default None."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def interface():
    """What a script or a job file may rely on, as JSON values."""
    calls, members = {}, {}
    for name in hpcseis.__all__:
        value = getattr(hpcseis, name)
        calls[name] = _arguments(value)
        if inspect.isclass(value):
            own = {key: getattr(value, key) for key in vars(value) if not key.startswith("_")}
            fields = (
                [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            )
            members[name] = sorted({*own, *fields})
            calls |= {
                f"{name}.{key}": _arguments(each) for key, each in own.items() if inspect.isroutine(each)
            }
    flags = {}
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(import_module(f"hpcseis.cli.{name}").command)
        parameters = typer.main.get_command(app).params
        flags[name] = sorted(word for each in parameters for word in (*each.opts, *each.secondary_opts))
    models = TABLES | {op: step_class(op) for op in STEPS}
    keys = {
        name: {key: default for key, _, default, _ in described_keys(each)} for name, each in models.items()
    }
    return {"calls": calls, "members": members, "flags": flags, "keys": keys}


def _run_until(job, piece):
    """Stop at the first checkpoint of that piece of work."""
    save = Workspace.save

    def saving(self, name, *others, **more):
        save(self, name, *others, **more)
        if name == piece:
            signals.requested.set()

    with pytest.MonkeyPatch.context() as patch, suppress(Stopped):
        patch.setattr("hpcseis.parallel.pacer._PULSE", 0)
        patch.setattr(Workspace, "save", saving)
        run_job(World.alone(), job, ["run.checkpoint_seconds=1e-6"])
    signals.requested.clear()


def store(folder, scratch):
    write_segy(folder / "shots.sgy", small_survey())
    for name, (steps, piece) in JOBS.items():
        job = write_job(folder / name, ["../shots.sgy"], steps, velocity=VELOCITY)
        run_job(World.alone(), job, [f"output.directory={scratch / name}"])
        own = shutil.ignore_patterns("checkpoints", ".*", "run.log", "report.html", "status.json")
        shutil.copytree(scratch / name, folder / name / "unbroken", ignore=own)
        _run_until(job, piece)
        for names_this_machine in ("run.log", "report.html", "checkpoints/inputs.json", ".lock"):
            (folder / name / "out" / names_this_machine).unlink(missing_ok=True)
    (folder / "values.pickle").write_bytes(pickle.dumps(public_values()))
    name = STORED / f"release-{hpcseis.__version__}"
    shutil.make_archive(name, "xztar", folder, owner="root", group="root")
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(each)}' for key, each in table.items())
        + "\n }"
        for part, table in interface().items()
    )
    Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as kept, tempfile.TemporaryDirectory() as other:
        store(Path(kept), Path(other))
