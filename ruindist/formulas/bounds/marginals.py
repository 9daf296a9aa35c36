"""Bounds on `or`, `and` and `sim` from the ruin probabilities p_1, ..., p_m of the single lines.

Whatever the dependence, the Boole and Frechet inequalities give

    max p_j <= or <= sum p_j,     sim <= and <= min p_j,     and >= 1 - sum (1 - p_j).

The mean number of ruined lines is sum p_j, so also

    or + (m - 1) and <= sum p_j <= (m - 1) or + and.

If the lines' ruins are positively dependent, then as in Zhou (2006), 5.2.3,

    and >= prod p_j,     or <= 1 - prod (1 - p_j).

`lower` and `upper` enclose the p_j, as [line, time, count, point].
"""

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.formulas.answers import Bound


def marginal_bounds(kind: str, lower: Doubles, upper: Doubles) -> list[Bound]:
    """Return the Boole and Frechet bounds on this kind of ruin."""
    if kind == "or":
        return [
            Bound("riskiest line", lower=lower.max(axis=0)),
            Bound("union", upper=np.minimum(upper.sum(axis=0), 1)),
        ]
    bounds = [Bound("safest line", upper=upper.min(axis=0))]
    if kind == "and":
        bounds.append(Bound("frechet", lower=np.maximum(1 - (1 - lower).sum(axis=0) - EPSILON, 0)))
    return bounds


def product_bound(kind: str, lower: Doubles, upper: Doubles) -> Bound:
    """Return the bound on `and` or `or` that needs positive dependence."""
    if kind == "and":
        return Bound("product", lower=lower.prod(axis=0))
    with np.errstate(divide="ignore"):
        return Bound("product", upper=-np.expm1(np.log1p(-upper).sum(axis=0)) + 0.0)


def counting_bound(kind: str, lower: Doubles, upper: Doubles, other: Bound) -> Bound:
    """Bound `and` from the `other` bound, on `or`, or the reverse, by the number ruined."""
    rest, rounding = len(lower) - 1, 4 * len(lower) * EPSILON
    least, most = lower.sum(axis=0) * (1 - rounding), upper.sum(axis=0) * (1 + rounding)
    if kind == "and":
        low, high = least - rest * other.upper, (most - other.lower) / rest
    else:
        low, high = (least - other.upper) / rest, most - rest * other.lower
    return Bound("inclusion-exclusion", np.clip(low, 0, 1), np.clip(high, 0, 1))
