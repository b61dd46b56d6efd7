"""The survey in square regions, and words for a place in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from hpcseis.rounding import nearest
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry

_MOST_REGIONS = 4096
_NAMED = 4  # places in one warning


@dataclass(frozen=True)
class Regions:
    """Squares of about `size` over all midpoints, or stretches of a line. There are never very many."""

    geometry: Geometry
    size: float

    @cached_property
    def canvas(self) -> Canvas:
        natural = self.geometry.canvas()
        spacing = np.array(natural.spacing)
        extent, size = spacing * natural.shape, self.size
        while (shape := np.rint(extent / np.maximum(size, spacing)).clip(1)).prod() > _MOST_REGIONS:
            size *= 1.2
        if self.geometry.dimensions == 2:
            shape[1] = 1
        return replace(
            natural,
            origin=tuple(natural.to_map((extent / shape - spacing) / 2)),
            spacing=tuple(extent / shape),
            shape=(int(shape[0]), int(shape[1])),
        )

    def __len__(self) -> int:
        return self.canvas.bins

    @property
    def centres(self) -> np.ndarray:
        return self.canvas.centres(np.arange(len(self)))

    def with_neighbours(self, values: np.ndarray) -> np.ndarray:
        """The sum of each region's value and those of the regions that touch it."""
        grid = values.reshape(self.canvas.shape[::-1])
        return ndimage.correlate(grid, np.ones((3, 3)), mode="constant").ravel()

    def places(self, points: np.ndarray) -> np.ndarray:
        """Map points [n, 2] in regions from the first one's centre. Those outside move to the edge."""
        canvas = self.canvas
        return np.clip(canvas.to_local(points) / canvas.spacing, 0, np.array(canvas.shape) - 1)

    def of(self, points: np.ndarray) -> np.ndarray:
        """The region of each map point."""
        return nearest(self.places(points)) @ [1, self.canvas.shape[0]]


def station_points(geometry: Geometry) -> np.ndarray:
    """Map positions [station, 2], with the sources first."""
    return np.vstack([geometry.sources[:, :2], geometry.receivers[:, :2]])


def along_line(points: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Distances from the line's western or southern end, as the report's profiles give them."""
    direction = np.array([np.sin(np.radians(geometry.azimuth)), np.cos(np.radians(geometry.azimuth))])
    direction *= np.sign(direction[abs(direction).argmax()])
    return points @ direction - (station_points(geometry) @ direction).min()


def in_words(points: np.ndarray, geometry: Geometry) -> str:
    """The first few of some map points, for a warning."""
    names = [f"({x:.0f}, {y:.0f})" for x, y in points[:_NAMED]]
    if geometry.dimensions == 2:
        distances = along_line(points[:_NAMED], geometry)
        names = [
            f"{distance:z.0f} {geometry.units} along the line {name}"
            for distance, name in zip(distances, names, strict=True)
        ]
    return ", ".join(names) + (f" and {len(points) - _NAMED:,} more places" if len(points) > _NAMED else "")
