"""The radial-trace fan filter: estimate the noise that radiates from the source, and subtract it.

After D. C. Henley, "3D or not 3D, that is the question: raypath interferometry in 3D processing", CREWES,
2015. A wave of frequency f and phase velocity c has frequency f * |1 - p / c| along the ray of apparent
velocity p. Source noise is therefore slow along the rays that it follows, while a reflection keeps its
frequency, and the published estimate is

    noise = inverse_rt(lowpass(rt(gather)))

Ground roll is nearly always aliased in space, and interpolation between traces then loses most of it. So
the estimate is built in three parts, each from what the one before left:

1. Arrivals that repeat along a ray, read where the ray crosses neighbouring traces, which needs no
   interpolation in offset.
2. What is below the corner on the trace itself: the limit of the published estimate for steep rays.
3. The published estimate of the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hpcseis.errors import InputError
from hpcseis.methods.conditioning import ramp
from hpcseis.methods.interpolation import resample
from hpcseis.methods.radial import Rays, usual_spacing
from hpcseis.methods.spectrum import prevailing_frequency
from hpcseis.methods.windows import Windows
from hpcseis.survey.axis import TimeAxis

FEWEST_TRACES = 4  # distinct offsets on a line, below which nothing tells noise from signal
_BATCH_SAMPLES = 100_000  # stays in the processor's cache
_FLANK = 0.25  # the low-pass filter falls from 1 to 0 between 0.75 and 1.25 times the corner


@dataclass(frozen=True)
class Fan:
    """Which noise to remove. Velocities are apparent ones, measured from `origin` (offset, time)."""

    max_velocity: float
    min_velocity: float = 0.0
    corner: float | None = None  # Hz; by default from the prevailing frequency of the gather
    origin: tuple[float, float] = (0.0, 0.0)
    least_squares: bool = True  # fit each part of the estimate in short windows; if not, the filter is linear

    def check(self, axis: TimeAxis) -> None:
        if not 0 <= self.min_velocity < self.max_velocity < np.inf:
            raise InputError(
                f"the fan from {self.min_velocity:g} to {self.max_velocity:g} holds no positive velocity",
                "give a max_velocity a little above that of the fastest noise, and a smaller min_velocity",
            )
        if self.corner is not None and not 0 < self.corner < axis.nyquist:
            raise InputError(
                f"the corner of {self.corner:g} Hz is not between 0 and {axis.nyquist:g} Hz",
                "give the highest frequency of the ground roll, or leave the corner out",
            )
        if not self.origin[1] < axis.end:
            raise InputError(
                f"the origin at {self.origin[1]:g} s is not before the end of the traces, {axis.end:g} s",
                "give the origin as [offset, time in seconds]",
            )

    def weights(self, distances: np.ndarray, axis: TimeAxis, taper: float) -> np.ndarray:
        """[trace, sample]: 1 in the fan, falling to 0 outside it, where the wavelets on its edges end."""
        times = ((axis.times - self.origin[1]) / taper).astype(np.float32)
        reach = (distances[:, None] / taper).astype(np.float32)
        share = times + 1.5 - reach / np.float32(self.max_velocity)
        if self.min_velocity:
            np.minimum(share, reach / np.float32(self.min_velocity) + 1.5 - times, out=share)
        return ramp(share)


def fan_filter(
    samples: np.ndarray,
    offsets: ArrayLike,
    axis: TimeAxis,
    max_velocity: float,
    *,
    min_velocity: float = 0.0,
    corner: float | None = None,
    origin: tuple[float, float] = (0.0, 0.0),
    least_squares: bool = True,
) -> np.ndarray:
    """One 2D shot or receiver line [trace, sample] without the source noise slower than `max_velocity`.

    Offsets are signed, in any order. Empty and non-finite traces, and gathers too small to filter, come
    back unchanged. See `Fan` for the other parameters.
    """
    samples, offsets = np.asarray(samples, np.float32), np.asarray(offsets, float)
    if samples.shape != (len(offsets), axis.samples) or not np.isfinite(offsets).all():
        raise InputError(
            f"traces of shape {samples.shape} do not match {len(offsets)} offsets and {axis.samples} samples",
            "give traces as [trace, sample], with one finite offset each",
        )
    if len(offsets) > 1 and not offsets.any():
        raise InputError("every offset is 0", "give the signed offset of each trace")
    fan = Fan(max_velocity, min_velocity, corner, origin, least_squares)
    live = np.flatnonzero(np.isfinite(samples).all(axis=1) & samples.any(axis=1))
    return samples - estimate_noise(samples, offsets, [live], axis, fan)[0]


def large_enough(offsets: np.ndarray) -> bool:
    """Whether a line with these offsets can be filtered."""
    return len(np.unique(offsets)) >= FEWEST_TRACES


def estimate_noise(
    samples: np.ndarray, offsets: np.ndarray, lines: Sequence[np.ndarray], axis: TimeAxis, fan: Fan
) -> tuple[np.ndarray, float | None]:
    """The noise in a shot [trace, sample], and the corner used (None if no line could be filtered).

    Each of `lines` lists the live rows of one receiver line, along which `offsets` are signed.
    """
    fan.check(axis)
    noise = np.zeros(samples.shape, np.float32)
    lines = [line[np.argsort(offsets[line], kind="stable")] for line in lines if large_enough(offsets[line])]
    if not lines:
        return noise, None
    # By distance, so that the choice does not depend on the order or the direction of the lines.
    rows = np.concatenate(lines)
    rows = rows[np.argsort(np.abs(offsets[rows]), kind="stable")]
    period = 1 / prevailing_frequency(samples[rows[:: max(1, len(rows) // 32)]], axis.interval)
    corner = fan.corner or 0.35 / period
    for batch in _batches(lines, _BATCH_SAMPLES // axis.samples):
        rows, edges = np.concatenate(batch), np.cumsum([0, *map(len, batch)])
        spread = _Spread(offsets[rows] - fan.origin[0], list(map(slice, edges[:-1], edges[1:])))
        weights = fan.weights(np.abs(spread.offsets), axis, 2 * period)
        gather = np.asarray(samples[rows], np.float32)
        loudest = np.abs(gather).max()
        if loudest > np.finfo(np.float32).tiny and weights.any():
            gather /= loudest  # so that energies fit single precision
            weights *= loudest
            noise[rows] = _estimate(gather, spread, axis, fan, period, corner) * weights
    return noise, corner


def _batches(lines: list[np.ndarray], traces: int) -> list[list[np.ndarray]]:
    """Short lines are filtered together, about `traces` at a time."""
    batches: list[list[np.ndarray]] = [[]]
    for line in lines:
        if batches[-1] and sum(map(len, batches[-1])) + len(line) > traces:
            batches.append([])
        batches[-1].append(line)
    return batches


@dataclass(frozen=True)
class _Spread:
    """The traces of a shot, line after line, each line in ascending order of offset."""

    offsets: np.ndarray  # from the origin
    lines: list[slice]

    def neighbours(self, distance: float) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the nearest one before and after it that is `distance` away in offset, or -1."""
        before, after = np.full((2, len(self.offsets)), -1)
        for line in self.lines:
            offsets = self.offsets[line]
            left = np.searchsorted(offsets, offsets - distance, "right") - 1
            right = np.searchsorted(offsets, offsets + distance)
            before[line] = np.where(left >= 0, line.start + left, -1)
            after[line] = np.where(right < len(offsets), line.start + right, -1)
        return before, after


def _estimate(
    gather: np.ndarray, spread: _Spread, axis: TimeAxis, fan: Fan, period: float, corner: float
) -> np.ndarray:
    windows = Windows(axis.samples, 4 * period / axis.interval)
    # Far enough apart for the fastest noise to be out of step, and near enough for reflections to be in it.
    neighbours = spread.neighbours(0.45 * period * fan.max_velocity)
    repeating: np.ndarray | float = 0.0
    if fan.least_squares:
        predicted = _from_crossings(gather, spread.offsets, neighbours, axis, fan.origin[1])
        scale, likeness = windows.fit(predicted, gather)
        repeating = windows.scaled(predicted, scale * ramp((likeness - 0.5) / 0.3))
        gather = gather - repeating

    size = 2 * fft.next_fast_len((axis.samples + int(4 / corner / axis.interval)) // 2 + 1, real=True)
    size = min(size, 4 * fft.next_fast_len(axis.samples, real=True))
    spectra = fft.rfft(gather, size)
    # Where reflections are told from noise by their neighbours, this part can safely reach higher.
    reach = np.clip(0.75 / period, corner, 2 * corner) if fan.least_squares else corner
    below = spectra * _lowpass(size, axis.interval, reach)
    spectra -= below
    low = fft.irfft(below, size)[:, : axis.samples]
    radial = _from_radial_traces(spectra, spread, axis, fan, period, corner)[:, : axis.samples]
    if fan.least_squares:
        radial = windows.scaled(radial, windows.fit(radial, gather - low)[0])
        low = windows.scaled(low, ramp((0.75 - windows.agreement(low, neighbours)) / 0.4))
    return repeating + low + radial


def _lowpass(size: int, interval: float, corner: float) -> np.ndarray:
    return ramp(0.5 + (1 - fft.rfftfreq(size, interval) / corner) / (2 * _FLANK)).astype(np.float32)


def _from_crossings(
    gather: np.ndarray,
    offsets: np.ndarray,
    neighbours: tuple[np.ndarray, np.ndarray],
    axis: TimeAxis,
    origin_time: float,
) -> np.ndarray:
    """Predict each sample from where its ray crosses the two nearest neighbours on either side."""
    rows = np.array([*neighbours, *(np.where(near >= 0, near[near], -1) for near in neighbours)])
    same_side = (rows >= 0) & (offsets[rows] * offsets > 0)
    stretch = np.divide(offsets[rows], offsets, out=np.ones(rows.shape), where=same_side)
    # The rays spread but a wavelet does not, so a neighbour at a very different offset predicts badly.
    weights = same_side * np.exp(-((np.log(stretch) / 0.35) ** 2))
    weights = (weights / np.maximum(weights.sum(axis=0), 1e-3)).astype(np.float32)
    first = np.float32((origin_time - axis.start) / axis.interval)
    elapsed = np.arange(axis.samples, dtype=np.float32) - first
    predicted = np.zeros_like(gather)
    for row, ratio, weight in zip(rows, stretch.astype(np.float32), weights, strict=True):
        predicted += weight[:, None] * resample(gather[row], first + ratio[:, None] * elapsed)
    return predicted


def _from_radial_traces(
    spectra: np.ndarray, spread: _Spread, axis: TimeAxis, fan: Fan, period: float, corner: float
) -> np.ndarray:
    """Low-pass the radial traces of each line, given the spectra [trace, frequency] of the padded traces."""
    size = 2 * (spectra.shape[1] - 1)
    # Ground roll needs few samples, and every sample saved is saved on several rays for each trace.
    highest = max(1.4 / period, 2.5 * corner)
    short = min(size, 2 * fft.next_fast_len(int(highest * size * axis.interval) + 1, real=True))
    coarse = TimeAxis(axis.interval * size / short, short, axis.start)
    band = ramp(5 * np.linspace(1, 0, short // 2 + 1)).astype(np.float32)
    traces = fft.irfft(spectra[:, : len(band)] * band, short)
    # The rays stop spreading where the record ends and the padding begins.
    rays = Rays(np.maximum(np.minimum(coarse.times, axis.end) - fan.origin[1], period))
    lowpass = _lowpass(short, coarse.interval, corner)
    limit = 1.6 * fan.max_velocity  # the taper of the fan lies outside its fastest ray
    for line in spread.lines:
        offsets = spread.offsets[line]
        spacing = max(usual_spacing(offsets), fan.max_velocity * period / 5)
        parameters = rays.parameters(offsets, limit, density=1.5, spacing=spacing)
        # Rays between the source and the line never meet a trace.
        parameters = parameters[np.abs(parameters) * rays.reach[-1] >= np.abs(offsets).min() - spacing]
        radial = fft.rfft(rays.forward(traces[line], offsets, parameters, hold=True))
        radial *= lowpass
        radial *= ramp(4 * (1 - np.abs(parameters[:, None]) / limit)).astype(np.float32)
        traces[line] = rays.inverse(fft.irfft(radial, short), offsets, parameters)
    return fft.irfft(fft.rfft(traces), size)
