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
from ruindist.simulation.importance.regions import Region
from ruindist.simulation.importance.tilts import tilted_steps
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
        keys = [
            (stage.tilt, x.caps, stage.is_flat, x.rarity)
            for x in plan.policies
            for stage in x.stages
        ]
        tilts = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        caps = np.array([policy.caps for policy in plan.policies])
        shares = np.array([policy.share for policy in plan.policies])
        order = np.lexsort(plan.capitals.T)
        capitals, streams = plan.capitals[order], max(node.stream for node in graph.nodes) + 2
        held, uniforms = random_room(streams)
        self._arguments = [
            *self._tables(graph, list(tilts)),
            *(shares.size, np.cumsum(shares), np.log(shares)),
            np.cumsum([0, *(len(policy.stages) for policy in plan.policies)]),
            np.array([tilts[key] for key in keys]),
            *_exits(plan.policies, graph.size - 2),
            np.vstack([caps.min(axis=0), caps.max(axis=0), caps]),
            *(plan.kind, graph.size - 2, self._points, capitals, order),
            (np.diff(capitals, axis=0) >= 0).all(),
            *(plan.times.size, plan.times, plan.counts.size, plan.counts),
            *(streams, held, np.zeros(streams, np.int64), uniforms),
            *np.zeros((5, graph.size)),
            *(np.zeros(shares.size, np.int64), *np.zeros((2, shares.size + WIDTH))),
            np.zeros(self._points, np.int64),
        ]

    def _tables(
        self, graph: Graph, tilts: list[tuple[Vector, Vector, bool, float]]
    ) -> list[object]:
        regions = {rarity: Region(graph, rarity) for *_, rarity in tilts}
        may_give_up = any(is_flat or regions[rarity].is_one_way for _, _, is_flat, rarity in tilts)
        cuts, addresses, potentials = [], [], []
        pickers: dict[Hashable, Doubles] = {}
        for tilt, caps, is_flat, rarity in tilts:
            piece_chances, logs = tilted_steps(graph.capped(caps), np.array(tilt))
            potentials.append(regions[rarity].log_potentials(caps, np.array(tilt), is_flat))
            cuts.append(_edge_cuts(graph, logs, potentials[-1], may_give_up))
            for node, chances in zip(graph.nodes, piece_chances, strict=True):
                factor, scale = node.directions @ tilt, node.directions.max()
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
        tables = map(np.array, (cuts, addresses, [x for x, *_ in tilts], potentials))
        return [*_shape_of(graph, np.isinf(np.min(potentials, axis=0)), may_give_up), *tables]

    def weigh(self, paths: range) -> tuple[Doubles, Longs]:
        shape = len(paths), self._points
        weights, slots = np.ones(shape), np.empty(shape, np.int64)
        tilted.follow_tilted(self._key, paths.start, paths.stop, *self._arguments, weights, slots)
        return weights, slots


def _exits(policies: Sequence[Policy], lines: int) -> tuple[Doubles, Longs]:
    """As [stage, total], the level at which a stage ends, and the stage that follows."""
    shape, first = (sum(len(policy.stages) for policy in policies), lines), 0
    levels, sequels = np.full(shape, np.inf), np.zeros(shape, np.int64)
    for policy in policies:
        for row, stage in enumerate(policy.stages, first):
            for line, level, sequel in stage.exits:
                levels[row, line], sequels[row, line] = level, first + sequel
        first += len(policy.stages)
    return levels, sequels


def _first_edges(graph: Graph) -> Longs:
    return np.searchsorted(graph.origins, np.arange(len(graph.nodes) + 1))


def _edge_cuts(graph: Graph, logs: Doubles, potentials: Doubles, may_give_up: bool) -> Doubles:
    """If paths may be given up, each node has a last edge for that."""
    here = potentials[graph.origins]
    chances = np.exp(logs + potentials[graph.targets] - np.where(np.isinf(here), np.inf, here))
    by_node = np.split(chances, _first_edges(graph)[1:-1])
    return np.concatenate([np.append(np.cumsum(x), [1] * may_give_up) for x in by_node])


def _shape_of(graph: Graph, is_rare: np.ndarray, may_give_up: bool) -> list[object]:
    firsts, edges = _first_edges(graph), 2 * graph.targets + graph.ends
    if may_give_up:
        firsts, edges = firsts + np.arange(firsts.size), np.insert(edges, firsts[1:], -1)
    nodes = [
        (
            node.pieces.table.ctypes.data if node.pieces else 0,
            node.is_rows,
            is_rare[k],
            node.stream,
            node.claim_of,
            *firsts[k : k + 2],
        )
        for k, node in enumerate(graph.nodes)
    ]
    directions = np.array([node.directions[0] for node in graph.nodes])
    return [len(nodes), np.array(nodes, np.int64), directions, edges.size, edges]
