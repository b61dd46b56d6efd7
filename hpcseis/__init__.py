"""MPI-parallel land seismic imaging."""
