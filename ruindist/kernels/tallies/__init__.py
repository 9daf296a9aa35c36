"""Kernels that find and count the ruin of paths."""
