"""Bounds on the joint kinds of ruin from those on each line. Arrays are [line, time, count, point]."""

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.formulas.answers import Bound


def marginal_bounds(kind: str, lower: Doubles, upper: Doubles) -> list[Bound]:
    """Whatever the dependence."""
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
    """On `and` or `or`, for positively dependent lines (Zhou 5.2.3)."""
    if kind == "and":
        return Bound("product", lower=lower.prod(axis=0))
    with np.errstate(divide="ignore"):
        return Bound("product", upper=-np.expm1(np.log1p(-upper).sum(axis=0)) + 0.0)


def counting_bound(kind: str, lower: Doubles, upper: Doubles, other: Bound) -> Bound:
    """On `and` from `or`, or the reverse. The lines' probabilities add up to the mean number that
    are ruined, which lies from `or` + (lines - 1) `and` to (lines - 1) `or` + `and`."""
    rest, rounding = len(lower) - 1, 4 * len(lower) * EPSILON
    least, most = lower.sum(axis=0) * (1 - rounding), upper.sum(axis=0) * (1 + rounding)
    if kind == "and":
        low, high = least - rest * other.upper, (most - other.lower) / rest
    else:
        low, high = (least - other.upper) / rest, most - rest * other.lower
    return Bound("inclusion-exclusion", np.clip(low, 0, 1), np.clip(high, 0, 1))
