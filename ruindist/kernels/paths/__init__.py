"""Kernels that advance paths, and stop them."""
