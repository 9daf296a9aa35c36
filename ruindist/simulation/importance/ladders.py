"""Ultimate ruin as a geometric sum of ladder heights (Pollaczek and Khinchine).

Under Poisson arrivals, the highest loss ever is a sum of independent ladder heights, each of which is
followed by another with probability 1 / (1 + loading). Their walk is short and only rises, so it can be
tilted even where the claims have a heavy tail. A ladder height of X1 + X2 is one of X1, or X1 plus one
of X2, so a shock that hits several lines gives a height of several terms.
"""

import math

import numpy as np

from ruindist.kernels.paths.tilted_lanes import FIRST_CLAIM_STREAM
from ruindist.model.laws.base import Law
from ruindist.simulation.importance.bins import bins_of
from ruindist.simulation.importance.graph import Graph, Node
from ruindist.simulation.importance.pieces import DEEPEST, pieces_of
from ruindist.theory.claim_surplus import ClaimSurplus
from ruindist.theory.ladder_heights import Height, ladder_streams

_DEPTH_STEP = 40.0  # tables end at multiples of this cumulative hazard, so that they can be reused


def ladder_graph(loss: ClaimSurplus, capital: float) -> Graph:
    """Each ladder height counts as one event. The probabilities of the edges out of node 0 sum to
    1 / (1 + loading); with the rest, there is no further height."""
    direction, nodes, edges = np.array([[1.0, 0, 0]]), [Node(None, np.zeros((1, 3)), 0)], []
    for rate, laws in ladder_streams(loss):
        for last, law in enumerate(laws):
            mean = law.paid.expectation()
            edges.append((0, len(nodes), rate * mean, 0))
            for place, term in enumerate([*laws[:last], Height(laws=(law,), rates=(1 / mean,))]):
                is_last = place == last
                edges.append((len(nodes), 0 if is_last else len(nodes) + 1, 1.0, int(is_last)))
                bins = bins_of(pieces_of(term, _depth(term, capital)))
                nodes.append(Node(bins, direction, FIRST_CLAIM_STREAM + place))
    return Graph(nodes, *map(np.array, zip(*sorted(edges), strict=True)))


def _depth(law: Law, capital: float) -> float:
    """The cumulative hazard at which a table may end, since any height above the capital ruins."""
    with np.errstate(divide="ignore"):
        hazard = min(-np.log(law.paid.sf(np.array([capital]))).item(), DEEPEST)
    return min(_DEPTH_STEP * math.ceil((hazard + 5) / _DEPTH_STEP), DEEPEST)
