"""The raypath parameters and azimuths at which a station has surface functions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcseis.rounding import nearest
from hpcseis.survey.traces import End, azimuths


@dataclass(frozen=True)
class RayGrid:
    """A polar grid [direction, ray] around a station.

    Directions point from the station to the trace's other end. Direction k + bins is opposite to direction
    k, and the two are one azimuth bin with signed offsets. Ray 0 is vertical, and common to all directions.
    """

    bins: int
    azimuth: float  # of direction 0, clockwise from north
    line: bool
    snell: bool  # the parameter is then a slowness, and otherwise an apparent velocity
    parameters: np.ndarray  # [ray], evenly spaced from 0
    reach: np.ndarray  # [sample] offset per unit of raypath parameter at each zero-offset time
    max_offset: float
    rays_met: (
        np.ndarray
    )  # [offset, window] ray, with its fraction, at each recorded time of evenly spaced offsets

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * self.bins, len(self.parameters)

    @property
    def signed_shape(self) -> tuple[int, int]:
        return self.bins, 2 * len(self.parameters) - 1

    @property
    def signed_parameters(self) -> np.ndarray:
        return np.r_[-self.parameters[:0:-1], self.parameters]

    @property
    def directions(self) -> np.ndarray:
        """Degrees clockwise from north."""
        return (self.azimuth + np.arange(2 * self.bins) * 180 / self.bins) % 360

    def direction_of(self, headers: np.ndarray, end: End) -> np.ndarray:
        """Each trace's direction, with its fraction, as seen from one of its ends."""
        turned = (azimuths(headers) - self.azimuth + 180 * (end == "receiver")) % 360
        if self.line:
            return ((turned > 90) & (turned < 270)).astype(np.float32)
        return (turned * self.bins / 180).astype(np.float32) % np.float32(2 * self.bins)

    def bin_of(self, headers: np.ndarray, end: End) -> tuple[np.ndarray, np.ndarray]:
        """Each trace's azimuth bin, and its signed offset there."""
        side, number = np.divmod(nearest(self.direction_of(headers, end)) % (2 * self.bins), self.bins)
        return number, abs(headers["offset"].astype(float)) * (1 - 2 * side)

    def filled_bins(
        self, headers: np.ndarray, rows: np.ndarray, end: End, fewest: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The azimuth bins that hold at least `fewest` of these rows, each with its rows."""
        numbers = self.bin_of(headers[rows], end)[0]
        for number in np.flatnonzero(np.bincount(numbers) >= fewest).tolist():
            yield number, rows[numbers == number]

    def places(self, number: int, parameters: np.ndarray, windows: int) -> tuple[np.ndarray, np.ndarray]:
        """The direction [trace] and ray [trace, window] of a bin's traces of these signed parameters."""
        rays = np.minimum(abs(parameters) / self.parameters[1], len(self.parameters) - 1)
        return number + self.bins * (parameters < 0), np.repeat(rays[:, None], windows, 1)

    def ray_of(self, headers: np.ndarray) -> np.ndarray:
        """The ray [trace, window], with its fraction, that each trace meets at each recorded time."""
        last = len(self.rays_met) - 1
        place = np.minimum(abs(headers["offset"]) * np.float32(last / self.max_offset), last)
        below = np.minimum(place.astype(int), last - 1)
        share = (place - below).astype(np.float32)[:, None]
        return (1 - share) * self.rays_met[below] + share * self.rays_met[below + 1]

    def signed(self, values: np.ndarray) -> np.ndarray:
        """Values [direction, ray, ...] as [azimuth bin, signed ray, ...]."""
        return np.concatenate([values[self.bins :, :0:-1], values[: self.bins]], axis=1)

    def polar(self, values: np.ndarray) -> np.ndarray:
        """Values [azimuth bin, signed ray, ...] as [direction, ray, ...]."""
        vertical = len(self.parameters) - 1
        return np.concatenate([values[:, vertical:], values[:, vertical::-1]])


class Smoother:
    """A Gaussian in the plane of raypaths: along each azimuth bin, then around each circle of rays.

    Steep rays of all azimuths cross the same ground, so they share their evidence; shallow ones do not.
    """

    def __init__(self, grid: RayGrid, width: float) -> None:
        directions, rays = grid.shape
        deviation = max(width * (rays - 1), 1e-3)
        steps = np.arange(1 - rays, rays)
        turns = np.pi / grid.bins * np.arange(directions)
        chords = 2 * np.sin((turns[:, None] - turns) / 2) * np.arange(rays)[:, None, None]
        self._grid = grid
        self._along = _gaussian((steps[:, None] - steps) / deviation)
        # Opposite directions have already met along their azimuth bin.
        side = np.cos(turns[:, None] - turns)
        self._around = _gaussian(chords / deviation) * np.clip(0.5 + 100 * side, 0, 1).astype(np.float32)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Sums [direction, ray, column] as weighted sums [azimuth bin, signed ray, column]."""
        grid = self._grid
        joined = grid.signed(values)
        joined[:, len(grid.parameters) - 1] += values[grid.bins :, 0]
        polar = grid.polar(self._along @ joined)
        return grid.signed((self._around @ polar.transpose(1, 0, 2)).transpose(1, 0, 2))


def _gaussian(distance: np.ndarray) -> np.ndarray:
    return np.where(abs(distance) < 5, np.exp(-0.5 * distance**2), 0).astype(np.float32)
