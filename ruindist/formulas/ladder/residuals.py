"""An a posteriori error bound for a piecewise linear approximation of the ruin probability.

Let L be the ladder height, whose defective law has the mass rho (`load`) and the tail H. The
Pollaczek-Khinchine renewal equation, as in Asmussen and Albrecher (2010), can be written

    psi(u) = (1 - rho) H(u) + E[psi(max(u - L, 0)); L finite].

Let f (`line`) be linear between the nodes of a grid, with f(0) = rho, and let r be the residual
that it leaves in this equation. With M the maximum of the claim surplus, whose tail is psi,

    psi(u) - f(u) = E[r(u - M); M <= u] / (1 - rho).

`_residuals` bounds |r| on each cell, and `line_errors` bounds the expectation. The result is of
second order in the grid's step, whereas rounding every ladder height up or down gives a bound of
first order. This bound is our own.
"""

import math

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.ladder.heights import Gridded, Heights
from ruindist.formulas.ladder.series import norm


def _window_sums(values: Doubles, terms: int) -> Doubles:
    """Return, for each k, the sum of values[j] over k - terms < j <= k + terms."""
    return np.convolve(values, np.ones(2 * terms))[terms : terms + values.size]


def _larger_end(values: Doubles) -> Doubles:
    """Return the larger of the values at the two ends of each cell."""
    return np.maximum(values, np.append(values[1:], 0))


def _residuals(line: Doubles, heights: Heights, streams: Gridded, accuracy: float) -> Doubles:
    """Bound |r| on each cell.

    At a node, r is computed with each term of L rounded at random to a neighbouring node so that
    its mean is kept. Rounding those terms, and u, adds noise of mean 0. That changes the mean of a
    piecewise linear function only near a kink, by at most the change of slope times E|noise| / 2.
    """
    load, tail, tilted = line[0], heights.unrounded_tail, heights.tilted
    image, rounding = tilted.convolved(heights.masses, line)
    at_nodes = np.abs((1 - load) * tail + image + load * heights.tail - line) + rounding
    at_nodes += 4 * accuracy * np.abs(line)
    at_nodes += heights.noise * (1 + norm(line * tilted.weights)) / tilted.weights

    kinks = np.abs(np.diff(line, 2, prepend=load, append=line[-1]))
    kinks[-1] = 0
    mean_kinks, rounding = tilted.convolved(heights.masses, kinks)
    mean_kinks = np.abs(mean_kinks) + rounding
    mean_kinks += heights.noise * norm(kinks * tilted.weights) / tilted.weights
    first_fall = sum(rate * x.step * x.chances[0] for rate, terms in streams for x in terms)
    tail_kinks = np.abs(np.diff(tail, 2, prepend=tail[0] + first_fall, append=tail[-1]))
    tail_kinks[-1] = 0
    tail_kinks += 4 * (accuracy * np.abs(tail) + heights.noise / tilted.weights)

    terms = max(len(terms) for _, terms in streams)
    between = math.sqrt(terms + 1) / 4 * _window_sums(mean_kinks + (1 - load) * tail_kinks, terms)
    return _larger_end(at_nodes) + between


def line_errors(line: Doubles, heights: Heights, streams: Gridded, accuracy: float) -> Doubles:
    """Bound |psi - f| on each cell, given ladder heights whose rounding kept their mean.

    The bound is infinite if the step is too long. It does not hold in the last cells: two more of
    them than the number of terms in a claim.
    """
    scaled = _residuals(line, heights, streams, accuracy) / (1 - line[0])
    falls = np.abs(np.diff(line, append=line[-1]))
    falls = np.append(1 - line[1], _larger_end(falls)[:-1])
    # The probability that M lies in a cell is the fall of f across it, up to the very error that
    # we are bounding. Summation by parts turns that into a renewal equation for the error.
    first, rounding = heights.tilted.convolved(scaled, falls)
    kernel = np.abs(np.diff(scaled, prepend=0))
    errors, solver_error = heights.tilted.checked_renewal(kernel, first + rounding)
    return errors + solver_error
