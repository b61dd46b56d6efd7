"""Statics: one time shift for each source and each receiver."""

from hpcseis.methods.statics.residual import Statics  # users' pickles name this module

__all__ = ["Statics"]
