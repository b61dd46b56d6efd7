"""Results that ranks add up. The largest have a row for each station."""

import numpy as np
from numpy.typing import ArrayLike


class Sums(dict[str, np.ndarray]):
    """Arrays by name, added over all units of a sweep and all ranks, and kept in its checkpoint."""

    def add(self, name: str, value: ArrayLike = 1) -> None:
        """Add a number or an array, in double precision."""
        value = np.asarray(value)
        if name in self:
            self[name] = np.asarray(self[name] + value)
        else:
            self[name] = value.astype(np.result_type(value, np.int64))

    def array(self, name: str, shape: int | tuple[int, ...]) -> np.ndarray:
        """This rank's running sum, to add to in place. Ask again in every unit."""
        if name not in self:
            self[name] = np.zeros(shape)
        return self[name]

    def keep(self, name: str, value: np.ndarray) -> None:
        """Keep an array of any type that only one unit makes, such as an example for the report."""
        self[name] = np.array(value)

    def count(self, name: str) -> int:
        """A number that may never have been added to."""
        return int(self.get(name, 0))

    def plus(self, other: "Sums") -> "Sums":
        total = Sums(self)
        for name, value in other.items():
            total[name] = np.asarray(total[name] + value) if name in total else value
        return total

    def part(self, prefix: str) -> "Sums":
        """Those whose name starts with `prefix`, without it."""
        return Sums({name.removeprefix(prefix): v for name, v in self.items() if name.startswith(prefix)})
