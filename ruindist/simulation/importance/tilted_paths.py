"""Turn a mixture of tilts into the tables of `kernels.paths.tilted`, and draw its paths."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import StudyError
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.paths import tilted
from ruindist.simulation.importance.bins import guide_table
from ruindist.simulation.importance.chernoff import Tilt
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.mixture import Component, Mixture
from ruindist.simulation.importance.scenarios import RARITY, CountFactor, log_factors

# Gives each ruin's weight and slot, as [path, point]; the slot is -1 where there was none.
Weigh = Callable[[range], tuple[Doubles, Longs]]


@dataclass(frozen=True)
class Sampler:
    """The importance sampler for one kind of ruin of a model.

    `capitals` is [point, total], with ties allowed for; `times` and `counts` rise. The mixture's
    thresholds are their product, as [time, count, point].
    """

    graph: Callable[[], Graph]  # its tables are too large to send to workers
    kind: int
    capitals: Doubles
    times: Doubles
    counts: Doubles
    mixture: Mixture

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.times.size, self.counts.size, len(self.capitals)

    def paths(self, key: int) -> Weigh:
        return _TiltedPaths(self, key).weigh


class _TiltedPaths:
    def __init__(self, sampler: Sampler, key: int) -> None:
        graph, components = sampler.graph(), sampler.mixture.components
        self._key, self._points = key, len(sampler.capitals)
        # The kernel is given only the addresses of these objects' arrays.
        self._graph, self._guides = graph, dict[bytes, Doubles]()
        self._table_size = 0
        tilts = list(dict.fromkeys(component.tilt for component in components))
        firsts = np.cumsum([0, *(len(tilt.vectors) for tilt in tilts)])
        stages = [self._stage(tilt, k) for tilt in tilts for k in range(len(tilt.vectors))]
        log_potentials = np.concatenate([tilt.log_potentials for tilt in tilts])
        shares = np.array([component.share for component in components])
        order = np.lexsort(sampler.capitals.T)
        capitals, streams = sampler.capitals[order], max(node.stream for node in graph.nodes) + 2
        self._arguments = [
            *_graph_tables(graph),
            *map(np.array, zip(*stages, strict=True)),
            np.concatenate([tilt.vectors for tilt in tilts]),
            np.where(np.isinf(log_potentials), 0, log_potentials),
            *(shares.size, np.cumsum(shares), np.log(shares)),
            firsts[[tilts.index(component.tilt) for component in components]],
            np.array([component.levels for component in components]),
            *_count_tables(graph, components),
            *(sampler.kind, graph.size - 2, self._points, capitals, order),
            (np.diff(capitals, axis=0) >= 0).all(),
            *(sampler.times.size, sampler.times, sampler.counts.size, sampler.counts),
            *(streams, np.arange(WIDTH + streams), np.zeros(streams, np.int64)),
            np.zeros(2 * WIDTH * streams),
            *np.zeros((5, graph.size)),
            *(np.zeros(shares.size, np.int64), *np.zeros((2, shares.size + WIDTH))),
            np.zeros(self._points, np.int64),
        ]

    def _stage(self, tilt: Tilt, stage: int) -> tuple[Doubles, list[int]]:
        """The cumulative probabilities of each node's edges, and the address of its guide table."""
        graph, vector, potentials = self._graph, tilt.vectors[stage], tilt.log_potentials[stage]
        factors = tilt.count_factors if stage < 2 ** (graph.size - 2) - 1 else ()
        cumulants, addresses = zip(
            *(self._tilted_bins(k, vector, factors) for k in range(len(graph.nodes))), strict=True
        )
        logs = np.array(cumulants)[graph.origins] + vector[-1] * graph.ends - graph.rarities
        logs += log_factors(factors, RARITY, graph.rarities) + potentials[graph.targets]
        here = potentials[graph.origins]
        by_node = np.split(
            np.exp(logs - np.where(np.isinf(here), np.inf, here)), graph.firsts[1:-1]
        )
        return np.concatenate([np.append(np.cumsum(x), 1) for x in by_node]), list(addresses)

    def _tilted_bins(
        self, number: int, vector: Doubles, factors: tuple[CountFactor, ...]
    ) -> tuple[float, int]:
        """The logarithm of the node's moment generating function, and its guide table's address."""
        node = self._graph.nodes[number]
        logs = node.log_chances + node.increments @ vector
        for total in {factor.scale for factor in factors} - {RARITY}:
            logs += log_factors(factors, total, node.increments[:, total])
        top = logs.max()
        chances = np.exp(logs - top) if top > -np.inf else np.ones(1)
        if (name := hashlib.sha256(chances.tobytes()).digest()) not in self._guides:
            self._guides[name] = guide_table(chances)
            self._table_size += self._guides[name].size
            if self._table_size > limits.TILTED_TABLES:
                raise StudyError(
                    "the tilted laws take too much memory; ask for fewer capitals and horizons"
                )
        return float(top + np.log(chances.sum())), self._guides[name].ctypes.data

    def weigh(self, paths: range) -> tuple[Doubles, Longs]:
        shape = len(paths), self._points
        weights, slots = np.ones(shape), np.empty(shape, np.int64)
        tilted.follow_tilted(self._key, paths.start, paths.stop, *self._arguments, weights, slots)
        return weights, slots


def _graph_tables(graph: Graph) -> list[object]:
    """Each node gets a last edge, by which a path is given up."""
    edges = np.insert(2 * graph.targets + graph.ends, graph.firsts[1:], -1)
    firsts = graph.firsts + np.arange(graph.firsts.size)
    nodes = [
        (
            node.bins.table.ctypes.data if node.bins else 0,
            node.is_rows,
            node.stream,
            node.is_claim,
            *node.moved_columns,
            *firsts[k : k + 2],
        )
        for k, node in enumerate(graph.nodes)
    ]
    directions = np.array([node.directions[0] for node in graph.nodes])
    return [len(nodes), np.array(nodes, np.int64), directions, edges.size, edges]


def _count_tables(graph: Graph, components: list[Component]) -> list[object]:
    """The levels of each scale, which cut its sizes into bands; each edge's band; and as
    [band, component], the logarithm of the factor that a step in the band gets."""
    factors = [component.tilt.count_factors for component in components]
    scales = [*range(graph.size - 2), RARITY]
    by_scale = [
        np.unique([np.inf, *(x.level for own in factors for x in own if x.scale == scale)])
        for scale in scales
    ]
    firsts = np.cumsum([0, *map(len, by_scale)])
    table = [
        np.concatenate([log_factors(own, *pair) for pair in zip(scales, by_scale, strict=True)])
        for own in factors
    ]
    bands = np.searchsorted(by_scale[RARITY], graph.rarities)
    edge_bands = np.insert(np.where(bands > 0, firsts[-2] + bands, 0), graph.firsts[1:], 0)
    return [firsts, np.concatenate(by_scale), edge_bands, np.array(table).T.copy()]
