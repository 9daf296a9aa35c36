"""From sums of weights to estimates, and whether they can be trusted."""

import numpy as np

from ruindist.kernels.tiles import Doubles, Longs
from ruindist.simulation import exact_sums
from ruindist.simulation.intervals import normal_quantile, proportional_score

FEWEST_EFFECTIVE = 100
_MOST_DOUBT = 0.1  # the relative variance of the estimated variance, as MCNP's users judge it
_SMALLEST = 1e-140  # below it, squares of weights underflow
_UNDERFLOW = 1e-290


def weighted_estimates(
    sums: Longs, paths: Longs, is_known: np.ndarray, is_baseline: np.ndarray, confidence: float
) -> dict[str, np.ndarray]:
    """`sums` is [cell, *thresholds.shape, one of `kernels.weights.MOMENTS`, exact sum]."""
    mean, square, _, *other = np.moveaxis(exact_sums.as_floats(sums), -1, 0) / paths
    mean[mean < _UNDERFLOW] = 0
    logs = np.moveaxis(exact_sums.as_logarithms(sums), -1, 0)
    effective, doubt = np.exp(2 * logs[0] - logs[1]), np.exp(logs[2] - 2 * logs[1])
    variance = np.maximum(square - mean**2, 0)
    stderr = np.where(mean > _SMALLEST, np.sqrt(variance / paths), np.where(is_known, 0, np.nan))
    lower, upper = weighted_limits(np.minimum(mean, 1), stderr, paths, is_known, confidence)
    found = {
        "probability": np.minimum(mean, 1),
        "stderr": stderr,
        "lower": lower,
        "upper": upper,
        "effective_paths": np.where(mean == 0, 0, effective),
        "trusted": is_known
        | (effective >= FEWEST_EFFECTIVE) & (doubt <= _MOST_DOUBT) & (mean > _SMALLEST),
    }
    if other:
        found |= _differences(mean, square, other, paths, is_baseline, confidence)
    return found


def weighted_limits(
    mean: Doubles, stderr: Doubles, paths: Longs, is_known: np.ndarray, confidence: float
) -> tuple[Doubles, Doubles]:
    """Where no path was ruined, nothing shows the scale of the weights, and the upper limit is NaN."""
    z = normal_quantile(confidence)
    lower, upper = proportional_score(mean, stderr, z)
    # Weights that were all alike say nothing of the paths, as yet unseen, that are not ruined.
    lower = np.minimum(np.nan_to_num(lower), mean / (1 + z * z / paths))
    return np.where(is_known, mean, lower), np.where(is_known, mean, np.minimum(upper, 1))


def _differences(
    mean: Doubles,
    square: Doubles,
    other: list[Doubles],
    paths: Longs,
    is_baseline: np.ndarray,
    confidence: float,
) -> dict[str, np.ndarray]:
    base, base_square, product = other
    gap, z = np.minimum(mean, 1) - np.minimum(base, 1), normal_quantile(confidence)
    coupled = np.maximum(square + base_square - 2 * product - (mean - base) ** 2, 0)
    coupled[is_baseline] = 0
    # As Tango's interval does, it allows for a few discordant paths of a typical weight.
    typical = (square + base_square) / (mean + base)
    reach = z * np.sqrt(paths * coupled + (z * typical) ** 2) / paths
    reach[is_baseline] = 0
    apart = square - mean**2 + base_square - base**2
    return {
        "difference": gap,
        "difference_stderr": np.sqrt(coupled / paths),
        "difference_lower": gap - reach,
        "difference_upper": gap + reach,
        "variance_ratio": np.where(coupled > 0, apart / coupled, np.nan),
    }
