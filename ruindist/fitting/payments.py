"""The law of a payment: a fitted loss under the mix of deductibles and limits that the claims had.

A policy with the deductible d and the limit l pays min(X - d, l) of a loss X, and the study counts
only the losses that lead to a payment. So its law is a mixture, over the policy terms, of that payment
given that X exceeds d, with the weights that the terms have among the claims.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate

from ruindist.core.arrays import Doubles
from ruindist.fitting.families import Table
from ruindist.fitting.likelihood import FittedLaw, rounded
from ruindist.model.laws.base import Law
from ruindist.model.laws.reading import read_law

MOST_CLASSES = 24  # Each one makes the study's law slower to set up.


@dataclass(frozen=True, eq=False)
class Mix:
    """Classes of policy terms. If there were too many pairs of terms, `is_grouped` is set, and
    `distortion` has the factors by which that has changed the payment's mean and its mean square."""

    deductibles: Doubles
    limits: Doubles
    weights: Doubles
    is_grouped: bool = False
    distortion: tuple[float, float] = (1.0, 1.0)

    @property
    def rows(self) -> list[list[float]]:
        return np.column_stack([self.deductibles, self.limits, self.weights]).tolist()


@dataclass(frozen=True, eq=False)
class Payments:
    """One line's payments from the reporting threshold up."""

    loss: FittedLaw
    mix: Mix
    threshold: float

    @functools.cached_property
    def table(self) -> Table:
        laws = [
            self._loss_table(deductible)
            | ({"deductible": deductible} if deductible else {})
            | ({"limit": limit} if limit < math.inf else {})
            for deductible, limit, _ in self.mix.rows
        ]
        if len(laws) == 1:
            return laws[0]
        return {"type": "mixture", "weights": self.mix.weights, "laws": laws}

    def _loss_table(self, deductible: float) -> Table:
        table = self.loss.table_above(entry := deductible + self.threshold)
        # Tiny payments lose their digits to the deductible. Only a truncated or scipy law declares
        # that error, without which a mixture's quantiles are too rough to tabulate.
        if deductible and table["type"] in ("pareto1", "generalised_pareto"):
            return {"type": "truncated", "min": entry, "law": table}
        return table

    @functools.cached_property
    def law(self) -> Law:
        return read_law(self.table, {})

    @functools.cached_property
    def mean(self) -> float:
        return self.law.paid.expectation()

    def limited_mean(self, cap: float) -> float:
        return self.law.model_copy(update={"limit": min(cap, self.law.limit)}).paid.expectation()

    def survival(self, payments: Doubles) -> Doubles:
        """Return the chance of a larger payment. This is far quicker than making the `law`."""
        total = np.zeros(payments.shape)
        for deductible, limit, weight in self.mix.rows:
            entry = np.array(deductible + self.threshold)
            logs = self.loss.log_survival(np.maximum(deductible + payments, entry))
            total += weight * (payments < limit) * np.exp(logs - self.loss.log_survival(entry))
        return total


def mix_of(deductibles: Doubles, limits: Doubles, weights: Doubles, loss: FittedLaw) -> Mix:
    """Return the terms of the claims as at most `MOST_CLASSES` classes."""
    terms, places = np.unique(deductibles + 0j + _imaginary(limits), return_inverse=True)
    rows = np.column_stack([terms.real, terms.imag, np.bincount(places, weights)])
    distortion = (1.0, 1.0)
    if is_grouped := len(rows) > MOST_CLASSES:
        # The limits decide the tail, so they get at least half of the classes if they need them.
        count = MOST_CLASSES // min(len(np.unique(rows[:, 1])), MOST_CLASSES // 2)
        classes, original = _deductible_classes(rows[:, 0], count), rows
        most = MOST_CLASSES // (classes.max() + 1)
        rows = np.vstack(
            [_fewer_limits(rows[classes == k], most, loss) for k in np.unique(classes)]
        )
        top = max(limits[limits < math.inf].max(initial=0), 100 * deductibles.max())
        distortion = tuple((_moments(rows, loss, top) / _moments(original, loss, top)).tolist())
    shares = np.array([rounded(x, 8) for x in rows[:, 2] / rows[:, 2].sum()])
    return Mix(rows[:, 0], rows[:, 1], shares, is_grouped, distortion)


def _moments(rows: Doubles, loss: FittedLaw, top: float) -> Doubles:
    """Return the mean and the mean square of the payment, cut off at `top`."""
    grid, total = np.append(0, np.geomspace(1e-9 * top, top, 600)), np.zeros(2)
    deductibles = np.array([rounded(x, 2) for x in rows[:, 0]])
    for deductible in np.unique(deductibles):
        logs, own = loss.log_survival(deductible + grid), rows[deductibles == deductible]
        for power, integrand in enumerate(np.exp(logs - logs[0]) * [grid**0, 2 * grid]):
            limited = integrate.cumulative_trapezoid(integrand, grid, initial=0)
            total[power] += np.interp(own[:, 1], grid, limited) @ own[:, 2]
    return total


def _imaginary(values: Doubles) -> np.ndarray:
    """Complex numbers sort as pairs do, and far more quickly. A product with 1j would spoil inf."""
    found = np.zeros(values.size, complex)
    found.imag = values
    return found


def _deductible_classes(deductibles: Doubles, count: int) -> np.ndarray:
    """Number the deductibles, so that those of a class are alike in their logarithms."""
    values, classes = np.unique(deductibles, return_inverse=True)
    if values.size <= count:
        return classes
    logs = np.log(np.maximum(deductibles, values[values > 0][0]))
    bins = np.minimum((logs - logs.min()) / np.ptp(logs), 0.999) * count
    return np.unique(bins.astype(int), return_inverse=True)[1]


def _fewer_limits(rows: Doubles, most: int, loss: FittedLaw) -> Doubles:
    """Give some terms their mean deductible, and at most `most` limits, including the extremes.

    Each limit's weight is split between its two neighbours, so that the mean payment is unchanged.
    """
    deductible = rounded(np.average(rows[:, 0], weights=rows[:, 2]))
    limits, places = np.unique(rows[:, 1], return_inverse=True)
    weights = np.bincount(places, rows[:, 2])
    if limits.size > most:
        count = np.count_nonzero(limits < math.inf)
        finite, steps = limits[:count], most - (limits.size - count)
        nodes = np.array([rounded(x, 3) for x in np.geomspace(finite[0], finite[-1], steps)])
        nodes = np.unique([finite[0], *nodes[1:-1].clip(finite[0], finite[-1]), finite[-1]])
        grid = np.geomspace(finite[0], finite[-1], 2000)
        logs = loss.log_survival(deductible + grid)
        means = integrate.cumulative_trapezoid(np.exp(logs - logs[0]) + 1e-12, grid, initial=0)
        own, of_nodes = np.interp(finite, grid, means), np.interp(nodes, grid, means)
        split = [np.interp(own, of_nodes, x) @ weights[:count] for x in np.eye(nodes.size)]
        limits, weights = np.append(nodes, limits[count:]), np.append(split, weights[count:])
    return np.column_stack([np.full(limits.size, deductible), limits, weights])[weights > 0]
