"""One array of traces drawn as a picture, with its axes in real units."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import uniform_filter1d

from hpcseis.report.sheet import GREY
from hpcseis.rounding import ceil_div
from hpcseis.survey.axis import TimeAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.image import AxesImage


_MOST = 1200  # cells along either axis: more than a figure has pixels


@dataclass(frozen=True)
class Ruler:
    """An axis of a panel: its label with the unit, and its value at each trace or sample."""

    label: str
    values: np.ndarray

    @classmethod
    def time(cls, axis: TimeAxis) -> Ruler:
        return cls("Time (s)", axis.times)

    @property
    def even(self) -> bool:
        steps = np.diff(self.values)
        return bool(len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=1e-2, atol=0))

    @property
    def edges(self) -> tuple[float, float]:
        """The outer edges of the cells: in its unit where they are even, otherwise counted."""
        if not self.even:
            return -0.5, max(1, len(self.values)) - 0.5
        half = float(self.values[1] - self.values[0]) / 2
        return float(self.values[0]) - half, float(self.values[-1]) + half


@dataclass(frozen=True)
class Panel:
    """Values [x, y], which for traces is [trace, sample]. NaN is left blank."""

    title: str
    values: np.ndarray
    x: Ruler
    y: Ruler
    separate: bool = False  # keep traces apart as columns, as in a gather, rather than blend them


def clip_level(arrays: Iterable[np.ndarray], percentile: float = 99.0) -> float:
    """The largest such percentile among the arrays' sizes, with mutes, gaps and NaN left out."""
    levels = [0.0]
    for values in arrays:
        sizes = abs(values[:: values.size // 100_000 + 1])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if sizes.size:
            levels.append(float(np.percentile(sizes, percentile)))
    return max(levels) or 1.0


def time_gain(samples: np.ndarray) -> np.ndarray:
    """Factors [sample] that even out a section [trace, sample] in time, alike on all its traces."""
    sizes, window = abs(np.nan_to_num(samples.astype(float))), samples.shape[1] // 4 + 1
    total, count = (uniform_filter1d(each.sum(axis=0, dtype=float), window) for each in (sizes, sizes > 0))
    level = uniform_filter1d(total / np.maximum(count, 1e-3), window)
    return 1 / np.maximum(level, 0.02 * level.max() or 1.0)


def draw(
    axes: Axes,
    panel: Panel,
    limits: tuple[float, float],
    colours: Colormap | str = GREY,
    *,
    down: bool = True,
) -> AxesImage:
    """Draw the panel between these limits of colour, with y increasing `down` or up."""
    values = panel.values[:: len(panel.values) // _MOST + 1] if panel.values.size else np.full((1, 1), np.nan)
    # Clipping first keeps one huge sample from ringing through the interpolation.
    values = np.clip(values, *limits).astype(np.float32)
    step = values.shape[1] // _MOST + 1
    if step > 1:
        values = np.add.reduceat(values, np.arange(0, values.shape[1], step), axis=1) / step
    if panel.separate:
        values = np.repeat(values, ceil_div(300, len(values)), axis=0)
    y = panel.y.edges
    picture = axes.imshow(
        values.T,
        cmap=colours,
        vmin=limits[0],
        vmax=limits[1],
        extent=(*panel.x.edges, *(y[::-1] if down else y)),
        origin="upper" if down else "lower",
        aspect="auto",
        interpolation="catrom" if min(values.shape) > 12 else "nearest",
        interpolation_stage="data",
    )
    axes.set(title=panel.title, xlabel=panel.x.label, ylabel=panel.y.label)
    for ruler, side in ((panel.x, axes.xaxis), (panel.y, axes.yaxis)):
        if not ruler.even:
            count = min(len(ruler.values), 4)
            cells = ((np.arange(count) + 0.5) * len(ruler.values) / max(count, 1)).astype(int)
            side.set_ticks(cells, [_short(value) for value in ruler.values[cells]])
    return picture


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
