"""The meshes of the delay-time model, and the compiled loops that build its equations. See `delays`."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from hpcseis.methods.kernels.jit import inline, kernel

_ALONG_PATH = 5  # points at which the slowness is sampled
TERMS = 17 + 4 * _ALONG_PATH  # of a pick: four nodes each for a and b at both ends, g, and s along the path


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

    def roughness(self, order: int = 1) -> np.ndarray:
        """The matrix R for which u R u is the sum of the nodes' squared differences of this order."""
        one, other = (np.diff(np.eye(count), order, axis=0) for count in self.shape)
        return sparse.kronsum(other.T @ other, one.T @ one).toarray()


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
def design(
    ends: np.ndarray,
    refractor: int,
    surface: np.ndarray,
    classes: np.ndarray,
    fine: tuple,
    coarse: tuple,
    reach: float,
    unknowns: np.ndarray,
    columns: np.ndarray,
    slopes: np.ndarray,
    times: np.ndarray,
) -> None:
    """The model's time for each pick as the sum of `slopes` times the unknowns in `columns`.

    `surface` tells whether the shot's end has a delay, and `classes` is the column of each pick's g.
    """
    deeper, nodes = fine[2] * fine[3], coarse[2] * coarse[3]
    for row in range(len(ends)):
        sx, sy, gx, gy = ends[row, 0, 0], ends[row, 0, 1], ends[row, 1, 0], ends[row, 1, 1]
        offset, second = math.hypot(gx - sx, gy - sy) / reach, float(refractor)
        first = deeper + nodes + refractor * nodes
        _corners(sx, sy, fine, 0, 1.0 * surface[row], columns, slopes, row, 0)
        _corners(gx, gy, fine, 0, 1.0, columns, slopes, row, 4)
        _corners(sx, sy, coarse, deeper, second, columns, slopes, row, 8)
        _corners(gx, gy, coarse, deeper, second, columns, slopes, row, 12)
        columns[row, 16], slopes[row, 16] = classes[row], 1.0
        for point in range(_ALONG_PATH):
            share = (point + 0.5) / _ALONG_PATH
            x, y = sx + share * (gx - sx), sy + share * (gy - sy)
            _corners(x, y, coarse, first, offset / _ALONG_PATH, columns, slopes, row, 17 + 4 * point)
        for term in range(TERMS):
            times[row] += slopes[row, term] * unknowns[columns[row, term]]


@kernel
def add_normal(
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
            for term in range(TERMS if weight else 0):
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
