"""Pickles of `interferometry`'s result from hpcseis 0.1 name this module."""

from hpcseis.execution.in_memory import MemoryRows as MemoryTable

__all__ = ["MemoryTable"]
