"""The delay-time model of refracted first breaks, and the sums from which it is solved.

    t = a(source) + a(receiver) + integral of s along the path + g(offset) + d(receiver) + e(shot)

The delay a and the slowness s are smooth in place: they are bilinear between the nodes of two meshes. A
second refractor has its own s, and a further smooth delay b at both ends. The term g is what all picks of one
offset share: the gain of a wave that dives, or the step to a later swing where the first has faded. d is what
a receiver has beyond the smooth delay, and e what a shot has, its trigger error included.

The unknowns a, b, s and g are few enough for dense normal equations, from which e is eliminated shot by shot.
They take turns with d. All are reweighted against outliers each time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hpcseis.execution.sums import Sums
from hpcseis.methods.first_breaks.offsets import OffsetClasses
from hpcseis.methods.kernels.jit import kernel
from hpcseis.methods.statics.refraction.branches import Branches
from hpcseis.methods.statics.refraction.equations import TERMS, Mesh, add_normal, design

PICK = np.dtype(
    [
        ("ends", "<f8", (2, 2)),  # [(source, receiver), (along, across)] in the frame of the meshes
        ("time", "<f8"),
        ("weight", "<f4"),  # 0 without a pick
        ("buried", "<f4", 2),  # the shot's depth and uphole time
        ("shot", "<i4"),  # counted through the gathers
        ("receiver", "<i4"),
        ("spare", "<i4"),  # 1 for a pick that is never fitted, and so can judge the fit
    ]
)
USUAL_CONTRAST = 2.5  # of refractor to weathering velocity, where nothing measures it
SIZES = 1e-6 * 1.06 ** np.arange(256)  # seconds: the classes in which misfits are counted
# The weights of what is assumed, each in units of one good pick:
_SMOOTH = 0.3  # that neighbouring nodes have the same delay
_STIFF = 0.02  # that the slowness changes evenly between them, for each pick that a node has
_STRAIGHT = 0.1  # that g is zero, for each pick of a near class


@dataclass(frozen=True)
class Residuals:
    """A block of picks against the model."""

    picks: np.ndarray
    distances: np.ndarray  # from the charge to the geophone
    columns: np.ndarray  # [pick, term]: the unknowns that each pick depends on
    slopes: np.ndarray  # and by how much
    left: np.ndarray  # seconds that the model, with e, does not explain
    refracted: np.ndarray
    direct: np.ndarray
    weights: np.ndarray
    shots: np.ndarray  # those of the block
    shot: np.ndarray  # of each pick, among them
    errors: np.ndarray  # e of each
    ties: np.ndarray  # the weight with which each e is drawn to zero


@dataclass(frozen=True, eq=False)
class DelayModel:
    branches: Branches
    classes: OffsetClasses  # of g
    fine: Mesh  # of a
    coarse: Mesh  # of b and s
    unknowns: np.ndarray  # a, b, s of each refractor, and g. All are in seconds: s at the farthest offset.
    details: np.ndarray  # d
    scatter: float  # of the picks about the model, s
    shot_scatter: float  # of e
    fitted: bool = False

    @classmethod
    def start(
        cls,
        branches: Branches,
        classes: OffsetClasses,
        shots: np.ndarray,
        extent: np.ndarray,
        spacing: float,
        receivers: int,
        period: float,
    ) -> "DelayModel":
        """Level layers under stations that are `spacing` apart and cover `extent`.

        `shots` is [gather, (depth, uphole time)].
        """
        first, last = branches.refractors[0], branches.refractors[-1]
        fine = Mesh.over(extent, max(2 * spacing, 1e-3 * last.far), 700 if extent[1] else 400)
        coarse = Mesh.over(extent, last.far / 4, 120 if extent[1] else 80)
        spared = min(float(np.mean(delay_above(branches, *shots.T))), max(first.intercept, 0))
        parts = [
            np.full(len(fine), (first.intercept + spared) / 2),
            np.full(len(coarse), (last.intercept - first.intercept) / 2),
            *(np.full(len(coarse), branch.slowness * last.far) for branch in branches.refractors),
            np.zeros(len(classes)),
        ]
        unknowns = np.concatenate(parts)
        return cls(branches, classes, fine, coarse, unknowns, np.zeros(receivers), period, period)

    @property
    def reach(self) -> float:
        return self.branches.refractors[-1].far

    def _first(self, refractor: int) -> int:
        """Where the slowness of a refractor starts among the unknowns."""
        return len(self.fine) + (1 + refractor) * len(self.coarse)

    def delay(self, points: np.ndarray, refractor: int = 0) -> np.ndarray:
        """The smooth delay time, s."""
        a, b = np.split(self.unknowns[: self._first(0)], [len(self.fine)])
        return self.fine.sample(a, points) + (self.coarse.sample(b, points) if refractor else 0)

    def slowness(self, points: np.ndarray, refractor: int) -> np.ndarray:
        nodes = self.unknowns[self._first(refractor) :][: len(self.coarse)]
        return self.coarse.sample(nodes, points) / self.reach

    def in_weathering(self, points: np.ndarray, depth: np.ndarray, uphole: np.ndarray) -> np.ndarray:
        """Whether each shot lies above the refractor. One within it has no delay of its own."""
        above = delay_above(self.branches, depth, uphole)
        return (depth <= 0) | (above < self.delay(points))

    def _terms(
        self, ends: np.ndarray, refractor: int, surface: np.ndarray, classes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        columns, slopes = np.zeros((len(ends), TERMS), np.int32), np.zeros((len(ends), TERMS))
        times, meshes = np.zeros(len(ends)), (self.fine.layout, self.coarse.layout)
        classes = classes + len(self.unknowns) - len(self.classes)
        design(ends, refractor, surface, classes, *meshes, self.reach, self.unknowns, columns, slopes, times)
        return columns, slopes, times

    def residuals(self, picks: np.ndarray) -> Residuals:
        """Of the picks of some whole gathers, in their order."""
        picks = picks[picks["weight"] > 0]
        shots, first, shot = np.unique(picks["shot"], return_index=True, return_inverse=True)
        ends = np.ascontiguousarray(picks["ends"])
        offsets = np.hypot(*(ends[:, 1] - ends[:, 0]).T)
        direct, refractors = self.branches.direct, self.branches.refractors
        depth, uphole = picks["buried"][first].T
        surface, classes = (
            self.in_weathering(ends[first, 0], depth, uphole)[shot],
            self.classes.index(offsets),
        )
        known = self.details[picks["receiver"]] - delay_above(self.branches, depth, uphole)[shot] * surface
        columns, slopes, times = self._terms(ends, 0, surface, classes)
        if len(refractors) > 1:
            deeper = self._terms(ends, 1, surface, classes)
            # Far from where it was seen, a branch's own curve says nothing.
            second = (offsets > 1.5 * refractors[1].near) | (
                (deeper[2] < times) & (offsets > refractors[0].far / 1.5)
            )
            columns[second], slopes[second], times[second] = (part[second] for part in deeper)
        times += known
        refracted, is_direct = offsets <= 1.1 * self.reach, np.zeros(len(picks), bool)
        slant = np.hypot(offsets, depth[shot])
        if direct:
            is_direct = (direct.at(slant) < 0.9 * times) & surface
            refracted &= ((times < 0.95 * direct.at(slant)) | ~surface) & (offsets > direct.far / 2)
        if not direct or not self.fitted:
            refracted &= slant >= 0.9 * refractors[0].near
        refracted &= offsets >= 2 * depth[shot]  # steeper rays do not run along the refractor
        left = picks["time"] - times
        weights = picks["weight"] * refracted * (picks["spare"] == 0)
        errors = _medians(left, weights, np.append(first, len(picks)))
        weights = weights / (1 + ((left - errors[shot]) / (2.5 * self.scatter)) ** 2) ** (1 + self.fitted)
        ties = self.scatter**2 / (self.shot_scatter**2 + errors**2 / 4)
        errors = np.bincount(shot, weights * left, len(shots)) / (
            np.bincount(shot, weights, len(shots)) + ties
        )
        left -= errors[shot]
        return Residuals(
            picks, slant, columns, slopes, left, refracted, is_direct, weights, shots, shot, errors, ties
        )

    def add(self, block: Residuals, shots: int, sums: Sums, *, meshes: bool) -> None:
        """Add to the sums for `updated`: those for the unknowns on the `meshes`, or else those for d."""
        count, sizes = len(self.unknowns), np.searchsorted(SIZES[:-1], abs(block.left))
        for name, spare in (("fitted", 0), ("spare", 1)):
            counted = block.refracted & (block.picks["spare"] == spare)
            sums.array(name, len(SIZES))[:] += np.bincount(sizes[counted], minlength=len(SIZES))
        by_shot = np.bincount(block.shot, block.weights, len(block.shots))
        sums.array("shots", (2, shots))[:, block.shots] += by_shot, block.errors
        for total, values in zip(
            sums.array("receivers", (2, len(self.details))), (1, block.left), strict=True
        ):
            total += np.bincount(block.picks["receiver"], block.weights * values, len(total))
        if meshes:
            starts = np.searchsorted(block.shot, np.arange(len(block.shots) + 1))
            matrix, gradient = sums.array("matrix", (count, count)), sums.array("gradient", count)
            terms, totals = (block.columns, block.slopes), by_shot + block.ties
            add_normal(*terms, block.weights, block.left, starts, totals, matrix, gradient)

    def _penalty(self, picks: float) -> np.ndarray:
        """The matrix P for which u P u is the cost of roughness, and of g, beside so many picks."""
        coarse, offsets = self.coarse.roughness(), self.classes.centres
        # Picks err together, so more of them do not make a rough velocity any likelier.
        stiff = (0.1 * coarse + self.coarse.roughness(2)) * (1 + _STIFF * picks / len(self.coarse))
        # A refractor's line is held to its nearest picks, which have dived least and are the clearest.
        along = np.zeros(len(offsets))
        for branch in self.branches.refractors:
            beyond = offsets >= branch.near
            along[beyond] = (offsets[beyond] - branch.near) / (branch.far - branch.near)
        straight = (1 + _STRAIGHT * self.classes.counts) / (1 + (4 * along) ** 2)
        parts = [_SMOOTH * self.fine.roughness(), 3 * coarse, *[stiff] * len(self.branches.refractors)]
        return linalg.block_diag(*parts, np.diag(straight))

    def updated(self, sums: Sums, *, meshes: bool) -> "DelayModel":
        weight, errors = sums["shots"]
        scatter = max(usual_size(sums["fitted"]), 1e-5)
        spread = 1.48 * np.median(abs(errors[weight > 1])) if (weight > 1).any() else 0.0
        model = replace(self, scatter=scatter, shot_scatter=max(float(spread), scatter / 2), fitted=True)
        if not meshes:
            weight, total = sums["receivers"]
            return replace(model, details=(self.details * weight + total) / (weight + 0.5))
        matrix = sums["matrix"] + sums["matrix"].T
        penalty = self._penalty(weight.sum())
        damped = matrix + penalty + 1e-4 * np.eye(len(matrix))
        step = linalg.solve(damped, sums["gradient"] - penalty @ self.unknowns, assume_a="pos")
        return replace(model, unknowns=self.unknowns + step)


def delay_above(branches: Branches, depth: np.ndarray, uphole: np.ndarray) -> np.ndarray:
    """The delay time of the ground above each buried shot, which its refracted wave is spared."""
    rock = branches.refractors[0].slowness
    soil = branches.direct.slowness if branches.direct else USUAL_CONTRAST * rock
    vertical = np.where(uphole > 0, uphole, depth * soil) * (depth > 0)
    return np.sqrt((vertical**2 - (depth * rock) ** 2).clip(0))


def usual_size(counts: np.ndarray) -> float:
    """The standard deviation that misfits counted in `SIZES` have by their median; NaN without any."""
    total = np.cumsum(counts)
    return (
        1.48 * float(np.interp(total[-1] / 2, total + 1e-9 * np.arange(len(total)), SIZES))
        if total[-1]
        else math.nan
    )


@kernel
def _medians(values: np.ndarray, weights: np.ndarray, starts: np.ndarray) -> np.ndarray:
    out = np.zeros(len(starts) - 1)
    for run in range(len(out)):
        some = values[starts[run] : starts[run + 1]][weights[starts[run] : starts[run + 1]] > 0]
        if len(some):
            out[run] = np.median(some)
    return out
