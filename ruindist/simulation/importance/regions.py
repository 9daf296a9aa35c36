"""The part of a graph that a policy keeps to, and its potentials there.

A tilt that suits the whole graph may rush into a rare state or shock, and never show the ruin that
comes without it. So some policies keep to the nodes that are less rare. It may also hardly ever
leave such a state, which flat potentials mend.

Where states are left for good, the Perron vector may be 0 on the later ones, and paths would never go
where ruin still can come. So tilts are chosen with a faint way back from every node, and weakened until
their growth is negative. The sum of a tilt's powers is then a positive potential, under which the
chances out of a node fall short of 1. The rest is the chance of giving a path up, which biases nothing.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.model.states import reachable
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.tilts import Tilted, by_pair, tilted_steps

_WAY_BACK = 1e-8
_RARE = math.log(30)  # from one degree of rarity to the next
_MOST_REGIONS = 4
_DOUBLINGS = 50


def rarities(graph: Graph) -> Doubles:
    """By node, minus the logarithm of the chance of the likeliest route to it."""
    found = np.append(0, np.full(len(graph.nodes) - 1, np.inf))
    while True:
        before = found.copy()
        np.minimum.at(
            found, graph.targets, found[graph.origins] - np.log(graph.chances.clip(max=1))
        )
        if (found == before).all():
            return found


def narrower_rarities(graph: Graph) -> list[float]:
    """Those at which to bar nodes, falling."""
    degrees = np.unique(rarities(graph) // _RARE)[1:]
    return (degrees[:: -(-degrees.size // _MOST_REGIONS) or 1][::-1] * _RARE).tolist()


@dataclass(frozen=True, eq=False)
class Region:
    whole: Graph
    rarity: float = math.inf  # from which nodes are barred

    @functools.cached_property
    def _is_kept(self) -> np.ndarray:
        return rarities(self.whole) < self.rarity

    @functools.cached_property
    def _own(self) -> Graph:
        whole, numbers = self.whole, np.cumsum(self._is_kept) - 1
        kept = self._is_kept[whole.origins] & self._is_kept[whole.targets]
        return Graph(
            [whole.nodes[k] for k in np.flatnonzero(self._is_kept)],
            numbers[whole.origins[kept]],
            numbers[whole.targets[kept]],
            whole.chances[kept],
            whole.ends[kept],
        )

    @functools.cached_property
    def is_one_way(self) -> bool:
        """Whether it has a dead end, or a cycle that cannot be reached from another."""
        moves = by_pair(self._own, np.ones(self._own.ends.size))
        leads = moves @ reachable(moves) > 0
        return not (moves.any(axis=1).all() and leads[np.ix_(*[leads.diagonal()] * 2)].all())

    @functools.cached_property
    def graph(self) -> Graph:
        """To choose tilts on."""
        if not self.is_one_way:
            return self._own
        own, count = self._own, len(self._own.nodes)
        origins = np.append(own.origins, np.arange(count))
        order = np.argsort(origins, kind="stable")
        added = (own.targets, 0), (own.chances, _WAY_BACK), (own.ends, 1)
        columns = (np.append(old, np.full(count, new))[order] for old, new in added)
        return Graph(own.nodes, origins[order], *columns)

    def unevenness(self, caps: tuple[float, ...], tilt: Doubles) -> float:
        """Of the logarithmic potentials at the nodes where ruin can be found."""
        after = self.graph.targets[self.graph.ends > 0]
        if np.unique(after).size < 2:
            return 0.0
        return float(np.ptp(Tilted(self.graph.capped(caps), tilt).log_potentials[after]))

    def log_potentials(self, caps: tuple[float, ...], tilt: Doubles, is_flat: bool) -> Doubles:
        """By node of the whole graph; minus infinity where it is barred."""
        found = np.where(self._is_kept, 0, -np.inf)
        if tilt.any():
            state = Tilted(self.graph.capped(caps), tilt)
            found[self._is_kept] = (
                _sum_of_powers(self._own.capped(caps), tilt, state.log_potentials, is_flat)
                if self.is_one_way or is_flat
                else state.refined_potentials()
            )
        return found


def _sum_of_powers(graph: Graph, tilt: Doubles, guess: Doubles, is_flat: bool) -> Doubles:
    """Times a vector of ones if it is flat, and else times the guess."""
    logs = tilted_steps(graph, tilt)[1]

    def chances(potentials: Doubles) -> Doubles:
        return np.exp(logs + potentials[graph.targets] - potentials[graph.origins])

    with np.errstate(all="ignore"):
        power = by_pair(graph, chances(guess))
        total = np.exp((guess.min() - guess).clip(-600) * is_flat)
        for _ in range(_DOUBLINGS):  # with no subtraction, even the least entries keep their digits
            total, power = total + power @ total, power @ power
        found = guess + np.log(total)
        if not (np.bincount(graph.origins, chances(found)) < 1 + 1e-10).all():
            raise StudyError("no tilt was found that serves all its states")
    return found
