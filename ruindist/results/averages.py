"""Estimates averaged over a random initial capital U.

The quantity is E[psi(U)], where psi is the probability of ruin, known only at the capitals that were
run. As psi falls, rounding U up to those capitals gives a lower bound, and rounding it down an upper
one. The estimate is halfway between, and the interval runs from a confidence limit of one to that of
the other.
"""

import numpy as np

from ruindist.numerics.confidence_intervals import normal_quantile, weighted_score
from ruindist.study.capital_law import capital_weights
from ruindist.study.study import Study


def _weighted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Add along the last axis in order, so that the rounding does not depend on the number of cells."""
    return np.cumsum(values * weights, axis=-1)[..., -1]


def averaged(estimates: dict[str, np.ndarray], study: Study) -> dict[str, np.ndarray]:
    """Intervals cover the error from the capitals' spacing as well as that from sampling."""
    capitals, confidence = study.thresholds.capitals.common, study.settings.confidence
    up, down, below = capital_weights(study.capital_law, capitals)
    order, shape = np.argsort(capitals), estimates["probability"].shape
    rising = {name: x[..., order] for name, x in estimates.items() if x.shape == shape}
    p, paths, z = rising["probability"], rising["paths"][..., 0], normal_quantile(confidence)
    middle = (up + down) / (up + down).sum()

    def square(weights: np.ndarray) -> np.ndarray:
        """A path that is ruined at a capital is ruined at all lower ones."""
        return _weighted(p, np.diff(np.cumsum(weights) ** 2, prepend=0))

    def limit(weights: np.ndarray, side: int) -> np.ndarray:
        mean = _weighted(p, weights)
        bound = weighted_score(mean, mean, square(weights), paths, confidence)[side]
        unseen = side * z * z / (paths + z * z)  # as if the next ruin were at every capital
        return np.where(mean == 0, unseen, bound)

    def total(name: str) -> np.ndarray:
        return _weighted(rising[name], middle)

    def spacing(chances: np.ndarray) -> np.ndarray:
        return _weighted(chances, down - up) + below

    with np.errstate(divide="ignore", invalid="ignore"):
        missed = total("truncation_bias") if "truncation_bias" in rising else 0
        found = {
            "probability": (mean := total("probability")),
            "probability_stderr": np.sqrt(np.maximum(square(middle) - mean**2, 0) / paths),
            "probability_lower": np.maximum(limit(up, 0), 0),
            "probability_upper": np.minimum(limit(down, 1) + below + missed, 1),
        }
    if study.estimator.is_weighted:  # errors at different capitals are taken to add up in full
        found["probability_stderr"] = total("stderr")
        found["probability_lower"] = _weighted(rising["lower"], up)
        found["probability_upper"] = np.minimum(_weighted(rising["upper"], down) + below, 1)
    elif "table_error" in rising:
        lower, upper = found["probability_lower"], found["probability_upper"]
        found["probability_lower"] = np.maximum(lower - _weighted(rising["table_error"], up), 0)
        found["probability_upper"] = np.minimum(upper + _weighted(rising["table_error"], down), 1)
    if "difference" in rising:  # and so they are here
        gap = (spacing(p) + spacing(p - rising["difference"])) / 2
        found |= {name: total(name) for name in ("difference", "difference_stderr")}
        found["difference_lower"] = total("difference_lower") - gap
        found["difference_upper"] = total("difference_upper") + gap
    return {f"averaged_{name}": values for name, values in found.items()}
