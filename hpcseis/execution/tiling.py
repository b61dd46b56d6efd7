"""The canvas cut into tiles, in an order that keeps neighbours together."""

import numpy as np

from hpcseis.rounding import ceil_div
from hpcseis.survey.canvas import Canvas

TILE_BINS = 64


class Tiling:
    """Tiles follow a Hilbert curve, so any run of them is a compact patch of the map.

    An image is stored tile after tile, one row to a bin. This order is part of the checkpoint format.
    """

    def __init__(self, canvas: Canvas) -> None:
        self.canvas = canvas
        shape = np.array(canvas.shape)
        across = min(8, canvas.shape[1])
        along = min(TILE_BINS // across, canvas.shape[0])
        self.shape = np.array([along, min(TILE_BINS // along, canvas.shape[1])])
        counts = ceil_div(shape, self.shape)
        j, i = np.divmod(np.arange(counts.prod()), counts[0])
        order = np.argsort(_hilbert(i, j), kind="stable") if counts.min() > 1 else np.arange(len(i))
        self._number = np.argsort(order).reshape(counts[::-1])
        self.corners = np.stack([i, j], axis=1)[order] * self.shape  # [tile, (i, j)] of the first bin
        self.shapes = np.minimum(self.shape, shape - self.corners)
        self.starts = np.concatenate([[0], np.cumsum(self.shapes.prod(axis=1))])  # first row of each tile
        self.low = (self.corners - 0.5) * canvas.spacing  # the tiles' edges along the canvas axes
        self.high = self.low + self.shapes * canvas.spacing

    def __len__(self) -> int:
        return len(self.corners)

    def bins(self, tile: int) -> np.ndarray:
        """The bin of each row of a tile."""
        (i, j), (along, across) = self.corners[tile].tolist(), self.shapes[tile].tolist()
        return (np.arange(j, j + across)[:, None] * self.canvas.shape[0] + np.arange(i, i + along)).ravel()

    @property
    def middle_bins(self) -> np.ndarray:
        i, j = (self.corners + self.shapes // 2).T
        return j * self.canvas.shape[0] + i

    def tile_of(self, bins: np.ndarray) -> np.ndarray:
        j, i = np.divmod(bins, self.canvas.shape[0])
        return self._number[j // self.shape[1], i // self.shape[0]]

    def row_of(self, bins: np.ndarray) -> np.ndarray:
        j, i = np.divmod(bins, self.canvas.shape[0])
        tile = self.tile_of(bins)
        return self.starts[tile] + j % self.shape[1] * self.shapes[tile, 0] + i % self.shape[0]


def _hilbert(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """How far along the Hilbert curve each cell lies."""
    distance = np.zeros(len(x), np.int64)
    for level in reversed(range(int(max(x.max(), y.max())).bit_length())):
        last = (1 << level) - 1
        right, up = x >> level & 1, y >> level & 1
        distance = 4 * distance + (3 * right ^ up)
        x, y = x & last, y & last
        x, y = np.where(up, (x, y), np.where(right, (last - y, last - x), (y, x)))
    return distance
