"""Residual statics of a whole survey: sort it into patches of midpoints, then correlate and update."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.execution.sums import Sums
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.residual import ITERATIONS, ResidualStatics, Statics
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State, Traces
from hpcseis.survey.velocity import VelocityModel

_PILOT_TRACES = 4096  # a patch with more is worked on in interleaved parts, so that memory stays bounded


@dataclass(frozen=True)
class Estimate:
    statics: Statics
    trust: np.ndarray  # of each station, sources first, from 0 to 1
    agreement: list[float]  # before each iteration
    max_shift: float
    gate: tuple[float, float]


def estimate_residuals(
    executor: Executor,
    traces: Store,
    solver: ResidualStatics,
    iterations: int,
    known: Callable[[np.ndarray], np.ndarray | float] = lambda headers: 0.0,
) -> Estimate:
    """The statics that remain once each trace is delayed by `known(headers)` seconds."""
    patches = executor.regroup(
        "patches",
        traces,
        lambda headers: np.where(headers["state"] == State.LIVE, solver.patch_of(headers), -1),
        0.1,
    )
    parts = [
        0 if key < 0 else math.ceil(size / _PILOT_TRACES)
        for key, size in zip(patches.keys, patches.sizes, strict=True)
    ]
    units = [
        range(patches.starts[patch] + part, patches.starts[patch + 1], count)
        for patch, count in enumerate(parts)
        for part in range(count)
    ]
    costs = np.array([len(rows) for rows in units])
    statics, trust, agreement = solver.no_statics(), np.zeros(solver.stations), []

    def begun(sums: Sums) -> Sums:
        return Sums({name: sums.array(name, shape) for name, shape in solver.shapes.items()})

    def correlate(unit: int, sums: Sums) -> None:
        some = patches.take(np.array(units[unit]))
        solver.correlate(some, known(some.headers) + statics.of(some.headers), begun(sums))

    for number in range(1, iterations + 1):
        total = begun(executor.sweep(f"iteration {number}", costs, correlate, share=0.8 / iterations))
        agreement.append(solver.agreement(total))
        statics, trust = solver.update(statics, total)
    executor.discard(patches)
    return Estimate(statics, trust, agreement, solver.max_shift, solver.gate)


def residual_statics(
    traces: Traces,
    model: VelocityModel,
    canvas: Canvas | None = None,
    *,
    max_shift: float | None = None,
    gate: tuple[float, float] | None = None,
    iterations: int = ITERATIONS,
) -> Statics:
    """Estimate one time shift for each source and each receiver, so that the traces stack best.

    Each station moves to the peak of the correlation of its own sum S with the sum T - S of the other
    stations, both taken along the local dip in small patches of midpoints:

        C(f) = sum over patches and time windows of S(f) conj(T(f) - S(f))

    After J. Ronen and J. F. Claerbout, "Surface-consistent residual statics estimation by stack-power
    maximization", Geophysics 50, 1985.

    Args:
        traces: Without NMO.
        model: The velocity for NMO.
        canvas: The midpoint bins. By default the natural ones.
        max_shift: The largest shift of one station, s. By default one dominant period.
        gate: The first and last zero-offset time that is correlated, s. By default the whole record.
        iterations: How often the pilot is rebuilt and the shifts are updated.

    Returns:
        `.source` and `.receiver` in seconds, by station number. `.apply(traces)` corrects traces.
    """
    executor, store = InMemory(), in_gathers(traces)
    stations = (traces.headers["source"].max() + 1, traces.headers["receiver"].max() + 1)
    canvas, band = canvas or Geometry.of(traces.headers).canvas(), Band.of_survey(executor, store)
    solver = ResidualStatics(stations, canvas, traces.axis, model, band, max_shift=max_shift, gate=gate)
    return estimate_residuals(executor, store, solver, iterations).statics
