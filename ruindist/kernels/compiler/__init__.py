"""Compile kernels to machine code with Numba, and cache it."""
