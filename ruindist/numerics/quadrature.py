"""Gauss-Legendre quadrature on many panels at once.

The rule of order m on a panel [a, b] has the points a + (b - a) (1 + x_i) / 2 and the weights (b -
a) w_i / 2, where x_i and w_i are numpy's for [-1, 1]. It is exact for polynomials of degree below 2
m. Callers put the panels' edges at the integrand's jumps and kinks, and judge the error.
"""

import functools

import numpy as np

from ruindist.core.arrays import Doubles

MANY_STRETCHES = 200_000


@functools.cache
def _rule(order: int) -> tuple[Doubles, Doubles]:
    return np.polynomial.legendre.leggauss(order)


def gauss_points(starts: Doubles, stops: Doubles, order: int = 12) -> tuple[Doubles, Doubles]:
    """Return the points and the weights, each as [panel, point]."""
    (nodes, weights), half = _rule(order), (stops - starts)[:, None] / 2
    return starts[:, None] + half * (nodes + 1), half * weights


def composite_rule(edges: Doubles) -> tuple[Doubles, Doubles]:
    """Return sorted points and their weights, for an integrand that is smooth between the edges.

    A law with very many atoms has a panel between each two. To save memory, a panel that is shorter
    than 1e-4 of its distance from 0 then gets only two points. That is enough even for an
    exponential that grows by a factor of 1e30 from 0.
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
