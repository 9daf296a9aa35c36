"""Score intervals, which keep their width and their coverage when counts are small or zero."""

from statistics import NormalDist

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.numerics.special_functions import special


def normal_quantile(confidence: float) -> float:
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def wilson(count: Longs, paths: Longs, confidence: float) -> tuple[Doubles, Doubles]:
    """Wilson's (1927) interval for a probability."""
    z, n = normal_quantile(confidence), paths.astype(float)
    reach = z * z / 2 + z * np.sqrt(count * (n - count) / n + z * z / 4)
    upper = np.where(count == paths, 1, (count + reach) / (n + z * z))
    # The roots' product is known, which spares the lower one a cancellation.
    return count / n * count / (count + reach), upper


def clopper_pearson(count: Longs, paths: Longs, confidence: float) -> tuple[Doubles, Doubles]:
    """Never less sure than stated, however small the count and high the confidence."""
    tail = (1 - confidence) / 2
    lower = np.where(count > 0, special().betaincinv(count, paths - count + 1, tail), 0)
    return lower, np.where(count < paths, special().betainccinv(count + 1, paths - count, tail), 1)


def weighted_score(
    mean: Doubles, size: Doubles, square: Doubles, paths: Longs, confidence: float
) -> tuple[Doubles, Doubles]:
    """Wilson's interval carried over to a mean of X that is often 0, from the means of X, |X| and X ** 2.

    It is Wilson's own where X is 0 or 1. If X was always 0 its scale is unknown, and both are NaN.
    """
    z, typical = normal_quantile(confidence), square / size
    centre = paths * mean + z * z / 2 * typical * mean / size
    reach = z * np.sqrt(paths * np.maximum(square - mean**2, 0) + (z * typical / 2) ** 2)
    return (centre - reach) / (paths + z * z), (centre + reach) / (paths + z * z)


def proportional_score(mean: Doubles, stderr: Doubles, z: float) -> tuple[Doubles, Doubles]:
    """For a mean of skewed amounts, whose variance is taken to grow in proportion to it."""
    k = (z * stderr / mean) ** 2
    factor = 1 + k / 2 + np.sqrt(k + k * k / 4)
    return mean / factor, mean * factor


def tango(
    only_here: Longs, only_baseline: Longs, paths: Longs, confidence: float
) -> tuple[Doubles, Doubles]:
    """Tango's (1998) interval for a difference of two probabilities, from the discordant paths."""
    z = normal_quantile(confidence)
    here, there, n = (x.astype(float) for x in np.broadcast_arrays(only_here, only_baseline, paths))
    return -_upper_limit(there, here, n, z), _upper_limit(here, there, n, z)


def _upper_limit(here: Doubles, there: Doubles, n: Doubles, z: float) -> Doubles:
    limit = np.empty(here.size)
    for start in range(0, here.size, 8192):  # pieces that stay in cache
        part = slice(start, start + 8192)
        limit[part] = _solve(here.flat[part], there.flat[part], n.flat[part], z)
    return limit.reshape(here.shape)


def _solve(here: Doubles, there: Doubles, n: Doubles, z: float) -> Doubles:
    """The d above the estimate with n (d - estimate) ** 2 = z ** 2 (discordance(d) - d ** 2).

    discordance(d), the likeliest chance of a discordant path given d, is convex. Each round
    replaces it by its tangent and solves the quadratic that remains.
    """
    estimate, observed, k = (here - there) / n, (here + there) / n, z * z / n
    limit = np.minimum(estimate + np.sqrt(k * observed) + k, 1)
    for _ in range(8):
        middle = (observed + limit * estimate) / 2
        root = np.sqrt(np.maximum(middle**2 - limit * (estimate - limit * (1 - observed)), 0))
        root_slope = (middle * estimate - estimate + 2 * limit * (1 - observed)) / np.maximum(
            2 * root, 1e-150
        )
        slope = np.clip(estimate / 2 + root_slope, -1, 1)
        variance = np.maximum(middle + root + slope * (estimate - limit) - estimate**2, 0)
        lean = k * (slope / 2 - estimate)
        limit = estimate + (lean + np.sqrt(lean**2 + (1 + k) * k * variance)) / (1 + k)
    return np.minimum(limit, 1)
