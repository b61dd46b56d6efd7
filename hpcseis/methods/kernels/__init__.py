"""How Numba kernels are compiled, cached and vectorised."""
