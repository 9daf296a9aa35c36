"""Search for the weighted sum of the lines whose ruin gives the tightest bound.

For weights w >= 0, not all 0, the sum of w_j U_j(t) is negative whenever all surpluses are, and
only if one is. So its probability of ruin, a one-line problem, satisfies

    sim <= psi(w) <= or,

which is the argument of Zhou (2006), 5.1.1. Any weights give a valid bound, so stopping early only
loosens it.

The search is a compass search. It moves one weight at a time by a step that is halved from 1/2 down
to 1/256. Every trial is evaluated at all capitals and horizons, and the next ones are neighbours of
weights that are the best for some of those. It ends when its `Budget` is spent.
"""

import math
from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.answers import Horizons
from ruindist.formulas.bounds.cost import Budget
from ruindist.model.model import Model
from ruindist.theory.reductions import weighted

_SECONDS = 0.5  # of estimated work
_STEPS = 2.0 ** -np.arange(1, 9)
_LEAST_IMPROVEMENT = 1e-9  # a smaller relative improvement is taken for rounding

Weights = tuple[float, ...]  # w_j times the typical claim of line j; the largest is 1


def best_weighted_sum(
    model: Model, points: Doubles, spans: Horizons, by_line: Doubles, total: Doubles, is_upper: bool
) -> Doubles:
    """Return the tightest psi(w) found, given those of each line and of the plain sum."""
    search = _Search(model, points, spans, 1 if is_upper else -1)
    for place, values in enumerate(by_line):
        search.record(tuple(float(k == place) for k in range(len(by_line))), values)
    search.run()
    return search.sign * np.fmin(search.best, search.sign * total)


class _Search:
    """Minimises `sign` times psi(w), separately for each horizon and capital point."""

    def __init__(self, model: Model, points: Doubles, spans: Horizons, sign: int) -> None:
        self.sign, self._points = sign, points
        self.best = np.full(spans.shape(len(points)), np.nan)
        self._best_trials = np.full(self.best.shape, -1)
        self._tried: dict[Weights, None] = {}
        self._sizes = _claim_sizes(model)
        self._budget = Budget(model, spans, _SECONDS)

    def record(self, weights: Weights, values: Doubles) -> None:
        """Record a trial, and the entries for which it is the best so far."""
        signed = self.sign * values
        wins = np.isfinite(signed) & ~(signed >= self.best - _LEAST_IMPROVEMENT * np.abs(self.best))
        self.best, self._best_trials[wins] = np.fmin(self.best, signed), len(self._tried)
        self._tried[weights] = None

    def run(self) -> None:
        self._try((1.0,) * len(self._sizes))
        for step in _STEPS.tolist():
            while self._budget.left > 0 and (trial := next(self._untried(step), None)):
                self._try(trial)

    def _untried(self, step: float) -> Iterator[Weights]:
        """Yield new neighbours, first of the weights that are best for the most entries."""
        trials, counts = np.unique(self._best_trials[self._best_trials >= 0], return_counts=True)
        tried, lines = list(self._tried), len(self._sizes)
        for index in trials[np.argsort(-counts, kind="stable")].tolist():
            centre = tried[index]
            for turn in range(2 * lines):  # from a moving start, so that every line gets its turn
                line, is_up = divmod((len(tried) + turn) % (2 * lines), 2)
                moved = min(max(centre[line] + (step if is_up else -step), 0.0), 1.0)
                trial = (*centre[:line], moved, *centre[line + 1 :])
                if max(trial) == 1 and trial not in self._tried:
                    yield trial

    def _try(self, trial: Weights) -> None:
        weights = np.array(trial) / self._sizes
        weights /= weights.max()
        found = self._budget.solve(weighted(weights.tolist()), self._points @ weights)
        if found is None:
            self._tried[trial] = None
        else:
            self.record(trial, found.upper if self.sign > 0 else found.lower)


def _claim_sizes(model: Model) -> Doubles:
    """Return a typical claim of each line, so that the search does not depend on units."""
    sizes = dict.fromkeys(model.lines, 0.0)
    for regime in model.regimes():
        for line, law in regime.marginals().items():
            mean = law.paid.expectation()
            size = mean if math.isfinite(mean) else law.paid.isf(np.array([0.1])).item()
            sizes[line] = max(sizes[line], size)
    return np.array([size or max(sizes.values()) or 1.0 for size in sizes.values()])
