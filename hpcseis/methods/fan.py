"""The radial-trace fan filter: estimate the noise that radiates from the source, and subtract it.

After D. C. Henley, "3D or not 3D, that is the question: raypath interferometry in 3D processing", CREWES,
2015. Samples outside the fan and its taper are not touched.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.errors import InputError
from hpcseis.methods.conditioning import ramp, unmuted
from hpcseis.methods.fan_estimate import Estimator, Spread
from hpcseis.methods.spectrum import prevailing_frequency
from hpcseis.survey.axis import TimeAxis

FEWEST_TRACES = 4  # distinct offsets on a line, below which nothing tells noise from signal
_BATCH_SAMPLES = 200_000  # stays in the processor's cache


@dataclass(frozen=True)
class Fan:
    """Which noise to remove. Velocities are apparent ones, measured from `origin` (offset, time)."""

    max_velocity: float
    min_velocity: float = 0.0
    corner: float | None = None  # Hz; by default from the prevailing frequency of the gather
    origin: tuple[float, float] = (0.0, 0.0)
    least_squares: bool = True  # fit the estimate to the traces in short windows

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
    """Remove ground roll and other noise that radiates from the source, from one 2D shot or receiver line.

        out = in - inverse_rt(lowpass(rt(in)))

    The radial-trace transform rt samples the gather along x = x0 + p (t - t0), where such noise is nearly
    constant. Further estimates catch the noise that is aliased in space. After D. C. Henley, "3D or not 3D,
    that is the question: raypath interferometry in 3D processing", CREWES, 2015.

    Args:
        samples: [trace, sample]. Empty and non-finite traces, and too small a gather, come back unchanged.
        offsets: Signed, in any order.
        axis: The sampling.
        max_velocity: The fan's fast edge, m/s or ft/s: a little above offset / time at the top of the noise.
        min_velocity: The fan's slow edge.
        corner: Of the low-pass filter along the rays, Hz. By default from the data.
        origin: The fan's apex (x0, t0).
        least_squares: Fit the estimate to the data in short windows before it is subtracted.

    Returns:
        Filtered samples, as float32.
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
    estimator = Estimator(replace(axis, start=axis.start - fan.origin[1]), fan.max_velocity, corner, period)
    estimate = estimator.fitted if fan.least_squares else estimator.linear
    for batch in _batches(lines, _BATCH_SAMPLES // axis.samples):
        rows, edges = np.concatenate(batch), np.cumsum([0, *map(len, batch)])
        spread = Spread(offsets[rows] - fan.origin[0], list(map(slice, edges[:-1], edges[1:])))
        weights = fan.weights(np.abs(spread.offsets), axis, 2 * period)
        gather = np.asarray(samples[rows], np.float32)
        loudest = np.abs(gather).max()
        if loudest > np.finfo(np.float32).tiny and weights.any():
            gather /= loudest  # so that energies fit single precision
            weights *= unmuted(gather) * loudest
            noise[rows] = estimate(gather, spread) * weights
    return noise, corner


def _batches(lines: list[np.ndarray], traces: int) -> list[list[np.ndarray]]:
    """Short lines are filtered together, about `traces` at a time."""
    batches: list[list[np.ndarray]] = [[]]
    for line in lines:
        if batches[-1] and sum(map(len, batches[-1])) + len(line) > traces:
            batches.append([])
        batches[-1].append(line)
    return batches
