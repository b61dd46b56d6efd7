"""Where on a record the reflections lie, and at which frequencies. It needs no velocity and no picks.

A bounded sample of pairs of neighbouring traces is cut into short windows.

Ground roll and first breaks leave the source along straight rays. So a ray, one value of offset / time, is
taken for noise if most of its windows are much louder, or much lower in frequency, than other offsets are at
the same time. The rest, after the first arrivals, is the *design zone*.

A reflection reaches two neighbours with a difference of phase that changes only slowly down the trace,
whatever their statics and their filters. Noise has a new difference in every window. So the cosine between
one window's difference and that of the windows near it averages 0 for noise, and nears 1 for signal: the
*coherence*.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from hpcseis.errors import InputError
from hpcseis.execution.executor import Executor, Store, in_blocks
from hpcseis.execution.sums import Sums
from hpcseis.methods.conditioning import ramp
from hpcseis.methods.wavelet.phase import even_length
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import State, Traces

CLASSES = 24  # of offset
_PAIRS = 1200
_COMPONENTS = 4  # at a station, at most
_PERIODS = 5  # in a window
_RAYS = 32
_LOUD = np.log(4.0)  # times the power of the quieter offsets
_LOW = 0.75  # of the frequency of the other offsets
_LEAST_ZONE = 0.1  # of the windows after the first arrivals
_NEAR = np.array([1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1])  # windows around one, without those that overlap it


def check_gate(gate: tuple[float, float] | None, axis: TimeAxis) -> None:
    first, last = gate or (0.0, axis.end)
    if min(last, axis.end) - max(first, axis.start, 0) < 48 * axis.interval:
        cause = f"the design window from {first:g} to {last:g} s holds fewer than 48 recorded samples"
        raise InputError(
            cause, f"give `gate` as two rising times between {max(axis.start, 0):g} and {axis.end:g} s"
        )


def all_muted() -> InputError:
    return InputError(
        "the design window is muted or empty on every trace", "widen `gate`, or put this step before the mute"
    )


@dataclass(frozen=True)
class DesignWindows:
    """Hann windows that overlap by half, over the times after the shot or within a gate."""

    axis: TimeAxis
    first: int
    length: int
    count: int

    @classmethod
    def over(cls, axis: TimeAxis, period: float, gate: tuple[float, float] | None) -> Self:
        check_gate(gate, axis)
        start, end = gate or (0.0, axis.end)
        first, stop = np.searchsorted(axis.times, [max(start, 0) - 1e-9, end + 1e-9]).tolist()
        length = even_length(max(12, min(round(_PERIODS * period / axis.interval), (stop - first) // 4)))
        return cls(axis, first, length, (stop - first - length) // (length // 2) + 1)

    @property
    def times(self) -> np.ndarray:
        return self.axis.times[self.first + (1 + np.arange(self.count)) * (self.length // 2)]

    @property
    def hertz(self) -> np.ndarray:
        return fft.rfftfreq(self.length, self.axis.interval)

    def spectra(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[trace, window, frequency] of traces at unit peak, and whether each window is mostly unmuted."""
        samples = samples / np.maximum(abs(samples).max(axis=1, keepdims=True), 1e-30)
        cut = sliding_window_view(samples[:, self.first :], self.length, axis=1)[:, :: self.length // 2]
        cut, taper = cut[:, : self.count], np.hanning(self.length + 1)[:-1].astype(np.float32)
        level = cut @ (taper / taper.sum())
        return fft.rfft((cut - level[..., None]) * taper), (cut != 0) @ taper > 0.75 * taper.sum()


@dataclass(frozen=True)
class Reflections:
    """What a survey's sample shows. Spectra are [half of the sample, window, frequency]."""

    windows: DesignWindows
    max_offset: float
    zone: np.ndarray  # [offset class, window], true in the design zone
    noisy: bool  # source noise left too small a zone, so it takes in that noise
    level: np.ndarray  # [window]: the natural logarithm of the zone's power, never rising with time
    log_power: np.ndarray
    coherence: np.ndarray
    pairs: np.ndarray  # [half, window] that lie in the zone

    @classmethod
    def find(
        cls,
        executor: Executor,
        traces: Store,
        max_offset: float,
        period: float,
        gate: tuple[float, float] | None,
    ) -> Self:
        windows, max_offset = DesignWindows.over(traces.axis, period, gate), max_offset or 1.0
        # The irregular step keeps clear of the number of channels.
        firsts = np.unique((np.arange(_PAIRS) * (5**0.5 - 1) / 2 % 1 * (len(traces) - 1)).astype(int))
        blocks = in_blocks(len(firsts), 100)

        def neighbours(unit: int) -> tuple[Traces, Traces]:
            return _with_neighbours(traces, firsts[blocks[unit]])

        def survey(unit: int, sums: Sums) -> None:
            some = neighbours(unit)[0]
            spectra, filled = windows.spectra(some.samples)
            power = abs(spectra).astype(float) ** 2 + 1e-12
            total = power.sum(axis=2)
            loudness = np.log(total / total.mean(axis=1, keepdims=True) + 1e-7)
            cells = np.stack([np.ones_like(total), loudness, power @ windows.hertz / total], axis=-1)
            where = sums.array("cells", (CLASSES, windows.count, 3))
            np.add.at(where, _classes(some.headers, max_offset), cells * filled[..., None])

        count, *totals = np.moveaxis(executor.sweep("zone", np.ones(len(blocks)), survey)["cells"], -1, 0)
        if not count.any():
            raise all_muted()
        loudness, frequency = (np.where(count > 0, total / count.clip(1), np.nan) for total in totals)
        zone, noisy = _zone(loudness, frequency, (np.arange(CLASSES) + 0.5)[:, None] / windows.times)
        # A class of offset that the sample missed takes the zone of the nearest that it met.
        zone = zone[ndimage.distance_transform_edt(~count.any(axis=1), return_indices=True)[1][0]]
        level = np.maximum.accumulate(_over_offsets(np.where(zone, loudness, np.nan), 50, -np.inf)[::-1])[
            ::-1
        ]
        level = np.maximum(level, max(level[np.isfinite(level)].min(), level.max() - np.log(1e5)))

        def compare(unit: int, sums: Sums) -> None:
            pair = neighbours(unit)
            (one, filled), (other, also) = (windows.spectra(each.samples) for each in pair)
            used = (zone[_classes(pair[0].headers, max_offset)] & filled & also)[..., None]
            cross = used * one.astype(complex) * other.conj() / np.exp(level)[:, None]
            turned = cross * ndimage.convolve1d(cross, _NEAR, axis=1, mode="constant").conj()
            half, shape = pair[0].headers["gather"] % 2, (2, *one.shape[1:])
            np.add.at(sums.array("coherence", shape), half, turned.real / (abs(turned) + 1e-300))
            np.add.at(sums.array("power", shape), half, used * np.log(abs(one).astype(float) ** 2 + 1e-14))
            np.add.at(sums.array("pairs", shape[:2]), half, used[..., 0])

        sums = executor.sweep("coherence", np.ones(len(blocks)), compare)
        each = sums["pairs"].clip(1)[..., None]
        return cls(
            windows,
            max_offset,
            zone,
            noisy,
            level,
            sums["power"] / each,
            sums["coherence"] / each,
            sums["pairs"],
        )

    def together(self, values: np.ndarray) -> np.ndarray:
        """The mean [window, frequency] of both halves of the sample."""
        return np.einsum("hw,hwf->wf", self.pairs, values) / self.pairs.sum(axis=0).clip(1)[:, None]

    def signal(self, hertz: np.ndarray) -> np.ndarray:
        """1 at frequencies where reflections are coherent at some time, and 0 where there is only noise."""
        pairs, coherence = self.pairs.sum(axis=0)[:, None], self.together(self.coherence)
        heard = np.zeros(coherence.shape[1])
        for span in (1, 3, len(pairs)):  # a weak signal shows only in the mean of many windows
            total, count = (
                ndimage.convolve1d(each, np.ones(span), axis=0, mode="constant")
                for each in (pairs * coherence, pairs)
            )
            chance = 1 / np.sqrt(count.clip(1))  # its standard deviation, with the overlap of the windows
            heard = np.maximum(heard, (total / count.clip(1) - 3 * chance).max(axis=0))
        weights = ramp((heard / max(heard.max(), 0.1) - 0.1) / 0.25)
        weights[0] = 0  # what agrees at 0 Hz has leaked there
        return np.interp(hertz, self.windows.hertz, weights)

    @property
    def period(self) -> float:
        """The dominant period of the reflections, s."""
        hertz, level = self.windows.hertz, np.exp(self.level)[:, None]
        power = self.pairs.sum(axis=0) @ (np.exp(self.together(self.log_power)) / level)
        return float(1 / np.average(hertz[1:], weights=power[1:] * (self.signal(hertz[1:]) + 0.01) + 1e-300))

    def weights(self) -> np.ndarray:
        """[offset class, sample]: a taper on the design zone, which also levels the decay with time."""
        times, centres = self.windows.axis.times, self.windows.times
        hop = self.windows.length // 2 * self.windows.axis.interval
        centres = np.r_[centres[0] - hop, centres, centres[-1] + hop]
        taper = ramp([np.interp(times, centres, np.pad(row, 1)) for row in self.zone])
        return (taper * np.exp(np.interp(times, centres[1:-1], (self.level[0] - self.level) / 2))).astype(
            np.float32
        )

    def classes(self, headers: np.ndarray) -> np.ndarray:
        return _classes(headers, self.max_offset)

    @property
    def warnings(self) -> list[str]:
        found = []
        if self.noisy:
            found.append(
                "source noise covers nearly all of the records, so the design takes it in: remove it first "
                "with `fan_filter`, or give a `gate` that is clear of it"
            )
        if not self.signal(self.windows.hertz).any():
            found.append("neighbouring traces agree at no frequency, so none is lifted")
        return found


def _with_neighbours(traces: Store, rows: np.ndarray) -> tuple[Traces, Traces]:
    """The live traces among `rows`, and the next live one of each. Excluded components may lie between."""
    one, following = traces.take(rows), np.minimum(rows + 1, len(traces) - 1)
    other = traces.take(following)
    if len(lone := np.flatnonzero(one.is_live & ~other.is_live)):
        for at in lone:
            states = traces.headers(following[at], min(following[at] + _COMPONENTS, len(traces)))["state"]
            following[at] += np.argmax(states == State.LIVE)
        other = traces.take(following)
    kept = one.is_live & other.is_live & (one.headers["gather"] == other.headers["gather"])
    return one[kept], other[kept]


def _classes(headers: np.ndarray, max_offset: float) -> np.ndarray:
    return np.minimum(abs(headers["offset"]) / max_offset * CLASSES, CLASSES - 1).astype(np.int64)


def _over_offsets(values: np.ndarray, percent: float, otherwise: float = np.nan) -> np.ndarray:
    """A percentile [window] of the values [class, window] that are not NaN."""
    columns = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.percentile(column, percent) if len(column) else otherwise for column in columns])


def _zone(loudness: np.ndarray, frequency: np.ndarray, speed: np.ndarray) -> tuple[np.ndarray, bool]:
    """The design zone [class, window], and whether it had to take in source noise."""
    usual = _over_offsets(loudness.T, 50)[:, None]
    arrived = np.logical_or.accumulate(loudness > usual - np.log(2), axis=1) & ~np.isnan(loudness)
    loud = loudness > _over_offsets(np.where(arrived, loudness, np.nan), 25) + _LOUD
    low = frequency < _LOW * _over_offsets(np.where(arrived, frequency, np.nan), 75)
    edges = np.quantile(speed[arrived], np.linspace(0, 1, min(_RAYS, arrived.sum() // 6 + 1) + 1))
    ray = np.searchsorted(edges[1:-1], speed)
    cells, odd = (
        np.bincount(ray[which], minlength=len(edges)) for which in (arrived, arrived & (loud | low))
    )
    noise = (2 * odd > cells)[ray] | (loud & low)
    # Its flanks reach into the windows before and after.
    zone = arrived & ~noise & ~ndimage.binary_dilation(noise & loud & low, np.ones((1, 3), bool))
    noisy = bool(zone.sum() < _LEAST_ZONE * arrived.sum())
    return arrived if noisy else zone, noisy
