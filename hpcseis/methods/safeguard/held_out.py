"""Judges a correction, region by region, on traces that it did not fit.

A *sample* is some held-out traces with their agreement with a pilot, before and after the correction. With g
the weighted gain of each sample, a region's

    z = sum(g) / sqrt(sum(g^2))

scatters by 1 about 0 where the correction does nothing. A region whose z is clear decides for itself. So does
one that loses, if the loss is clear once its neighbours are counted too, as at the sparse end of a line. The
others follow the sum over all regions that did not clearly lose.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from hpcseis.execution.sums import Sums
from hpcseis.methods.safeguard.regions import Regions, in_words
from hpcseis.survey.geometry import Geometry

SHARE = 0.04
_PLASTIC = 1.324717957244746
_CLEAR = 2.5  # z; it is raised where there are so many regions that some would reach it by chance
_SLIGHT = 0.02  # of a region's agreement: a smaller loss is within what the pilot's own errors cause


def is_held_out(headers: np.ndarray, share: float = SHARE) -> np.ndarray:
    """An even scatter of station pairs, which no station or offset escapes."""
    # Powers of the plastic number make the most even sequence in two dimensions.
    return (0.5 + headers["source"] / _PLASTIC + headers["receiver"] / _PLASTIC**2) % 1 < share


def judged_regions(geometry: Geometry) -> Regions:
    """As wide as the midpoints of one station reach."""
    return Regions(geometry, geometry.max_offset / 2)


def add_samples(
    sums: Sums,
    regions: Regions,
    points: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    weights: np.ndarray,
    name: str = "held out",
) -> None:
    """Note the agreements of samples at map `points`, for `Verdict.of(sums[name])`."""
    terms = np.column_stack([weights * before, weights * after, (weights * (after - before)) ** 2, weights])
    np.add.at(sums.array(name, (len(regions), 4)), regions.of(points), terms)


@dataclass(frozen=True)
class Verdict:
    """Where one stage of a correction stands."""

    stage: str  # as a warning names it
    regions: Regions
    agreement: np.ndarray  # [region, (before, after)]; NaN where there is no sample
    overall: tuple[float, float]
    failed: np.ndarray  # [region]
    harmed: bool  # the loss is clear, in some region or over the survey

    @classmethod
    def of(cls, stage: str, regions: Regions, sums: Sums, name: str = "held out") -> Self:
        before, after, squares, weights = sums.array(name, (len(regions), 4)).T
        z = (after - before) / np.sqrt(squares + 1e-300)
        clear = max(_CLEAR, np.sqrt(2 * np.log(1 + 10 * np.count_nonzero(weights))))
        pooled = regions.with_neighbours(after - before) / np.sqrt(regions.with_neighbours(squares) + 1e-300)
        lost = (np.minimum(z, pooled) < -clear) & (before - after > _SLIGHT * abs(before))
        loss, total = before.sum() - after.sum(), weights.sum() + 1e-300
        failed = z < clear if (before - after)[~lost].sum() > 0 else lost
        harmed = lost.any() or loss > max(_CLEAR * np.sqrt(squares.sum()), _SLIGHT * abs(before.sum()))
        agreement = np.column_stack([before, after]) / np.where(weights > 0, weights, np.nan)[:, None]
        return cls(
            stage, regions, agreement, (before.sum() / total, after.sum() / total), failed, bool(harmed)
        )

    def kept(self, points: np.ndarray) -> np.ndarray:
        """The share of the correction that stations keep: 0 in a failed region, 1 from half a region on."""
        if not self.failed.any():
            return np.ones(len(points))
        regions = self.regions
        tree = KDTree(regions.places(regions.centres[self.failed]))
        return np.clip(2 * tree.query(regions.places(points), p=np.inf)[0] - 1, 0, 1).round(6)

    @property
    def loss(self) -> str:
        """Where it failed and by how much, with the worst place first."""
        if self.failed.all():
            return "everywhere, from {:.3f} to {:.3f}".format(*self.overall)
        shown = np.flatnonzero(self.failed & np.isfinite(self.agreement[:, 0]))
        shown = shown[np.argsort(np.diff(self.agreement[shown])[:, 0], kind="stable")]
        if not len(shown):
            return "over the survey, from {:.3f} to {:.3f}".format(*self.overall)
        where = in_words(self.regions.centres[shown], self.regions.geometry)
        return "around {}, at worst from {:.3f} to {:.3f}".format(where, *self.agreement[shown[0]])

    @property
    def warnings(self) -> list[str]:
        if not self.failed.any():
            return []
        if not self.harmed and self.overall[0] - self.overall[1] < max(_SLIGHT * self.overall[0], 0.002):
            where = (
                "everywhere" if self.failed.all() else f"in {self.failed.sum()} of {len(self.failed)} regions"
            )
            return [
                f"{self.stage} was dropped {where}, since held-out traces did not gain: their agreement with "
                "the others was {:.3f} before and {:.3f} after. It found nothing to correct.".format(
                    *self.overall
                )
            ]
        return [
            f"{self.stage} was dropped where it did harm: the agreement of held-out traces with the "
            f"others fell {self.loss}. Check the velocity and the noise, and go back to the default of any "
            "key that you set."
        ]
