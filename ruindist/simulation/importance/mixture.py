"""A mixture of tilts that serves every capital and horizon of one kind of ruin, and its weight bound.

A *tilt* is an exponential change of measure (`chernoff`), made for one *scenario* of a partition of all
paths (`scenarios`). A *threshold* is a vector of capitals with a horizon in time and one in events.

A path follows one tilt k, drawn with probability a_k. Its weight at ruin is 1 / sum(a_k L_k), where
L_k is the density of tilt k over the true one (the balance heuristic of Veach and Guibas 1995). A ruined path
lies in some scenario k of every partition, and there L_k >= 1 / B_k, the scenario's Chernoff bound.
So no weight is above W = max(B_k / a_k). Shares in proportion to the bounds make W their sum.

Partitions are worked out for a few *anchors* among the thresholds, and each threshold is served by the
partition whose bounds are lowest there. Several partitions combine as 1 / W = sum(1 / W_partition).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.simulation.importance.branching import Partitioner
from ruindist.simulation.importance.chernoff import NEGLIGIBLE, Goal, Tilt
from ruindist.simulation.importance.graph import Graph

_MOST_ANCHORS = 48
_MOST_IDLE = 6  # anchors in a row that do no better than the earlier ones
_LEAST_GAIN = 0.7  # in the exponent, for an anchor to be kept
_PLANNING_WORK = 6e8  # for one kind of ruin: about twenty seconds
_MOST_LEVELS = 32  # sets of levels for the stages of one partition
_LEAST_SHARE = 1e-9  # below which a tilt would never be drawn, and is left out
_PLAIN_SHARE = 1e-3


@dataclass(frozen=True)
class Component:
    """One tilt of the mixture. When a total's loss passes its level, a staged tilt moves to its next
    stage, and any other gives the path up."""

    tilt: Tilt
    levels: Doubles
    share: float


@dataclass(frozen=True)
class Mixture:
    components: list[Component]
    weight_bounds: Doubles  # by threshold; infinite where there is none

    @property
    def steps(self) -> float:
        return sum(component.share * component.tilt.steps for component in self.components)


@dataclass(frozen=True)
class _Cover:
    """A partition, with the levels that its tilts run to."""

    goal: Goal
    tilts: list[Tilt]
    levels: Doubles
    served: np.ndarray  # the numbers of the thresholds that it is there for
    highest: Doubles  # of their capitals, for each total

    def log_bounds(self, thresholds: Doubles) -> Iterator[Doubles]:
        """For each scenario, as [threshold]. A tilt gives no bound for a ruin that may come after
        its paths are killed, or before its stages end."""
        capitals = thresholds[:, :-2]
        is_valid = (capitals <= self.levels).all(axis=1)
        if self.goal.is_staged:
            is_valid = ((capitals >= self.levels) & (capitals <= self.highest)).all(axis=1)
            thresholds = np.hstack(
                [np.broadcast_to(self.levels, capitals.shape), thresholds[:, -2:]]
            )
        return (np.where(is_valid, -tilt.exponents(thresholds), np.inf) for tilt in self.tilts)


def choose_mixture(
    graph: Graph, goals: Sequence[Goal], thresholds: Doubles, premiums: Doubles
) -> Mixture:
    """For ruin by any of the `goals`. `premiums` has each total's highest rate."""
    thresholds = np.hstack([graph.attainable(thresholds[:, :-2]), thresholds[:, -2:]])
    budget = _PLANNING_WORK / len(goals) ** 0.5
    by_goal = [_covers(Partitioner(graph, goal, budget), thresholds, premiums) for goal in goals]
    log_total = np.logaddexp.reduce([own for _, own in by_goal])
    covers = [cover for own, _ in by_goal for cover in own]
    shares = [_shares(cover, thresholds, log_total) for cover in covers]
    total = sum(own.sum() for own in shares) / (1 - _PLAIN_SHARE)
    components = [
        Component(_with_last_stage(tilt, cover.goal), cover.levels, x / total)
        for cover, own in zip(covers, shares, strict=True)
        for tilt, x in zip(cover.tilts, own, strict=True)
        if x > _LEAST_SHARE
    ]
    components.append(_plain_component(graph, goals[0], thresholds, components))
    inverses = np.zeros((len(goals), len(thresholds)))
    with np.errstate(over="ignore", divide="ignore"):
        for cover, own in zip(covers, shares, strict=True):
            highest = np.full(len(thresholds), -NEGLIGIBLE)
            for logs, share in zip(cover.log_bounds(thresholds), own, strict=True):
                highest = np.maximum(highest, logs - np.log(share / total))
            inverses[goals.index(cover.goal)] += np.exp(-highest)
        inverses[np.array([own for _, own in by_goal]) < -NEGLIGIBLE] = np.exp(NEGLIGIBLE)
        return Mixture(components, 1 / inverses.min(axis=0))


def _shares(cover: _Cover, thresholds: Doubles, log_total: Doubles) -> Doubles:
    """Each scenario's largest part in the whole bound, among the thresholds that it serves."""
    logs = [(x - log_total[cover.served]).max() for x in cover.log_bounds(thresholds[cover.served])]
    return np.maximum(np.exp(np.minimum(logs, 0)), _LEAST_SHARE)


def _covers(
    partitioner: Partitioner, thresholds: Doubles, premiums: Doubles
) -> tuple[list[_Cover], Doubles]:
    """Those for one goal, and the logarithm of their best bound at each threshold."""
    partitions, best, owners = _anchored(partitioner, thresholds, premiums)
    goal, covers = partitioner.goal, []
    for number, tilts in enumerate(partitions):
        if not (served := np.flatnonzero((owners == number) & (best > -NEGLIGIBLE))).size:
            continue
        capitals, levels = thresholds[:, :-2], np.full(partitioner.graph.size - 2, np.inf)
        if goal.is_staged:
            for group in _close_groups(tilts, thresholds, served):
                own = capitals[group]
                covers.append(_Cover(goal, tilts, own.min(axis=0), group, own.max(axis=0)))
            continue
        if len(goal.totals) == 1:
            levels[goal.totals[0]] = capitals[served, goal.totals[0]].max()
        covers.append(_Cover(goal, tilts, levels, served, levels))
    return covers, best


def _close_groups(tilts: list[Tilt], thresholds: Doubles, served: np.ndarray) -> list[np.ndarray]:
    """Groups of thresholds that lose about 1 in the exponent by sharing their lowest capitals."""
    exponents = np.array([tilt.exponents(thresholds[served]) for tilt in tilts])
    matters = (exponents - exponents.min(axis=0)).min(axis=1) < 3
    slopes = np.array([tilt.slopes[:-2] for tilt in tilts])[matters].max(axis=0)
    # A group spans 2 / (number of totals) in each total's part of the exponent, so 1 in all on average.
    places = thresholds[served, :-2] * slopes * slopes.size / 2
    while (
        groups := np.unique(np.floor(places), axis=0, return_inverse=True)[1]
    ).max() >= _MOST_LEVELS:
        places /= 1.5
    return [served[groups.ravel() == number] for number in range(groups.max() + 1)]


def _anchored(
    partitioner: Partitioner, thresholds: Doubles, premiums: Doubles
) -> tuple[list[list[Tilt]], Doubles, np.ndarray]:
    """Partitions; and for each threshold, the logarithm of the best bound and whose it is.

    The first anchor is the furthest threshold. Each next one is the least like any tried so far.
    """
    graph, totals = partitioner.graph, list(partitioner.goal.totals)
    spans = [k for k in (-2, -1) if np.isfinite(thresholds[0, k])]
    capitals = thresholds[:, totals] + graph.typical_steps[totals] + 1e-300
    places = np.log(np.hstack([capitals, thresholds[:, spans]]))
    best, distances, shifts = np.full((3, len(thresholds)), np.inf)
    owners, idle = np.zeros(len(thresholds), int), 0
    partitions: list[list[Tilt]] = []
    index = int(np.argmax(places.sum(axis=1)))
    for _ in range(_MOST_ANCHORS):
        anchor = thresholds[index]
        most = partitioner.budget / min(len(thresholds), 3)
        tilts = partitioner.partition(anchor, ruinous_claims(graph, anchor, premiums), most)
        logs = np.full(len(thresholds), -np.inf)
        for tilt in tilts:
            logs = np.logaddexp(logs, -tilt.exponents(thresholds))
        idle = (
            0 if logs[index] < best[index] - _LEAST_GAIN and best[index] > -NEGLIGIBLE else idle + 1
        )
        if not idle:
            owners[logs < best], best = len(partitions), np.minimum(best, logs)
            partitions.append(tilts)
        distances = np.minimum(distances, ((places - places[index]) ** 2).sum(axis=1))
        shifts = np.minimum(shifts, np.abs(logs - logs[index]) if tilts else 0)
        # A guess at what each bound would gain, in the exponent, from an anchor of its own. It grows
        # with the squared relative distance from an anchor times the exponent. In a large portfolio
        # that distance is small, and the change in the exponent since the anchor is the better guide.
        doubts = np.maximum(distances * np.clip(-best, 10, NEGLIGIBLE), shifts / 10)
        doubts *= best > -NEGLIGIBLE
        index = int(np.argmax(doubts))
        if (
            idle == _MOST_IDLE
            or doubts[index] < 0.1
            or (partitioner.budget <= 0 and len(partitions) > 2)
        ):
            break
    return partitions, best, owners


def ruinous_claims(graph: Graph, thresholds: Doubles, premiums: Doubles) -> Doubles:
    """For each total, a claim that is above its capital and all its premium within the horizon.
    Within a number of events the premium has no bound, and a generous allowance stands for it."""
    by_events = 1e3 * thresholds[..., -1:] * (graph.typical_steps[-1] or 1)
    times = np.minimum(thresholds[..., -2:-1], by_events)
    return thresholds[..., :-2] + np.where(premiums > 0, times, 0) * premiums


def _untilted(graph_size: int, steps: float) -> Doubles:
    """The tilt of plain paths, which are killed at random after `steps` events on average."""
    return np.append(np.zeros(graph_size - 1), -1 / steps)


def _with_last_stage(tilt: Tilt, goal: Goal) -> Tilt:
    """Once every total has passed its level, staged paths go on untilted towards higher capitals.

    Where every total drifts down, those capitals are passed soon or never, so the paths are killed
    at random. Otherwise that would raise the weights of late ruins far above their bound.
    """
    if not goal.is_staged:
        return tilt
    life = np.inf if goal.plain_steps else 3 * tilt.steps
    vectors = np.vstack([tilt.vectors, _untilted(tilt.vectors.shape[1], life)])
    log_potentials = np.pad(tilt.log_potentials, ((0, 1), (0, 0)))
    steps = max(tilt.steps, goal.plain_steps)
    return replace(tilt, vectors=vectors, log_potentials=log_potentials, steps=steps)


def _plain_component(
    graph: Graph, goal: Goal, thresholds: Doubles, others: list[Component]
) -> Component:
    """Plain paths make every path possible, and so the estimate unbiased whatever the rest do."""
    if not others and np.isinf(thresholds[0, -2:]).all():
        raise StudyError("its ruin is impossible, or has a chance below 1e-300")
    share = 1.0 - sum(component.share for component in others)
    steps = 10 * sum(component.share * component.tilt.steps for component in others) or 10
    vectors, log_potentials = _untilted(graph.size, steps)[None], np.zeros((1, len(graph.nodes)))
    tilt = Tilt(vectors, (), log_potentials, np.zeros(graph.size), 0, steps)
    return Component(tilt, np.full(graph.size - 2, np.inf), share)
