"""Fit laws to one line's losses by maximum likelihood, with left truncation and right censoring.

Loss i has the value x_i and was reported because it reached d_i, which is its deductible plus any
reporting threshold. For a law with the density f and the survival function S,

    log-likelihood = sum_exact log f(x_i) + sum_censored log S(x_i) - sum_all log S(d_i),

as in Klugman, Panjer and Willmot (2012). The exponential and pareto1 laws have closed-form maxima.
For the others the Nelder-Mead method searches over the logarithms of the parameters, within limits.
Standard errors come from the inverse of the observed information, by central differences and the
delta method. Laws are ranked by AIC = 2 (number of parameters - log-likelihood).
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ruindist.core.arrays import Doubles
from ruindist.fitting.families import FAMILIES, Family, Table
from ruindist.fitting.losses import Losses
from ruindist.model import catalogue  # noqa: F401
from ruindist.model.laws.base import Law
from ruindist.model.laws.reading import read_law

_BINS = 8192
_AGE_BINS = 32
_FARTHEST_SCALE = 60  # in logarithms, from the typical claim
_INFEASIBLE = 1e300


@dataclass(frozen=True)
class FittedLaw:
    """One law, fitted to one line.

    `parameters` are those of the law of the loss from the ground up, of which `share` lies above
    `threshold`, the least loss that leads to a claim in the study.
    `stderr` is empty if the likelihood has no maximum inside the range that was searched.
    """

    name: str
    parameters: dict[str, float]
    stderr: dict[str, float]
    log_likelihood: float
    aic: float
    threshold: float
    share: float

    def table_above(self, entry: float) -> Table:
        """Return the law of a loss, given that it reaches `entry`, as a study file has it."""
        family = FAMILIES[self.name]
        if entry and family.above:
            return family.above(entry, **self.parameters)
        whole = {"type": self.name, **self.parameters}
        whole = family.as_table(**self.parameters) if family.as_table else whole
        return {"type": "truncated", "min": entry, "law": whole} if entry else whole

    @property
    def table(self) -> Table:
        """The law of the losses that are reported."""
        return self.table_above(self.threshold)

    @functools.cached_property
    def law(self) -> Law:
        return read_law(self.table, {})

    def log_survival(self, x: Doubles) -> Doubles:
        """Return the logarithm of the chance that a loss reaches x."""
        family = FAMILIES[self.name]
        point = self._point
        with np.errstate(all="ignore"):
            return family.log_survival(np.log(x) - point[-1], *np.exp(point[:-1]))

    def refitted(self, losses: Losses) -> "FittedLaw | None":
        """Return the same family fitted to similar losses, without standard errors."""
        return fit_law(self.name, losses, start=self._point)

    def summary(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(FittedLaw)}

    @property
    def _point(self) -> Doubles:
        items = self.parameters.items()
        return np.array([x if key == "meanlog" else math.log(x) for key, x in items])


@dataclass(frozen=True, eq=False)
class Maximum:
    """`point` has the logarithms of the shapes and of the scale, and then any force of inflation."""

    point: Doubles
    errors: Doubles  # empty if they are not known
    log_likelihood: float


def rounded(value: float, digits: int = 7) -> float:
    return float(f"{value:.{digits}g}")


def possible_families(losses: Losses) -> list[str]:
    """Return the families for which there are enough distinct losses."""
    distinct = np.unique(losses.exact).size
    return [
        name
        for name, family in FAMILIES.items()
        if distinct > 1 + 2 * len(family.shapes)
        or (name == "exponential" and distinct and (losses.values > losses.entries).any())
    ]


def ranked_laws(claims: Doubles | Losses, threshold: float = 0.0) -> list[FittedLaw]:
    """Fit each possible family; the lowest AIC comes first."""
    losses = claims if isinstance(claims, Losses) else Losses.above(claims, threshold)
    fits = (fit_law(name, losses) for name in possible_families(losses))
    return sorted(filter(None, fits), key=lambda fitted: fitted.aic)


def fit_law(
    name: str, claims: Doubles | Losses, threshold: float = 0.0, start: Doubles | None = None
) -> FittedLaw | None:
    """Fit one family. Return None if none of its members gives the losses a likelihood."""
    losses = claims if isinstance(claims, Losses) else Losses.above(claims, threshold)
    family, floor = FAMILIES[name], losses.floor
    least = min(floor or math.inf, float(losses.values.min()))  # where a pareto1 law starts
    if name in ("exponential", "pareto1"):
        found = _closed_form(name, losses, least)
    else:
        found = maximise(family, losses, start)
    if found is None:
        return None
    parameters, stderr = named(family, found)
    count = len(parameters)
    if name == "pareto1":
        parameters["min"] = least
        count -= floor > 0
    aic = 2 * (count - found.log_likelihood)
    fitted = FittedLaw(name, parameters, stderr, found.log_likelihood, aic, floor, 1.0)
    return dataclasses.replace(fitted, share=math.exp(fitted.log_survival(np.array(floor))))


def _closed_form(name: str, losses: Losses, least: float) -> Maximum | None:
    """Both laws have a constant hazard, of the loss or its logarithm: the count over the exposure."""
    count = losses.weights[~losses.is_censored].sum()
    if name == "exponential":
        point = np.log([losses.weights @ (losses.values - losses.entries) / count])
    else:
        exposure = losses.weights @ np.log(losses.values / np.maximum(losses.entries, least))
        point = np.log([count / exposure, least])
    cost = _negative_log_likelihood(FAMILIES[name], losses, False)(point)
    return Maximum(point, np.array([count**-0.5]), -cost) if cost < _INFEASIBLE else None


def named(family: Family, found: Maximum) -> tuple[Table, Table]:
    """Return the parameters and their standard errors, from those of their logarithms."""
    point = found.point
    keys, values, slopes = (*family.shapes, family.scale), np.exp(point), np.exp(point)
    if family.scale == "meanlog":
        values[-1], slopes[-1] = point[-1], 1
    parameters = {key: rounded(x) for key, x in zip(keys, values, strict=True)}
    errors = zip(keys, slopes, found.errors, strict=False)
    return parameters, {key: rounded(slope * error, 3) for key, slope, error in errors}


def _negative_log_likelihood(
    family: Family, losses: Losses, has_trend: bool
) -> Callable[[Doubles], float]:
    """Return minus the log-likelihood, as a function of a `Maximum`'s point."""

    def grouped(amounts: Doubles, chosen: np.ndarray) -> tuple[Doubles, Doubles, Doubles]:
        ages = losses.ages[chosen] * has_trend
        return _grouped(np.log(amounts[chosen]), ages, losses.weights[chosen])

    is_exact = ~losses.is_censored
    exact, censored = grouped(losses.values, is_exact), grouped(losses.values, ~is_exact)
    entries = grouped(losses.entries, losses.entries > 0)
    jacobian = (losses.weights[is_exact] * np.log(losses.exact)).sum()
    count = len(family.shapes)

    def cost(point: Doubles) -> float:
        shapes = np.exp(point[:count])

        def terms(function: Callable[..., Any], group: tuple[Doubles, ...]) -> Doubles:
            logs = group[0] + point[-1] * group[1] if has_trend else group[0]
            return function(logs - point[count], *shapes)

        with np.errstate(all="ignore"):
            total = jacobian
            if entries[0].size:
                if (shares := terms(family.log_survival, entries)).min() < family.least_log_share:
                    return _INFEASIBLE
                total += entries[2] @ shares
            total -= exact[2] @ terms(family.log_density, exact)
            if censored[0].size:
                total -= censored[2] @ terms(family.log_survival, censored)
        return float(total) if math.isfinite(total) else _INFEASIBLE

    return cost


def _grouped(logs: Doubles, ages: Doubles, weights: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Replace many losses by the means and weights of narrow bins; the error is of second order."""

    def bins_of(x: Doubles, count: int) -> np.ndarray:
        return ((x - x.min()) / (np.ptp(x) or 1) * count).astype(int)

    if not logs.size:
        return logs, ages, weights
    if not (np.ptp(logs) or np.ptp(ages)):
        return logs[:1], ages[:1], weights.sum(keepdims=True)
    if logs.size <= _BINS:
        return logs, ages, weights
    if np.ptp(ages):
        bins = bins_of(logs, _BINS // _AGE_BINS) * (_AGE_BINS + 1) + bins_of(ages, _AGE_BINS)
    else:
        bins = bins_of(logs, _BINS)
    totals = np.bincount(bins, weights).astype(float)
    is_used = totals > 0
    means = [np.bincount(bins, weights * x)[is_used] / totals[is_used] for x in (logs, ages)]
    return means[0], means[1], totals[is_used]


def maximise(
    family: Family, losses: Losses, start: Doubles | None = None, has_trend: bool = False
) -> Maximum | None:
    """Search for the largest likelihood, or return None if it is 0 everywhere.

    With `has_trend`, the scale grows exponentially in time. Given a `start` near the answer, the
    search is shorter and finds no standard errors.
    """
    cost, logs = _negative_log_likelihood(family, losses, has_trend), np.log(losses.values)
    shapes, centre = np.log(family.shape_range), logs.mean()
    scales = centre - _FARTHEST_SCALE, centre + _FARTHEST_SCALE
    bounds = np.array([*[shapes] * len(family.shapes), scales, *[(-1, 1)] * has_trend])
    if start is None:
        guess = np.clip(np.log(family.guess(logs.std())), shapes[0] + 0.5, shapes[1] - 0.5)
        scale = centre - guess[0] if family is FAMILIES["gamma"] else centre
        # A second simplex frees one that has collapsed on a ridge.
        best, steps, tolerance = np.array([*guess, scale, *[0] * has_trend]), [0.4, -0.1], 1e-6
    else:
        best, steps, tolerance = start.clip(*bounds.T), [0.1], 1e-3
    units = np.ones(best.size)
    if has_trend:
        units[-1] = 0.1
    if start is not None:  # From the edge of the range, the simplex has to point inwards.
        units[best + steps[0] > bounds[:, 1]] *= -1
    for step in steps:
        simplex = (best + step * np.vstack([np.zeros(best.size), np.diag(units)])).clip(*bounds.T)
        options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": tolerance}
        best = optimize.minimize(cost, best, method="Nelder-Mead", bounds=bounds, options=options).x
    if (least := cost(best)) >= _INFEASIBLE:
        return None if start is None else maximise(family, losses, None, has_trend)
    is_inside = start is None and (np.abs(bounds - best[:, None]) > 0.01).all()
    return Maximum(best, _standard_errors(cost, best) if is_inside else np.empty(0), -least)


def _standard_errors(cost: Callable[[Doubles], float], point: Doubles) -> Doubles:
    """Return the standard errors, or none if the likelihood is flat in some direction."""
    step = 1e-3
    moves, information = step * np.eye(point.size), np.empty((point.size, point.size))
    for i, j in itertools.combinations_with_replacement(range(point.size), 2):
        corners = [cost(point + a * moves[i] + b * moves[j]) for a in (1, -1) for b in (1, -1)]
        if max(corners) >= _INFEASIBLE:
            return np.empty(0)
        information[i, j] = information[j, i] = np.dot(corners, [1, -1, -1, 1]) / (2 * step) ** 2
    if np.linalg.eigvalsh(information)[0] < 0.01:
        return np.empty(0)
    return np.sqrt(np.diag(np.linalg.inv(information)))
