"""The station and fold map."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcseis.report.charts import Chart, draw_chart, frame_map, map_height
from hpcseis.report.content import Figure
from hpcseis.report.sheet import COLOURS, sheet
from hpcseis.rounding import ceil_div
from hpcseis.survey.canvas import Canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 300  # along each side of the fold map
_MOST_STATIONS = 30_000


def fold_grid(canvas: Canvas) -> Canvas:
    """The canvas in cells of whole bins, few enough to count on every rank and to draw."""
    most = _MOST_CELLS if canvas.shape[1] > 1 else 4 * _MOST_CELLS
    merged = ceil_div(np.array(canvas.shape), most)
    (x, y), (a, b) = canvas.to_map((merged - 1) / 2 * canvas.spacing), merged * canvas.spacing
    width, height = ceil_div(np.array(canvas.shape), merged)
    return replace(canvas, origin=(x, y), spacing=(a, b), shape=(int(width), int(height)))


def count_fold(canvas: Canvas, midpoints: np.ndarray, *, line: bool = False) -> np.ndarray:
    """Mean traces a bin in each cell of `fold_grid(canvas)`. Counts of separate blocks of traces add up."""
    grid = fold_grid(canvas)
    bins = canvas.bin_of(midpoints, line=line)
    merged = np.rint(np.divide(grid.spacing, canvas.spacing)).astype(int)
    j, i = np.divmod(bins[bins >= 0], canvas.shape[0])
    counts = np.bincount(j // merged[1] * grid.shape[0] + i // merged[0], minlength=grid.bins)
    across, up = (
        np.bincount(np.arange(size) // step) for size, step in zip(canvas.shape, merged, strict=True)
    )
    return counts / np.outer(up, across).ravel()


def survey_map(
    sources: np.ndarray, receivers: np.ndarray, canvas: Canvas, fold: np.ndarray, units: str
) -> Figure:
    """Stations [station, (x, y, elevation)] with the outline of the canvas, and the sum of `count_fold`."""
    grid = fold_grid(canvas)
    outline = _corners(canvas)[[0, 0, -1, -1, 0], [0, -1, -1, 0, 0]]
    line = canvas.shape[1] == 1
    points = np.vstack([sources[:, :2], receivers[:, :2], outline])
    caption = "Sources, receivers and the outline of the canvas. Fold counts the midpoints in each bin."
    if not line:
        with sheet(map_height(points, 4.5)) as page:
            stations, cover = page.row([1, 1], shared=[1], bars=[1])
            _stations(stations, sources, receivers, outline)
            cells = np.ma.masked_equal(fold.reshape(grid.shape[::-1]), 0)
            x, y = np.moveaxis(_corners(grid, every=True), -1, 0)
            mesh = cover.pcolormesh(x, y, cells, cmap="viridis", vmin=0, vmax=fold.max() or 1)
            cover.plot(*outline.T, color="#22272e", linewidth=0.8)
            cover.set_title("Fold")
            for axes in (stations, cover):
                frame_map(axes, points, units)
            page.colour_bar(cover, mesh, "Traces a bin")
            return page.finish("Stations and fold", caption)

    label = f"Distance along the line ({units})"
    distance = canvas.to_local(grid.centres(np.arange(grid.bins)))[:, 0]
    charts = [
        Chart("Fold", label, "Traces a bin", {"Fold": (distance, fold)}, y_limits=(0, 1.08 * fold.max() or 1))
    ]
    ends = {"Receivers": receivers, "Sources": sources}
    if all(end.shape[1] > 2 for end in ends.values()) and (sources[:, 2].any() or receivers[:, 2].any()):
        heights = {name: (canvas.to_local(end[:, :2])[:, 0], end[:, 2]) for name, end in ends.items()}
        charts.append(Chart("Elevation", label, f"Elevation ({units})", heights, "points"))
    with sheet(min(3.2, map_height(points, 6)), 1.9) as page:
        (stations,) = page.row([1])
        _stations(stations, sources, receivers, outline)
        frame_map(stations, points, units)
        for axes, chart in zip(page.row([1] * len(charts)), charts, strict=True):
            draw_chart(axes, chart)
        return page.finish("Stations and fold", caption)


def _stations(axes: Axes, sources: np.ndarray, receivers: np.ndarray, outline: np.ndarray) -> None:
    size = float(np.clip(150 / np.sqrt(1 + len(receivers)), 1, 6))
    for name, end, marker, colour in (("receivers", receivers, ".", 0), ("sources", sources, "*", 1)):
        x, y = end[:: len(end) // _MOST_STATIONS + 1, :2].T
        label = f"{len(end):,} {name}"
        axes.plot(
            x, y, marker, color=COLOURS[colour], markersize=size * (1 + 0.6 * colour), mew=0, label=label
        )
    axes.plot(*outline.T, color="#22272e", linewidth=0.8, label="canvas")
    axes.set_title("Stations")
    place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1, "frameon": False}
    axes.legend(ncols=3, handlelength=1, handletextpad=0.3, columnspacing=0.9, markerscale=6 / size, **place)


def _corners(canvas: Canvas, every: bool = False) -> np.ndarray:
    """Map positions [j, i, (x, y)] of the corners of the canvas, or of `every` bin."""
    edges = [np.arange(0, size + 1, 1 if every else size) - 0.5 for size in canvas.shape]
    return canvas.to_map(np.stack(np.meshgrid(*edges), axis=-1) * canvas.spacing)
