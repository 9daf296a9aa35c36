"""The exponential tilt that gives the best Chernoff bound on ruin within a scenario.

Let Y be a vector of statistics that add up along a path, each with the sign that makes ruin imply Y >= y:

    the loss of each total          y is its capital
    the number of events            y is 1, since ruin needs an event
    -(time), -(number of events)    y is minus each horizon that is finite
    the scenario's counts           y is each one's lower limit, or minus its upper limit

For factors x >= 0, let A(x)[i, j] = E[exp(x . step's Y); the step leads from node i to node j]. If the
*potentials* h satisfy

    A(x) h <= h,    and h >= 1 at the nodes where an event has just ended,

then h(node) exp(x . Y) is a supermartingale, and

    P(ruin and the scenario) <= h(start) exp(-x . y).

The tilted chain moves from i to j with probability A(x)[i, j] h[j] / h[i], and kills the path with
what is left. On a path of the scenario, its likelihood ratio at ruin is within that same bound. See
Asmussen and Glynn (2007), section VI.2, for exponential tilts of Markov additive processes.

The logarithm of the bound is minimised over x and log h. That is a geometric program (Boyd and
Vandenberghe 2004, section 4.5), which `barrier` solves. Its dual variables are the expected numbers of
visits to the nodes under the tilt. Unlike a Perron vector, it needs no irreducible chain. At the
*inner* nodes, which lie within an event, equality is best, so those potentials are eliminated. In the
objective, log h(start) is replaced by a variable above it, the first *ceiling*.

Ruin of *every* total, each at its own time, has a *stage* for each set of totals that are already
ruined. A stage leaves those totals untilted and has its own potentials; the bound is multiplied by the
largest potential at which each further total can start a stage. Those are the other ceilings.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import StudyError
from ruindist.numerics.markov_chains import reachable
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.scenarios import CountFactor, Scenario

NEGLIGIBLE = 690.0  # an exponent above this stands for a probability below 1e-300
COUNT_MARGIN = 0.01  # added to a highest count while solving, so that the optimum is finite
_LEAST_SLACK = 1e-14  # that rounding cannot account for
_NODE_WORK = 1500  # the overhead of a node, in bins


@dataclass(frozen=True)
class Goal:
    """The totals that must all be ruined: at once, or, if `is_staged`, each at its own time."""

    totals: tuple[int, ...]
    is_staged: bool = False
    unloaded: tuple[int, ...] = ()  # those totals whose loss is known not to drift down
    # The events of a plain path, if a total may still be rising at the end of a finite horizon.
    plain_steps: float = 0

    @property
    def stages(self) -> Longs:
        """As [stage, total], 1 where the total is still tilted. A stage's bits are those ruined."""
        count = 2 ** len(self.totals) - 1 if self.is_staged else 1
        return 1 - (np.arange(count)[:, None] >> np.arange(len(self.totals)) & 1)


@dataclass(frozen=True, eq=False)
class Tilt:
    """A change of measure, and the bound that it gives.

    A *threshold* is a row of a capital for each total, a horizon and a number of events.
    """

    vectors: Doubles  # [stage, a factor for each total's loss, for time, and for each event]
    count_factors: tuple[CountFactor, ...]
    log_potentials: Doubles  # [stage, node]; minus infinity where no path of the scenario comes
    slopes: Doubles  # of the exponent, in the entries of a threshold
    intercept: float
    steps: float  # the expected length of a path, if nothing but the tilt's own killing ends it

    def exponents(self, thresholds: Doubles) -> Doubles:
        """Minus the logarithm of the bound at each threshold."""
        used = self.slopes != 0  # an infinite horizon has no factor
        return thresholds[..., used] @ self.slopes[used] + self.intercept


@dataclass(frozen=True, eq=False)
class _Steps:
    """The bins that the scenario allows, of the nodes that draw one law in one direction."""

    log_chances: Doubles
    increments: Doubles  # [bin, each total and then time]
    columns: Longs  # the factors that act on the node
    statistics: Doubles  # [one of those, bin]
    masks: Doubles  # [variant, one of those]: the distinct ways in which the stages tilt it
    variant_of: Longs  # by stage


@dataclass(frozen=True)
class Point:
    """Values of the program's variables, and the tilted chain that they give."""

    factors: Doubles
    log_potentials: Doubles  # [stage, node]
    ceilings: (
        Doubles  # on the log potential at which a stage starts, by the number of totals ruined
    )
    bin_chances: dict[_Steps, Doubles]  # [variant, bin]
    edge_chances: Doubles  # [stage, edge], given that the path goes on
    moves: Doubles  # the same, as [stage, origin, target]
    slack: Doubles  # [stage, node]: log h - log A h; infinite where that is no inequality
    # Of all the inequalities: the slacks; how far each log potential is above 0, and below its ceiling;
    # and the factors. A margin is infinite where its inequality does not apply.
    margins: Doubles


def _solved(moves: Doubles, sources: np.ndarray) -> np.ndarray:
    """For each stage, the x with x = moves @ x + sources; NaN if there is none."""
    try:
        matrices = np.eye(moves.shape[-1]) - moves
        return np.linalg.solve(matrices, sources[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return np.full(np.broadcast_shapes(moves.shape[:2], sources.shape), np.nan)


class ChernoffProblem:
    """The geometric program for one scenario and threshold."""

    def __init__(self, graph: Graph, goal: Goal, scenario: Scenario, threshold: Doubles) -> None:
        self.graph, self.goal, self.scenario, self.threshold = graph, goal, scenario, threshold
        self._counted = [condition for condition in scenario if not condition.is_ban]
        self._set_factors()
        distinct = {k: self._allowed_steps(k) for k in set(graph.twins)}
        allowed = [distinct[k] for k in graph.twins]
        self._set_edges(np.array([steps.log_chances.size > 0 for steps in allowed]))
        self._steps = [allowed[k] for k in self._nodes]
        self._nodes_of = {x: np.flatnonzero([own is x for own in self._steps]) for x in self._steps}
        self._bins = sum(len(x.masks) * x.log_chances.size for x in self._steps)
        self.is_possible = bool(self._edges.size)  # whether any event can end in the scenario
        self.work = 0  # in bins tilted, so far

    def _set_factors(self) -> None:
        """In order: the totals, the one event that any ruin needs, the horizons, and the counts."""
        totals, axes = list(self.goal.totals), np.eye(self.graph.size)
        horizons = [k for k in (-2, -1) if np.isfinite(self.threshold[k])]
        self._axes = np.vstack([axes[totals], axes[-1], -axes[horizons]])
        self._signs = np.array([1.0 if x.is_minimum else -1.0 for x in self._counted])
        self._counts = self._signs * [condition.count for condition in self._counted]
        spans = self.threshold[horizons] * (1 + 1e-6) + COUNT_MARGIN * np.equal(horizons, -1)
        counts = self._counts - COUNT_MARGIN * (self._signs < 0)
        # The y of ruin. The small margins keep the optimum finite where a bound is met exactly.
        self.targets = np.concatenate([self.threshold[totals], [1], -spans, counts])
        self._masks = np.ones((len(self.goal.stages), self.targets.size))
        self._masks[:, : len(totals)] = self.goal.stages
        # How many totals are already ruined in each stage.
        self.depths = len(totals) - self.goal.stages.sum(axis=1)

    def _statistics(self, increments: Doubles, rarities: Doubles) -> tuple[Doubles, np.ndarray]:
        """What steps add to Y, and whether the scenario allows them."""
        sizes = np.column_stack([increments[:, :-2], rarities])
        is_above = {x: sizes[:, x.scale] > x.level for x in self.scenario}
        counts = [is_above[x] * sign for x, sign in zip(self._counted, self._signs, strict=True)]
        is_banned = np.zeros(len(sizes), bool)
        for condition in self.scenario:
            is_banned |= is_above[condition] & condition.is_ban
        return np.column_stack([increments @ self._axes.T, *counts]), ~is_banned

    def _allowed_steps(self, number: int) -> _Steps:
        node = self.graph.nodes[number]
        log_chances, increments = node.log_chances, node.increments
        if not increments[:, [*self.goal.totals, -2]].any():
            log_chances, increments = np.zeros(1), np.zeros((1, self.graph.size))
        statistics, is_allowed = self._statistics(increments, np.zeros(len(increments)))
        columns = np.flatnonzero(statistics[is_allowed].any(axis=0))
        masks, variant_of = np.unique(self._masks[:, columns], axis=0, return_inverse=True)
        return _Steps(
            log_chances[is_allowed],
            increments[is_allowed],
            columns,
            np.ascontiguousarray(statistics[is_allowed][:, columns].T),
            masks,
            variant_of.ravel(),
        )

    def _set_edges(self, has_steps: np.ndarray) -> None:
        """Keep the edges that an allowed path can take on its way to the end of an event."""
        graph, count = self.graph, len(self.graph.nodes)
        increments = graph.ends[:, None] * np.eye(graph.size)[-1]
        statistics, is_kept = self._statistics(increments, graph.rarities)
        is_kept &= has_steps[graph.origins]
        moves = np.zeros((count, count))
        moves[graph.origins[is_kept], graph.targets[is_kept]] = 1
        reach = reachable(moves)
        is_ending = is_kept & (graph.ends > 0) & reach[0, graph.origins]
        is_used = reach[0] & reach[:, graph.origins[is_ending]].any(axis=1)
        is_used[graph.targets[is_ending]] = True
        is_kept &= is_used[graph.origins] & is_used[graph.targets]
        self._edges = np.flatnonzero(is_kept)
        self._nodes = np.union1d(graph.origins[is_kept], graph.targets[is_kept])
        self._origins = np.searchsorted(self._nodes, graph.origins[is_kept])
        self._destinations = np.searchsorted(self._nodes, graph.targets[is_kept])
        self._leaving, self._firsts = np.unique(self._origins, return_index=True)
        self._edge_logs, self._edge_statistics = -graph.rarities[is_kept], statistics[is_kept]
        self._is_end = np.isin(self._nodes, graph.targets[is_kept & (graph.ends > 0)])
        self.is_inner = ~self._is_end & (self._nodes > 0)
        stages, count = np.arange(len(self._masks))[:, None], self._nodes.size
        self._pairs = ((stages * count + self._origins) * count + self._destinations).ravel()
        self._is_entry = (self._nodes == 0) | self._is_end & (self.depths[:, None] > 0)

    def _by_origin(self, by_edge: Doubles, reduce: np.ufunc = np.add, fill: float = 0) -> Doubles:
        """From [stage, edge, ...] to [stage, node, ...]."""
        found = np.full((len(by_edge), self._nodes.size, *by_edge.shape[2:]), float(fill))
        found[:, self._leaving] = reduce.reduceat(by_edge, self._firsts, axis=1)
        return found

    def _by_pair(self, by_edge: Doubles) -> Doubles:
        """From [stage, edge] to [stage, origin, target]."""
        stages, count = len(by_edge), self._nodes.size
        flat = np.bincount(self._pairs, by_edge.ravel(), stages * count * count)
        return np.asarray(flat, float).reshape(stages, count, count)

    def at(self, factors: Doubles, log_potentials: Doubles, ceilings: Doubles) -> Point:
        """Return the tilted chain and the slacks at these values of the variables.

        The given potentials of the inner nodes are only a first guess.
        """
        cumulants, bin_chances = np.zeros(log_potentials.shape), {}
        self.work += self._bins + self._nodes.size * (_NODE_WORK + log_potentials.size * 2)
        for steps, nodes in self._nodes_of.items():
            logs = np.dot(steps.masks * factors[steps.columns], steps.statistics)
            logs += steps.log_chances
            top = logs.max(axis=1, keepdims=True, initial=-1e300)
            chances = np.exp(np.maximum(logs - top, -700))
            total = np.maximum(chances.sum(axis=1, keepdims=True), 1)
            bin_chances[steps] = chances / total
            cumulants[:, nodes] = (top + np.log(total))[steps.variant_of]
        edge_logs = self._edge_logs + self._edge_statistics @ factors + cumulants[:, self._origins]
        chances, slack = self._edge_chances(edge_logs, log_potentials)
        # No ruin is found at an inner node, so A h = h is best there. Those equations are linear in h.
        moves = self._by_pair(chances) * np.where(self.is_inner, np.exp(-slack), 0)[..., None]
        log_potentials = log_potentials + np.log(_solved(moves, 1.0 * ~self.is_inner))
        chances, slack = self._edge_chances(edge_logs, log_potentials)
        is_exact = np.abs(slack[:, self.is_inner]).max(initial=0) < 1e-12
        slack[:, self.is_inner] = np.inf if is_exact else np.nan
        above = np.where(self._is_end, log_potentials, np.inf)
        below = np.where(self._is_entry, ceilings[self.depths, None] - log_potentials, np.inf)
        margins = np.concatenate([slack, above, below, factors], axis=None)
        moves = self._by_pair(chances)
        return Point(factors, log_potentials, ceilings, bin_chances, chances, moves, slack, margins)

    def _edge_chances(self, edge_logs: Doubles, potentials: Doubles) -> tuple[Doubles, Doubles]:
        """With each node's slack. The potentials are logarithms."""
        logs = edge_logs + potentials[:, self._destinations] - potentials[:, self._origins]
        totals = self._by_origin(logs, np.logaddexp, -np.inf)
        return np.exp(logs - totals[:, self._origins]), -totals

    def feasible_point(self) -> Point:
        """Shrink the factors that raise A(x), until h = A(x) h + 2 has a positive solution.

        The constants affect only how soon that happens. A total's factor starts at a quarter of the
        largest that keeps every bin's tilted probability bounded, and is halved in each round. Those
        that raise A(x) even when they are tiny shrink by 1/8, so that they vanish sooner.
        """
        rates = np.where(self.targets > 0, 1 / 8, 1.0)
        spans = np.abs(self.targets)
        spans[: len(self._axes)] += np.abs(self._axes[:, -2]) * self.graph.typical_steps[-1]
        factors = np.where(self.targets > 0, 0.1, 1 / spans)
        for column, total in enumerate(self.goal.totals):
            rates[column] = 1 / 8 if total in self.goal.unloaded else 1 / 2
            steepest = max(
                (x.increments[:, total] / (1 - x.log_chances)).max(initial=0) for x in self._steps
            )
            factors[column] = 0.25 / (steepest or self.threshold[total] or 1)
        flat = np.zeros((len(self._masks), self._nodes.size))
        for _ in range(100):
            point = self.at(factors, flat, np.zeros(self.depths.max() + 1))
            kept = np.where(self.is_inner, 1, np.exp(-point.slack))
            found = _solved(point.moves * kept[..., None], 2.0 * ~self.is_inner)
            if (found > 1).all() and np.isfinite(found).all():
                logs = point.log_potentials + np.log(found)
                point = self.at(factors, logs, np.full(self.depths.max() + 1, logs.max() + 1))
                if (point.slack > _LEAST_SLACK).all():
                    return point
            factors = factors * rates
        raise StudyError("no tilt was found that leads to ruin")

    def exponent(self, point: Point) -> float:
        """The objective: minus the logarithm of the bound."""
        return float(self.targets @ point.factors - point.ceilings.sum())

    def derivatives(self, point: Point, duals: Doubles) -> tuple[Doubles, ...]:
        """The derivatives of the constraints -slack <= 0, with each factor in units of its value.

        First come their gradients in the factors and in the potentials, as [stage, node, variable].
        Then comes the sum of their Hessians times `duals`, in blocks: factors by factors; and for
        each stage, potentials by factors and potentials by potentials.
        """
        count, chances = point.factors.size, point.edge_chances
        means, by_factors = np.zeros((*duals.shape, count)), np.zeros((count, count))
        for steps, nodes in self._nodes_of.items():
            columns, masks, own = steps.columns, steps.masks, point.bin_chances[steps]
            if not columns.size:
                continue
            scaled = steps.statistics * point.factors[columns, None]
            mean = np.dot(own, scaled.T)
            means[:, nodes[:, None], columns] = (mean * masks)[steps.variant_of, None]
            gaps, shifts = scaled - mean[0, :, None], mean - mean[0]
            products = (gaps[:, None] * gaps).reshape(columns.size**2, -1)
            spreads = np.dot(own, products.T).reshape(*masks.shape, -1)
            spreads -= shifts[:, :, None] * shifts[:, None]
            weighted = masks * np.bincount(steps.variant_of, duals[:, nodes].sum(axis=1))[:, None]
            by_factors[columns[:, None], columns] += np.einsum(
                "vk,vl,vkl->kl", weighted, masks, spreads
            )
        scaled, flows = self._edge_statistics * point.factors, duals[:, self._origins] * chances
        edge_means = self._by_origin(chances[..., None] * scaled)
        gaps = scaled - edge_means[:, self._origins]
        by_factors += np.einsum("se,sek,sel->kl", flows, gaps, gaps)
        mixed = np.zeros(means.shape)
        np.add.at(
            mixed.swapaxes(0, 1), self._destinations, (flows[..., None] * gaps).swapaxes(0, 1)
        )
        moves, identity = point.moves, np.eye(self._nodes.size)
        weighted = duals[..., None] * moves
        by_potentials = identity * weighted.sum(axis=1)[:, None] - moves.mT @ weighted
        return means + edge_means, moves - identity, by_factors, mixed, by_potentials

    def with_inner_visits(self, point: Point, visits: Doubles) -> Doubles:
        """From the visits to the start and the ends of events, those to all nodes."""
        return _solved(point.moves.mT * self.is_inner[:, None], visits)

    def tilt(self, point: Point, visits: Doubles) -> Tilt:
        """The solution in the form that the sampler uses, without the margins on its targets."""
        plain, counted = np.split(point.factors, [len(self._axes)])
        count_factors = [CountFactor(x.scale, x.level, -np.inf) for x in self.scenario if x.is_ban]
        count_factors += [
            CountFactor(x.scale, x.level, float(factor))
            for x, factor in zip(self._counted, counted * self._signs, strict=True)
        ]
        log_potentials = np.full((len(self._masks), len(self.graph.nodes)), -np.inf)
        log_potentials[:, self._nodes] = point.log_potentials
        first_event = len(self.goal.totals)
        intercept = plain[first_event] + counted @ self._counts - point.ceilings.sum()
        return Tilt(
            (self._masks[:, : plain.size] * plain) @ self._axes,
            tuple(count_factors),
            log_potentials,
            np.delete(plain, first_event) @ np.delete(self._axes, first_event, axis=0),
            float(intercept),
            float(visits.sum()) + 1,
        )

    def expected_steps(self, point: Point, visits: Doubles) -> tuple[Doubles, Doubles]:
        """What each bin adds to each total, and its expected count under the tilt."""
        counts = [
            np.bincount(steps.variant_of, own) @ point.bin_chances[steps]
            for steps, own in zip(self._steps, visits.T, strict=True)
        ]
        return np.concatenate([steps.increments for steps in self._steps]), np.concatenate(counts)

    def expected_moves(self, point: Point, visits: Doubles) -> tuple[Doubles, Doubles, Doubles]:
        """Each edge's rarity, its expected count under the tilt, and the logarithm of
        the factor by which the tilt raises its probability."""
        chances = point.edge_chances
        boosts = np.log(chances.max(axis=0) + 1e-300) - self._edge_logs
        return -self._edge_logs, (visits[:, self._origins] * chances).sum(axis=0), boosts
