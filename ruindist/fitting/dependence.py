"""Fit a copula to the events that hit several lines.

Events hit different sets of lines, so the fit goes pair by pair: any two lines of these families
have a copula of the same family. Only ranks are used, so the lines' laws play no part.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.likelihood import rounded

COPULAS = ("gaussian", "t", "clayton", "gumbel", "fgm")
FEWEST_PAIRS = 10
_MOST_POINTS = 60_000  # over all pairs; more would only slow the search


@dataclass(frozen=True)
class FittedCopula:
    """`parameters` are keys of a study's `copula`. Past two lines, `aic` is only a guide."""

    name: str
    parameters: dict[str, Any]
    log_likelihood: float
    aic: float


@dataclass(frozen=True, eq=False)
class Pair:
    """The events that hit two lines, as ranks in (0, 1)."""

    lines: tuple[int, int]
    u: Doubles
    v: Doubles
    weights: Doubles  # an event of m lines is in m - 1 pairs for each of them
    tau: float
    p_value: float


def pairs_of(amounts: Doubles) -> list[Pair]:
    """Those that were hit together often enough."""
    amounts = amounts[np.count_nonzero(amounts, axis=1) > 1]
    hit = amounts > 0
    together, others = hit.T.astype(float) @ hit, hit.sum(axis=1) - 1
    chosen = np.argwhere(np.triu(together >= FEWEST_PAIRS, 1)).tolist()
    pairs, most = [], max(_MOST_POINTS // max(len(chosen), 1), 2000)
    for i, j in chosen:
        rows = np.flatnonzero(hit[:, i] & hit[:, j])
        rows = rows[:: -(-rows.size // most)]
        u, v = (stats.rankdata(amounts[rows, k]) / (rows.size + 1) for k in (i, j))
        if np.ptp(u) and np.ptp(v):
            tau, p_value = stats.kendalltau(u, v)
            pairs.append(Pair((i, j), u, v, 1 / others[rows], tau, p_value))
    return pairs


def ranked_copulas(pairs: list[Pair], lines: int, name: str = "best") -> list[FittedCopula]:
    """One family, or for "best" all that suit so many lines, the lowest AIC first."""
    if not pairs:
        raise StudyError(f"no two lines were hit together {FEWEST_PAIRS} times", "copula")
    if name == "fgm" and lines > 2:
        raise StudyError(f"the fgm copula is for two lines, not {lines}", "copula")
    names = [x for x in COPULAS if lines == 2 or x != "fgm"] if name == "best" else [name]
    fits = [
        _elliptical(x, pairs, lines) if x in ("gaussian", "t") else _with_theta(x, pairs, lines)
        for x in names
    ]
    return sorted(fits, key=lambda fitted: fitted.aic)


def _peak(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=(low, high), method="bounded", options={"xatol": 1e-4}
    )
    return found.x, -found.fun


def _elliptical(name: str, pairs: list[Pair], lines: int) -> FittedCopula:
    matrix = _correlations(pairs, lines)
    keys: dict[str, Any] = {"correlation": matrix.tolist() if lines > 2 else matrix[0, 1].item()}

    def likelihood(density: Callable[..., Doubles]) -> float:
        return float(sum(x.weights @ density(x.u, x.v, matrix[x.lines]) for x in pairs))

    if name == "gaussian":
        height = likelihood(_gaussian)
    else:
        log_df, height = _peak(lambda x: likelihood(functools.partial(_t, df=math.exp(x))), 0, 5.3)
        keys["df"] = rounded(math.exp(log_df), 4)
    return FittedCopula(name, keys, height, 2 * (len(pairs) + (name == "t") - height))


def _correlations(pairs: list[Pair], lines: int) -> Doubles:
    """From Kendall's tau, made positive definite. Lines seldom hit together get the mean tau."""
    matrix = np.where(np.eye(lines), 1, math.sin(math.pi / 2 * np.mean([x.tau for x in pairs])))
    for pair in pairs:
        matrix[pair.lines] = matrix[pair.lines[::-1]] = math.sin(math.pi / 2 * pair.tau)
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * np.maximum(values, 1e-3)) @ vectors.T
    scales = np.sqrt(np.diag(matrix))
    return np.round((matrix + matrix.T) / 2 / np.outer(scales, scales), 6) + 0.0


def _with_theta(name: str, pairs: list[Pair], lines: int) -> FittedCopula:
    density, low, high = {
        "clayton": (_clayton, 1e-4, 60),
        "gumbel": (_gumbel, 1, 60),
        "fgm": (_fgm, -1, 1),
    }[name]
    u, v, weights = (
        np.concatenate([getattr(x, key) for x in pairs]) for key in ("u", "v", "weights")
    )

    def likelihood(theta: float) -> float:
        return float(weights @ density(u, v, theta))

    if name == "clayton" and lines == 2 and pairs[0].tau < 0:
        # Its support then depends on theta, and one point outside would decide a likelihood's peak.
        theta = max(2 * pairs[0].tau / (1 - pairs[0].tau), -0.999)
        height = likelihood(theta)
    else:
        theta, height = _peak(likelihood, low, high)
    return FittedCopula(name, {"theta": rounded(theta, 4)}, height, 2 * (1 - height))


def _gaussian(u: Doubles, v: Doubles, rho: float) -> Doubles:
    x, y, rest = special.ndtri(u), special.ndtri(v), 1 - rho**2
    return (2 * rho * x * y - rho**2 * (x**2 + y**2)) / (2 * rest) - math.log(rest) / 2


def _t(u: Doubles, v: Doubles, rho: float, df: float) -> Doubles:
    levels, places = np.unique([u, v], return_inverse=True)  # both have much the same ranks
    (x, y), rest = special.stdtrit(df, levels)[places].reshape(2, -1), 1 - rho**2
    constant = special.gammaln([df / 2 + 1, df / 2, df / 2 + 0.5]) @ [1, 1, -2] - math.log(rest) / 2
    joint = (df + 2) / 2 * np.log1p((x**2 - 2 * rho * x * y + y**2) / (df * rest))
    return constant - joint + (df + 1) / 2 * (np.log1p(x**2 / df) + np.log1p(y**2 / df))


def _clayton(u: Doubles, v: Doubles, theta: float) -> Doubles:
    inner = u**-theta + v**-theta - 1
    density = math.log1p(theta) - (1 + theta) * np.log(u * v)
    density -= (2 + 1 / theta) * np.log(np.maximum(inner, 1e-300))
    return np.where(inner > 0, density, math.log(1e-300))


def _gumbel(u: Doubles, v: Doubles, theta: float) -> Doubles:
    x, y = -np.log(u), -np.log(v)
    log_sum = np.logaddexp(theta * np.log(x), theta * np.log(y))
    root = np.exp(log_sum / theta)
    powers = (theta - 1) * np.log(x * y) + (1 / theta - 2) * log_sum
    return x + y - root + powers + np.log(root + theta - 1)


def _fgm(u: Doubles, v: Doubles, theta: float) -> Doubles:
    return np.log1p(theta * (1 - 2 * u) * (1 - 2 * v))
