"""Partition all paths into scenarios whose Chernoff bounds add up to little more than the truth.

One tilt serves well when ruin comes from many small steps. When it comes from a few large ones, the
best bound relaxes a whole number of steps to a fraction (0.06 catastrophes, say), and the tilted paths
are unlike the ruined ones. As in integer programming, the remedy is branch and bound (Land and Doig
1960): split the scenario on that count, and bound each side with a tilt of its own. This separates
ordinary ruin, ruin by one large claim, and the combinations between them.

The scenarios always cover every path, so a poor choice of split costs precision and never adds bias.
"""

from dataclasses import dataclass, field

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.simulation.importance.barrier import optimum
from ruindist.simulation.importance.chernoff import (
    COUNT_MARGIN,
    NEGLIGIBLE,
    ChernoffProblem,
    Goal,
    Point,
    Tilt,
)
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.scenarios import (
    RARITY,
    Condition,
    Scenario,
    is_decided,
    narrowed,
)

_Solution = tuple[Point, Doubles]

_RANKS = 32  # of the largest steps, whose sizes are examined
_NEAR_RANKS = 4  # after one of them, that may be large steps too, and are not held against it
_LEAST_VARIANCE_SHARE = 0.04  # that one of them must have for a split on a total's scale
_LEAST_BOOST = 2.0  # in the exponent, that the tilt must give a rare edge for a split on rarity
_LEAST_GAIN = 0.4  # in the exponent, for a split to be kept
_SETTLED = (
    1.2  # in the exponent: it stops when the scenarios that are final come this near the whole
)
_IRRELEVANT = 30.0  # in the exponent: a scenario this far below the whole is not solved to the end
_PATIENCE = 2  # splits in a row that gain nothing, after which a scenario is left as it is


@dataclass
class _Branch:
    tilt: Tilt | None  # None if the scenario is impossible
    log_bound: float
    scenario: Scenario
    splits: list[Condition]  # that are worth trying
    priority: float  # its log bound, or that of the last ancestor that a split improved on
    failures: int = 0
    children: list["_Branch"] = field(default_factory=list)

    def best_partition(self) -> list["_Branch"]:
        parts = [part for child in self.children for part in child.best_partition()]
        is_better = parts and _log_total(parts) < self.log_bound - _LEAST_GAIN
        return parts if is_better else [self]

    def leaves(self) -> list["_Branch"]:
        return [leaf for child in self.children for leaf in child.leaves()] or [self]


def _log_total(branches: list[_Branch]) -> float:
    return float(np.logaddexp.reduce([-np.inf, *(branch.log_bound for branch in branches)]))


@dataclass
class Partitioner:
    """`budget` is how much more work it may do, as `ChernoffProblem.work` counts it."""

    graph: Graph
    goal: Goal
    budget: float

    def partition(self, threshold: Doubles, ruinous: Doubles, most: float) -> list[Tilt]:
        """A tilt for each scenario, from at most about `most` work.

        `ruinous` has, for each total, a claim that is sure to ruin it. Larger ones are not told apart.
        """
        before = self.budget
        root = self._solved((), threshold, ruinous, NEGLIGIBLE)
        root_cost = before - self.budget  # A split costs at least as much again.
        reserve = max(before - most, 0) + root_cost
        while self.budget > reserve and (total := _log_total(root.best_partition())) > -NEGLIGIBLE:
            leaves = root.leaves()
            if _log_total([x for x in leaves if not x.splits]) > _log_total(leaves) - _SETTLED:
                break
            leaf = max((x for x in leaves if x.splits), key=lambda branch: branch.priority)
            self._split(
                leaf, threshold, ruinous, min(_IRRELEVANT - total, NEGLIGIBLE + _IRRELEVANT)
            )
        return [branch.tilt for branch in root.best_partition() if branch.tilt]

    def _split(self, leaf: _Branch, threshold: Doubles, ruinous: Doubles, enough: float) -> None:
        """By the first condition that clearly lowers the bound, or else by the best."""
        trials = []
        for condition in leaf.splits:
            sides = (narrowed(leaf.scenario, x) for x in (condition.opposite(), condition))
            trials.append([self._solved(side, threshold, ruinous, enough) for side in sides])
            if _log_total(trials[-1]) < leaf.log_bound - _LEAST_GAIN or self.budget <= 0:
                break
        leaf.children = min(trials, key=_log_total)
        # Setting the ruinous claims apart may gain nothing at first, but later splits rely on it.
        is_first_step = any(x.level in ruinous for x in leaf.splits)
        if _log_total(leaf.children) > leaf.log_bound - _LEAST_GAIN and not is_first_step:
            for child in leaf.children:
                child.failures, child.priority = leaf.failures + 1, leaf.priority
                child.splits *= child.failures < _PATIENCE

    def _solved(
        self, scenario: Scenario, threshold: Doubles, ruinous: Doubles, enough: float
    ) -> _Branch:
        problem = ChernoffProblem(self.graph, self.goal, scenario, threshold)
        if not problem.is_possible:
            return _Branch(None, -np.inf, scenario, [], -np.inf)
        solution = optimum(problem, enough)
        self.budget -= problem.work
        exponent = float((tilt := problem.tilt(*solution)).exponents(threshold))
        splits = _promising_splits(problem, solution, ruinous) if exponent < enough else []
        return _Branch(tilt, -exponent, scenario, splits, -exponent)


def _promising_splits(
    problem: ChernoffProblem, solution: _Solution, ruinous: Doubles
) -> list[Condition]:
    """At most one on each scale, with the likeliest to help first."""
    found = _splits_by_size(problem, solution, ruinous), _splits_by_rarity(problem, solution)[:1]
    return [condition for own in found for condition in own]


def _splits_by_size(
    problem: ChernoffProblem, solution: _Solution, ruinous: Doubles
) -> list[Condition]:
    """For each total, split the least certain of its largest steps at its mean size under the tilt."""
    (increments, counts), found = problem.expected_steps(*solution), []
    for total in problem.goal.totals:
        highest = [x.count for x in problem.scenario if x.scale == total and not x.is_minimum]
        means, variances, smaller = _order_statistics(increments[:, total], counts, highest)
        rank = int(np.argmax(variances))
        share = variances[rank] / (variances.sum() + smaller[rank] + 1e-300)
        condition = Condition(total, float(min(means[rank], ruinous[total])), rank + 1, True)
        if share > _LEAST_VARIANCE_SHARE and not is_decided(problem.scenario, condition):
            found.append((share, condition))
    return [condition for _, condition in sorted(found, key=lambda pair: -pair[0])]


def _splits_by_rarity(problem: ChernoffProblem, solution: _Solution) -> list[Condition]:
    """Split on an edge that the tilt favours greatly, if it and the rarer edges have a small expected
    count that is not a whole number. The most favoured comes first."""
    (rarities, counts, boosts), found = problem.expected_moves(*solution), []
    for edge in np.argsort(-boosts)[: np.count_nonzero(boosts > _LEAST_BOOST)][:_RANKS]:
        level = float(rarities[edge]) * (1 - 1e-9)
        count = counts[rarities > level].sum()
        is_whole = count > 0.5 and abs(count - round(count)) < 2 * COUNT_MARGIN
        condition = Condition(RARITY, level, int(count) + 1, True)
        if count < _RANKS and not (is_whole or is_decided(problem.scenario, condition)):
            found.append(condition)
    return found


def _order_statistics(
    sizes: Doubles, counts: Doubles, highest_counts: list[int]
) -> tuple[Doubles, Doubles, Doubles]:
    """For the largest step, the second largest, and so on: the mean and variance of its size, and the
    sum of the squares of the sizes that are `_NEAR_RANKS` or more below it.

    `counts` has the expected number of steps of each size. Laid end to end from the largest size down,
    the counts fill an axis, and the step of rank k is taken to be uniform on the stretch (k - 1, k) of
    it. So 0.06 expected catastrophes make the largest step a catastrophe with probability 0.06.
    """
    order = np.argsort(-sizes, kind="stable")
    sizes, counts = np.append(np.maximum(sizes[order], 0), 0), np.append(counts[order], _RANKS)
    ends = np.cumsum(counts)
    firsts, lasts = np.arange(_RANKS, dtype=float), np.arange(1.0, _RANKS + 1)
    # The solver lets a count pass its upper limit by a margin, which is no reason to split.
    firsts[[count for count in highest_counts if 0 < count < _RANKS]] += 2 * COUNT_MARGIN
    starts, near = np.append(0, ends[:-1]), slice(np.searchsorted(ends, _RANKS) + 1)
    overlaps = np.minimum(ends[near], lasts[:, None]) - np.maximum(starts[near], firsts[:, None])
    chances = np.maximum(overlaps, 0) / (lasts - firsts)[:, None]
    means = chances @ sizes[near]
    variances = (chances * (sizes[near] - means[:, None]) ** 2).sum(axis=1)
    squares = np.cumsum((counts * sizes**2)[::-1])[::-1]
    return means, variances, np.interp(lasts + _NEAR_RANKS, starts, squares)
