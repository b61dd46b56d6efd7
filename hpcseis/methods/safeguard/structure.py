"""How far a correction moved the structure: a time for each small region, positive downwards."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from hpcseis.execution.sums import Sums
from hpcseis.methods.safeguard.regions import Regions, in_words
from hpcseis.survey.geometry import Geometry

_LAGS = np.linspace(-1.5, 1.5, 49)  # periods
_ALIKE = 0.4  # two sections that correlate less than this have no shift between them
_EXPLAINED = 0.7  # of the expected likeness
_FAR = 0.5  # periods: the events now stand where those of the other polarity were


def mapped_regions(geometry: Geometry) -> Regions:
    return Regions(geometry, geometry.max_offset / (16 if geometry.dimensions == 2 else 8))


def add_shifts(sums: Sums, regions: Regions, points: np.ndarray, seconds: np.ndarray) -> None:
    """Note the shifts of whole traces that reflect at `points`, for `Moved.of_shifts`."""
    terms = np.column_stack([seconds, np.ones(len(points))])
    np.add.at(sums.array("shifts", (len(regions), 2)), regions.of(points), terms)


def add_sections(
    sums: Sums, regions: Regions, points: np.ndarray, before: np.ndarray, after: np.ndarray, period: float
) -> None:
    """Correlate two stacks or images [point, sample], for `Moved.of_sections`. `period` is in samples."""
    size = fft.next_fast_len(before.shape[1] + math.ceil(_LAGS[-1] * period), real=True)
    cycles = fft.rfftfreq(size)
    old, new = (fft.rfft(each.astype(float), size) for each in (before, after))
    curves = ((new * old.conj()) @ np.exp(2j * np.pi * np.outer(cycles, _LAGS * period))).real
    terms = np.column_stack([curves, *((abs(each) ** 2).sum(axis=1) for each in (old, new))])
    np.add.at(sums.array("sections", (len(regions), len(_LAGS) + 2)), regions.of(points), terms)


@dataclass(frozen=True)
class Moved:
    """Events at the map `points` [n, 2] now come `seconds` later. NaN is where that cannot be measured."""

    points: np.ndarray
    seconds: np.ndarray
    likeness: float = 1.0  # the correlation of the sections before and after
    expected: float = 0.0  # what it would at least be, had the events only been sharpened

    @classmethod
    def of_shifts(cls, regions: Regions, sums: Sums) -> Self:
        total, count = sums.array("shifts", (len(regions), 2)).T
        # The mean of a few traces at the survey's edge is their own statics, and no structure.
        used = count > 0.2 * np.median(count[count > 0]) if count.any() else count > 0
        return cls(regions.centres[used], total[used] / count[used])

    @classmethod
    def of_sections(cls, regions: Regions, sums: Sums, period: float) -> Self:
        """`period` is in seconds."""
        table = sums.array("sections", (len(regions), len(_LAGS) + 2))
        energy = np.sqrt(table[:, -2]) * np.sqrt(table[:, -1])
        used = energy > 0.1 * np.median(energy[energy > 0]) if energy.any() else energy > 0
        curves = table[used, :-2] / energy[used, None]
        # Of two peaks of nearly one height, the nearer is the likelier.
        top = (curves * (1 - 0.1 * abs(_LAGS))).argmax(axis=1).clip(1, len(_LAGS) - 2)
        left, middle, right = np.take_along_axis(curves, top[:, None] + [-1, 0, 1], axis=1).T
        place = top + np.clip((right - left) / np.maximum(4 * middle - 2 * (left + right), 1e-9), -1, 1)
        seconds = period * np.interp(place, np.arange(len(_LAGS)), _LAGS)
        likeness = table[:, len(_LAGS) // 2].sum() / (np.sqrt(table[:, -2:].sum(axis=0)).prod() + 1e-300)
        return cls(regions.centres[used], np.where(middle > _ALIKE, seconds, np.nan), float(likeness))

    def warnings(self, geometry: Geometry, period: float) -> list[str]:
        size = np.nan_to_num(abs(self.seconds))
        if np.count_nonzero(size > _FAR * period) > 0.02 * len(size):
            return [
                f"The structure moved by more than half a period, and by {1e3 * size.max():.3g} ms at "
                f"{in_words(self.points[[size.argmax()]], geometry)}. Reflections alone cannot tell long "
                "delays from geology: check that against elevations or refraction statics."
            ]
        if self.expected and self.likeness < _EXPLAINED * self.expected:
            return [
                f"The stack changed more than its gain explains: it correlates {self.likeness:.2f} with the "
                "input's. Compare the two, and go back to the default of any key that you set."
            ]
        return []
