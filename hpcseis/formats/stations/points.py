"""The rows of one geometry file, as named columns of numbers."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.problems import Problem

SHOTS, GEOPHONES, PROFILE = "shots", "geophones", "places along the line"
NAME_THEM = (
    'add headings such as "record, x, y, z, first_station" or "station, x, y, z", or name the columns in '
    'input.stations, as { file = "...", columns = "record x y z" }'
)
_ROLES = {
    SHOTS: r"(?:shots?|shotpoints?|sources?|src|sp|vp|s)",
    GEOPHONES: r"(?:receivers?|geophones?|phones?|rec|rcv|rp|stations?|stn|spread|r|g)",
}


@dataclass(frozen=True)
class Points:
    path: Path
    role: str | None  # None where nothing in the file tells
    columns: dict[str, np.ndarray]
    lines: np.ndarray  # of the file, for each row
    units: str | None = None
    problems: tuple[Problem, ...] = field(default=())

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> np.ndarray:
        """Zeros for a column that the file does not have."""
        return self.columns[name] if name in self.columns else np.zeros(len(self))

    def take(self, rows: np.ndarray) -> "Points":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def having(self, **columns: np.ndarray) -> "Points":
        return replace(self, columns=self.columns | columns)

    def noting(self, cause: str, fix: str = "") -> "Points":
        return replace(self, problems=(*self.problems, Problem(f"{self.path.name}: {cause}", fix)))

    def fault(self, cause: str, fix: str, row: int | None = None) -> InputError:
        return InputError(cause, fix, file=self.path, place="" if row is None else f"line {self.lines[row]}")

    def distinct(self, name: str, what: str) -> "Points":
        """One row for each number on each survey line, in rising order. A repeated row must agree."""
        line = self["line"] * (name not in ("record", "channel"))
        rows = self.take(order := np.lexsort((self[name], line)))
        again = np.flatnonzero((np.diff(rows[name]) == 0) & (np.diff(line[order]) == 0))
        for values in (values for key, values in rows.columns.items() if key != "row"):
            if len(other := again[~np.isclose(values[again], values[again + 1], 0, 1e-3, equal_nan=True)]):
                cause = f"{what} {rows[name][other[0]]:.10g} has other values on line {rows.lines[other[0]]}"
                raise rows.fault(cause, "delete one of the two rows, or renumber it", other[0] + 1)
        return rows.take(np.delete(np.arange(len(rows)), again + 1))

    def find(self, name: str, numbers: np.ndarray, lines: np.ndarray | None = None) -> np.ndarray:
        """The row with each number, or -1. Survey lines count only if both sides have them."""
        own, wanted = self[name].round(2) + 0j, numbers.round(2) + 0j
        if lines is not None and np.ptp(self["line"]):
            own, wanted = own + 1j * self["line"], wanted + 1j * lines
        order = np.argsort(own)
        rows = order[np.searchsorted(own[order], wanted).clip(max=len(own) - 1)]
        return np.where(own[rows] == wanted, rows, -1)


def role_named(text: str) -> str | None:
    """The role that a file's name, or a cell, gives. "Shot stations" are shots."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    said = {role: [word for word in words if re.fullmatch(names, word)] for role, names in _ROLES.items()}
    if said[SHOTS] and all(word.startswith("st") for word in said[GEOPHONES]):
        return SHOTS
    return GEOPHONES if said[GEOPHONES] and not said[SHOTS] else None


def line_numbers(names: list[str]) -> np.ndarray:
    """Survey lines as numbers: the digits in their names if those tell them apart, or else 1, 2, 3..."""
    found = {name: re.findall(r"[0-9]{1,9}(?:\.[0-9]{1,2})?", name) for name in names}
    numbers = {name: float(digits[-1]) for name, digits in found.items() if digits}
    if len(set(numbers.values())) < len(found):
        numbers = {name: float(number) for number, name in enumerate(found, 1)}
    return np.array([numbers[name] for name in names])


def with_elevations_filled(points: Points) -> Points:
    """A blank elevation, or a mark such as -9999, takes its value from the rows on either side."""
    if "z" not in points or (known := points["z"] > -998).all():
        return points
    if not known.any():
        return replace(points, columns={name: v for name, v in points.columns.items() if name != "z"})
    filled = np.interp(np.arange(len(points)), np.flatnonzero(known), points["z"][known])
    cause = f"{np.sum(~known):,} of its elevations are missing, first on line {points.lines[~known][0]}"
    return points.having(z=filled).noting(f"{cause}; they are interpolated from the rows beside them")
