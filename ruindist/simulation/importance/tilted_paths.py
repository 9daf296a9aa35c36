"""Turn a mixture of tilts into the tables of `kernels.paths.tilted`, and draw its paths."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import StudyError
from ruindist.kernels.paths import tilted
from ruindist.kernels.paths.tilted_draws import BIN, SCANNED, WORD
from ruindist.kernels.paths.tilted_lanes import (
    BAND_SHIFT,
    ENDS_EVENT,
    KILLS,
    STREAM_SHIFT,
    TARGET_SHIFT,
    workspace,
)
from ruindist.simulation.importance.bins import UNIT_TABLE, guide_table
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

    @property
    def identity(self) -> Hashable:
        """Samplers for which this is equal draw the same paths, with the same weights."""
        arrays = [self.capitals, self.times, self.counts]
        for component in self.mixture.components:
            arrays += [component.levels, component.tilt.vectors, component.tilt.log_potentials]
        rest = ((x.share, x.tilt.count_factors) for x in self.mixture.components)
        return self.graph().identity, self.kind, *rest, *(x.tobytes() for x in arrays)

    def paths(self, key: int) -> Weigh:
        return _TiltedPaths(self, key).weigh


class _TiltedPaths:
    def __init__(self, sampler: Sampler, key: int) -> None:
        graph, components = sampler.graph(), sampler.mixture.components
        self._points = len(sampler.capitals)
        tilts = list(dict.fromkeys(component.tilt for component in components))
        firsts = np.cumsum([0, *(len(tilt.vectors) for tilt in tilts)])
        bands, edge_bands = _count_tables(graph, components)
        # The kernel is given only the addresses of these objects' arrays.
        self._graph, self._guides, self._table_size = graph, dict[bytes, Doubles](), 0
        cuts, guides = zip(
            *(self._stage(tilt, k) for tilt in tilts for k in range(len(tilt.vectors))), strict=True
        )
        self._cuts = np.concatenate(cuts)
        self._edges = _edge_words(graph, edge_bands)
        self._directions = [
            np.ascontiguousarray(node.increments if node.is_rows else node.directions)
            for node in graph.nodes
        ]
        self._nodes = self._node_table(np.array(guides))
        log_potentials = np.concatenate([tilt.log_potentials for tilt in tilts])
        shares = np.array([component.share for component in components])
        order = np.lexsort(sampler.capitals.T)
        capitals, lines = sampler.capitals[order], graph.size - 2
        self._arguments = [
            *(0, 0, np.zeros(0), np.zeros(0, np.int64)),  # `weigh` fills these in
            *(key, lines, len(graph.nodes), self._nodes.ctypes.data),
            graph.nodes[0].stream << STREAM_SHIFT,
            *(shares.size, np.cumsum(shares), np.log(shares)),
            firsts[[tilts.index(component.tilt) for component in components]],
            np.concatenate([tilt.vectors for tilt in tilts]),
            np.where(np.isinf(log_potentials), 0, log_potentials),
            np.array([component.levels for component in components]),
            *bands,
            *(sampler.kind, self._points, capitals, order),
            (np.diff(capitals, axis=0) >= 0).all(),
            *(sampler.times.size, sampler.times, sampler.counts.size, sampler.counts),
            *workspace(lines, shares.size, self._points),
        ]
        self._call = tilted.follow_tilted.bind(self._arguments)

    def _node_table(self, guides: Longs) -> Longs:
        """The fields that `tilted_draws` lists, from the guide tables' addresses as [stage, node]."""
        graph, nodes = self._graph, self._graph.nodes
        firsts, lasts = graph.firsts[:-1] + np.arange(len(nodes)), np.diff(graph.firsts)
        places = np.arange(len(guides))[:, None] * self._edges.size + firsts
        fields = np.broadcast_arrays(
            guides,
            [(node.bins.table if node.bins else UNIT_TABLE).ctypes.data for node in nodes],
            [own.ctypes.data for own in self._directions],
            [WORD * (graph.size << 32 if node.is_rows else BIN) for node in nodes],
            self._edges.ctypes.data + WORD * firsts,
            *(self._cuts[places + np.minimum(k, lasts)].view(np.int64) for k in range(SCANNED)),
            self._cuts.ctypes.data + WORD * places,
            lasts,
        )
        return np.ascontiguousarray(np.stack(fields, axis=-1))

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
        weights, slots = np.ones(shape), np.full(shape, -1, np.int64)
        self._call.words[:4] = paths.start, paths.stop, weights.ctypes.data, slots.ctypes.data
        self._call.run()
        return weights, slots


def _edge_words(graph: Graph, bands: Longs) -> Longs:
    """Each node gets a last edge, by which a path is given up."""
    streams = np.array([node.stream for node in graph.nodes])[graph.targets]
    words = graph.ends * ENDS_EVENT | graph.targets << TARGET_SHIFT
    words |= streams << STREAM_SHIFT | bands << BAND_SHIFT
    return np.insert(words, graph.firsts[1:], KILLS)


def _count_tables(graph: Graph, components: list[Component]) -> tuple[list[object], Longs]:
    """Return the tables for large or rare steps, and the band of rarity of each edge.

    The levels of each scale cut its sizes into bands. The tables have those levels and, as [band,
    component], the logarithm of the factor on a step in the band. An edge that is not rare has band 0.
    """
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
    edge_bands = np.where(bands > 0, firsts[-2] + bands, 0)
    return [firsts, np.concatenate(by_scale), np.array(table).T.copy()], edge_bands
