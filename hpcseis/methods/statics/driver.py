"""Residual statics of a whole survey: sort it into patches of midpoints, then correlate and update."""

from dataclasses import dataclass, replace

import numpy as np

from hpcseis.execution.executor import Executor
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.execution.sums import Sums
from hpcseis.methods.moveout import reflection_points
from hpcseis.methods.safeguard.cycle_skips import find_skips
from hpcseis.methods.safeguard.findings import Findings
from hpcseis.methods.safeguard.held_out import Verdict, add_samples, judged_regions
from hpcseis.methods.safeguard.regions import station_points
from hpcseis.methods.safeguard.structure import Moved, add_shifts, mapped_regions
from hpcseis.methods.safeguard.witnesses import Witnesses, picks_in_memory
from hpcseis.methods.spectrum import Band
from hpcseis.methods.statics.residual import ITERATIONS, JUDGE_GROUPS, ResidualStatics, Statics
from hpcseis.rounding import ceil_div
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
    findings: Findings


class _Patches:
    """The live traces by patch of midpoints, and the sweeps over them."""

    def __init__(self, executor: Executor, witnesses: Witnesses, solver: ResidualStatics) -> None:
        self.executor, self.solver, self.known = executor, solver, witnesses.known
        self.judged, self.mapped = judged_regions(witnesses.geometry), mapped_regions(witnesses.geometry)
        self.store = store = executor.regroup(
            "patches",
            witnesses.traces,
            lambda headers: np.where(headers["state"] == State.LIVE, solver.patch_of(headers), -1),
            0.1,
        )
        parts = np.where(store.keys < 0, 0, ceil_div(store.sizes, _PILOT_TRACES)).tolist()
        self.units = [
            range(store.starts[patch] + part, store.starts[patch + 1], count)
            for patch, count in enumerate(parts)
            for part in range(count)
        ]
        self.costs = np.array([len(rows) for rows in self.units])
        self.at_first = executor.rows(
            "held-out", {"semblance": ((len(self.units), JUDGE_GROUPS), np.float64)}
        )

    def _begun(self, sums: Sums) -> Sums:
        return Sums({name: sums.array(name, shape) for name, shape in self.solver.shapes.items()})

    def _correlate(self, unit: int, statics: Statics, sums: Sums) -> tuple[np.ndarray, ...]:
        some = self.store.take(np.array(self.units[unit]))
        shifts = self.known(some.headers) + statics.of(some.headers)
        return some.headers, *self.solver.correlate(some, shifts, self._begun(sums))

    def correlate(self, number: int, statics: Statics, share: float) -> Sums:
        """The sums of one iteration. The first also notes how the held-out traces stack without statics."""

        def work(unit: int, sums: Sums) -> None:
            semblance = self._correlate(unit, statics, sums)[1]
            if number == 1:
                self.at_first.put("semblance", np.array([unit]), semblance[None])

        outputs = [self.at_first] if number == 1 else []
        return self._begun(self.executor.sweep(f"iteration {number}", self.costs, work, outputs, share))

    def judge(self, stage: str, statics: Statics, share: float) -> tuple[Verdict, Moved]:
        def work(unit: int, sums: Sums) -> None:
            headers, after, weight = self._correlate(unit, statics, Sums())
            points = reflection_points(headers, self.solver.model)
            before = self.at_first.take("semblance", np.array([unit]))[0]
            add_samples(
                sums, self.judged, np.tile(points.mean(axis=0), (len(after), 1)), before, after, weight
            )
            add_shifts(sums, self.mapped, points, statics.of(headers))

        sums = self.executor.sweep(stage.lower(), self.costs, work, share=share)
        return Verdict.of(stage, self.judged, sums), Moved.of_shifts(self.mapped, sums)


def estimate_residuals(
    executor: Executor, witnesses: Witnesses, solver: ResidualStatics, iterations: int
) -> Estimate:
    """The statics that remain once the traces of `witnesses` have had their `known` shifts."""
    patches, share = _Patches(executor, witnesses, solver), 0.8 / (iterations + 1)
    statics, trust, agreement = solver.no_statics(), np.zeros(solver.stations), []
    for number in range(1, iterations + 1):
        total = patches.correlate(number, statics, share)
        agreement.append(solver.agreement(total))
        statics, trust = solver.update(statics, total)

    skips = find_skips(executor, witnesses, statics.joined)
    statics = solver.limited(skips.shifts)
    verdict, moved = patches.judge("The residual correction", statics, share)
    findings = Findings(witnesses.geometry, witnesses.period, [verdict], [], len(skips.unwrapped))
    if verdict.failed.any():
        statics = solver.limited(statics.joined * verdict.kept(station_points(witnesses.geometry)))
        result, moved = patches.judge("The result", statics, 0.0)
        findings.results.append(result)
    findings.moved, findings.doubtful = moved, skips.doubtful[verdict.kept(skips.doubtful) > 0]
    executor.discard(patches.store, patches.at_first)
    return Estimate(statics, trust, agreement, solver.max_shift, solver.gate, findings)


def residual_statics(
    traces: Traces,
    model: VelocityModel,
    canvas: Canvas | None = None,
    *,
    max_shift: float | None = None,
    gate: tuple[float, float] | None = None,
    iterations: int = ITERATIONS,
    first_breaks: np.ndarray | None = None,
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
        first_breaks: The picked time of each trace as it stands, or NaN. They help to find cycle skips.

    Returns:
        `.source` and `.receiver` in seconds, by station number. `.apply(traces)` corrects traces.
        `.warnings` are those of the safeguards.
    """
    executor, store = InMemory(), in_gathers(traces)
    geometry, band = Geometry.of(traces.headers), Band.of_survey(executor, store)
    stations, canvas = (len(geometry.sources), len(geometry.receivers)), canvas or geometry.canvas()
    solver = ResidualStatics(stations, canvas, traces.axis, model, band, max_shift=max_shift, gate=gate)
    witnesses = Witnesses(store, geometry, model, band.period, picks_in_memory(first_breaks, traces))
    estimate = estimate_residuals(executor, witnesses, solver, iterations)
    return replace(estimate.statics, warnings=estimate.findings.warnings)
