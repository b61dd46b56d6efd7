"""The radial-trace (RT) transform, forward and inverse.

After D. C. Henley, "3D or not 3D, that is the question: raypath interferometry in 3D processing", CREWES,
2015. A radial trace samples a gather along the path

    x = x0 + p * reach(t),    reach = t - t0 (linear)  or  (t - t0) * Vrms(t)^2 (Snell ray)

between the two traces that bracket x. The inverse reads the radial traces back at the offsets asked for,
so a round trip keeps every trace where it was.

    rays = Rays.linear(axis)
    parameters = rays.parameters(offsets)
    radial = rays.forward(samples, offsets, parameters)
    again = rays.inverse(radial, offsets, parameters)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.errors import InputError
from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.survey.axis import TimeAxis

_MOST_STEPS = 100_000  # rays side by side; only a wild offset needs more


@dataclass(frozen=True)
class Rays:
    """The radial-trace transform: a family of paths through a gather, one for each ray parameter p.

        radial(p, t) = gather(origin + p * reach(t), t)

    Make one with `linear` or `snell`. Until one sample after the origin's time the paths run straight down,
    so that they cover the top of the gather too. Offsets are signed, in any order and at any spacing. After
    D. C. Henley, "3D or not 3D, that is the question: raypath interferometry in 3D processing", CREWES, 2015.

    Args:
        reach: [sample], the offset from the origin for each unit of p. It is positive.
        origin: The offset from which the paths spread.
    """

    reach: np.ndarray
    origin: float = 0.0

    @classmethod
    def linear(cls, axis: TimeAxis, origin: tuple[float, float] = (0.0, 0.0)) -> "Rays":
        """Straight paths from `origin` (offset, time). The parameter is an apparent velocity."""
        return cls(np.maximum(axis.times - origin[1], axis.interval), float(origin[0]))

    @classmethod
    def snell(cls, axis: TimeAxis, rms: ArrayLike, origin: tuple[float, float] = (0.0, 0.0)) -> "Rays":
        """Snell rays for an RMS velocity (one value, or one per sample). The parameter is a slowness."""
        velocity = np.asarray(rms, float)
        if not (np.isfinite(velocity) & (velocity > 0)).all():
            raise InputError("the RMS velocity of the Snell rays is not positive", "give velocities above 0")
        return cls(cls.linear(axis, origin).reach * velocity**2, float(origin[0]))

    def parameters(
        self, offsets: ArrayLike, limit: float = np.inf, density: float = 3.0, spacing: float | None = None
    ) -> np.ndarray:
        """Ascending ray parameters, no larger than `limit`, that sample a gather without aliasing.

        Wherever they are inside the spread, `density` rays pass in each `spacing`, by default the usual
        one between traces. Steep rays are evenly spaced. Those that leave by the side need only be that
        close where they leave, so the step between them grows in proportion to p.
        """
        relative = np.asarray(offsets, float) - self.origin
        step = (spacing or usual_spacing(relative) or 1.0) / density
        longest, shortest = self.reach.max(), self.reach.min()

        def side(near: float, far: float) -> np.ndarray:
            if far <= 0:
                return np.zeros(1)
            last = min(limit, far / shortest)
            if min(far, last * longest) > _MOST_STEPS * step:
                raise InputError(
                    f"an offset of {far:g} is too far out to be sampled every {step:.3g}",
                    "check that trace's offset, or give a limit or a wider spacing",
                )
            corner = min(last, far / longest)
            first = min(max(near, 0) / longest, corner)
            even = np.linspace(first, corner, int(np.ceil((corner - first) * longest / step)) + 1)
            widening = int(np.ceil(np.log(last / corner) / np.log1p(step / far)))
            return np.concatenate([even, corner * (last / corner) ** np.linspace(0, 1, widening + 1)[1:]])

        low, high = relative.min(), relative.max()
        return np.unique(np.concatenate([-side(-high, -low), side(low, high)]))

    def forward(
        self, samples: np.ndarray, offsets: ArrayLike, parameters: ArrayLike, hold: bool = False
    ) -> np.ndarray:
        """Radial traces [ray, sample] of a gather [trace, sample], for ascending ray parameters.

        Traces that share an offset are averaged. A ray is zero outside the spread, except that the first one
        beyond each end repeats the end trace, which the inverse needs. With `hold` they all do, so that a
        filter along the rays meets no edge.
        """
        relative, ascending = self._checked(offsets, parameters)
        self._check_shape(samples, len(relative), "offset")
        radial = np.zeros((len(ascending), len(self.reach)), np.float32)
        if len(relative):
            samples, distinct = _merge_duplicates(samples, relative)
            _forward(samples, distinct, 1 / np.diff(distinct), ascending, self.reach, bool(hold), radial)
        return radial

    def inverse(self, radial: np.ndarray, offsets: ArrayLike, parameters: ArrayLike) -> np.ndarray:
        """The gather [trace, sample] at exactly these offsets; zero outside the fan of `parameters`."""
        relative, ascending = self._checked(offsets, parameters)
        self._check_shape(radial, len(ascending), "ray parameter")
        samples = np.zeros((len(relative), len(self.reach)), np.float32)
        if len(ascending):
            radial = np.ascontiguousarray(radial, np.float32)
            _inverse(radial, ascending, 1 / np.diff(ascending), relative, 1 / self.reach, samples)
        return samples

    def _checked(self, offsets: ArrayLike, parameters: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        relative, ascending = np.asarray(offsets, float) - self.origin, np.array(parameters, float)
        if not np.isfinite(relative).all():
            raise InputError("an offset is not a finite number", "leave that trace out")
        if not np.isfinite(ascending).all() or (np.diff(ascending) <= 0).any():
            raise InputError("the ray parameters do not ascend", "sort them and drop repeats")
        return relative, ascending

    def _check_shape(self, traces: np.ndarray, count: int, noun: str) -> None:
        if np.shape(traces) != (count, len(self.reach)):
            raise InputError(
                f"the traces have shape {np.shape(traces)}, not {(count, len(self.reach))}",
                f"give one row for each {noun} and one column for each sample of the time axis",
            )


def usual_spacing(positions: ArrayLike) -> float:
    """The usual distance between neighbours along a line, or 0 if all are in one place.

    Repeated and nearly repeated positions, skips and the gap of a split spread do not sway it.
    """
    gaps = np.sort(np.diff(np.sort(np.asarray(positions, float))))
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 0.0
    gaps = gaps[gaps > 0.1 * gaps[3 * (len(gaps) - 1) // 4]]
    return float(gaps[(len(gaps) - 1) // 2])


def _merge_duplicates(samples: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gather as float32 in ascending order of offset, with one mean trace for each offset."""
    samples = np.ascontiguousarray(samples, np.float32)
    if (np.diff(offsets) > 0).all():
        return samples, offsets
    order = np.argsort(offsets, kind="stable")
    distinct, starts, counts = np.unique(offsets[order], return_index=True, return_counts=True)
    if len(distinct) == len(offsets):
        return samples[order], distinct
    return np.add.reduceat(samples[order], starts) / counts[:, None].astype(np.float32), distinct


@inline
def _between(
    traces: np.ndarray, places: np.ndarray, per_gap: np.ndarray, place: float, left: int, k: int
) -> tuple[np.float32, Any]:
    """Sample k at a place strictly inside `places`, and the trace before it, searched for from `left`."""
    one = np.uint64(1)  # unsigned indices spare the check for negative ones
    row = np.uint64(left)
    while place < places[row]:
        row -= one
    while place > places[row + one]:
        row += one
    share = np.float32((place - places[row]) * per_gap[row])
    return traces[row, k] + share * (traces[row + one, k] - traces[row, k]), np.int64(row)


@kernel
def _forward(
    samples: np.ndarray,
    offsets: np.ndarray,
    per_gap: np.ndarray,
    parameters: np.ndarray,
    reach: np.ndarray,
    hold: bool,
    radial: np.ndarray,
) -> None:
    rays, first, last = len(parameters), offsets[0], offsets[-1]
    for ray in range(rays):
        before, p, after = parameters[max(ray - 1, 0)], parameters[ray], parameters[min(ray + 1, rays - 1)]
        left = 0
        for k in range(len(reach)):
            x = p * reach[k]
            if x <= first:
                if hold or after * reach[k] >= first:
                    radial[ray, k] = samples[0, k]
            elif x >= last:
                if hold or before * reach[k] <= last:
                    radial[ray, k] = samples[-1, k]
            else:
                radial[ray, k], left = _between(samples, offsets, per_gap, x, left, k)


@kernel
def _inverse(
    radial: np.ndarray,
    parameters: np.ndarray,
    per_gap: np.ndarray,
    offsets: np.ndarray,
    per_reach: np.ndarray,
    samples: np.ndarray,
) -> None:
    first, last = parameters[0], parameters[-1]
    slack = 1e-9 * max(abs(first), abs(last))  # rounding must not drop the outermost ray
    for trace, offset in enumerate(offsets):
        left = 0
        for k in range(len(per_reach)):
            p = offset * per_reach[k]
            if first < p < last:
                samples[trace, k], left = _between(radial, parameters, per_gap, p, left, k)
            elif first - slack <= p <= last + slack:
                samples[trace, k] = radial[0 if p <= first else -1, k]
