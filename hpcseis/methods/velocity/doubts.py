"""Whether automatic picks follow reflections, or noise that happens to line up.

Ringing first breaks, guided waves and ground roll are straight lines on a gather. Over a short spread a
hyperbola can follow one closely, with too low a velocity. So the clearest peaks are put to two tests:

- The traces are stacked along the picked curve, and along its mirror image in the straight line that fits
  it. A reflection stacks better on the curve, unless the spread is too short to show any bend. That
  is harmless at depth, but not in the first few periods, where the first breaks still ring.
- They are stacked along the curve and along its tangents, out to offsets that the stretch mute hid from the
  scan. Linear noise goes straight on there.
"""

from collections.abc import Sequence

import numpy as np

from hpcseis.methods.interpolation import resample
from hpcseis.methods.moveout import Moveout
from hpcseis.methods.velocity.picking import PickedVelocity
from hpcseis.methods.velocity.semblance import offsets_of
from hpcseis.methods.velocity.stated import with_picks
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces
from hpcseis.survey.velocity import Profile

_PEAKS = 6  # the clearest are checked
# Linear noise reaches these powers, as shares of that on the picked curve:
_MIRRORED, _TANGENT = 0.75, 1.1
_RINGING = 4  # periods after the shot
_FEWEST = 6  # offsets
_UNCERTAIN = 0.05  # of the velocity
_FAINT = 2.5  # times the support that noise reaches
_TILTS = np.linspace(-0.75, 0.75, 13)  # periods across the spread, by which both curves may lean
_WAVELET = np.linspace(-0.75, 0.75, 9)  # periods around the curve that are stacked


def doubts(picked: PickedVelocity, gathers: Sequence[Traces]) -> list[str]:
    """Warnings on the picks, which are checked on a few of their supergathers."""
    reasons, peaks = [], picked.trend_peaks
    mirrored, tangent = _rivals(picked, gathers)
    if tangent > _TANGENT:
        reasons.append("straight lines, as guided waves and ground roll make, fit the picked events better")
    elif mirrored > _MIRRORED and peaks.times[peaks.errors.argmin()] < _RINGING * picked.scan.period:
        reasons.append("the clearest event lies among the ringing first breaks, and a straight line fits it")
    if picked.mean.max() < _FAINT * picked.chance:
        reasons.append("the picked events line up little better than noise does by chance")
    if peaks.errors.min() > _UNCERTAIN:
        reasons.append(f"even the clearest event leaves the velocity uncertain by {peaks.errors.min():.0%}")
    if not reasons:
        return []
    return [
        f"the picks may be following noise: {', and '.join(reasons)}. Look at the panels. Filter first, "
        "perhaps to a higher band (`hpcseis init` tries some), or set min_velocity, or give your own picks"
    ]


def _rivals(picked: PickedVelocity, gathers: Sequence[Traces]) -> tuple[float, float]:
    """The power of the stacks on the mirror images and on the tangents, over that on the picked curves."""
    scan, peaks, power = picked.scan, picked.trend_peaks, np.zeros(4)
    clearest = np.argsort(peaks.errors)[:_PEAKS]
    for gather in gathers:
        (samples, interval), offsets = scan.balanced(gather), offsets_of(gather.headers)
        for time, velocity in zip(peaks.times[clearest], peaks.velocities[clearest], strict=True):
            model = with_picks(scan.stated, Profile.constant(velocity))
            curve = time + Moveout(gather.headers, TimeAxis(1.0, 1, time), model).positions[:, 0]
            seen = curve < min(scan.stretch_limit * time, gather.axis.end)
            if len(np.unique(offsets[seen])) < _FEWEST:
                continue
            middle = np.percentile(offsets[seen], 25)
            outer, beyond = (
                seen & (offsets >= middle),
                (offsets >= middle) & (offsets < 2 * offsets[seen].max()),
            )
            chord, tangent = (_line(offsets, curve, rows) for rows in (seen, outer))
            trials = (seen, curve), (seen, 2 * chord - curve), (beyond, curve), (beyond, tangent)
            power += [
                _power(
                    samples[rows],
                    offsets[rows],
                    (times[rows] - gather.axis.start) / interval,
                    scan.period / interval,
                )
                for rows, times in trials
            ]
    return power[1] / (power[0] + 1e-30), power[3] / (power[2] + 1e-30)


def _line(offsets: np.ndarray, times: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """At all offsets, the straight line that fits the times at `rows`."""
    away = offsets - offsets[rows].mean()
    return times[rows].mean() + away * (away[rows] @ times[rows]) / (away[rows] @ away[rows] + 1e-30)


def _power(samples: np.ndarray, offsets: np.ndarray, curve: np.ndarray, period: float) -> float:
    """Of the best stack of one wavelet near a curve. The curve and the period are in samples."""
    across = (offsets - offsets.mean()) / (np.ptp(offsets) + 1e-30)
    around = period * (across[:, None, None] * _TILTS[:, None] + _WAVELET)  # [trace, tilt, lag]
    positions = curve[:, None] + around.reshape(len(curve), -1)
    stacks = resample(samples, positions.astype(np.float32)).mean(axis=0).reshape(around.shape[1:])
    return float((stacks**2).sum(axis=1).max())
