"""Second opinions on a step in the shifts of two neighbouring stations.

Each witness says how much later the second station's traces come than the first one's, once both are shifted:
0 if it bears the step out, about the step if the shifts made it, and NaN if it cannot tell.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcseis.errors import InputError
from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.sums import Sums
from hpcseis.methods.interpolation import shift
from hpcseis.methods.moveout import Moveout
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State, Traces
from hpcseis.survey.velocity import VelocityModel

ByTrace = Callable[[np.ndarray], np.ndarray | float]
"""Gives seconds for each of some headers."""

_CLASSES = 12  # of offset, in which first breaks are compared
_ALIKE = 0.3  # the least correlation of two stations' stacks that counts
_SIGNIFICANT = 3.5  # standard deviations of chance that a peak needs before it may move a station
_MARGIN = 1.15  # by which one peak has to top the other


def no_shift(headers: np.ndarray) -> float:
    return 0.0


def picks_in_memory(times: np.ndarray | None, traces: Traces) -> ByTrace | None:
    """A user's first breaks, for the headers of `in_gathers(traces)`."""
    if times is None:
        return None
    picks = np.asarray(times, float)
    if picks.shape != (len(traces),):
        cause = f"first_breaks has the shape {picks.shape}, and there are {len(traces):,} traces"
        raise InputError(cause, "give one time for each trace, with NaN where it has no pick")
    return lambda headers: picks[headers["index"]]


@dataclass(frozen=True)
class Witnesses:
    """The uncorrected traces of a survey in source gathers, and their first breaks if those were picked."""

    traces: Store
    geometry: Geometry
    model: VelocityModel
    period: float  # the dominant one, s
    first_breaks: ByTrace | None = None  # NaN where there is no pick
    known: ByTrace = no_shift  # shifts that the traces and the picks are still to get

    def ask(
        self, executor: Executor, shifts: np.ndarray, pairs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For `pairs` [n, 2] of stations: whether both have traces, and what each witness says."""
        stations, pairs_in_sums = np.unique(pairs, return_inverse=True)
        first, second = pairs_in_sums.reshape(pairs.shape).T
        sums, steps = self._gather(executor, shifts, stations), np.diff(shifts[pairs])[:, 0]
        stacks, picks = sums["stacks"], sums["picks"]
        return (
            (sums["traces"][first] > 0) & (sums["traces"][second] > 0),
            self._by_reflections(stacks[first], stacks[second], steps),
            np.array(
                [self._by_picks(*each) for each in zip(picks[first], picks[second], steps, strict=True)]
            ),
        )

    def _gather(self, executor: Executor, shifts: np.ndarray, stations: np.ndarray) -> Sums:
        """Each station's stack of near offsets after NMO, and its picks by offset. No others are read."""
        store, axis, geometry = self.traces, self.traces.axis, self.geometry
        row_of = np.full(len(shifts), -1)
        row_of[stations] = np.arange(len(stations))
        near = np.median(abs(geometry.sample["offset"]))

        def add(gather: int, sums: Sums) -> None:
            stacks = sums.array("stacks", (len(stations), axis.samples))
            picks = sums.array("picks", (len(stations), _CLASSES, 3))  # count, offset, time
            counts = sums.array("traces", len(stations))
            headers = store.headers(*store.starts[gather : gather + 2])
            ends = np.array([headers["source"], len(geometry.sources) + headers["receiver"]])
            rows = np.flatnonzero((headers["state"] == State.LIVE) & (row_of[ends] >= 0).any(axis=0))
            if not len(rows):
                return
            headers, owners = headers[rows], row_of[ends[:, rows]]
            late, offsets = shifts[ends[:, rows]].sum(axis=0) + self.known(headers), abs(headers["offset"])
            times = np.full(len(rows), np.nan)
            # The first breaks of converted waves are P waves, which know nothing of their delays.
            if self.first_breaks and not self.model.vp_vs:
                times = self.first_breaks(headers) + late
            classes = np.minimum(_CLASSES * offsets / geometry.max_offset, _CLASSES - 1).astype(int)
            terms, close = np.column_stack([np.ones(len(rows)), offsets, times]), offsets <= near
            flat = self._flat(store.starts[gather] + rows[close], late[close])
            for owner in owners:
                mine, picked = owner[close] >= 0, (owner >= 0) & np.isfinite(times)
                np.add.at(counts, owner[owner >= 0], 1)
                np.add.at(stacks, owner[close][mine], flat[mine])
                np.add.at(picks, (owner[picked], classes[picked]), terms[picked])

        return executor.sweep("witnesses", store.sizes, add)

    def _flat(self, rows: np.ndarray, late: np.ndarray) -> np.ndarray:
        """Shifted traces after NMO, with unit energy."""
        axis = self.traces.axis
        if not len(rows):
            return np.zeros((0, axis.samples))
        traces = self.traces.take(rows)
        moveout = Moveout(traces.headers, axis, self.model)
        flat = moveout.apply(shift(traces.samples, late / axis.interval)).astype(float)
        return flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-300)

    def _by_reflections(self, first: np.ndarray, second: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Neighbours share their reflection points, and the wavelet's envelope tells its cycles apart."""
        size = 2 * first.shape[1]
        cross = fft.rfft(second, size) * fft.rfft(first, size).conj()
        cross /= (np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1) + 1e-300)[:, None]
        curves = 4 * fft.irfft(cross, 4 * size)
        lags = fft.fftfreq(4 * size) * size * self.traces.axis.interval
        stay = curves[:, abs(lags) < self.period / 3].max(axis=1)
        undone = (abs(lags - steps[:, None]) < self.period / 2) & (abs(lags) > self.period / 2)
        others = np.where(undone, curves, -1)
        move, lag = others.max(axis=1), lags[others.argmax(axis=1)]
        # Bartlett's formula, for how well two unrelated stacks with these spectra would correlate.
        live = np.count_nonzero(first * second, axis=1).clip(1)
        least = np.maximum(_ALIKE, _SIGNIFICANT * np.sqrt((curves**2).sum(axis=1) / 4 / live))
        clear = [stay > np.maximum(_MARGIN * move, _ALIKE), move > np.maximum(_MARGIN * stay, least)]
        return np.select(clear, [0.0, lag], np.nan)

    def _by_picks(self, first: np.ndarray, second: np.ndarray, step: float) -> float:
        """First breaks have no cycles. Their means are compared at equal offsets."""
        shared = (first[:, 0] > 0) & (second[:, 0] > 0)
        if shared.sum() < 3:
            return np.nan
        (x, t), (other_x, other_t) = ((each[shared, 1:] / each[shared, :1]).T for each in (first, second))
        late = other_t - t - np.gradient(t, x) * (other_x - x)
        if (abs(late) < abs(step) / 2).mean() > 0.7:
            return 0.0
        if (abs(late - step) < abs(step) / 2).mean() > 0.7:
            return float(np.median(late))
        return np.nan
