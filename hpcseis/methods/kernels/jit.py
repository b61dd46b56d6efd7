"""The one way in which kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from hpcseis.methods.kernels.jit_cache import KernelCache, name_apart

F = TypeVar("F", bound=Callable[..., Any])

# Reordering and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning.
_FAST = {"contract", "reassoc", "nsz", "arcp", "afn"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first use, on one thread, and keep the machine code on disk.

    A kernel releases the GIL, so that the run's lock stays fresh and a stop is noticed while it works.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(name_apart(function))
    if numba.extending.is_jitted(compiled):  # not so under NUMBA_DISABLE_JIT
        KernelCache(compiled).attach()
    return cast(F, compiled)


def inline(function: F) -> F:
    """A small function that is compiled into each kernel that calls it. From Python it runs as Python.

    It so needs no wrapper that unpacks Python's objects, and no form of its own for each constant argument.
    """
    register = numba.extending.register_jitable(forceinline=True, **_OPTIONS)
    return cast(F, register(name_apart(function)))
