"""A model as a Markov additive process, written as a graph (Asmussen 2003, chapter XI).

What is followed is a vector: the claim surplus of each *total* (a line, or a sum of lines), the time, and
the number of claim events. At each node a path draws one amount X and adds X times the node's direction
to that vector. A wait adds X to the time and -premium * X to each total; a claim adds X to the totals that
include its line. The path then takes one of the node's edges, with that edge's probability. Some edges
end a claim event, and ruin is looked for only there.
"""

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import StudyError
from ruindist.kernels.paths.tilted_lanes import ARRIVALS, FIRST_CLAIM_STREAM, OTHER
from ruindist.model.arrivals.base import markov_form_of
from ruindist.model.dependence.base import JointLaw
from ruindist.model.laws.base import Law, cuts
from ruindist.model.laws.empirical import row_data
from ruindist.model.laws.parametric import Exponential
from ruindist.model.model import Model
from ruindist.model.regimes import Regime
from ruindist.simulation.importance.bins import Bins, bins_of, bins_of_rows
from ruindist.simulation.importance.pieces import pieces_of

# What is followed: each is the total loss of some lines.
Totals = tuple[tuple[str, ...], ...]
_Edges = list[tuple[float, int, bool]]  # the chance, the target, and whether an event ends there

_UNIT = Exponential(mean=1)


@dataclass(frozen=True, eq=False)
class Node:
    """A step draws an amount from `bins`, and adds that multiple of `directions` to the path."""

    bins: Bins | None
    directions: Doubles  # [column of the bins, each total and then time and count]
    stream: int
    is_rows: bool = False

    @property
    def log_chances(self) -> Doubles:
        return self.bins.log_chances if self.bins else np.zeros(1)

    @property
    def increments(self) -> Doubles:
        """As [bin, each total and then time and count]."""
        return self.bins.means @ self.directions if self.bins else 0 * self.directions


@dataclass(frozen=True, eq=False)
class Graph:
    """Paths start at node 0. The edges are in the order of their origins."""

    nodes: list[Node]
    origins: Longs
    targets: Longs
    chances: Doubles
    ends: Longs  # 1 where an event ends

    @property
    def size(self) -> int:
        return self.nodes[0].directions.shape[1]

    @functools.cached_property
    def rarities(self) -> Doubles:
        return -np.log(self.chances)

    @functools.cached_property
    def firsts(self) -> Longs:
        """Where each node's edges start, and where the last node's end."""
        return np.searchsorted(self.origins, np.arange(len(self.nodes) + 1))

    @functools.cached_property
    def twins(self) -> list[int]:
        """For each node, the first that draws the same law in the same direction."""
        firsts: dict[Hashable, int] = {}
        return [
            firsts.setdefault((node.bins, node.directions.tobytes()), k)
            for k, node in enumerate(self.nodes)
        ]

    @property
    def identity(self) -> Hashable:
        """Graphs for which this is equal are the same."""
        nodes = ((node.bins, node.directions.tobytes(), node.stream) for node in self.nodes)
        edges = self.origins, self.targets, self.chances, self.ends
        return *nodes, *(column.tobytes() for column in edges)

    def attainable(self, capitals: Doubles) -> Doubles:
        """Equivalent capitals, as [point, total]. Where a loss moves on a lattice, passing a capital
        means reaching the next point of the lattice, which gives a far better Chernoff bound."""
        found, steps = capitals.copy(), np.concatenate([node.increments for node in self.nodes])
        for total, own in enumerate(steps.T[:-2]):
            span = np.abs(own[own != 0]).min(initial=np.inf)
            if np.abs(own).max() < 1e6 * span and np.allclose(
                own / span, np.round(own / span), 0, 1e-12
            ):
                raised = (np.floor(capitals[:, total] / span) + 0.999) * span
                found[:, total] = np.maximum(capitals[:, total], raised)
        return found

    @functools.cached_property
    def typical_steps(self) -> Doubles:
        """For each total and for time, the least of the nodes' typical positive steps, or 0."""
        found = np.full(self.size - 1, np.inf)
        for node in self.nodes:
            increments = node.increments[:, :-1]
            mass = np.cumsum(np.exp(node.log_chances)[:, None] * (increments > 0), axis=0)
            medians = increments[np.argmax(mass > mass[-1] / 2, axis=0), np.arange(found.size)]
            found = np.where(mass[-1] > 0, np.minimum(found, medians), found)
        return np.where(np.isinf(found), 0, found)


@functools.lru_cache(maxsize=64)
def graph_of(model: Model, totals: Totals, counts_events: bool) -> Graph:
    """Unless it `counts_events`, events that bring the totals no claim may be left out."""
    return _Builder(model, totals).graph(counts_events)


def _rounded(value: float) -> float:
    """To 13 digits, so that rates which are equal but for rounding give the same graph."""
    return float(f"{value:.12e}")


def _times(chance: float, edges: _Edges) -> _Edges:
    return [(chance * own, target, ends) for own, target, ends in edges if chance * own]


class _Builder:
    def __init__(self, model: Model, totals: Totals) -> None:
        self._model, self._regimes, form = model, model.regimes(), markov_form_of(model.arrivals)
        assert form is not None
        self._form, self._regime_of = form.essential, model.regime_numbers(form.essential)
        self._units = {x: np.array([*(x in t for t in totals), 0, 0], float) for x in model.lines}
        self._time = np.eye(len(totals) + 2)[-2]
        self._premiums = model.premium_rates() @ np.array(list(self._units.values()))
        self._nodes: list[Node] = []
        self._edges: list[Callable[[], _Edges]] = []
        self._numbers: dict[Hashable, int] = {}
        self._exponential_waits: dict[int, Doubles] = {}  # each one's direction for a unit of time

    def graph(self, counts_events: bool) -> Graph:
        self._node("start", Node(None, 0 * self._time[None], OTHER), self._start)
        rows = []
        for number, find_edges in enumerate(self._edges):  # Finding edges may add nodes.
            edges = find_edges()
            if number in self._exponential_waits and not counts_events:
                edges = self._thinned(number, edges)
            rows += [(number, *edge) for edge in edges]
        origins, chances, targets, ends = map(np.array, zip(*rows, strict=True))
        return Graph(self._nodes, origins, targets, chances, ends.astype(np.int64))

    def _thinned(self, number: int, edges: _Edges) -> _Edges:
        """Remove an exponential wait's edges to itself, which bring no claim, and lengthen it to match.

        That is exact, since a geometric sum of exponential waits is exponential. With equal edges
        merged too, a line's graph is the same whatever shocks it shares with the other lines.
        """
        merged: dict[tuple[int, bool], float] = {}
        for chance, target, ends in edges:
            if target != number:
                merged[target, ends] = merged.get((target, ends), 0) + chance
        if not (kept := math.fsum(merged.values())):
            return edges
        node = self._nodes[number]
        mean = _rounded(node.directions[0, -2] / kept)
        self._nodes[number] = replace(node, directions=mean * self._exponential_waits[number][None])
        chances = {edge: _rounded(chance / kept) for edge, chance in merged.items()}
        total = math.fsum(chances.values())
        return [(chance / total, *edge) for edge, chance in chances.items()]

    def _node(self, name: Hashable, node: Node, edges: Callable[[], _Edges]) -> _Edges:
        if name not in self._numbers:
            if len(self._nodes) == limits.TILTED_STEPS:
                raise StudyError(
                    f"it has more than {limits.TILTED_STEPS} states, shocks and phases"
                )
            self._numbers[name] = len(self._nodes)
            self._nodes.append(node)
            self._edges.append(edges)
        return [(1.0, self._numbers[name], False)]

    def _draw(
        self, name: Hashable, law: Law, direction: Doubles, stream: int, edges: Callable[[], _Edges]
    ) -> _Edges:
        if law.is_cut:
            standard, scale = law, 1.0
        else:
            standard, scale = law.standardised()
            scale *= law.share
        bins = bins_of(pieces_of(standard, is_wait=stream == ARRIVALS))
        return self._node(name, Node(bins, scale * direction[None], stream), edges)

    def _start(self) -> _Edges:
        phases = self._model.sequence.blocks()[0] if self._model.sequence else np.ones(1)
        return [
            edge
            for (state, phase), chance in np.ndenumerate(np.outer(self._form.initial, phases))
            if chance
            for edge in _times(chance, self._wait(state, phase))
        ]

    def _wait(self, state: int, phase: int) -> _Edges:
        """From entering a state; `phase` is where a sequence's next claim starts."""
        direction, edges = self._time - self._premiums[state % len(self._premiums)], []
        for (origin, law), numbers in self._form.sojourns.items():
            if origin == state:
                then = functools.partial(self._transitions, numbers, phase)
                own = self._draw((state, phase, law), law, direction, ARRIVALS, then)
                if not law.is_cut and law.standardised()[0] == _UNIT:
                    self._exponential_waits[own[0][1]] = direction
                edges += _times(self._form.probabilities[numbers].sum(), own)
        return edges or self._node("end", Node(None, 0 * self._time[None], OTHER), list)

    def _transitions(self, numbers: Longs, phase: int) -> _Edges:
        """From the end of a wait, by one of these transitions."""
        total, edges = self._form.probabilities[numbers].sum(), []
        for move, regime in ((self._form.transitions[k], self._regime_of[k]) for k in numbers):
            if move.has_claim:
                edges += _times(move.probability / total, self._event(regime, move.target, phase))
            else:
                edges += _times(move.probability / total, self._wait(move.target, phase))
        return edges

    def _ending(self, state: int, phase: int) -> _Edges:
        return [(chance, target, True) for chance, target, _ in self._wait(state, phase)]

    def _event(self, regime: int, state: int, phase: int) -> _Edges:
        """Its claims, and on to this state."""
        if not (claims := self._model.sequence):
            return self._claims(self._regimes[regime], self._units, self._ending(state, 0))
        _, rates, exits = claims.blocks()
        (line,) = self._model.lines
        rewards = np.outer(
            np.ones(len(rates)), self._shared(claims, self._regimes[0], self._units)[line]
        )
        return self._phase(
            (claims, state), phase, rates, rewards, exits, lambda after: self._ending(state, after)
        )

    def _phase(
        self,
        name: Hashable,
        phase: int,
        rates: Doubles,
        rewards: Doubles,
        exits: Doubles,
        leave: Callable[[int], _Edges],
    ) -> _Edges:
        """A stay in one phase of a chain that earns claims."""
        total = -rates[phase, phase]

        def edges() -> _Edges:
            moves = [
                (rates[phase, k], self._phase(name, k, rates, rewards, exits, leave))
                for k in np.flatnonzero(rates[phase] > 0).tolist()
            ]
            moves += [(exits[phase, k], leave(k)) for k in np.flatnonzero(exits[phase]).tolist()]
            return [edge for rate, each in moves for edge in _times(rate / total, each)]

        return self._draw((name, phase), _UNIT, rewards[phase] / total, OTHER, edges)

    def _claims(self, regime: Regime, units: dict[str, Doubles], then: _Edges) -> _Edges:
        """`units` has what one unit of each line's claim adds to the totals."""
        laws = {line: law for line, law in regime.marginals().items() if units[line].any()}
        if len(laws) > 1 and regime.joint:
            return self._joint_claims(regime, regime.joint, laws, units, then)
        for line, law in reversed(laws.items()):
            name = (line, law, units[line].tobytes(), *then)
            stream = FIRST_CLAIM_STREAM + self._model.positions[line]
            then = self._draw(name, law, units[line], stream, then.copy)
        return then

    def _joint_claims(
        self,
        regime: Regime,
        claims: JointLaw,
        laws: dict[str, Law],
        units: dict[str, Doubles],
        then: _Edges,
    ) -> _Edges:
        name = (claims, tuple(regime.lines), *((x, units[x].tobytes()) for x in laws), *then)
        columns, weights = row_data(regime)
        if columns:
            rows = sum(np.outer(law.paid.of(columns[x]), units[x][:-2]) for x, law in laws.items())
            directions = np.eye(self._time.size)[:-2]
            node = Node(bins_of_rows(np.asarray(rows), weights), directions, OTHER, is_rows=True)
            return self._node(name, node, then.copy)
        units = self._shared(claims, regime, units)
        if parts := regime.components():
            return [x for w, part in parts for x in _times(w, self._claims(part, units, then))]
        if (chain := claims.reward_chain(regime.lines, list(laws))) is None:
            raise StudyError(
                f"claims tied by a {claims.type or type(claims).__name__} cannot be tilted together"
            )
        rewards = chain.rewards @ np.array([units[line] for line in laws])
        return [
            edge
            for phase in np.flatnonzero(chain.initial).tolist()
            for edge in _times(
                chain.initial[phase],
                self._phase(name, phase, chain.rates, rewards, chain.exits, lambda _: then),
            )
        ]

    @staticmethod
    def _shared(claims: JointLaw, regime: Regime, units: dict[str, Doubles]) -> dict[str, Doubles]:
        layers = claims.layers_by_line(regime.lines)
        if any(map(cuts, layers.values())):
            raise StudyError(
                "dependent claims with a deductible or limit cannot be tilted together"
            )
        return {line: units[line] * layer["share"] for line, layer in layers.items()}
