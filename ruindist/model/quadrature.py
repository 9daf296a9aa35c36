"""Gauss and Legendre's rule, on many stretches at once."""

import functools

import numpy as np

from ruindist.kernels.tiles import Doubles


@functools.cache
def _rule(order: int) -> tuple[Doubles, Doubles]:
    return np.polynomial.legendre.leggauss(order)


def gauss_points(starts: Doubles, stops: Doubles, order: int = 12) -> tuple[Doubles, Doubles]:
    """Points and weights, as [stretch, point]."""
    (nodes, weights), half = _rule(order), (stops - starts)[:, None] / 2
    return starts[:, None] + half * (nodes + 1), half * weights
