"""From sums of weights to estimates, and whether they can be trusted.

A path's weight w is its likelihood ratio (see `mixture`) if it is ruined, and 0 otherwise. Its mean is
unbiased (Asmussen and Glynn 2007), and the effective sample size is (sum w)^2 / sum w^2. Over n paths,

    probability = mean of w,    stderr^2 = (variance of w) / n + (2 W / n)^2.

The sample variance cannot show paths that are so unlikely under the mixture that none was drawn. But no
weight is above a bound W, so a set of paths that n draws would meet k times adds at most k W / n to the
probability. The second term allows for k = `UNSEEN_PATHS`, which is our own choice. A tilt of
the uniforms has k = 1, which is what Wilson's 95% interval allows for in a plain run, where W = 1.
"""

from typing import NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.numerics.confidence_intervals import normal_quantile, proportional_score, wilson
from ruindist.simulation import exact_sums
from ruindist.study.estimator import Tilt

FEWEST_EFFECTIVE = 100
UNSEEN_PATHS = 2
CONTRADICTION = 5.0  # standard errors
_MOST_UNSEEN = 0.1  # of a trusted estimate, that unseen paths may add
_MOST_DOUBT = 0.1  # the relative variance of the estimated variance, as MCNP's users judge it
_ROUNDING = 30.0  # the most by which weights may pass their bound, as tilts act on bins' means
_SMALLEST = 1e-140  # below it, squares of weights underflow
_UNDERFLOW = 1e-290


class Checks(NamedTuple):
    """What is known of each estimate apart from the run's own paths. All are 0 where the
    probability itself is known."""

    weight_bound: Doubles
    least_probability: Doubles  # from a lower bound, or from an independent pilot run
    table_error: (
        Doubles  # the probability of an amount that is beyond its law's table and may matter
    )


def weighted_estimates(
    sums: Longs,
    paths: Longs,
    checks: Checks,
    baseline_checks: Checks,
    is_baseline: np.ndarray,
    confidence: float,
    tilt: Tilt | None,
) -> dict[str, np.ndarray]:
    """`sums` is [cell, *thresholds.shape, one of `kernels.tallies.weights.MOMENTS`, exact sum]."""
    mean, square, _, *other = np.moveaxis(exact_sums.as_floats(sums), -1, 0) / paths
    mean[mean < _UNDERFLOW] = 0
    unseen_paths = 1 if tilt else UNSEEN_PATHS
    is_known = (checks.weight_bound == 0) & (paths > 0)
    unseen = _unseen(checks, paths, unseen_paths)
    stderr = np.hypot(np.sqrt(np.maximum(square - mean**2, 0) / paths), unseen)
    stderr = np.where(mean > _SMALLEST, stderr, np.where(is_known, 0, np.nan))
    lower, upper = weighted_limits(np.minimum(mean, 1), stderr, paths, is_known, confidence, tilt)
    first, second, fourth, *_ = np.moveaxis(exact_sums.as_logarithms(sums), -1, 0)
    effective = np.exp(2 * first - second)
    is_steady = (effective >= FEWEST_EFFECTIVE) & (np.exp(fourth - 2 * second) <= _MOST_DOUBT)
    is_complete = (unseen <= _MOST_UNSEEN * mean) & (checks.table_error <= stderr)
    is_consistent = mean + CONTRADICTION * stderr >= checks.least_probability
    is_consistent &= np.exp((fourth - second) / 2) <= _ROUNDING * checks.weight_bound
    found = {
        "probability": np.minimum(mean, 1),
        "stderr": stderr,
        "lower": lower,
        "upper": upper,
        "effective_paths": np.where(mean == 0, 0, effective),
        "trusted": is_known | is_steady & is_complete & is_consistent,
    }
    if other:
        either = np.maximum(unseen, _unseen(baseline_checks, paths, unseen_paths))
        found |= _differences(mean, square, other, either, paths, is_baseline, confidence)
    return found


def _unseen(checks: Checks, paths: Longs, unseen_paths: float) -> Doubles:
    """What paths that were never drawn may add to the probability."""
    return np.minimum(unseen_paths * checks.weight_bound / paths, 1)


def weighted_limits(
    mean: Doubles,
    stderr: Doubles,
    paths: Longs,
    is_known: np.ndarray,
    confidence: float,
    tilt: Tilt | None,
) -> tuple[Doubles, Doubles]:
    """Where no path was ruined, nothing shows the scale of the weights, and the upper limit is NaN.

    A tilt's weights are known to be at most W. They vary most if each is 0 or W, so Wilson's limit for
    that case is an upper limit too, and is the lower one where the estimate is below about W / n.
    """
    z = normal_quantile(confidence)
    lower, upper = proportional_score(mean, stderr, z)
    if tilt:
        most = tilt.weight_bound
        upper = np.fmin(upper, most * wilson(mean / most * paths, paths, confidence)[1])
    # Weights that were all alike say nothing of the paths, as yet unseen, that are not ruined.
    lower = np.minimum(np.nan_to_num(lower), mean / (1 + z * z / paths))
    return np.where(is_known, mean, lower), np.where(is_known, mean, np.minimum(upper, 1))


def _differences(
    mean: Doubles,
    square: Doubles,
    other: list[Doubles],
    unseen: Doubles,
    paths: Longs,
    is_baseline: np.ndarray,
    confidence: float,
) -> dict[str, np.ndarray]:
    base, base_square, product = other
    gap, z = np.minimum(mean, 1) - np.minimum(base, 1), normal_quantile(confidence)
    coupled = np.maximum(square + base_square - 2 * product - (mean - base) ** 2, 0)
    coupled[is_baseline] = 0
    variance = coupled / paths + unseen**2
    variance[is_baseline] = 0
    # As Tango's interval does, it allows for a few discordant paths of a typical weight.
    typical = (square + base_square) / (mean + base)
    margin = z * np.sqrt(variance + (z * typical / paths) ** 2)
    margin[is_baseline] = 0
    apart = square - mean**2 + base_square - base**2
    return {
        "difference": gap,
        "difference_stderr": np.sqrt(variance),
        "difference_lower": gap - margin,
        "difference_upper": gap + margin,
        "variance_ratio": np.where(coupled > 0, apart / coupled, np.nan),
    }
