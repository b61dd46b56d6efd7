"""Line charts, and maps of a value at each station."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.report.content import Figure
from hpcseis.report.raster import clip_level
from hpcseis.report.sheet import sheet, ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STATIONS = 20_000


@dataclass(frozen=True)
class Chart:
    """Named series of (x, y) on one pair of axes. Labels carry the unit. For bars, x may be names."""

    title: str
    x_label: str
    y_label: str
    series: Mapping[str, tuple[ArrayLike, ArrayLike]]
    style: Literal["line", "points", "bars"] = "line"
    y_limits: tuple[float, float] | None = None  # reversed for time down the page
    threshold: float | None = None  # a dashed level line


def lines(title: str, caption: str, charts: Sequence[Chart], *, height: float = 2.8) -> Figure:
    """Up to three charts side by side."""
    with sheet(height) as page:
        for axes, chart in zip(page.row([1] * len(charts)), charts, strict=True):
            draw_chart(axes, chart)
        return page.finish(title, caption)


def draw_chart(axes: Axes, chart: Chart) -> None:
    drawn: list[Any] = []
    for n, (given, values) in enumerate(chart.series.values()):
        x, y = np.asarray(given), np.asarray(values, float)
        if chart.style == "bars":
            width = 0.8 / len(chart.series)
            drawn.append(axes.bar(np.arange(len(x)) - 0.4 + (n + 0.5) * width, y, width))
            every = len(x) // 13 + 1
            names = [name if isinstance(name, str) else f"{name:g}" for name in x[::every]]
            axes.set_xticks(np.arange(len(x))[::every], names)
            continue
        marks = ".-" if len(x) <= 30 else "-"
        drawn += axes.plot(
            x, y, "." if chart.style == "points" else marks, markersize=6 if len(x) < 300 else 2
        )
        if x.dtype.kind in "iu":
            axes.xaxis.set_major_locator(ticks(6, whole=True))
    if chart.threshold is not None:
        axes.axhline(chart.threshold, color="#6b7480", linestyle="--", linewidth=1)
    axes.set(
        title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label, ylim=chart.y_limits, axisbelow=True
    )
    axes.grid(axis="y" if chart.style == "bars" else "both")
    axes.spines[["top", "right"]].set_visible(False)
    if len(drawn) > 1:
        axes.legend(drawn, list(chart.series), loc="best")


def station_maps(
    title: str,
    caption: str,
    items: Mapping[str, tuple[np.ndarray, np.ndarray]],
    label: str,
    units: str,
    *,
    signed: bool = True,
) -> Figure:
    """A value at each station, from named pairs of positions [station, (x, y, ...)] and values [station].

    The maps share one colour scale, about zero if `signed`. Stations along one line are drawn as a profile
    instead. Stations whose value is NaN are grey.
    """
    points = np.vstack([positions[:, :2] for positions, _ in items.values()])
    direction = line_direction(points)
    if direction is not None:
        start = (points @ direction).min(initial=np.inf)
        series = {}
        for name, (positions, values) in items.items():
            distance = positions[:, :2] @ direction - start
            series[name] = np.sort(distance), values[np.argsort(distance)]
        return lines(title, caption, [Chart("", f"Distance along the line ({units})", label, series)])

    known = np.concatenate([values[np.isfinite(values)] for _, values in items.values()])
    level = clip_level([known])
    low, high = (-level, level) if signed or not len(known) else np.percentile(known, [1, 99])
    with sheet(map_height(points, 9 / len(items))) as page:
        places = page.row([1] * len(items), shared=range(1, len(items)), bars=[len(items) - 1])
        for axes, (name, (positions, values)) in zip(places, items.items(), strict=True):
            every = len(values) // _MOST_STATIONS + 1
            (x, y), values = positions[::every, :2].T, values[::every]
            size = float(np.clip(12_000 / max(1, len(x)), 2, 45))
            axes.plot(x[np.isnan(values)], y[np.isnan(values)], "x", color="#8b949e", markersize=size**0.5)
            colours = "RdBu_r" if signed else "viridis"
            dots = axes.scatter(x, y, size, values, cmap=colours, vmin=low, vmax=high, linewidths=size / 120)
            dots.set_edgecolor("#59636e")
            axes.set(title=name, facecolor="#f4f6f8")
            frame_map(axes, points, units)
        page.colour_bar(places[-1], dots, label)
        return page.finish(title, caption)


def line_direction(points: np.ndarray) -> np.ndarray | None:
    """The unit vector, eastward or northward, along map points that form one line; otherwise None."""
    if len(points) < 3:
        return np.array([1.0, 0.0])
    (across, along), vectors = np.linalg.eigh(np.cov(points.T))
    direction = vectors[:, 1] * np.sign(vectors[np.argmax(abs(vectors[:, 1])), 1])
    return direction if across <= 0.08**2 * along else None


def map_height(points: np.ndarray, width: float) -> float:
    """Inches for a map of these points that is `width` inches wide."""
    east, north = np.ptp(points, axis=0) + 1e-9
    return float(np.clip(width * north / east, 2.0, 4.6))


def frame_map(axes: Axes, points: np.ndarray, units: str) -> None:
    """Fill the axes with a map, true to scale, that holds all these points."""
    inches = np.array(axes.bbox.size) / axes.figure.dpi
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half = 0.54 * inches * ((np.ptp(points, axis=0) / inches).max() or 1.0)
    axes.set(xlim=centre[0] + half[0] * np.array([-1, 1]), ylim=centre[1] + half[1] * np.array([-1, 1]))
    axes.set(xlabel=f"Easting ({units})", ylabel=f"Northing ({units})")
    for side, length, middle, reach in zip((axes.xaxis, axes.yaxis), inches, centre, half, strict=True):
        values = np.array(ticks(length / 0.85).tick_values(middle - reach, middle + reach))
        # Long labels would clash with each other on a narrow map, and at the corners.
        values = values[:: 1 if length * (values[1] - values[0]) / (2 * reach) > 0.6 else 2]
        side.set_ticks(values[abs(values - middle) < reach * (1 - 0.3 / length)])
    # Seven digits would not fit in the margin lying down.
    for tick in axes.get_yticklabels():
        tick.set(rotation=90, verticalalignment="center")
