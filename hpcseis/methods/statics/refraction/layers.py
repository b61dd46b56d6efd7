"""From delay times to layers, and from layers to statics.

Under weathering of slowness s0 and thickness h, a refractor of slowness s1 is delayed by h sqrt(s0^2 - s1^2).
A station's static takes out the time through the layers, and puts in that from their base to the datum at the
replacement velocity.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpcseis.methods.statics.refraction.delays import USUAL_CONTRAST, DelayModel

_DEEPEST = 0.12  # seconds of intercept. What lies above a later refractor is geology, and stays in the image.
_LEAST_CONTRAST = 1.1


@dataclass(frozen=True)
class Layers:
    """The ground under some stations. The last row of `slowness` is the refractor under all the layers."""

    elevation: np.ndarray
    thickness: np.ndarray  # [layer, station]
    slowness: np.ndarray  # [layer + 1, station]
    replaced: int  # how many layers the statics take out

    @classmethod
    def under(
        cls,
        model: DelayModel,
        points: np.ndarray,
        elevation: np.ndarray,
        details: np.ndarray,
        soil: np.ndarray,
    ) -> "Layers":
        """With the stations' own delay `details`, and the slowness of the `soil` there."""
        refractors = model.branches.refractors
        slowness = [model.slowness(points, 0).clip(*np.multiply(refractors[0].slowness, [0.5, 2]))]
        slowness.insert(0, np.maximum(soil, _LEAST_CONTRAST * slowness[0]))
        thickness = [(model.delay(points) + details) / np.sqrt(slowness[0] ** 2 - slowness[1] ** 2)]
        if len(refractors) > 1:
            deep = model.slowness(points, 1).clip(refractors[1].slowness / 2, slowness[1] / _LEAST_CONTRAST)
            rest = model.delay(points, 1) + details - thickness[0] * np.sqrt(slowness[0] ** 2 - deep**2)
            thickness.append(rest / np.sqrt(slowness[1] ** 2 - deep**2))
            slowness.append(deep)
        replaced = 2 if len(refractors) > 1 and refractors[1].intercept < _DEEPEST else 1
        return cls(elevation, np.array(thickness), np.array(slowness), replaced)

    def gained(self, velocity: float, depth: np.ndarray | float = 0.0) -> np.ndarray:
        """Seconds by which the replaced layers, from `depth` down, are slower than `velocity`."""
        thickness = self.thickness[: self.replaced]
        tops = np.cumsum(thickness, axis=0) - thickness
        above = np.clip(depth - tops, 0, thickness.clip(0)) * (np.asarray(depth) > 0)
        return ((thickness - above) * (self.slowness[: self.replaced] - 1 / velocity)).sum(axis=0)


def smoothed(
    points: np.ndarray, totals: np.ndarray, weights: np.ndarray, at: np.ndarray, radius: float
) -> np.ndarray:
    """Weighted means of `totals / weights` near the places `at`. Far from all, the overall mean."""
    points, totals, weights = (values[weights > 0] for values in (points, totals, weights))
    distance, nearest = KDTree(points).query(at, np.arange(min(48, len(points))) + 1)
    near, prior = np.exp(-((distance / radius) ** 2) / 2), 0.5 * np.median(weights)
    mean = totals.sum() / weights.sum()
    return ((near * totals[nearest]).sum(axis=1) + prior * mean) / (
        (near * weights[nearest]).sum(axis=1) + prior
    )


def soil_from_upholes(
    model: DelayModel, points: np.ndarray, depth: np.ndarray, uphole: np.ndarray
) -> float | None:
    """The slowness of the weathering from buried shots at `points`, if any has an uphole time.

    A shot within it gives uphole / depth. One below it is later than the refractor alone would make it, by
    its delay time times sqrt((s0 - s1) / (s0 + s1)). Each formula gives too little for the other kind.
    """
    known = (depth > 0) & (uphole > 0)
    if not known.any():
        return None
    points, depth, uphole = points[known], depth[known], uphole[known]
    rock = model.slowness(points, 0)
    share = ((uphole - depth * rock) / model.delay(points).clip(1e-6)).clip(0, 0.8) ** 2
    return float(np.median(np.maximum(uphole / depth, rock * (1 + share) / (1 - share))))


def assumed_soil(model: DelayModel) -> float:
    """The slowness of a weathering that nothing measures."""
    return max(USUAL_CONTRAST * model.branches.refractors[0].slowness, model.branches.nearest)


def split_errors(
    errors: np.ndarray, shots: np.ndarray, details: np.ndarray, receivers: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each shot's e as a delay in the ground and a trigger error, given the receivers' d.

    By reciprocity a shot beside a receiver has that receiver's delay, so such shots show how good the
    triggers are. What the others scatter beyond that lies in the ground between the receiver lines. An e far
    beyond what the ground does is a trigger error anywhere. A shot without picks has an e of NaN.
    """
    distance, nearest = KDTree(receivers).query(shots, np.arange(min(2, len(receivers))) + 1)
    weights = 1 / (distance + 0.05 * spacing)
    apart = (distance[:, 0] / (2 * spacing)).clip(0, 1)
    shared = (1 - apart**2) * (details[nearest] * weights).sum(axis=1) / weights.sum(axis=1)
    rest, timed = np.nan_to_num(errors - shared), np.isfinite(errors)
    beside, between = timed & (apart < 0.5), timed & (apart >= 0.5)
    neighbour = KDTree(receivers).query(receivers, [min(2, len(receivers))])[1][:, 0]
    ground = _variance(details - details[neighbour]) * apart + 1e-14
    usual = max(_variance(rest[beside]) - ground[beside].mean(), 0) if beside.sum() >= 3 else 0.0
    ground[between] = np.maximum(ground[between], _variance(rest[between]) - usual)
    trigger = np.maximum(usual, rest**2 - 16 * ground)
    triggers = rest * trigger / (ground + trigger)
    return shared + rest - triggers, triggers


def _variance(values: np.ndarray) -> float:
    """About zero, and robust."""
    return float(1.48 * np.median(abs(values))) ** 2 if len(values) else 0.0
