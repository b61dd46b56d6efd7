"""Whole numbers from divisions and positions."""

from typing import Any

import numpy as np

EDGE = 1e-3
"""Of a cell. A point this near the edge between two cells goes to the upper one, however it was rounded."""


def ceil_div(count: Any, size: Any) -> Any:
    """How many parts of `size` it takes to hold `count`. Exact for integers and arrays of them."""
    return (count + size - 1) // size


def nearest(positions: np.ndarray) -> np.ndarray:
    """The cell of each position, where cell centres lie on the whole numbers."""
    return np.floor(positions + (0.5 + EDGE)).astype(np.int64)
