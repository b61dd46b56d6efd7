"""`refine_velocity` from an isotropic start that is 8% too slow: its errors, and its cost in migrations.

The earths are those of the tests: planes at 0, 8 and 20 degrees, with times from Christoffel's equation.
"""

import time
from collections.abc import Iterator

import numpy as np

import hpcseis
from benchmarks.common import Row
from hpcseis.methods.velocity.refinement.update import VelocityTable
from tests.methods.velocity.anisotropic import PLANES, VERTICAL, line, patch, rock, shoot

TIMES = np.array([2 * depth / VERTICAL for depth, _, _ in PLANES])
AZIMUTH = 35.0


def _rows(name: str, traces: hpcseis.Traces, truth: dict[str, float]) -> Iterator[Row]:
    start = hpcseis.VelocityModel(hpcseis.Profile.constant(0.92 * truth["velocity"]))
    canvas = hpcseis.natural_canvas(traces.headers)
    hpcseis.refine_velocity(traces[traces.headers["gather"] % 8 == 0], start, iterations=2)  # compiles
    began = time.process_time()
    model = hpcseis.refine_velocity(traces, start).model
    seconds = time.process_time() - began
    hpcseis.migrate(traces[traces.headers["gather"] == 0], canvas, model, summation="direct")
    began = time.process_time()
    hpcseis.migrate(traces, canvas, model, summation="direct")
    direct = time.process_time() - began

    found = VelocityTable.of(model, np.zeros((1, 2)), TIMES).columns
    speeds = max(abs(found[key] / value - 1).max() for key, value in truth.items() if "eta" not in key)
    etas = max(np.max(abs(found.get(key, 0) - value)) for key, value in truth.items() if "eta" in key)
    name = f"`refine_velocity`, {name} of {len(traces):,} traces"
    yield Row(f"{name}: time", seconds / direct, "x one direct migration", at_most=1)
    yield Row(f"{name}: largest error of velocity", 100 * float(speeds), "%", at_most=1)
    yield Row(f"{name}: largest error of eta", float(etas), "", at_most=0.03)
    if model.orthorhombic:
        turn = abs(model.orthorhombic.fast_azimuth - AZIMUTH)
        yield Row(f"{name}: error of the fast azimuth", turn, "degrees", at_most=10)


def measure() -> Iterator[Row]:
    yield from _rows("a line", shoot(line(), rock(2500, eta=0.12)), {"velocity": 2500, "eta": 0.12})
    truth = {"velocity": 2550, "slow": 2400, "eta": 0.12, "eta_slow": 0.08}
    yield from _rows("a patch", shoot(patch(), rock(*truth.values()), AZIMUTH), truth)
