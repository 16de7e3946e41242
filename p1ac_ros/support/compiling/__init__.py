"""Getting kernels into Numba's cache and out of it."""
