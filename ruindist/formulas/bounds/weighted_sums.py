"""The best weights for Zhou's 5.1.1: a weighted sum of the lines is ruined whenever all are at once,
and only when one is. Any weights give a bound, so a search that stops early is merely less tight.

Weights lie on a grid that is halved again and again. Every trial serves all capitals and horizons,
and the next trials are the neighbours of whichever weights are the best for some of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.answers import Horizons
from ruindist.formulas.bounds.effort import Allowance
from ruindist.model.model import Model
from ruindist.theory.reductions import weighted

_EFFORT = 0.5
_STEPS = 2.0 ** -np.arange(1, 9)
_GAIN = 1e-9  # less than this share is rounding

Weights = tuple[float, ...]  # on each line's amounts over the size of its claims; the largest is 1


def best_weighted_sum(
    model: Model, points: Doubles, spans: Horizons, by_line: Doubles, total: Doubles, is_upper: bool
) -> Doubles:
    """The least upper or the greatest lower value, given those of each line and of the plain sum."""
    search = _Search(model, points, spans, 1 if is_upper else -1)
    for place, values in enumerate(by_line):
        search.note(tuple(float(k == place) for k in range(len(by_line))), values)
    search.run()
    return search.sign * np.fmin(search.best, search.sign * total)


class _Search:
    """For the least of `sign` times the value."""

    def __init__(self, model: Model, points: Doubles, spans: Horizons, sign: int) -> None:
        self.sign, self._points = sign, points
        self.best = np.full(spans.shape(len(points)), np.nan)
        self._owners = np.full(self.best.shape, -1)
        self._tried: dict[Weights, None] = {}
        self._sizes = _claim_sizes(model)
        self._allowance = Allowance(model, spans, _EFFORT)

    def note(self, weights: Weights, values: Doubles) -> None:
        signed = self.sign * values
        wins = np.isfinite(signed) & ~(signed >= self.best - _GAIN * np.abs(self.best))
        self.best, self._owners[wins] = np.fmin(self.best, signed), len(self._tried)
        self._tried[weights] = None

    def run(self) -> None:
        self._try((1.0,) * len(self._sizes))
        for step in _STEPS.tolist():
            while self._allowance.left > 0 and (trial := next(self._untried(step), None)):
                self._try(trial)

    def _untried(self, step: float) -> Iterator[Weights]:
        """Around the weights that serve the most entries first."""
        owners, counts = np.unique(self._owners[self._owners >= 0], return_counts=True)
        tried, lines = list(self._tried), len(self._sizes)
        for owner in owners[np.argsort(-counts, kind="stable")].tolist():
            centre = tried[owner]
            for turn in range(2 * lines):  # from a moving start, so that every line gets its turn
                line, is_up = divmod((len(tried) + turn) % (2 * lines), 2)
                moved = min(max(centre[line] + (step if is_up else -step), 0.0), 1.0)
                trial = (*centre[:line], moved, *centre[line + 1 :])
                if max(trial) == 1 and trial not in self._tried:
                    yield trial

    def _try(self, trial: Weights) -> None:
        weights = np.array(trial) / self._sizes
        weights /= weights.max()
        found = self._allowance.solve(weighted(weights.tolist()), self._points @ weights)
        if found is None:
            self._tried[trial] = None
        else:
            self.note(trial, found.upper if self.sign > 0 else found.lower)


def _claim_sizes(model: Model) -> Doubles:
    """So that the grid suits lines in any units."""
    sizes = dict.fromkeys(model.lines, 0.0)
    for regime in model.regimes():
        for line, law in regime.marginals().items():
            mean = law.paid.expectation()
            size = mean if math.isfinite(mean) else law.paid.isf(np.array([0.1])).item()
            sizes[line] = max(sizes[line], size)
    return np.array([size or max(sizes.values()) or 1.0 for size in sizes.values()])
