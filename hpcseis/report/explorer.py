"""Pictures of a volume's inlines, crosslines and time slices, through which the page lets the user move."""

from collections.abc import Callable
from dataclasses import dataclass, field
from io import BytesIO

import numpy as np

from hpcseis.report.raster import Ruler, clip_level, time_gain
from hpcseis.report.sheet import POLARITY, palette, ticks
from hpcseis.report.slices import spread
from hpcseis.rounding import ceil_div
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas

PIXELS = 2_500_000  # in all the pictures of one direction, at most
_PICTURES = 256  # of one direction, at most
_TRACES, _ROWS, _SLICE_TRACES = 320, 500, 160  # the largest section, and the side of the largest time slice
_COLOURS = 63


@dataclass(frozen=True)
class PictureEdge:
    """One edge of a picture. Places on it are shares of its length."""

    label: str
    ticks: list[tuple[float, str]]

    @classmethod
    def of(cls, ruler: Ruler, whole: bool = False) -> "PictureEdge":
        low, high = ruler.edges if len(ruler.values) > 1 else (ruler.values[0] - 0.5, ruler.values[0] + 0.5)
        values = [value for value in ticks(6, whole).tick_values(low, high) if low <= value <= high]
        return cls(ruler.label, [((value - low) / (high - low), f"{value + 0:g}") for value in values])


@dataclass(frozen=True)
class View:
    """The pictures of one direction. Directions are counted as inline, crossline and time."""

    name: str
    x: PictureEdge
    y: PictureEdge
    across: tuple[int, int]  # the directions whose pictures cut this one's horizontal and vertical edge
    labels: list[str]
    places: list[float]  # of each picture, on the edges of the other views
    start: int  # the picture that is shown first
    pictures: list[bytes] = field(repr=False)


@dataclass(frozen=True)
class Explorer:
    views: list[View]
    shape: float  # of the map: width over height
    caption: str


def explore(
    read: Callable[[np.ndarray], np.ndarray], canvas: Canvas, axis: TimeAxis, units: str, depth: bool = False
) -> Explorer:
    """Of an image that is `read` by bins. Of a large one, it reads and shows evenly spaced lines only."""
    (width, height), step = canvas.shape, ceil_div(axis.samples, _ROWS)
    rows, along = ceil_div(axis.samples, step), (spread(width, _TRACES), spread(height, _TRACES))
    inlines, crosslines = (
        _some(count, PIXELS // (rows * len(traces)))
        for count, traces in zip((height, width), along, strict=True)
    )
    columns, lines = spread(width, _SLICE_TRACES), spread(height, _SLICE_TRACES)
    times = _some(axis.samples, PIXELS // (len(columns) * len(lines)))
    bins = [inlines[:, None] * width + along[0], crosslines[:, None] + along[1] * width]

    middle = np.vstack([read(each[len(each) // 2]) for each in bins])
    gain = time_gain(middle)
    gain /= clip_level([middle * gain])

    def section(bins: np.ndarray) -> bytes:
        samples = np.clip(read(bins) * gain, -1, 1)
        return _png(np.add.reduceat(samples, np.arange(0, axis.samples, step), axis=1).T / step)

    levels = np.stack([(read(line * width + columns) * gain)[:, times] for line in lines[::-1]])
    first = axis.samples // 5  # the top has little fold and much stretch
    richest = first + np.argmax((middle * gain)[:, first:].std(axis=0))
    unit = units if depth else "s"
    down = PictureEdge.of(Ruler(f"Depth ({units})" if depth else "Time (s)", axis.times))
    x, y = (
        PictureEdge.of(Ruler(name, 1.0 + np.arange(count)), True)
        for name, count in (("Crossline", width), ("Inline", height))
    )

    def lines_view(name: str, edge: PictureEdge, other: int, chosen: np.ndarray, count: int) -> View:
        labels, pictures = [f"{n + 1}" for n in chosen], [section(each) for each in bins[1 - other]]
        return View(name, edge, down, (other, 2), labels, _places(chosen, count), len(chosen) // 2, pictures)

    slices = View(
        "Depth slice" if depth else "Time slice",
        x,
        y,
        (1, 0),
        labels=[f"{axis.times[n]:.6g} {unit}" for n in times],
        places=_places(times, axis.samples),
        start=int(abs(times - richest).argmin()),
        pictures=[_png(level) for level in np.moveaxis(levels, 2, 0)],
    )
    views = [
        lines_view("Inline", x, 1, inlines, height),
        lines_view("Crossline", y, 0, crosslines, width),
        slices,
    ]
    shown = f"{len(inlines):,} of {height:,} inlines, {len(crosslines):,} of {width:,} crosslines"
    caption = f"{shown} and {len(times):,} of {axis.samples:,} slices, evened out in time for display."
    return Explorer(views, width * canvas.spacing[0] / (height * canvas.spacing[1]), caption)


def _some(count: int, most: int) -> np.ndarray:
    """Evenly spaced items, with equal room at both ends."""
    chosen = spread(count, min(most, _PICTURES))
    return chosen + (count - 1 - chosen[-1]) // 2


def _places(items: np.ndarray, count: int) -> list[float]:
    return ((items + 0.5) / count).round(4).tolist()


def _png(values: np.ndarray) -> bytes:
    """Of values [row, column] that are clipped at -1 and 1."""
    from PIL import Image

    levels = np.rint((np.nan_to_num(values).clip(-1, 1) + 1) * (_COLOURS - 1) / 2).astype(np.uint8)
    picture, png = Image.fromarray(np.ascontiguousarray(levels)), BytesIO()
    picture.putpalette(palette(POLARITY, _COLOURS))
    picture.save(png, "PNG", compress_level=3)
    return png.getvalue()
