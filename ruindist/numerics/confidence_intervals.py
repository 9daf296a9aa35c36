"""Confidence intervals for probabilities, means and differences estimated from n paths.

Most are score intervals. With z the normal quantile of the confidence level, such an interval holds
every value m for which

    n (estimate - m)^2 <= z^2 V(m),

where V(m) is the variance of one path if m were the truth. Unlike estimate +- z stderr, it keeps
its width and nearly its coverage when few paths, or none, are ruined.

- `wilson`: V(m) = m (1 - m), from Wilson (1927).
- `tango`: V(m) = q(m) - m^2 for a difference m of two probabilities on the same paths, where q(m)
  is the maximum-likelihood estimate, given m, of the probability that a path is ruined in only one
  of the two models. It is from Tango (1998).
- `weighted_score`, `proportional_score` and `skewed_margins` are our own, approximate, analogues
  for means.

`clopper_pearson` inverts the exact binomial test instead, after Clopper and Pearson (1934).
"""

import functools
import math
from statistics import NormalDist

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.numerics.chunks import in_chunks
from ruindist.numerics.special_functions import special


def normal_quantile(confidence: float) -> float:
    """Return the z such that a standard normal lies within +-z with this probability."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def wilson(count: Longs | Doubles, paths: Longs, confidence: float) -> tuple[Doubles, Doubles]:
    """Return the lower and upper limits for a probability, from `count` hits in `paths`."""
    z, n = normal_quantile(confidence), paths.astype(float)
    radius = z * z / 2 + z * np.sqrt(count * (n - count) / n + z * z / 4)
    upper = np.where(count == paths, 1, (count + radius) / (n + z * z))
    # The lower root comes from the known product of the roots, which avoids a cancellation.
    return count / n * count / (count + radius), upper


def clopper_pearson(count: Longs, paths: Longs, confidence: float) -> tuple[Doubles, Doubles]:
    """Return limits for a probability whose coverage is never below `confidence`."""
    tail = (1 - confidence) / 2
    lower = np.where(count > 0, special().betaincinv(count, paths - count + 1, tail), 0)
    return lower, np.where(count < paths, special().betainccinv(count + 1, paths - count, tail), 1)


def weighted_score(
    mean: Doubles, mean_abs: Doubles, square: Doubles, paths: Longs, confidence: float
) -> tuple[Doubles, Doubles]:
    """Return limits for the mean of an X that is often 0, from the sample means of X, |X| and X^2.

    For X >= 0 it takes V(m) = m (c - m), with c = E X^2 / E|X| the typical size of an X that is not
    0. So it is Wilson's interval if X is 0 or 1. If X was always 0, both limits are NaN.
    """
    z, typical = normal_quantile(confidence), square / mean_abs
    centre = paths * mean + z * z / 2 * typical * mean / mean_abs
    radius = z * np.sqrt(paths * np.maximum(square - mean**2, 0) + (z * typical / 2) ** 2)
    return (centre - radius) / (paths + z * z), (centre + radius) / (paths + z * z)


def proportional_score(mean: Doubles, stderr: Doubles, z: float) -> tuple[Doubles, Doubles]:
    """Return limits for a mean of skewed amounts, taking V(m) in proportion to m."""
    k = (z * stderr / mean) ** 2
    factor = 1 + k / 2 + np.sqrt(k + k * k / 4)
    return mean / factor, mean * factor


def skewed_margins(
    stderr: Doubles, skewness: Doubles, count: Doubles, confidence: float
) -> tuple[Doubles, Doubles]:
    """Return how far the limits lie below and above the mean of `count` skewed amounts.

    It takes Student's t for z, and V(m) = s^2 + g s (m - mean), which is how exponential tilting
    moves a variance s^2 at the skewness g. A small sample that has missed the long tail understates
    g too, so g is the sample's times 1 + 10 / sqrt(count), a factor that was set by simulation.
    Neither margin is less than Student's.
    """
    t, root = -special().stdtrit(count - 1, (1 - confidence) / 2), np.sqrt(count)
    shift = t * skewness * (1 + 10 / root) / (2 * root)
    below, above = (t * stderr * np.maximum(np.hypot(1, k) + k, 1) for k in (-shift, shift))
    return below, above


def tango(
    only_here: Longs, only_baseline: Longs, paths: Longs, confidence: float
) -> tuple[Doubles, Doubles]:
    """Return limits for a difference, from the counts of paths ruined in only one model."""
    z = normal_quantile(confidence)
    here, there, n = (x.astype(float) for x in np.broadcast_arrays(only_here, only_baseline, paths))
    return -_upper_limit(there, here, n, z), _upper_limit(here, there, n, z)


def _upper_limit(here: Doubles, there: Doubles, n: Doubles, z: float) -> Doubles:
    solve = functools.partial(_solve, z=z)  # in chunks that stay in the CPU's cache
    return in_chunks(solve, here.ravel(), there.ravel(), n.ravel(), rows=8192).reshape(here.shape)


def _solve(here: Doubles, there: Doubles, n: Doubles, z: float) -> Doubles:
    """Return the d above the estimate with n (d - estimate)^2 = z^2 (q(d) - d^2).

    The function q, which is `middle + root` below, is convex. Each iteration replaces it by its
    tangent and solves the quadratic equation that remains.
    """
    estimate, observed, k = (here - there) / n, (here + there) / n, z * z / n
    limit = np.minimum(estimate + np.sqrt(k * observed) + k, 1)
    for _ in range(8):
        middle = (observed + limit * estimate) / 2
        root = np.sqrt(np.maximum(middle**2 - limit * (estimate - limit * (1 - observed)), 0))
        numerator = middle * estimate - estimate + 2 * limit * (1 - observed)
        slope = np.clip(estimate / 2 + numerator / np.maximum(2 * root, 1e-150), -1, 1)
        variance = np.maximum(middle + root + slope * (estimate - limit) - estimate**2, 0)
        shift = k * (slope / 2 - estimate)
        limit = estimate + (shift + np.sqrt(shift**2 + (1 + k) * k * variance)) / (1 + k)
    return np.minimum(limit, 1)


def skewed_score(estimate: float, variance: float, third: float, z: float) -> tuple[float, float]:
    """Return limits for a mean, given the variance and the third central moment of its estimate.

    It takes V(m) to rise with m at the rate third / variance, as it does in an exponential family.
    For a Poisson count it is the usual score interval.
    """
    shift = z * z * third / (2 * variance) if variance else 0.0
    radius = math.sqrt(shift**2 + z * z * variance)
    return estimate + shift - radius, estimate + shift + radius
