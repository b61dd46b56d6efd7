"""The sheet on which every figure is drawn: one look, a fixed layout and a small PNG.

Every run draws its figures, so margins are set in inches here rather than found by a layout engine, which
would draw everything twice. Nothing goes through pyplot. Matplotlib is imported only when something is
drawn, here and in the rest of this package, because only one rank draws.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcseis.report.content import Figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.ticker import MaxNLocator

WIDTH = 11.0  # inches
COLOURS = ("#1f5fa8", "#d1495b", "#2a9d6f", "#e09f1f", "#7a5195", "#555555")
GREY, POLARITY = "hpcseis_grey", "hpcseis_polarity"  # peaks are black, or blue
_COLOUR_MAPS = {
    GREY: (["white", "black"], 63),
    POLARITY: (["#7d1410", "#d9603b", "#f7f5f0", "#4f86b8", "#0c2344"], 127),
}
_INK = "#22272e"
_LEFT, _RIGHT, _TOP, _BOTTOM, _GAP, _BAR = 0.78, 0.2, 0.34, 0.54, 0.28, 0.85  # inches
_STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a file name is a dollar sign
    "text.usetex": False,
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "text.color": _INK,
    "axes.labelcolor": _INK,
    "axes.edgecolor": "#6b7480",
    "axes.linewidth": 0.8,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares a search through all the tick labels
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.formatter.use_mathtext": False,
    "xtick.color": "#4a525c",
    "ytick.color": "#4a525c",
    "grid.color": "#e3e6ea",
    "legend.fontsize": 8.5,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
}


class Sheet:
    """Rows of axes, added from the top down. Get one from `sheet()`."""

    def __init__(self, heights: Sequence[float]) -> None:
        import matplotlib.figure
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        self._heights = list(heights)
        self._height = self._top = sum(height + _TOP + _BOTTOM for height in heights)
        self.figure = matplotlib.figure.Figure((WIDTH, self._height), dpi=100, facecolor="white")
        self._canvas = FigureCanvasAgg(self.figure)

    def row(
        self, widths: Sequence[float], *, shared: Sequence[int] = (), bars: Sequence[int] = ()
    ) -> list[Axes]:
        """The next row, with axes of these relative widths.

        Columns in `shared` have their left neighbour's vertical scale, and so no labels for it. Columns in
        `bars` leave room for a colour bar.
        """
        height = self._heights.pop(0)
        bottom = self._top - _TOP - height
        self._top = bottom - _BOTTOM
        before = [_GAP if n in shared else _LEFT + _GAP / 2 * (n > 0) for n in range(len(widths))]
        after = [_BAR if n in bars else 0.0 for n in range(len(widths))]
        inch = (WIDTH - _RIGHT - sum(before) - sum(after)) / sum(widths)
        row, left = [], 0.0
        for n, width in enumerate(widths):
            left += before[n]
            box = left / WIDTH, bottom / self._height, width * inch / WIDTH, height / self._height
            axes = self.figure.add_axes(box)
            axes.xaxis.set_major_locator(ticks(width * inch / 0.62))
            axes.yaxis.set_major_locator(ticks(height / 0.45))
            if n in shared:
                axes.tick_params(labelleft=False)
                axes.yaxis.label.set_visible(False)
            row.append(axes)
            left += width * inch + after[n]
        return row

    def colour_bar(self, axes: Axes, colours: ScalarMappable, label: str) -> None:
        """Beside `axes`, whose column must be among the row's `bars`."""
        box = axes.get_position()
        place = self.figure.add_axes((box.x1 + 0.1 / WIDTH, box.y0, 0.13 / WIDTH, box.height))
        self.figure.colorbar(colours, cax=place, label=label, ticks=ticks(5))

    def finish(self, title: str, caption: str) -> Figure:
        from PIL import Image

        self._canvas.draw()
        picture = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        png = BytesIO()
        picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(png, "PNG")
        return Figure(title, caption, png.getvalue())


@contextmanager
def sheet(*heights: float) -> Iterator[Sheet]:
    """A sheet with rows of these heights in inches. Draw on it, and `finish` it, inside the block."""
    import matplotlib
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.rcsetup import cycler

    for name, (colours, levels) in _COLOUR_MAPS.items():
        if name not in matplotlib.colormaps:
            matplotlib.colormaps.register(LinearSegmentedColormap.from_list(name, colours, levels))
    style = _STYLE | {"axes.prop_cycle": cycler(color=COLOURS)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script is drawn as boxes
        yield Sheet(heights)


def palette(name: str, count: int) -> bytes:
    """Red, green and blue of `count` colours of one of our colour maps."""
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list(name, _COLOUR_MAPS[name][0], count)
    return np.asarray(colours(np.arange(count), bytes=True))[:, :3].tobytes()


def ticks(count: float, whole: bool = False) -> MaxNLocator:
    """About this many ticks at round values, or at `whole` numbers only."""
    from matplotlib.ticker import MaxNLocator

    return MaxNLocator(max(3, min(9, round(count))), steps=[1, 2, 5, 10], integer=whole)
