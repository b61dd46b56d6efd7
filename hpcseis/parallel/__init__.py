"""Ranks, transposes, work splits and checkpoints. The only package that imports mpi4py."""
