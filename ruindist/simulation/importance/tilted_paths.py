"""Run a mixture of tilts through `kernels.tilted`."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist import limits
from ruindist.errors import StudyError
from ruindist.kernels import tilted
from ruindist.kernels.tiles import Doubles, Longs
from ruindist.kernels.vector import WIDTH
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.pieces import picker
from ruindist.simulation.importance.policies import Policy
from ruindist.simulation.importance.tilts import Tilted
from ruindist.simulation.importance.ways import Vector

# Gives each ruin's weight and slot, as [path, point]; the slot is -1 where there was none.
Weigh = Callable[[range], tuple[Doubles, Longs]]


def random_room(streams: int) -> tuple[Longs, Doubles]:
    """What the kernels keep their uniforms in."""
    return np.arange(WIDTH + streams), np.zeros(2 * WIDTH * streams)


@dataclass(frozen=True)
class Tilting:
    """How one kind of ruin of a model is found. `capitals` is [point, total], with ties allowed for;
    `times` and `counts` rise."""

    graph: Callable[[], Graph]  # its tables are too large to travel
    kind: int
    capitals: Doubles
    times: Doubles
    counts: Doubles
    policies: Sequence[Policy]

    @property
    def steps(self) -> float:
        return sum(policy.share * policy.steps for policy in self.policies)

    def sampler(self, key: int) -> Weigh:
        return _TiltedPaths(self, key).weigh


class _TiltedPaths:
    def __init__(self, plan: Tilting, key: int) -> None:
        graph, self._key, self._points = plan.graph(), key, len(plan.capitals)
        self._kept: list[object] = [graph]  # the kernel is given the addresses of their arrays
        stages = [stage for policy in plan.policies for stage in policy.stages]
        keys = [(stage.tilt, policy.caps) for policy in plan.policies for stage in policy.stages]
        tilts = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        caps = np.array([policy.caps for policy in plan.policies])
        shares = np.array([policy.share for policy in plan.policies])
        order = np.lexsort(plan.capitals.T)
        capitals, streams = plan.capitals[order], max(node.stream for node in graph.nodes) + 2
        held, uniforms = random_room(streams)
        self._arguments = [
            *_shape_of(graph),
            *self._tables(graph, list(tilts)),
            *(shares.size, np.cumsum(shares), np.log(shares)),
            np.cumsum([0, *(len(policy.stages) for policy in plan.policies)]),
            np.array([(tilts[key], stage.line) for key, stage in zip(keys, stages, strict=True)]),
            np.array([stage.level for stage in stages]),
            np.vstack([caps.min(axis=0), caps.max(axis=0), caps]),
            *(plan.kind, graph.size - 2, self._points, capitals, order),
            (np.diff(capitals, axis=0) >= 0).all(),
            *(plan.times.size, plan.times, plan.counts.size, plan.counts),
            *(streams, held, np.zeros(streams, np.int64), uniforms),
            *np.zeros((5, graph.size)),
            *(np.zeros(shares.size, np.int64), *np.zeros((2, shares.size + WIDTH))),
            np.zeros(self._points, np.int64),
        ]

    def _tables(self, graph: Graph, tilts: list[tuple[Vector, Vector]]) -> list[np.ndarray]:
        cuts, addresses, potentials = [], [], []
        pickers: dict[Hashable, Doubles] = {}
        for tilt, caps in tilts:
            state = Tilted(graph.capped(caps), np.array(tilt))
            by_node = np.split(state.edge_chances, np.flatnonzero(np.diff(graph.origins)) + 1)
            cuts.append(np.concatenate([np.cumsum(chances) for chances in by_node]))
            potentials.append(state.log_potentials)
            for node, chances in zip(graph.nodes, state.piece_chances, strict=True):
                factor, scale = node.directions @ state.tilt, node.directions.max()
                cap = caps[node.claim_of] / scale if node.claim_of >= 0 and factor.any() else 0
                name = id(node.pieces), factor.tobytes(), cap
                if name not in pickers:
                    pickers[name] = picker(chances)
                addresses.append(pickers[name].ctypes.data)
            if sum(table.size for table in pickers.values()) > limits.TILTED_TABLES:
                raise StudyError(
                    "the tilted laws take too much memory; ask for fewer capitals and horizons"
                )
        self._kept.append(pickers)
        return [np.array(table) for table in (cuts, addresses, [x for x, _ in tilts], potentials)]

    def weigh(self, paths: range) -> tuple[Doubles, Longs]:
        shape = len(paths), self._points
        weights, slots = np.ones(shape), np.empty(shape, np.int64)
        tilted.follow_tilted(self._key, paths.start, paths.stop, *self._arguments, weights, slots)
        return weights, slots


def _shape_of(graph: Graph) -> list[object]:
    count = len(graph.nodes)
    edges = np.searchsorted(graph.origins, np.arange(count + 1))
    nodes = [
        (
            node.pieces.table.ctypes.data if node.pieces else 0,
            node.is_rows,
            node.stream,
            node.claim_of,
            *edges[k : k + 2],
        )
        for k, node in enumerate(graph.nodes)
    ]
    directions = np.array([node.directions[0] for node in graph.nodes])
    return [
        count,
        np.array(nodes, np.int64),
        directions,
        graph.ends.size,
        2 * graph.targets + graph.ends,
    ]
