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

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.errors import InputError
from hpcseis.methods.jit import kernel
from hpcseis.survey.axis import TimeAxis

_MOST_STEPS = 100_000  # rays side by side; only a wild offset needs more


@dataclass(frozen=True)
class Rays:
    """A family of paths through a gather, one for each ray parameter p.

    Until one sample after the origin's time the paths run straight down, so that they cover the top of the
    gather too. Offsets are signed, in any order and at any spacing.
    """

    reach: np.ndarray  # [sample] offset from the origin per unit of p; positive
    origin: float = 0.0  # the offset from which the paths spread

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

    def parameter_at(self, offsets: ArrayLike) -> np.ndarray:
        """The ray parameter of every sample [trace, sample] of traces at these offsets."""
        return (np.asarray(offsets, float)[:, None] - self.origin) / self.reach

    def offsets_of(self, parameters: ArrayLike) -> np.ndarray:
        """The offset that each ray has reached at each time [ray, sample]."""
        return self.origin + np.asarray(parameters, float)[:, None] * self.reach

    def covered(self, offsets: ArrayLike, parameters: ArrayLike) -> np.ndarray:
        """Whether each radial sample [ray, sample] lies within the spread."""
        reached = self.offsets_of(parameters)
        return (reached >= np.min(offsets)) & (reached <= np.max(offsets))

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
            _forward(*merge_duplicates(samples, relative), ascending, self.reach, bool(hold), radial)
        return radial

    def inverse(self, radial: np.ndarray, offsets: ArrayLike, parameters: ArrayLike) -> np.ndarray:
        """The gather [trace, sample] at exactly these offsets; zero outside the fan of `parameters`."""
        relative, ascending = self._checked(offsets, parameters)
        self._check_shape(radial, len(ascending), "ray parameter")
        samples = np.zeros((len(relative), len(self.reach)), np.float32)
        if len(ascending):
            _inverse(np.ascontiguousarray(radial, np.float32), ascending, relative, 1 / self.reach, samples)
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


def merge_duplicates(samples: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gather as float32 in ascending order of offset, with one mean trace for each offset."""
    samples = np.ascontiguousarray(samples, np.float32)
    if (np.diff(offsets) > 0).all():
        return samples, offsets
    order = np.argsort(offsets, kind="stable")
    distinct, starts, counts = np.unique(offsets[order], return_index=True, return_counts=True)
    if len(distinct) == len(offsets):
        return samples[order], distinct
    return np.add.reduceat(samples[order], starts) / counts[:, None].astype(np.float32), distinct


@kernel
def _forward(
    samples: np.ndarray,
    offsets: np.ndarray,
    parameters: np.ndarray,
    reach: np.ndarray,
    hold: bool,
    radial: np.ndarray,
) -> None:
    last, rays = len(offsets) - 1, len(parameters)
    for ray in range(rays):
        before, after = parameters[max(ray - 1, 0)], parameters[min(ray + 1, rays - 1)]
        left = 0
        for k in range(len(reach)):
            x = parameters[ray] * reach[k]
            if x <= offsets[0]:
                if hold or after * reach[k] >= offsets[0]:
                    radial[ray, k] = samples[0, k]
            elif x >= offsets[last]:
                if hold or before * reach[k] <= offsets[last]:
                    radial[ray, k] = samples[last, k]
            else:
                while x < offsets[left]:
                    left -= 1
                while x > offsets[left + 1]:
                    left += 1
                share = (x - offsets[left]) / (offsets[left + 1] - offsets[left])
                radial[ray, k] = samples[left, k] + share * (samples[left + 1, k] - samples[left, k])


@kernel
def _inverse(
    radial: np.ndarray,
    parameters: np.ndarray,
    offsets: np.ndarray,
    per_reach: np.ndarray,
    samples: np.ndarray,
) -> None:
    last = len(parameters) - 1
    slack = 1e-9 * max(abs(parameters[0]), abs(parameters[last]))  # rounding must not drop the outermost ray
    for trace in range(len(offsets)):
        left = 0
        for k in range(len(per_reach)):
            p = offsets[trace] * per_reach[k]
            if p <= parameters[0]:
                if p >= parameters[0] - slack:
                    samples[trace, k] = radial[0, k]
            elif p >= parameters[last]:
                if p <= parameters[last] + slack:
                    samples[trace, k] = radial[last, k]
            else:
                while p < parameters[left]:
                    left -= 1
                while p > parameters[left + 1]:
                    left += 1
                share = (p - parameters[left]) / (parameters[left + 1] - parameters[left])
                samples[trace, k] = radial[left, k] + share * (radial[left + 1, k] - radial[left, k])
