"""Fit a copula to the events that hit several lines, by pairwise pseudo-likelihood.

Events hit different sets of lines, so the fit goes pair by pair; in these families any two lines
have a copula of the same family. Claims are replaced by their ranks u and v, divided by n + 1, so
the lines' laws play no part, as in Genest, Ghoudi and Rivest (1995). We maximise

    sum over pairs of lines, and over events that hit both, of log c(u, v) / (m - 1),

where c is the copula's density and m the number of lines that the event hit. The weight 1 / (m - 1)
counts each claim once.

Two parameters come from Kendall's tau instead. A Gaussian or t correlation is sin(pi tau / 2), and
a negative Clayton parameter is 2 tau / (1 - tau). For these, and the densities, see McNeil, Frey
and Embrechts (2015). Families are ranked by AIC, which is only a guide beyond two lines.
"""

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
    """A fitted family. `parameters` are the keys of a study's `copula`."""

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
    weights: Doubles  # 1 / (m - 1), by event
    tau: float
    p_value: float


def pairs_of(amounts: Doubles) -> list[Pair]:
    """Return the pairs of lines that were hit together often enough."""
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
    """Fit the named family or, for "best", all that suit so many lines; lowest AIC first."""
    if not pairs:
        raise StudyError(f"no two lines were hit together {FEWEST_PAIRS} times", "copula")
    if name == "fgm" and lines > 2:
        raise StudyError(f"the fgm copula is for two lines, not {lines}", "copula")
    names = [x for x in COPULAS if lines == 2 or x != "fgm"] if name == "best" else [name]
    fits = [(_with_theta if x in _ONE_PARAMETER else _elliptical)(x, pairs, lines) for x in names]
    return sorted(fits, key=lambda fitted: fitted.aic)


def _maximise(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Return where a function is largest between two limits, and its value there."""
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=(low, high), method="bounded", options={"xatol": 1e-4}
    )
    return found.x, -found.fun


def _elliptical(name: str, pairs: list[Pair], lines: int) -> FittedCopula:
    matrix = _correlations(pairs, lines)
    keys: dict[str, Any] = {"correlation": matrix.tolist() if lines > 2 else matrix[0, 1].item()}

    def likelihood(density: Callable[..., Doubles], *more: float) -> float:
        return float(sum(x.weights @ density(x.u, x.v, matrix[x.lines], *more) for x in pairs))

    if name == "gaussian":
        best = likelihood(_gaussian)
    else:
        log_df, best = _maximise(lambda x: likelihood(_t, math.exp(x)), 0, 5.3)
        keys["df"] = rounded(math.exp(log_df), 4)
    return FittedCopula(name, keys, best, 2 * (len(pairs) + (name == "t") - best))


def _correlations(pairs: list[Pair], lines: int) -> Doubles:
    """Return the correlation matrix from Kendall's tau, with its eigenvalues raised to be positive.

    Lines that are seldom hit together get the mean tau of the others.
    """
    matrix = np.where(np.eye(lines), 1, math.sin(math.pi / 2 * np.mean([x.tau for x in pairs])))
    for pair in pairs:
        matrix[pair.lines] = matrix[pair.lines[::-1]] = math.sin(math.pi / 2 * pair.tau)
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * np.maximum(values, 1e-3)) @ vectors.T
    scales = np.sqrt(np.diag(matrix))
    return np.round((matrix + matrix.T) / 2 / np.outer(scales, scales), 6) + 0.0


def _with_theta(name: str, pairs: list[Pair], lines: int) -> FittedCopula:
    density, low, high = _ONE_PARAMETER[name]
    u, v, weights = np.hstack([(pair.u, pair.v, pair.weights) for pair in pairs])

    def likelihood(theta: float) -> float:
        return float(weights @ density(u, v, theta))

    if name == "clayton" and lines == 2 and pairs[0].tau < 0:
        # Its support then depends on theta, and one point outside would decide a likelihood's peak.
        theta = max(2 * pairs[0].tau / (1 - pairs[0].tau), -0.999)
        best = likelihood(theta)
    else:
        theta, best = _maximise(likelihood, low, high)
    return FittedCopula(name, {"theta": rounded(theta, 4)}, best, 2 * (1 - best))


def _gaussian(u: Doubles, v: Doubles, rho: float) -> Doubles:
    """Return the log density of the copula, as do the functions below."""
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


# The log density, and the range of theta that is searched.
_ONE_PARAMETER = {"clayton": (_clayton, 1e-4, 60), "gumbel": (_gumbel, 1, 60), "fgm": (_fgm, -1, 1)}
