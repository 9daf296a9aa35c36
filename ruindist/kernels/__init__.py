"""Numba kernels over tiles of paths, and the program that strings them together."""
