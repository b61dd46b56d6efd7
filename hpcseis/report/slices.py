"""The few traces of an image that its figure shows, so that nobody has to hold all of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcseis.rounding import ceil_div
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas

_SECTION_TRACES = 1000
_SLICE_TRACES = 160  # along each side of the time slice


@dataclass(frozen=True)
class Slices:
    """An inline, a crossline and a time slice. A 2D line has only the first."""

    canvas: Canvas
    axis: TimeAxis
    at: tuple[int, int, int]  # where they cross: bin along each axis of the canvas, and sample
    inline: np.ndarray  # [bin, sample]
    crossline: np.ndarray | None = None  # [bin, sample]
    level: np.ndarray | None = None  # [bin along the first axis, bin along the second]

    def distances(self, side: int, of_level: bool = False) -> np.ndarray:
        """Of the traces that were kept, along one axis of the canvas, in its section or in the time slice."""
        most = _SLICE_TRACES if of_level else _SECTION_TRACES
        return spread(self.canvas.shape[side], most) * self.canvas.spacing[side]

    def __sub__(self, other: "Slices") -> "Slices":
        return self._with(lambda name: getattr(self, name) - getattr(other, name))

    def __mul__(self, factor: float) -> "Slices":
        return self._with(lambda name: getattr(self, name) * factor)

    def _with(self, values: Callable[[str], np.ndarray]) -> "Slices":
        if self.level is None:
            return replace(self, inline=values("inline"))
        return replace(self, inline=values("inline"), crossline=values("crossline"), level=values("level"))


def take_slices(
    image: np.ndarray | Callable[[np.ndarray], np.ndarray],
    canvas: Canvas,
    axis: TimeAxis,
    at: tuple[int, int, int] | None = None,
) -> Slices:
    """Slice an image [bin, sample], or one that is read by bins, such as `ImageFile(path).read`.

    By default the slices cross in the middle of the canvas, at the time that shows most structure. Pass the
    `at` of one image's slices to cut another in the same places. Of a large canvas only some bins are read.
    """
    read = image if callable(image) else image.reshape(canvas.bins, axis.samples).__getitem__
    width, height = canvas.shape
    i, j, sample = at or (width // 2, height // 2, -1)
    inline = read(j * width + spread(width, _SECTION_TRACES))
    if height == 1:
        return Slices(canvas, axis, (i, j, 0), inline)
    crossline = read(spread(height, _SECTION_TRACES) * width + i)
    if sample < 0:
        # The first fifth is passed over: it has little fold and much stretch.
        first = axis.samples // 5
        sample = first + int(np.argmax(np.vstack([inline, crossline])[:, first:].std(axis=0)))
    rows, columns = spread(height, _SLICE_TRACES), spread(width, _SLICE_TRACES)
    level = np.stack([read(row * width + columns)[:, sample].copy() for row in rows], axis=1)
    return Slices(canvas, axis, (i, j, sample), inline, crossline, level)


def spread(count: int, most: int) -> np.ndarray:
    """Evenly spaced items from the first on: all `count`, or no more than `most`."""
    return np.arange(0, count, ceil_div(count, most))
