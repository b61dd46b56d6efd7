"""First breaks of a whole survey.

1. A few shots give the period of the first arrivals and their time by offset (`trend`).
2. Every gather is picked roughly along its spread, and a few periods of each trace are kept (`gather`).
3. A refraction model is fitted to the picks (`model`), and they are stacked by offset (`wavelets`).
4. Every trace is picked again near the model, by its match with the stack. Steps 3 and 4 are repeated.

Only steps 1 and 2 read the traces.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.executor import Executor, Rows, Store
from hpcseis.execution.sums import Sums
from hpcseis.execution.trace_table import TraceTable
from hpcseis.methods import spectrum
from hpcseis.methods.first_breaks import trend as trends
from hpcseis.methods.first_breaks.gather import KEPT, GatherPicks, Picker, bend_of, rough_picks
from hpcseis.methods.first_breaks.model import ShotFit, TimeModel
from hpcseis.methods.first_breaks.offsets import OffsetClasses, tally_by_offset
from hpcseis.methods.first_breaks.spread import along_spread
from hpcseis.methods.first_breaks.summary import COLUMNS, Summary, add_gather
from hpcseis.methods.first_breaks.trend import Trend
from hpcseis.methods.first_breaks.wavelets import CENTRE, Wavelets, aligned, stack_shape
from hpcseis.methods.first_breaks.windows import ArrivalWindows, Scale
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces

Phase = Literal["auto", "minimum", "zero"]
MIN_QUALITY = 0.3
_ROUNDS = 3
_FEWEST = 2.5  # good picks in a survey. With fewer, each would only be compared with itself.
_SHOTS, _CHANNELS = 16, 160  # of the sample that gives the trend


def check_records(axis: TimeAxis, geometry: Geometry) -> None:
    if not geometry.has_offsets:
        raise InputError(
            "first breaks are picked by offset, and the input has neither offsets nor coordinates",
            "give SPS files or a header map in [input]; `hpcseis scan` shows what the headers hold",
        )
    if axis.samples < 32 or axis.end < 16 * axis.interval:
        cause = f"the records hold {axis.samples} samples and end at {axis.end:g} s, too few to pick on"
        raise InputError(cause, "check the delay and the length of the records in [input]")


@dataclass(frozen=True)
class _Spread:
    """The live traces of one gather, along the spread. Their work fills the gather's first rows."""

    number: int
    every: np.ndarray  # the headers of all its traces
    order: np.ndarray
    headers: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, store: Store, number: int) -> "_Spread":
        every = store.headers(store.starts[number], store.starts[number + 1])
        order = along_spread(every)
        return cls(number, every, order, every.take(order), store.starts[number] + np.arange(len(order)))

    def write(self, table: TraceTable, picks: np.ndarray) -> None:
        values = np.array([(np.nan, 0, np.nan)], COLUMNS).repeat(len(self.every))
        values[self.order] = picks
        table.write(self.every, values)


def pick_first_breaks(
    executor: Executor,
    store: Store,
    geometry: Geometry,
    phase: Phase = "auto",
    min_quality: float = MIN_QUALITY,
) -> tuple[TraceTable, Summary]:
    """The table of picks, with the `COLUMNS`, for the source gathers of `store`."""
    classes, live = OffsetClasses.of_survey(executor, store)
    scale, trend = _learn(executor, store, live > 0, classes, geometry.units)
    model, stacks = (
        TimeModel.start(trend, classes, geometry, scale.period),
        (len(classes), stack_shape(scale)[1]),
    )
    kept = executor.rows(
        "windows", {"samples": ((len(store), scale.count(KEPT)), "f4"), "origins": ((len(store),), "f8")}
    )
    picked = executor.rows("picks 0", {"picks": ((len(store), 3), "f8")})

    def note(
        spread: _Spread, windows: ArrivalWindows, picks: GatherPicks, fit: ShotFit, to: Rows, sums: Sums
    ) -> None:
        to.put("picks", spread.rows, np.column_stack([picks.times, picks.weights, picks.signs]))
        weights = model.add(spread.headers, picks.times, picks.weights, fit, sums)
        member = (classes.index(fit.offsets) == np.arange(len(classes))[:, None]).astype(np.float32)
        member *= (weights * picks.signs).astype(np.float32)
        sums.array("stacks", stacks)[:] += member @ aligned(windows, picks.times)

    def rough(number: int, sums: Sums) -> None:
        if len((spread := _Spread.of(store, number)).rows):
            picks, windows = rough_picks(store.take(store.starts[number] + spread.order), trend, scale)
            kept.put("samples", spread.rows, windows.samples)
            kept.put("origins", spread.rows, windows.origins)
            note(spread, windows, picks, model.fit(spread.headers, picks.times, picks.weights), picked, sums)

    def again(number: int, sums: Sums) -> None:
        spread = _Spread.of(store, number)
        values = np.zeros(len(spread.rows), COLUMNS)
        if len(values):
            windows = ArrivalWindows(
                kept.take("samples", spread.rows), kept.take("origins", spread.rows), scale
            )
            new = picker.pick(spread.headers, windows, GatherPicks(*before.take("picks", spread.rows).T))
            np.add.at(sums.array("upright", len(picker.polarity)), spread.headers["receiver"], new.upright)
            if not last:
                return note(spread, windows, new.picks, new.fit, picked, sums)
            late = CENTRE * scale.period if zero_phase else 0.0
            good = (new.picks.weights >= min_quality) & ~new.airborne & (weights.sum() >= _FEWEST)
            values["time"] = np.where(good, new.picks.times + late, np.nan)
            values["quality"], values["expected"] = new.picks.weights * good, new.expected + late
            fit = replace(new.fit, times=new.fit.times + late)
            add_gather(sums, number, len(store.sizes), geometry, spread.headers, values, fit)
        if last:
            spread.write(table, values)

    sums = executor.sweep("rough picks", store.sizes, rough, [kept, picked], 0.4)
    table = TraceTable.create(executor, "first_breaks", store, COLUMNS)
    zero_phase = {"auto": None, "minimum": False, "zero": True}[phase]
    for number in range(1, _ROUNDS + 1):
        weights = sums.array("classes", (4, len(classes)))[0]
        wavelets = Wavelets.of(sums.array("stacks", stacks), weights, scale, zero_phase)
        zero_phase = wavelets.zero_phase or zero_phase
        model, upright = (
            model.updated(sums, wavelets.late),
            sums.array("upright", len(geometry.receivers) + 1),
        )
        picker = Picker(model, wavelets, np.append(np.where(upright[:-1] < -0.3, -1, 1), 1))
        before, last = picked, number == _ROUNDS
        if not last:
            picked = executor.rows(f"picks {number}", {"picks": ((len(store), 3), "f8")})
        sums = executor.sweep(
            f"round {number}", store.sizes, again, [table if last else picked], 0.5 / _ROUNDS
        )
        executor.discard(before)
    executor.discard(kept)
    shots = sums.array("misfit receiver", (2, len(upright)))[0]
    reversed_ = np.flatnonzero((sums.array("upright", len(upright)) < -np.maximum(0.6, 0.08 * shots))[:-1])
    return table, Summary(model, geometry, sums, bool(zero_phase), reversed_)


def _learn(
    executor: Executor, store: Store, live: np.ndarray, classes: OffsetClasses, units: str
) -> tuple[Scale, Trend]:
    """Each of the two is needed to find the other. The period of whole traces makes the start.

    `live` tells which gathers have any live trace. A user may have excluded nearly all.
    """
    if not live.any():
        raise InputError(
            "the shots have no live traces to pick", "`hpcseis scan` tells why they are not live"
        )
    full = np.flatnonzero(live & (store.sizes >= np.median(store.sizes[live])))
    chosen = full[np.unique(np.linspace(0, len(full) - 1, _SHOTS + 2)[1:-1].round().astype(int))]
    axis = store.axis

    def total(name: str, measure: Callable[[Traces], np.ndarray], *, final: bool = False) -> np.ndarray:
        shots = chosen if final else chosen[:: 1 + len(chosen) // 8]  # a few give the period

        def work(unit: int, sums: Sums) -> None:
            spread = _Spread.of(store, shots[unit])
            # The nearest traces are few, and show the direct wave.
            rank = np.argsort(np.argsort(abs(spread.headers["offset"]), kind="stable"))
            order = spread.order[(rank < _CHANNELS // 4) | (rank % (len(rank) // _CHANNELS + 1) == 0)]
            sums.add("total", measure(store.take(store.starts[shots[unit]] + order)).astype(float))

        return executor.sweep(name, np.ones(len(shots)), work, share=0.015)["total"]

    def contrast(gather: Traces) -> np.ndarray:
        return trends.contrast_by_class(gather, scale, classes)

    def arrivals(gather: Traces) -> np.ndarray:
        picks, _ = rough_picks(gather, trend, scale)
        return trends.arrival_spectrum(gather, picks.times, picks.weights, scale)

    power = total("spectrum 0", lambda gather: spectrum.power(gather.samples))
    for number in (1, 2, 3):
        scale = Scale(trends.period_of(power, axis), axis, units)
        trend = trends.follow_ridge(
            total(f"trend {number}", contrast, final=number == 3), axis, scale, classes
        )
        if number < 3:
            found = total(f"spectrum {number}", arrivals)
            power = found if found.any() else power
    return scale, trend


def adopt_picks(
    executor: Executor,
    store: Store,
    geometry: Geometry,
    given: Callable[[np.ndarray], np.ndarray],
    period: float,
) -> tuple[TraceTable, Summary]:
    """The same from a user's picks, which stay as they are. `given(headers)` has NaN where there is none."""
    table = TraceTable.create(executor, "first_breaks", store, COLUMNS)

    def average(number: int, sums: Sums) -> None:
        headers = _Spread.of(store, number).headers
        times = given(headers)
        known = np.isfinite(times)
        sums.add("tally", tally_by_offset(abs(headers["offset"][known]), times[known]))

    def refit(number: int, sums: Sums) -> None:
        spread = _Spread.of(store, number)
        values = np.zeros(len(spread.rows), COLUMNS)
        if len(values):
            values["time"] = given(spread.headers)
            values["quality"] = weights = np.isfinite(values["time"]).astype(float)
            times = np.nan_to_num(values["time"])
            fit = model.fit(spread.headers, times, weights)
            model.add(
                spread.headers[weights > 0],
                times[weights > 0],
                weights[weights > 0],
                fit.of(weights > 0),
                sums,
            )
            values["expected"] = fit.times + bend_of(times - fit.times, weights)
            add_gather(sums, number, len(store.sizes), geometry, spread.headers, values, fit)
        if last:
            spread.write(table, values)

    tally = executor.sweep("offsets", store.sizes, average, share=0.1)["tally"]
    if not tally.any():
        raise InputError(
            "none of its picks belongs to a live trace", "give the picks that were made on this survey"
        )
    classes = OffsetClasses.of(tally)
    trend = Trend(classes.centres, classes.means[0])
    model = TimeModel.start(trend, classes, geometry, period)
    for number in range(1, _ROUNDS + 2):
        last = number > _ROUNDS
        sums = executor.sweep(f"round {number}", store.sizes, refit, [table] if last else [], 0.2)
        model = model if last else model.updated(sums)
    return table, Summary(model, geometry, sums)
