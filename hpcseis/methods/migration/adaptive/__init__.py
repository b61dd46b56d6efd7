"""Adaptive Green's function migration: traces are matched in phase to a pilot image, then summed."""
