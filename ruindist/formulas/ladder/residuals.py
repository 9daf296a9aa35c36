"""How far a broken line can be from the ruin probability, given how nearly it solves its equation.

With H the tail of a ladder height L and `load` its mass, ruin solves
psi(u) = (1 - load) H(u) + E psi(max(u - L, 0)). A function that leaves the residual r is wrong by
E r(u - M) / (1 - load), where M is the highest net loss, whose tail is psi. The bound falls with the
square of the step, where rounding every height up or down gives one that falls with the step.
"""

import math

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.ladder.heights import Gridded, Heights
from ruindist.formulas.ladder.series import norm


def _nearby(values: Doubles, terms: int) -> Doubles:
    """For each k, the sum over k - terms < j <= k + terms."""
    return np.convolve(values, np.ones(2 * terms))[terms : terms + values.size]


def _larger_end(values: Doubles) -> Doubles:
    return np.maximum(values, np.append(values[1:], 0))


def _residuals(line: Doubles, heights: Heights, streams: Gridded, accuracy: float) -> Doubles:
    """At least the largest in each cell.

    At a node it is worked out with L rounded fairly. Rounding u and the terms of L adds noise of mean
    0, which matters only at a kink within its reach: by the change of slope times E|noise| / 2.
    """
    load, tail, tilted = line[0], heights.unrounded_tail, heights.tilted
    image, rounding = tilted.convolved(heights.masses, line)
    at_nodes = np.abs((1 - load) * tail + image + load * heights.tail - line) + rounding
    at_nodes += 4 * accuracy * np.abs(line)
    at_nodes += heights.noise * (1 + norm(line * tilted.weights)) / tilted.weights

    kinks = np.abs(np.diff(line, 2, prepend=load, append=line[-1]))
    kinks[-1] = 0
    reached, rounding = tilted.convolved(heights.masses, kinks)
    reached = np.abs(reached) + rounding
    reached += heights.noise * norm(kinks * tilted.weights) / tilted.weights
    first_fall = sum(rate * x.step * x.chances[0] for rate, terms in streams for x in terms)
    bends = np.abs(np.diff(tail, 2, prepend=tail[0] + first_fall, append=tail[-1]))
    bends[-1] = 0
    bends += 4 * (accuracy * np.abs(tail) + heights.noise / tilted.weights)

    terms = max(len(terms) for _, terms in streams)
    between = math.sqrt(terms + 1) / 4 * _nearby(reached + (1 - load) * bends, terms)
    return _larger_end(at_nodes) + between


def line_errors(line: Doubles, heights: Heights, streams: Gridded, accuracy: float) -> Doubles:
    """The most in each cell, for a line that starts at the load, and fairly rounded heights. It is
    infinite where the step is too long, and void in as many last cells as a claim has terms, plus 2."""
    shares = _residuals(line, heights, streams, accuracy) / (1 - line[0])
    falls = np.abs(np.diff(line, append=line[-1]))
    falls = np.append(1 - line[1], _larger_end(falls)[:-1])
    # The chance that M lies in a cell is the line's fall there, but for the very error that is
    # sought. Summing by parts makes that a renewal equation.
    first, rounding = heights.tilted.convolved(shares, falls)
    errors, doubt = heights.tilted.checked_renewal(
        np.abs(np.diff(shares, prepend=0)), first + rounding
    )
    return errors + doubt
