"""Kernels that draw random numbers, waits, claims and states."""
