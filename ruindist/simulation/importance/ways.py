"""One way to be ruined (through one line, all at once, or in some order), and its likeliest tilts.

A threshold is a row: a capital for each total, then a horizon and a count of events.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.kernels.tilted import AT_ONCE, EVERY, SOME
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.tilts import Tilted, balanced, likeliest

Vector = tuple[float, ...]
# The totals that each stage tilts; its first is the one to be ruined.
Stages = tuple[tuple[int, ...], ...]

_MOST_ORDERED = 4  # lines for which `and` tries every order; one fewer with many thresholds
_FEW_THRESHOLDS = 4


def ways_of(kind: int, lines: int, thresholds: int) -> list[Stages]:
    if kind == SOME:
        return [((line,),) for line in range(lines)]
    if kind == AT_ONCE:
        return [(tuple(range(lines)),)]
    if lines > _MOST_ORDERED - (thresholds > _FEW_THRESHOLDS):
        # One way for all orders, whose factors suit the first and last stages.
        sizes = lines, lines - 1, 1
        return [tuple(x for size in sizes for x in itertools.combinations(range(lines), size))]
    return [
        tuple(order[k:] for k in range(lines)) for order in itertools.permutations(range(lines))
    ]


@dataclass(frozen=True)
class Stage:
    """A tilt, which holds until a total's loss has passed a level."""

    tilt: Vector
    exits: tuple[tuple[int, float, int], ...] = ()  # the total, its level, and the next stage
    is_flat: bool = False  # whether its potentials favour no state


@dataclass(frozen=True)
class Solved:
    threshold: Doubles
    factors: Doubles
    caps: Vector


class Way:
    def __init__(
        self, graph: Graph, kind: int, stages: Stages, rows: Doubles, premiums: Doubles
    ) -> None:
        self.kind, self._stages, self._lines = kind, stages, list(stages[0])
        self._highest, self._premiums = rows.max(axis=0), premiums
        self.is_timed, self.is_counted = np.isfinite(self._highest[-2:])
        if self.is_counted and not self.is_timed:
            self._wait = np.divide(*Tilted(graph, np.zeros(graph.size)).moments[0][-2:])
        needs = self._needs(self._highest)
        self._sizes = graph.capped(np.where(needs > 0, needs, np.inf).tolist()).claim_sizes()
        self.highest_caps = self._caps(self._highest)
        self.graph, self._axes = graph.capped(self.highest_caps), np.eye(graph.size)
        time, count = self._axes[-2:]
        # With a horizon, it also pays to ask for the one event that any ruin needs.
        others = [-time, count] * int(self.is_timed) + [-count] * int(self.is_counted)
        self._tilts = [  # for each stage, what each factor adds to its tilt
            np.column_stack([*(self._axes[line] * (line in own) for line in self._lines), *others])
            for own in stages
        ]

    def _needs(self, rows: Doubles) -> Doubles:
        """By total, a claim that keeps it ruined to the horizon."""
        if self.is_timed:
            return rows[..., :-2] + rows[..., -2:-1] * self._premiums
        if self.is_counted:  # as a rule
            return rows[..., :-2] + rows[..., -1:] * self._wait * self._premiums
        return rows[..., :-2] + np.where(self._premiums > 0, np.inf, 0)

    def _caps(self, threshold: Doubles) -> Vector:
        """Tilting a claim further would only make weights needlessly small, and a heavy tail has no
        tilt without a cap."""
        return tuple(np.maximum(self._needs(threshold), self._sizes / 10).tolist())

    def places(self, rows: Doubles) -> Doubles:
        """Thresholds whose places are near have tilts that are."""
        spans = [-2] * int(self.is_timed) + [-1] * int(self.is_counted)
        logs = np.log(
            np.concatenate([(rows[..., :-2] + self._sizes)[..., self._lines], rows[..., spans]], -1)
        )
        if self.kind == EVERY or not self._premiums.any():  # stages and caps go by the capital
            return 4 * logs
        return logs - (0.8 if logs.shape[-1] > 1 else 0.999) * logs.mean(axis=-1, keepdims=True)

    def _gains(self, rows: Doubles) -> Doubles:
        """What each factor earns."""
        columns = [rows[..., self._lines]]
        if self.is_timed:
            columns += [-rows[..., -2:-1], np.ones_like(rows[..., -1:])]
        if self.is_counted:
            columns.append(-rows[..., -1:] - 0.01)
        return np.concatenate(columns, axis=-1)

    def solve(self, threshold: Doubles) -> Solved | None:
        """None if this ruin is out of all reach."""
        lines, caps, aim = self._lines, self._caps(threshold), threshold.copy()
        graph, sizes = self.graph.capped(caps), np.minimum(self._sizes, caps)[lines]
        # A capital of 0 would let a total have no drift, and a path no end.
        least = np.sqrt((threshold[lines] / sizes).max()) if len(lines) > 1 else 0
        aim[lines] = np.maximum(
            threshold[lines], np.minimum(sizes * max(least, 0.1), np.array(caps)[lines])
        )
        factors = likeliest(
            graph, self._tilts, self._gains(aim), self._start(graph, sizes, threshold)
        )
        if factors is None:
            return None
        own, uncapped = (Tilted(x, self._tilts[0] @ factors).growth for x in (graph, self.graph))
        return Solved(
            threshold, factors, self.highest_caps if uncapped < own + 1e-4 * abs(own) else caps
        )

    def _start(self, graph: Graph, sizes: Doubles, threshold: Doubles) -> Doubles:
        """Factors of which a small enough multiple has no growth."""
        drift = Tilted(graph, np.zeros(graph.size)).moments[0]
        drifts, wait = drift[self._lines] / drift[-1], drift[-2] / drift[-1]
        if not (self.is_timed or self.is_counted):
            rises = drifts / sizes
            room = -rises.min() / (2 * rises.size) if rises.min() < 0 else rises.max()
            return (room / np.maximum(rises, room) if room else 1) / (4 * sizes)
        start = list(1 / (sizes + np.maximum(drifts, 0)))
        start += [(drifts.size + 1) / min(wait, threshold[-2]), 0.1] * int(self.is_timed)
        return np.array(start + [drifts.size + 1] * int(self.is_counted)) / 4

    def exponents(self, solved: Solved, rows: Doubles) -> Doubles:
        """At each threshold, minus the logarithm of a bound on the weights under these factors."""
        exponents, lines = self._gains(rows) @ solved.factors, self._lines
        is_served = (self._needs(rows) <= solved.caps)[:, lines].all(axis=1)
        if self.kind == EVERY:
            # A stage that ends too soon is no help, and one that lasts adds noise.
            excess = solved.threshold[lines] - rows[:, lines]
            is_served &= (excess >= 0).all(axis=1)
            exponents = exponents - excess @ solved.factors[: len(lines)]
        return np.where(is_served, exponents, -np.inf)

    def stages(self, solved: Solved) -> tuple[tuple[Stage, ...], float]:
        """With the steps that a path takes. Each tilt is pushed until its totals surely rise."""
        graph, levels = self.graph.capped(solved.caps), solved.threshold.tolist()
        if len(self._stages) > len(self._lines):
            return self._stages_in_any_order(graph, self._tilts[0] @ solved.factors, levels)
        stages, steps = [], 0.0
        for number, (lines, of_factors) in enumerate(zip(self._stages, self._tilts, strict=True)):
            pushed = list(lines if self.kind == AT_ONCE else lines[:1])
            tilt, to_ruin = self._pushed(graph, of_factors @ solved.factors, pushed)
            stages.append(
                Stage(tilt, ((lines[0], levels[lines[0]], number + 1),) * (self.kind == EVERY))
            )
            steps += to_ruin.max()
        return tuple(stages), steps

    def _stages_in_any_order(
        self, graph: Graph, first: Doubles, levels: list[float]
    ) -> tuple[tuple[Stage, ...], float]:
        """A stage for each set of ruined lines, which are the bits of its number."""
        stages, steps = [], 0.0
        for ruined in range(2 ** len(self._lines) - 1):
            start = first.copy()
            start[[line for line in self._lines if ruined >> line & 1]] = 0
            left = [line for line in self._lines if not ruined >> line & 1]
            tilt, to_ruin = self._pushed(graph, start, left)
            stages.append(Stage(tilt, tuple((x, levels[x], ruined | 1 << x) for x in left)))
            steps = max(steps, 2 * to_ruin.min())
        return tuple(stages), steps

    def _pushed(self, graph: Graph, tilt: Doubles, lines: list[int]) -> tuple[Vector, Doubles]:
        """With the steps that each of these totals takes to be ruined."""
        state = balanced(graph, tilt, tilt * self._axes[lines].sum(axis=0))
        if state is None and (self.is_timed or self.is_counted):
            state = balanced(graph, tilt, self._axes[-1])
        if state is None or state.leans_on_a_tail:
            raise StudyError("its claims' tail allows no tilt that leads to ruin")
        drift, spread = np.maximum(state.moments[0], 1e-150), state.moments[1].diagonal()
        with np.errstate(over="ignore"):
            to_ruin = (self._highest / drift + spread / drift**2)[lines]
        return tuple(state.tilt.tolist()), np.minimum(to_ruin, self.steps_in_horizon(state))

    def steps_in_horizon(self, state: Tilted) -> float:
        with np.errstate(divide="ignore"):
            return float((self._highest[-2:] / state.moments[0][-2:]).min())
