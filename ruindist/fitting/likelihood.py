"""Fit laws to one line's claims by maximum likelihood, left-truncated at a reporting threshold.

For n claims x_i, a threshold d, and a law with the density f and the survival function S,

    log-likelihood = sum_i log f(x_i) - n log S(d),

as in Klugman, Panjer and Willmot (2012). The exponential and pareto1 laws have closed-form maxima.
For the others the Nelder-Mead method searches over the logarithms of the parameters, within limits.
Standard errors come from the inverse of the observed information, by central differences and the
delta method. Laws are ranked by AIC = 2 (number of parameters - log-likelihood).
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ruindist.core.arrays import Doubles
from ruindist.fitting.families import FAMILIES, Family, Table
from ruindist.model import catalogue  # noqa: F401
from ruindist.model.laws.base import Law
from ruindist.model.laws.reading import read_law

_BINS = 8192
_SHAPES = {"gamma": (1e-3, 1e6), "burr": (0.02, 30), "pareto": (0.02, 1000)}  # the ranges searched
_DEFAULT_SHAPES = (0.02, 1000)
_FARTHEST_SCALE = 60  # in logarithms, from the typical claim
_LEAST_LOG_SHARE = -20  # of S(threshold); below this the truncated law loses its accuracy
_INFEASIBLE = 1e300


@dataclass(frozen=True)
class FittedLaw:
    """One law, fitted to one line.

    `parameters` are those of the law before truncation, of which `share` lies above the threshold.
    `stderr` is empty if the likelihood has no maximum inside the range that was searched.
    """

    name: str
    parameters: dict[str, float]
    stderr: dict[str, float]
    log_likelihood: float
    aic: float
    threshold: float
    share: float

    @property
    def table(self) -> Table:
        """The law of the claims that are reported, as a study file has it."""
        family = FAMILIES[self.name]
        if self.threshold and family.above:
            return family.above(self.threshold, **self.parameters)
        whole = {"type": self.name, **self.parameters}
        whole = family.as_table(**self.parameters) if family.as_table else whole
        truncated = {"type": "truncated", "min": self.threshold, "law": whole}
        return truncated if self.threshold else whole

    @functools.cached_property
    def law(self) -> Law:
        return read_law(self.table, {})


def rounded(value: float, digits: int = 7) -> float:
    return float(f"{value:.{digits}g}")


def ranked_laws(claims: Doubles, threshold: float = 0.0) -> list[FittedLaw]:
    """Fit each family for which there are enough distinct claims; the lowest AIC comes first."""
    distinct = np.unique(claims).size
    names = [
        name
        for name, family in FAMILIES.items()
        if distinct > 1 + 2 * len(family.shapes)
        or (name == "exponential" and claims.max() > threshold)
    ]
    fits = (fit_law(name, claims, threshold) for name in names)
    return sorted(filter(None, fits), key=lambda fitted: fitted.aic)


def fit_law(name: str, claims: Doubles, threshold: float = 0.0) -> FittedLaw | None:
    """Fit one family. Return None if none of its members gives the claims a likelihood."""
    family, logs = FAMILIES[name], np.log(claims)
    cost = _negative_log_likelihood(name, logs, threshold)
    count, errors = len(family.shapes) + 1, np.array([claims.size**-0.5])  # as in the closed forms
    if name == "exponential":
        best = np.log([claims.mean() - threshold])
    elif name == "pareto1":
        least = math.log(threshold or claims.min())
        best = np.array([-math.log(logs.mean() - least), least])
        count -= threshold > 0
    else:
        best, errors = _search(name, cost, logs)
    if (least_cost := cost(best)) >= _INFEASIBLE:
        return None
    parameters, stderr = _named(family, best, errors)
    if name == "pareto1":
        parameters["min"] = threshold or float(claims.min())
    share = math.exp(_log_share(family, best, threshold))
    aic = 2 * (count + least_cost)
    return FittedLaw(name, parameters, stderr, -least_cost, aic, threshold, share)


def _named(family: Family, point: Doubles, errors: Doubles) -> tuple[Table, Table]:
    """Return the parameters and their standard errors, from those of their logarithms."""
    keys, values, slopes = (*family.shapes, family.scale), np.exp(point), np.exp(point)
    if family.scale == "meanlog":
        values[-1], slopes[-1] = point[-1], 1
    parameters = {key: rounded(x) for key, x in zip(keys, values, strict=True)}
    stderr = {key: rounded(s * e, 3) for key, s, e in zip(keys, slopes, errors, strict=False)}
    return parameters, stderr


def _log_share(family: Family, point: Doubles, threshold: float) -> float:
    """Return log S(threshold), where `point` has the logarithms of the parameters."""
    if not threshold:
        return 0.0
    return float(family.log_survival(math.log(threshold) - point[-1], *np.exp(point[:-1])))


def _negative_log_likelihood(
    name: str, logs: Doubles, threshold: float
) -> Callable[[Doubles], float]:
    """Return minus the log-likelihood, as a function of the logarithms of the parameters."""
    family, (points, counts), jacobian = FAMILIES[name], _grouped(logs), logs.sum()
    least = -math.inf if name in ("exponential", "pareto") else _LEAST_LOG_SHARE

    def cost(point: Doubles) -> float:
        with np.errstate(all="ignore"):
            share = _log_share(family, point, threshold)
            densities = family.log_density(points - point[-1], *np.exp(point[:-1]))
            total = float(jacobian + logs.size * share - counts @ densities)
        return total if math.isfinite(total) and share >= least else _INFEASIBLE

    return cost


def _grouped(logs: Doubles) -> tuple[Doubles, Doubles]:
    """Replace many claims by the means and counts of narrow bins; the error is of second order."""
    if logs.size <= _BINS or not np.ptp(logs):
        return logs, np.ones(logs.size)
    bins = ((logs - logs.min()) / np.ptp(logs) * _BINS).astype(int)
    counts, sums = np.bincount(bins), np.bincount(bins, logs)
    return sums[counts > 0] / counts[counts > 0], counts[counts > 0].astype(float)


def _search(name: str, cost: Callable[[Doubles], float], logs: Doubles) -> tuple[Doubles, Doubles]:
    """Return the logarithms of the best parameters, and their standard errors."""
    family, centre = FAMILIES[name], logs.mean()
    shapes = np.log(_SHAPES.get(name, _DEFAULT_SHAPES))
    scales = centre - _FARTHEST_SCALE, centre + _FARTHEST_SCALE
    bounds = np.array([*[shapes] * len(family.shapes), scales])
    guess = np.clip(np.log(family.guess(logs.std())), shapes[0] + 0.5, shapes[1] - 0.5)
    best = np.append(guess, centre - guess[0] * (name == "gamma"))
    for step in (0.4, -0.1):  # a second simplex frees one that has collapsed on a ridge
        simplex = best + step * np.vstack([np.zeros(best.size), np.eye(best.size)])
        options = {"initial_simplex": simplex.clip(*bounds.T), "xatol": 1e-6, "fatol": 1e-6}
        best = optimize.minimize(cost, best, method="Nelder-Mead", bounds=bounds, options=options).x
    is_inside = (np.abs(bounds - best[:, None]) > 0.01).all()
    return best, _standard_errors(cost, best) if is_inside else np.empty(0)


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
