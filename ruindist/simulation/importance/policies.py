"""Choose a mixture of tilts that serves every horizon and capital of one kind of ruin.

There are several ways to be ruined: through any one line for `or`, and with the lines in any order
for `and`. Each way has a likeliest tilt for each threshold, and a few thresholds stand for the rest.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.kernels.tilted import AT_ONCE, EVERY, SOME
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.tilts import Likeliest, Tilted, balanced, likeliest

_MOST_TRIALS = 32  # thresholds that are solved for
_LOSS = 1.0  # in the exponent, that a threshold may suffer from another's tilt
_LEAST_SHARE = 0.1  # of the paths, for an unlikely way, against 1 for the likeliest


@dataclass(frozen=True)
class Stage:
    """A tilt, which holds until a total's loss has passed a level."""

    tilt: tuple[float, ...]
    line: int = 0
    level: float = math.inf


@dataclass(frozen=True)
class Policy:
    stages: tuple[Stage, ...]
    share: float
    steps: float  # a path, roughly


@dataclass(frozen=True)
class _Way:
    """For each stage, the totals that are tilted; the first of them is the one to be ruined."""

    stages: tuple[tuple[int, ...], ...]


def _ways(kind: int, lines: int) -> list[_Way]:
    if kind == SOME:
        return [_Way(((line,),)) for line in range(lines)]
    if kind == AT_ONCE:
        return [_Way((tuple(range(lines)),))]
    orders = itertools.permutations(range(lines))
    return [_Way(tuple(order[k:] for k in range(lines))) for order in orders]


class _Chooser:
    """A threshold is a row: a capital for each total, a horizon and a count of events."""

    def __init__(self, graph: Graph, kind: int, thresholds: Doubles) -> None:
        self._graph, self._kind, self._thresholds = graph, kind, thresholds
        self._lines = graph.size - 2
        drift, spread = Tilted(graph, np.zeros(graph.size)).moments
        self._drifts = drift / drift[-1]  # by event, as are the sizes
        self._sizes = np.sqrt(spread.diagonal() / drift[-1] + self._drifts**2)
        self._is_timed, self._is_counted = np.isfinite(thresholds[0, -2:])

    def policies(self) -> list[Policy]:
        found = [each for way in _ways(self._kind, self._lines) for each in self._cover(way)]
        if not found:
            return [self._plain()]
        exponents = np.array([served for _, _, served in found])
        best = exponents.min(axis=0)
        rarity = (exponents - np.where(np.isfinite(best), best, 0)).min(axis=1)
        shares = np.maximum(np.exp(-rarity), _LEAST_SHARE)
        return [
            Policy(stages, float(share), steps)
            for (stages, steps, _), share in zip(found, shares / shares.sum(), strict=True)
        ]

    def _plain(self) -> Policy:
        """Where every ruin is impossible, or all but."""
        if not (self._is_timed or self._is_counted):
            raise StudyError("its ruin is impossible, or has a chance below 1e-300")
        state = Tilted(self._graph, np.zeros(self._graph.size))
        return Policy((Stage((0.0,) * self._graph.size),), 1.0, self._steps_in_horizon(state))

    def _cover(self, way: _Way) -> Iterator[tuple[tuple[Stage, ...], float, Doubles]]:
        """Policies, each with its steps, and the exponent at each threshold that it is to serve."""
        rows, lines = self._thresholds, list(way.stages[0])
        seen = [*lines, *[-2] * int(self._is_timed), *[-1] * int(self._is_counted)]
        places = np.log(
            rows[:, seen] + np.append(self._sizes[lines], [0] * (len(seen) - len(lines)))
        )
        distances, best = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
        # `and` has to have a policy that lasts until every threshold is passed.
        trial, idle = rows.max(axis=0), 0
        for number in range(_MOST_TRIALS):
            is_last_resort = number == 0 and self._kind == EVERY
            solved = likeliest(self._graph, *self._problem(way, trial))
            if solved is None and is_last_resort:
                yield self._plain().stages, self._plain().steps, np.full(len(rows), np.inf)
            index = int(np.argmax(distances)) if number else None
            if solved is not None:
                if (
                    index is None
                    or best[index] < self._exponents(way, solved, trial)[index] - _LOSS
                ):
                    exponents = self._exponents(way, solved, trial)
                    yield (
                        *self._stages(way, solved, trial),
                        np.where(exponents > best, exponents, np.inf),
                    )
                    best, idle = np.maximum(best, exponents), 0
                else:
                    idle += 1
            here = places.max(axis=0) if index is None else places[index]
            distances = np.minimum(distances, np.abs(places - here).sum(axis=1))
            if idle == 3 or (solved and len(seen) == 1) or distances.max() < 0.02:
                return
            trial = rows[np.argmax(distances)]

    def _gains(self, way: _Way, rows: Doubles) -> Doubles:
        """What each factor earns: the totals', then the horizon's and the count's."""
        lines = list(way.stages[0])
        columns = [rows[..., lines]]
        if self._is_timed:  # it also pays to ask for the one event that any ruin needs
            columns += [-rows[..., -2:-1], np.ones_like(rows[..., -1:])]
        if self._is_counted:
            columns.append(-rows[..., -1:] - 0.01)
        return np.concatenate(columns, axis=-1)

    def _exponents(self, way: _Way, solved: Likeliest, trial: Doubles) -> Doubles:
        """At each threshold, a bound on the weights under these factors."""
        rows = self._thresholds
        exponents = self._gains(way, rows) @ solved.factors
        if self._kind != EVERY:
            return exponents
        lines = list(way.stages[0])
        overshoot = (trial - np.where(np.isfinite(rows), rows, 0))[:, lines]
        wasted = overshoot @ solved.factors[: len(lines)]
        return np.where((overshoot >= 0).all(axis=1), exponents - wasted, -np.inf)

    def _problem(self, way: _Way, trial: Doubles) -> tuple[list[Doubles], Doubles, Doubles]:
        lines, axes = list(way.stages[0]), np.eye(self._graph.size)
        others = [-axes[-2], axes[-1]] * int(self._is_timed) + [-axes[-1]] * int(self._is_counted)
        stages = [
            np.column_stack([*(axes[line] * (line in own) for line in lines), *others])
            for own in way.stages
        ]
        # A capital of 0 would let a total have no drift, and a path no end.
        sizes, design = self._sizes[lines], trial.copy()
        least = np.sqrt((trial[lines] / sizes).max()) if len(lines) > 1 else 0
        design[lines] = np.maximum(trial[lines], sizes * max(least, 0.1))
        start = list(1 / sizes)
        if self._is_timed:
            start += [(len(lines) + 1) / self._drifts[-2], 0.1]
        elif not self._is_counted:
            drifts = self._drifts[lines]
            share = np.where(drifts < 0, 1, 0.5 / len(lines))
            start = list(
                share / np.maximum(np.abs(drifts), 1e-9 * sizes) * (np.abs(drifts) / sizes).max()
            )
        start += [len(lines) + 1] * int(self._is_counted)
        return stages, self._gains(way, design), np.array(start) / 4

    def _stages(
        self, way: _Way, solved: Likeliest, trial: Doubles
    ) -> tuple[tuple[Stage, ...], float]:
        stages, steps, highest = [], 0.0, self._thresholds.max(axis=0)
        for lines, matrix in zip(way.stages, self._problem(way, trial)[0], strict=True):
            tilt, axes = matrix @ solved.factors, np.eye(self._graph.size)
            pushed = list(lines if self._kind == AT_ONCE else lines[:1])
            state = balanced(self._graph, tilt, tilt * axes[pushed].sum(axis=0))
            if state is None and (self._is_timed or self._is_counted):
                state = balanced(self._graph, tilt, axes[-1])
            if state is None or state.leans_on_a_tail:
                raise StudyError("its claims' tail allows no tilt that leads to ruin")
            level = trial[lines[0]] if self._kind == EVERY else math.inf
            stages.append(Stage(tuple(state.tilt.tolist()), lines[0], level))
            drift, spread = state.moments
            to_ruin = (
                highest[pushed] / drift[pushed] + spread.diagonal()[pushed] / drift[pushed] ** 2
            )
            steps += min(
                np.where(drift[pushed] > 0, to_ruin, np.inf).max(), self._steps_in_horizon(state)
            )
        return tuple(stages), steps

    def _steps_in_horizon(self, state: Tilted) -> float:
        with np.errstate(divide="ignore"):
            return float((self._thresholds.max(axis=0)[-2:] / state.moments[0][-2:]).min())


def choose_policies(graph: Graph, kind: int, points: Doubles, spans: Doubles) -> list[Policy]:
    """`points` is [point, total] and `spans` is [span, (horizon, count)]."""
    points = np.unique(points, axis=0)
    rows = np.column_stack(
        [np.repeat(points, len(spans), axis=0), np.tile(spans, (len(points), 1))]
    )
    return _Chooser(graph, kind, rows).policies()
