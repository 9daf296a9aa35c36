"""Ultimate ruin through ladder heights, where the claims themselves have no good tilt.

Asmussen and Kroese's estimator is best where one big jump brings ruin. Where many ordinary claims do,
as for a Weibull tail near the exponential, it is the heights that should be tilted, each up to the
capital. A short trial of both, on random numbers of its own, decides for each capital.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ruindist.kernels.streams import stream_key
from ruindist.kernels.tiles import Doubles, Longs
from ruindist.kernels.tilted import SOME
from ruindist.model.law import Law
from ruindist.model.losses import Loss
from ruindist.simulation.importance.big_jumps import BigJumps
from ruindist.simulation.importance.graph import FIRST_CLAIM_STREAM, Graph, Node
from ruindist.simulation.importance.pieces import DEEPEST, pieces_of
from ruindist.simulation.importance.policies import choose_policies
from ruindist.simulation.importance.tilted_paths import Tilting, Weigh

_TRIAL_PATHS = 2000
_TRIAL_STEPS = 2e7


def _graph(kinds: list[tuple[float, list[Law]]], capital: float) -> Graph:
    """A height is an event. The chances out of node 0 leave room for there being no further one."""
    direction, nodes, edges = np.array([[1.0, 0, 0]]), [Node(None, np.zeros((1, 3)), 0)], []
    for chance, terms in kinds:
        edges.append((0, len(nodes), chance, 0))
        for place, law in enumerate(terms):
            # How far beyond the capital a term is does not matter.
            with np.errstate(divide="ignore"):
                hazard = min(-np.log(law.paid.sf(np.array([capital]))).item(), DEEPEST)
            pieces = pieces_of(law, min(40.0 * math.ceil((hazard + 5) / 40), DEEPEST))
            is_last = place == len(terms) - 1
            edges.append((len(nodes), 0 if is_last else len(nodes) + 1, 1.0, int(is_last)))
            nodes.append(Node(pieces, direction, FIRST_CLAIM_STREAM + place))
    return Graph(nodes, *map(np.array, zip(*sorted(edges), strict=True)))


def _trial(way: BigJumps | Tilting) -> tuple[Doubles, Doubles]:
    """By capital, an estimate and its variance."""
    paths = max(min(_TRIAL_PATHS, int(_TRIAL_STEPS / way.steps)), 100)
    weights, slots = way.sampler(stream_key(0, "trial"))(range(paths))
    weights *= slots >= 0
    return weights.mean(axis=0), weights.var(axis=0) / paths


@dataclass(frozen=True)
class Ladders:
    ways: list[tuple[np.ndarray, BigJumps | Tilting]]  # each with the points that it serves

    @classmethod
    def of(cls, loss: Loss, capitals: Doubles) -> "Ladders":
        jumps = BigJumps.of(loss, capitals)
        source = functools.partial(_graph, jumps.kinds, capitals.max())
        never = np.array([np.inf])
        policies = choose_policies(
            source(), SOME, capitals[:, None], np.array([[np.inf, np.inf]]), np.zeros(1)
        )
        tilting = Tilting(source, SOME, capitals[:, None], never, never, policies)
        (own, variance), (other, other_variance) = _trial(jumps), _trial(tilting)
        with np.errstate(all="ignore"):
            is_steadier = variance / own**2 < other_variance / other**2
        # An estimator that misses a way to ruin is too low, and may look steady all the same.
        by_jumps = (other == 0) | is_steadier & (own > other - 3 * np.sqrt(other_variance))
        ways: list[tuple[np.ndarray, BigJumps | Tilting]] = [
            (by_jumps, replace(jumps, capitals=capitals[by_jumps])),
            (~by_jumps, replace(tilting, capitals=capitals[~by_jumps, None])),
        ]
        return cls([(points, way) for points, way in ways if points.any()])

    @property
    def steps(self) -> float:
        return sum(way.steps for _, way in self.ways)

    def sampler(self, key: int) -> Weigh:
        samplers = [(points, way.sampler(key)) for points, way in self.ways]

        def weigh(paths: range) -> tuple[Doubles, Longs]:
            shape = len(paths), samplers[0][0].size
            weights, slots = np.empty(shape), np.empty(shape, np.int64)
            for points, sampler in samplers:
                weights[:, points], slots[:, points] = sampler(paths)
            return weights, slots

        return weigh
