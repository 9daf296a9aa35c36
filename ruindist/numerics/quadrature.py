"""Gauss and Legendre's rule, on many stretches at once."""

import functools

import numpy as np

from ruindist.core.arrays import Doubles

MANY_STRETCHES = 200_000


@functools.cache
def _rule(order: int) -> tuple[Doubles, Doubles]:
    return np.polynomial.legendre.leggauss(order)


def gauss_points(starts: Doubles, stops: Doubles, order: int = 12) -> tuple[Doubles, Doubles]:
    """Points and weights, as [stretch, point]."""
    (nodes, weights), half = _rule(order), (stops - starts)[:, None] / 2
    return starts[:, None] + half * (nodes + 1), half * weights


def composite_rule(edges: Doubles) -> tuple[Doubles, Doubles]:
    """Rising points and their weights, for a function that is smooth between rising edges.

    A law with very many atoms has a stretch between each two. One that is shorter than 1e-4 of its
    distance from 0 needs only two points, even for an exponential that grows by 1e30 from 0.
    """
    starts, stops = edges[:-1], edges[1:]
    if starts.size <= MANY_STRETCHES:
        points, weights = gauss_points(starts, stops)
        return points.ravel(), weights.ravel()
    is_short = stops - starts < 1e-4 * starts
    short = gauss_points(starts[is_short], stops[is_short], 2)
    long = gauss_points(starts[~is_short], stops[~is_short])
    points, weights = (np.append(*pair) for pair in zip(short, long, strict=True))
    order = np.argsort(points, kind="stable")
    return points[order], weights[order]
