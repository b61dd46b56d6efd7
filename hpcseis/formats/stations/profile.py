"""Map positions and elevations by distance along the line, or by station number."""

import numpy as np

from hpcseis.formats.stations.points import Points

_AGREE = 0.05  # in the survey's unit: two tables may round one elevation differently


class LinePath:
    """Straight between its points. Beyond its ends the line runs straight on, and level."""

    def __init__(self, tables: list[Points], by: str = "distance") -> None:
        self.path = tables[0].path
        self._path = _joined([table for table in tables if "x" in table], by, ("x", "y"))
        self._heights = _joined([table for table in tables if "z" in table], by, ("z",))
        if self._path.shape[1] == 1 or not (self._path.size or self._heights.size):
            raise tables[0].fault(
                "it gives too little to follow a line", "list two or more places, with x and y or z"
            )
        self.has_heights = bool(self._heights.size)
        given = self._heights if self.has_heights else self._path
        self.span = float(given[0, 0]), float(given[0, -1])

    def at(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, y and elevation."""
        z = np.interp(distances, *self._heights) if self.has_heights else np.zeros(len(distances))
        if not self._path.size:
            return distances, np.zeros(len(distances)), z
        known, places = self._path[0], self._path[1:]
        before = (np.searchsorted(known, distances) - 1).clip(0, len(known) - 2)
        part = (distances - known[before]) / (known[before + 1] - known[before])
        x, y = places[:, before] + part * (places[:, before + 1] - places[:, before])
        return x, y, z


def _joined(tables: list[Points], by: str, names: tuple[str, ...]) -> np.ndarray:
    """[distance and each name, point] from all the tables, rising. The first to give a distance counts."""
    known = np.empty((1 + len(names), 0))
    for table in tables:
        table = table.distinct(by, by)
        own = np.array([table[name] for name in (by, *names)])
        both, here, there = np.intersect1d(own[0], known[0], return_indices=True)
        if len(both) and (wrong := abs(own[:, here] - known[:, there]).max(0) > _AGREE).any():
            cause = f"at {both[wrong][0]:g} along the line it disagrees with an earlier table"
            raise table.fault(cause, "take one of them out of input.stations", here[wrong][0])
        known = np.c_[known, np.delete(own, here, 1)]
    return known[:, np.argsort(known[0])]
