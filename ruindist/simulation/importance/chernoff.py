"""The exponential tilt that gives the best Chernoff bound on ruin within a scenario.

Let Y be a vector of statistics that add up along a path: the losses of the totals, minus the time,
and the counts that the scenario bounds, each with the sign that makes ruin imply Y >= y. For factors
x >= 0, let A(x)[i, j] = E[exp(x . step's Y); the step leads from node i to node j]. If the *potentials*
h satisfy

    A(x) h <= h,    and h >= 1 at the nodes where an event has just ended,

then h(node) exp(x . Y) is a supermartingale, and

    P(ruin and the scenario) <= h(start) exp(-x . y).

The tilted chain moves from i to j with probability A(x)[i, j] h[j] / h[i], and gives the path up with
what is left. On a path of the scenario, its likelihood ratio at ruin is within that same bound. See
Asmussen and Glynn (2007), section VI.2, for exponential tilts of Markov additive processes.

The logarithm of the bound is minimised over x and log h. That is a geometric program, which is solved
by the barrier method (Boyd and Vandenberghe 2004, sections 4.5 and 11.3). Its dual variables are the
expected numbers of visits to the nodes under the tilt. It needs no irreducible chain.

Ruin of *every* total, each at its own time, has a *stage* for each set of totals that are already
ruined. A stage leaves those totals untilted and has its own potentials; the bound is multiplied by the
largest potential at which each further total can start a stage.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles, Longs
from ruindist.model.states import reachable
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.scenarios import RARITY, CountFactor, Scenario

NEGLIGIBLE = 690.0  # an exponent above this stands for a probability below 1e-300
COUNT_MARGIN = 0.01  # added to a highest count while solving, so that the optimum is finite
_GAP = 0.005  # in the exponent, at which the barrier method stops
_LEAST_SLACK = 1e-14  # that rounding cannot account for
_NEWTON_STEPS = 100  # for one weight of the barrier


@dataclass(frozen=True)
class Goal:
    """The totals that must all be ruined: at once, or, if `is_staged`, each at its own time."""

    totals: tuple[int, ...]
    is_staged: bool = False
    unloaded: tuple[int, ...] = ()  # those totals whose loss is known not to drift down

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
    steps: float  # a path, roughly

    def exponents(self, thresholds: Doubles) -> Doubles:
        """Minus the logarithm of the bound at each threshold."""
        used = self.slopes != 0  # an infinite horizon has no factor
        return thresholds[..., used] @ self.slopes[used] + self.intercept


@dataclass(frozen=True)
class _Steps:
    """The bins of one node that the scenario allows."""

    log_chances: Doubles
    increments: Doubles  # [bin, each total and then time]
    columns: Longs  # the factors that act on the node
    statistics: Doubles  # [bin, one of those]
    masks: Doubles  # [variant, one of those]: the distinct ways in which the stages tilt it
    variant_of: Longs  # by stage


@dataclass(frozen=True)
class _Point:
    factors: Doubles
    log_potentials: Doubles  # [stage, node]
    ceilings: Doubles  # on the log potential at which a stage starts, by the number of totals ruined
    bin_chances: list[Doubles]  # for each node, as [variant, bin]
    edge_chances: Doubles  # [stage, edge], given that the path goes on
    slack: Doubles  # [stage, node]: log h - log A h


class ChernoffProblem:
    """The geometric program for one scenario and threshold."""

    def __init__(self, graph: Graph, goal: Goal, scenario: Scenario, threshold: Doubles) -> None:
        self.graph, self.goal, self.scenario, self.threshold = graph, goal, scenario, threshold
        self._counted = [condition for condition in scenario if not condition.is_ban]
        self._set_factors()
        allowed = [self._allowed_steps(k) for k in range(len(graph.nodes))]
        self._set_edges(np.array([steps.log_chances.size > 0 for steps in allowed]))
        self._steps = [allowed[k] for k in self._nodes]
        self._point: _Point | None = None
        self._visits = np.zeros(0)

    def _set_factors(self) -> None:
        """In order: the totals, the one event that any ruin needs, the horizons, and the counts."""
        totals, axes = list(self.goal.totals), np.eye(self.graph.size)
        horizons = [k for k in (-2, -1) if np.isfinite(self.threshold[k])]
        self._axes = np.vstack([axes[totals], axes[-1], -axes[horizons]])
        self._signs = np.array([1.0 if x.is_minimum else -1.0 for x in self._counted])
        self._counts = self._signs * [condition.count for condition in self._counted]
        spans = self.threshold[horizons] * (1 + 1e-6) + COUNT_MARGIN * np.equal(horizons, -1)
        counts = self._counts - COUNT_MARGIN * (self._signs < 0)
        self._targets = np.concatenate([self.threshold[totals], [1], -spans, counts])
        self._masks = np.ones((len(self.goal.stages), self._targets.size))
        self._masks[:, : len(totals)] = self.goal.stages
        self._depths = len(totals) - self.goal.stages.sum(axis=1)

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
            statistics[is_allowed][:, columns],
            masks,
            variant_of.ravel(),
        )

    def _set_edges(self, has_steps: np.ndarray) -> None:
        """Keep the edges that an allowed path can take on its way to the end of an event."""
        graph, count = self.graph, len(self.graph.nodes)
        increments = np.outer(graph.ends, np.eye(graph.size)[-1])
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
        self._targets_of = np.searchsorted(self._nodes, graph.targets[is_kept])
        self._leaving, self._firsts = np.unique(self._origins, return_index=True)
        self._edge_logs, self._edge_statistics = -graph.rarities[is_kept], statistics[is_kept]
        self._is_end = np.isin(self._nodes, graph.targets[is_kept & (graph.ends > 0)])
        self._is_entry = (self._nodes == 0) | self._is_end & (self._depths[:, None] > 0)

    def _by_origin(self, by_edge: Doubles, reduce: np.ufunc = np.add, fill: float = 0) -> Doubles:
        """From [stage, edge, ...] to [stage, node, ...]."""
        found = np.full((len(by_edge), self._nodes.size, *by_edge.shape[2:]), float(fill))
        found[:, self._leaving] = reduce.reduceat(by_edge, self._firsts, axis=1)
        return found

    def _by_pair(self, by_edge: Doubles) -> Doubles:
        """From [stage, edge] to [stage, origin, target]."""
        stages, count = len(by_edge), self._nodes.size
        places = (np.arange(stages)[:, None] * count + self._origins) * count + self._targets_of
        flat = np.bincount(places.ravel(), by_edge.ravel(), stages * count * count)
        return flat.reshape(stages, count, count)

    def _at(self, factors: Doubles, log_potentials: Doubles, ceilings: Doubles) -> _Point:
        cumulants, bin_chances = np.zeros(log_potentials.shape), []
        for number, steps in enumerate(self._steps):
            logs = steps.log_chances + (steps.masks * factors[steps.columns]) @ steps.statistics.T
            top = logs.max(axis=1, keepdims=True, initial=-1e300)
            chances = np.exp(np.maximum(logs - top, -700))
            total = np.maximum(chances.sum(axis=1, keepdims=True), 1)
            bin_chances.append(chances / total)
            cumulants[:, number] = (top + np.log(total))[steps.variant_of, 0]
        logs = self._edge_logs + self._edge_statistics @ factors
        logs = logs + log_potentials[:, self._targets_of] - log_potentials[:, self._origins]
        totals = self._by_origin(logs, np.logaddexp, -np.inf)
        edge_chances = np.exp(logs - totals[:, self._origins])
        slack = -(cumulants + totals)
        return _Point(factors, log_potentials, ceilings, bin_chances, edge_chances, slack)

    def _feasible_point(self) -> _Point:
        """Shrink the factors that raise A(x), until h = 2 (I - A(x))^-1 1 is positive."""
        rates = np.where(self._targets > 0, 1 / 8, 1.0)
        factors = np.where(self._targets > 0, 0.1, 1 / np.maximum(-self._targets, 1e-300))
        for column, total in enumerate(self.goal.totals):
            rates[column] = 1 / 8 if total in self.goal.unloaded else 1 / 2
            steepest = max(
                (x.increments[:, total] / (1 - x.log_chances)).max(initial=0) for x in self._steps
            )
            factors[column] = 0.25 / (steepest or self.threshold[total] or 1)
        flat = np.zeros((len(self._masks), self._nodes.size))
        for _ in range(100):
            point = self._at(factors, flat, np.zeros(0))
            moves = self._by_pair(point.edge_chances) * np.exp(-point.slack)[..., None]
            try:
                found = np.linalg.solve(np.eye(self._nodes.size) - moves, flat[..., None] + 2)
            except np.linalg.LinAlgError:
                found = flat[..., None]
            if (found > 1).all() and np.isfinite(found).all():
                logs = np.log(found[..., 0])
                point = self._at(factors, logs, np.full(self._depths.max() + 1, logs.max() + 1))
                if (point.slack > _LEAST_SLACK).all():
                    return point
            factors = factors * rates
        raise StudyError("no tilt was found that leads to ruin")

    def _margins(self, point: _Point) -> tuple[Doubles, Doubles]:
        """How far each log potential is above 0 and below its ceiling, where those apply."""
        logs = point.log_potentials
        below = point.ceilings[self._depths, None] - logs
        return np.where(self._is_end, logs, np.inf), np.where(self._is_entry, below, np.inf)

    def _exponent(self, point: _Point) -> float:
        return float(self._targets @ point.factors - point.ceilings.sum())

    def _log_barrier(self, point: _Point) -> float:
        margins = np.concatenate([x.ravel() for x in (point.slack, *self._margins(point))])
        if not (margins > 0).all():
            return -np.inf
        return float(np.log(margins[margins < np.inf]).sum() + np.log(point.factors).sum())

    def _derivatives(self, point: _Point, duals: Doubles) -> tuple[Doubles, ...]:
        """The derivatives of the constraints -slack <= 0, with each factor in units of its value.

        First come their gradients in the factors and in the potentials, as [stage, node, variable].
        Then comes the sum of their Hessians times `duals`, in blocks: factors by factors; and for
        each stage, potentials by factors and potentials by potentials.
        """
        count, chances = point.factors.size, point.edge_chances
        means, by_factors = np.zeros((*duals.shape, count)), np.zeros((count, count))
        for number, (steps, own) in enumerate(zip(self._steps, point.bin_chances, strict=True)):
            scaled, masks = steps.statistics * point.factors[steps.columns], steps.masks
            mean, weights = own @ scaled, np.bincount(steps.variant_of, duals[:, number])
            means[:, number, steps.columns] = (mean * masks)[steps.variant_of]
            gaps = (scaled - mean[:, None]) * masks[:, None]
            gaps *= np.sqrt(weights[:, None] * own)[..., None]
            gaps = gaps.reshape(own.size, steps.columns.size)
            by_factors[np.ix_(steps.columns, steps.columns)] += gaps.T @ gaps
        scaled, flows = self._edge_statistics * point.factors, duals[:, self._origins] * chances
        edge_means = self._by_origin(chances[..., None] * scaled)
        gaps = scaled - edge_means[:, self._origins]
        by_factors += np.einsum("se,sek,sel->kl", flows, gaps, gaps)
        mixed = np.zeros(means.shape)
        np.add.at(mixed, (slice(None), self._targets_of), flows[..., None] * gaps)
        moves, identity = self._by_pair(chances), np.eye(self._nodes.size)
        weighted = duals[..., None] * moves
        by_potentials = identity * weighted.sum(axis=1)[:, None] - moves.mT @ weighted
        return means + edge_means, moves - identity, by_factors, mixed, by_potentials

    def _newton_step(self, point: _Point, weight: float) -> tuple[Doubles, Doubles, float]:
        """The step in the factors and ceilings, that in the potentials, and the Newton decrement.

        A long path makes the slacks tiny. So the constraints' gradients border the system, rather
        than enter it divided by the squared slacks. Each stage's unknowns are eliminated first.
        """
        duals, nodes, count = 1 / point.slack, self._nodes.size, point.factors.size
        rows, own_rows, curve, mixed, own_curve = self._derivatives(point, duals)
        above, below = (1 / margin for margin in self._margins(point))
        depths, identity = np.eye(point.ceilings.size)[self._depths], np.eye(nodes)
        slope = np.append(
            self._targets * point.factors / weight + 1 - np.einsum("sn,snk->k", duals, rows),
            below.sum(axis=1) @ depths - 1 / weight,
        )
        own_slope = above - below - np.einsum("sn,snk->sk", duals, own_rows)
        shared = np.diag(np.append(np.ones(count), (below**2).sum(axis=1) @ depths))
        shared[:count, :count] += curve
        own = np.block(
            [
                [own_curve + identity * (above**2 + below**2)[:, None], own_rows.mT],
                [own_rows, -identity * np.minimum(point.slack**2, 1e30)[:, None]],
            ]
        )
        border = np.zeros((len(own), 2 * nodes, slope.size + 1))
        border[:, :nodes, :count], border[:, nodes:, :count] = mixed, rows
        border[:, :nodes, count:-1] = -(below**2)[..., None] * depths[:, None]
        border[:, :nodes, -1] = own_slope
        solved = np.linalg.solve(own, border)
        reduced = (border[..., :-1].mT @ solved).sum(axis=0)
        step = np.linalg.solve(shared - reduced[:, :-1], slope - reduced[:, -1])
        own_step = solved[:, :nodes, -1] - solved[:, :nodes, :-1] @ step
        return step, own_step, float(slope @ step + (own_slope * own_step).sum())

    def _centred(self, point: _Point, weight: float, tolerance: float, enough: float) -> tuple[_Point, float]:
        """Maximise exponent / weight + log barrier, by Newton's method with backtracking. Returns
        the point and its Newton decrement."""
        count, decrement = point.factors.size, np.inf
        for _ in range(_NEWTON_STEPS):
            try:
                step, own_step, decrement = self._newton_step(point, weight)
            except np.linalg.LinAlgError:
                break  # Any feasible point gives a valid bound.
            if not decrement > tolerance or self._exponent(point) > enough:
                break
            length = 0.9 / max(-step[:count].min(), step[:count].max() / 8, 0.9)
            barrier = self._log_barrier(point)
            while length > 1e-10:
                trial = self._at(
                    point.factors * (1 + length * step[:count]),
                    point.log_potentials + length * own_step,
                    point.ceilings + length * step[count:],
                )
                rise = (self._exponent(trial) - self._exponent(point)) / weight
                if rise + self._log_barrier(trial) - barrier > length * decrement / 4:
                    break
                length /= 2
            else:
                break
            point = trial
        return point, decrement

    def solve(self, enough: float = NEGLIGIBLE) -> Tilt | None:
        """None if no event can end in this scenario. It stops once the exponent is `enough`."""
        if not self._edges.size:
            return None
        with np.errstate(all="ignore"):
            point = self._feasible_point()
            last = _GAP / (point.slack.size + point.factors.size)
            for weight in np.geomspace(2, last, 2 + int(np.log(2 / last) / np.log(25))):
                is_last = weight < 1.01 * last  # Only then are the dual variables needed.
                point, decrement = self._centred(point, weight, 1e-5 if is_last else 0.2, enough)
        # Away from the optimum, all that is known of a path's length is when it is given up.
        self._point, self._visits = point, (last if abs(decrement) < 1 else 1) / point.slack
        return self._tilt(point)

    def _tilt(self, point: _Point) -> Tilt:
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
            float(self._visits.sum()) + 1,
        )

    @functools.cached_property
    def expected_steps(self) -> dict[int, tuple[Doubles, Doubles]]:
        """After `solve`, for each scale: sizes, and the expected number of tilted steps of each."""
        assert self._point is not None
        counts = np.concatenate(
            [
                np.bincount(steps.variant_of, self._visits[:, number]) @ chances
                for number, (steps, chances) in enumerate(
                    zip(self._steps, self._point.bin_chances, strict=True)
                )
            ]
        )
        increments = np.concatenate([steps.increments for steps in self._steps])
        flows = (self._visits[:, self._origins] * self._point.edge_chances).sum(axis=0)
        by_total = {total: (increments[:, total], counts) for total in self.goal.totals}
        return by_total | {RARITY: (-self._edge_logs, flows)}

    def largest_edge_boost(self, level: float) -> float:
        """After `solve`: the logarithm of the most that the tilt favours an edge of this rarity."""
        assert self._point is not None
        boosts = np.log(self._point.edge_chances + 1e-300) - self._edge_logs
        return float(boosts[:, -self._edge_logs > level].max(initial=0))
