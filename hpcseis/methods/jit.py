"""The one way in which kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reordering and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning.
_FAST = {"contract", "reassoc", "nsz", "arcp", "afn"}


def kernel(function: F) -> F:
    """Compile on first use, on one thread, and keep the machine code on disk."""
    return cast(F, numba.njit(cache=True, fastmath=_FAST, error_model="numpy")(function))


def inline(function: F) -> F:
    """A small function that is compiled into each kernel that calls it."""
    return cast(F, numba.njit(forceinline=True, fastmath=_FAST, error_model="numpy")(function))
