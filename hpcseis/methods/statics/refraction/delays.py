"""The delay-time model of refracted first breaks, and the sums from which it is solved.

    t = a(source) + a(receiver) + integral of s along the path + c x^3 + d(receiver) + e(shot)

The delay a and the slowness s are smooth in place: they are bilinear between the nodes of two meshes. A
second refractor has its own s and c, and a further smooth delay b at both ends. The term c x^3 is what a wave
gains by diving. d is what a receiver has beyond the smooth delay, and e what a shot has, its trigger error
included.

The unknowns on the meshes are few enough for dense normal equations, from which e is eliminated shot by shot.
They take turns with d. All are reweighted against outliers each time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage, sparse

from hpcseis.execution.sums import Sums
from hpcseis.methods.kernels.jit import inline, kernel
from hpcseis.methods.statics.refraction.branches import Branches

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
SIZES = 1e-6 * 1.06 ** np.arange(256)  # seconds: the classes in which misfits are counted
_ALONG_PATH = 5  # points at which the slowness is sampled
_TERMS = 17 + 4 * _ALONG_PATH
_STIFF, _SMOOTH, _TIE = 0.02, 0.3, 1.0


@dataclass(frozen=True)
class Mesh:
    """Evenly spaced nodes from the origin of the frame. A line has one row."""

    spacing: np.ndarray
    shape: np.ndarray

    @classmethod
    def over(cls, extent: np.ndarray, finest: float, most: int) -> "Mesh":
        while (shape := np.ceil(extent / finest).astype(np.int64) + 1).prod() > most:
            finest *= 1.05
        return cls(np.where(shape > 1, extent / (shape - 1).clip(1), np.inf), shape)

    def __len__(self) -> int:
        return int(self.shape.prod())

    @property
    def layout(self) -> tuple[float, float, int, int]:
        return float(self.spacing[0]), float(self.spacing[1]), int(self.shape[0]), int(self.shape[1])

    def sample(self, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
        places = (points / self.spacing).T
        return ndimage.map_coordinates(nodes.reshape(self.shape), places, order=1, mode="nearest")

    def roughness(self) -> np.ndarray:
        """The matrix R for which u R u is the sum of the squared differences between neighbouring nodes."""
        one, other = (np.diff(np.eye(count), axis=0) for count in self.shape)
        return sparse.kronsum(other.T @ other, one.T @ one).toarray()


@dataclass(frozen=True)
class Residuals:
    """A block of picks against the model."""

    picks: np.ndarray
    offsets: np.ndarray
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
    fine: Mesh  # of a
    coarse: Mesh  # of b and s
    unknowns: (
        np.ndarray
    )  # a, b, then s and c of each refractor. All are in seconds: s and c at the farthest offset.
    details: np.ndarray  # d
    scatter: float  # of the picks about the model, s
    shot_scatter: float  # of e
    fitted: bool = False

    @classmethod
    def start(
        cls, branches: Branches, extent: np.ndarray, spacing: float, receivers: int, period: float
    ) -> "DelayModel":
        """Level layers under stations that are `spacing` apart and cover `extent`."""
        first, last = branches.refractors[0], branches.refractors[-1]
        fine = Mesh.over(extent, max(2 * spacing, 1e-3 * last.far), 700 if extent[1] else 400)
        coarse = Mesh.over(extent, last.far / 4, 120 if extent[1] else 80)
        parts = [
            np.full(len(fine), first.intercept / 2),
            np.full(len(coarse), (last.intercept - first.intercept) / 2),
        ]
        for branch in branches.refractors:
            parts.append(np.append(np.full(len(coarse), branch.slowness * last.far), 0))
        return cls(branches, fine, coarse, np.concatenate(parts), np.zeros(receivers), period, period)

    @property
    def reach(self) -> float:
        return self.branches.refractors[-1].far

    def _first(self, refractor: int) -> int:
        """Where the slowness of a refractor starts among the unknowns."""
        return len(self.fine) + len(self.coarse) + refractor * (len(self.coarse) + 1)

    def delay(self, points: np.ndarray, refractor: int = 0) -> np.ndarray:
        """The smooth delay time, s."""
        a, b = np.split(self.unknowns[: self._first(0)], [len(self.fine)])
        return self.fine.sample(a, points) + (self.coarse.sample(b, points) if refractor else 0)

    def slowness(self, points: np.ndarray, refractor: int) -> np.ndarray:
        nodes = self.unknowns[self._first(refractor) :][: len(self.coarse)]
        return self.coarse.sample(nodes, points) / self.reach

    def _terms(self, picks: np.ndarray, refractor: np.ndarray, surface: np.ndarray) -> tuple[np.ndarray, ...]:
        columns, slopes = np.zeros((len(picks), _TERMS), np.int32), np.zeros((len(picks), _TERMS))
        times, ends = np.zeros(len(picks)), np.ascontiguousarray(picks["ends"])
        _design(
            ends,
            refractor,
            surface,
            self.fine.layout,
            self.coarse.layout,
            self.reach,
            self.unknowns,
            columns,
            slopes,
            times,
        )
        return columns, slopes, times

    def residuals(self, picks: np.ndarray) -> Residuals:
        """Of the picks of some whole gathers, in their order."""
        picks = picks[picks["weight"] > 0]
        shots, first, shot = np.unique(picks["shot"], return_index=True, return_inverse=True)
        offsets = np.hypot(*(picks["ends"][:, 1] - picks["ends"][:, 0]).T)
        direct, refractors = self.branches.direct, self.branches.refractors
        # A buried shot is spared the delay above it. Below the weathering it has none at all.
        depth, uphole = picks["buried"][first].T
        soil = direct.slowness if direct else 2.5 * refractors[0].slowness
        above = np.where(uphole > 0, uphole, depth * soil) * math.sqrt(
            1 - (refractors[0].slowness / soil) ** 2
        )
        surface = ((above <= 0) | (above < self.delay(picks["ends"][first, 0])))[shot]
        known = self.details[picks["receiver"]] - above[shot] * surface
        columns, slopes, times = self._terms(picks, np.zeros(len(picks), np.int64), surface)
        if len(refractors) > 1:
            deeper = self._terms(picks, np.ones(len(picks), np.int64), surface)
            # Far from where it was seen, a branch's own curve says nothing.
            second = (offsets > 1.5 * refractors[1].near) | (
                (deeper[2] < times) & (offsets > refractors[0].far / 1.5)
            )
            columns[second], slopes[second], times[second] = (part[second] for part in deeper)
        times += known
        refracted, is_direct = offsets <= 1.1 * self.reach, np.zeros(len(picks), bool)
        if direct:
            is_direct = (direct.at(offsets) < 0.9 * times) & (depth[shot] == 0)
            refracted &= (times < 0.95 * direct.at(np.hypot(offsets, depth[shot]))) & (
                offsets > direct.far / 2
            )
        if not direct or not self.fitted:
            refracted &= offsets >= 0.9 * refractors[0].near
        left = picks["time"] - times
        weights = picks["weight"] * refracted * (picks["spare"] == 0)
        errors = _medians(left, weights, np.append(first, len(picks)))
        weights = weights / (1 + ((left - errors[shot]) / (2.5 * self.scatter)) ** 2) ** (1 + self.fitted)
        ties = _TIE * self.scatter**2 / (self.shot_scatter**2 + errors**2 / 4)
        errors = np.bincount(shot, weights * left, len(shots)) / (
            np.bincount(shot, weights, len(shots)) + ties
        )
        left -= errors[shot]
        return Residuals(
            picks, offsets, columns, slopes, left, refracted, is_direct, weights, shots, shot, errors, ties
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
            _normal(
                block.columns,
                block.slopes,
                block.weights,
                block.left,
                starts,
                by_shot + block.ties,
                matrix,
                gradient,
            )

    @cached_property
    def _roughness(self) -> np.ndarray:
        coarse = self.coarse.roughness()
        parts = [_SMOOTH * self.fine.roughness(), 3 * coarse]
        for _ in self.branches.refractors:
            parts += [coarse, np.zeros((1, 1))]
        return linalg.block_diag(*parts)

    def updated(self, sums: Sums, *, meshes: bool) -> "DelayModel":
        weight, errors = sums["shots"]
        scatter = max(usual_size(sums["fitted"]), 1e-5)
        spread = 1.48 * np.median(abs(errors[weight > 1])) if (weight > 1).any() else 0.0
        model = replace(self, scatter=scatter, shot_scatter=max(float(spread), scatter / 2), fitted=True)
        if not meshes:
            weight, total = sums["receivers"]
            return replace(model, details=(self.details * weight + total) / (weight + 0.5))
        matrix = sums["matrix"] + sums["matrix"].T
        # Picks err together, so more of them do not make a rough velocity any likelier.
        scale = np.ones(len(matrix))
        scale[self._first(0) :] = math.sqrt(1 + _STIFF * weight.sum() / len(self.coarse))
        penalty = self._roughness * np.outer(scale, scale)
        damped = matrix + penalty + 1e-4 * np.eye(len(matrix))
        step = linalg.solve(damped, sums["gradient"] - penalty @ self.unknowns, assume_a="pos")
        return replace(model, unknowns=self.unknowns + step)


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


@inline
def _corners(
    x: float,
    y: float,
    mesh: tuple,
    first: int,
    size: float,
    columns: np.ndarray,
    slopes: np.ndarray,
    row: int,
    at: int,
) -> None:
    u, v = min(max(x / mesh[0], 0.0), mesh[2] - 1.0), min(max(y / mesh[1], 0.0), mesh[3] - 1.0)
    i, j = int(u), int(v)
    for corner in range(4):
        east, north = corner // 2, corner % 2
        columns[row, at + corner] = first + min(i + east, mesh[2] - 1) * mesh[3] + min(j + north, mesh[3] - 1)
        slopes[row, at + corner] = size * (u - i if east else 1 - u + i) * (v - j if north else 1 - v + j)


@kernel
def _design(
    ends: np.ndarray,
    refractors: np.ndarray,
    surface: np.ndarray,
    fine: tuple,
    coarse: tuple,
    reach: float,
    unknowns: np.ndarray,
    columns: np.ndarray,
    slopes: np.ndarray,
    times: np.ndarray,
) -> None:
    """The model's time for each pick as the sum of `slopes` times the unknowns in `columns`."""
    deeper, nodes = fine[2] * fine[3], coarse[2] * coarse[3]
    for row in range(len(ends)):
        sx, sy, gx, gy = ends[row, 0, 0], ends[row, 0, 1], ends[row, 1, 0], ends[row, 1, 1]
        offset, second = math.hypot(gx - sx, gy - sy) / reach, float(refractors[row])
        first = deeper + nodes + refractors[row] * (nodes + 1)
        _corners(sx, sy, fine, 0, 1.0 * surface[row], columns, slopes, row, 0)
        _corners(gx, gy, fine, 0, 1.0, columns, slopes, row, 4)
        _corners(sx, sy, coarse, deeper, second, columns, slopes, row, 8)
        _corners(gx, gy, coarse, deeper, second, columns, slopes, row, 12)
        columns[row, 16], slopes[row, 16] = first + nodes, offset**3
        for point in range(_ALONG_PATH):
            share = (point + 0.5) / _ALONG_PATH
            x, y = sx + share * (gx - sx), sy + share * (gy - sy)
            _corners(x, y, coarse, first, offset / _ALONG_PATH, columns, slopes, row, 17 + 4 * point)
        for term in range(_TERMS):
            times[row] += slopes[row, term] * unknowns[columns[row, term]]


@kernel
def _normal(
    columns: np.ndarray,
    slopes: np.ndarray,
    weights: np.ndarray,
    left: np.ndarray,
    starts: np.ndarray,
    totals: np.ndarray,
    matrix: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add to the normal equations, without each shot's e. Their matrix is `matrix` plus its transpose."""
    of_pick, of_shot, used = (
        np.zeros(len(gradient)),
        np.zeros(len(gradient)),
        np.zeros(len(gradient), np.int64),
    )
    for shot in range(len(totals)):
        for row in range(starts[shot], starts[shot + 1]):
            weight, count = weights[row], 0
            for term in range(_TERMS if weight else 0):
                if slopes[row, term] > 0:
                    column = columns[row, term]
                    if not of_pick[column]:
                        used[count] = column
                        count += 1
                    of_pick[column] += slopes[row, term]
            for one in range(count):
                column = used[one]
                size = weight * of_pick[column]
                gradient[column] += size * left[row]
                of_shot[column] += size
                matrix[column, column] += size * of_pick[column] / 2
                of_pick[column] = 0
                for other in range(one + 1, count):
                    matrix[column, used[other]] += size * of_pick[used[other]]
        touched = np.nonzero(of_shot)[0]
        for node in touched:
            size = of_shot[node] / (2 * totals[shot])
            for partner in touched:
                matrix[node, partner] -= size * of_shot[partner]
        of_shot[:] = 0
