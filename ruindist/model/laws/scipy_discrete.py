"""The values and cumulative probabilities of a discrete scipy.stats distribution."""

import functools
from typing import Any

import numpy as np

from ruindist.core import limits
from ruindist.errors import StudyError
from ruindist.model.laws.scipy_continuous import evaluate, has_own
from ruindist.model.laws.weighted_values import WeightedValues

_DEPTH = 1e-20  # no uniform reaches further into a tail


@functools.lru_cache(maxsize=256)
def listed_values(frozen: Any) -> WeightedValues | None:
    """All the values of a discrete law down to a tail of 1e-20, or None if the law is continuous.

    scipy compares each point with every value of a law given by `values`, and adds up the masses
    afresh for each point of a law with no formula for its cdf. Here either is done once.
    """
    from scipy.stats import rv_discrete

    family = getattr(frozen, "dist", frozen)
    if not isinstance(family, rv_discrete):
        return None
    low, high = frozen.support()
    if hasattr(family, "xk"):
        # scipy accepts probabilities that miss a sum of 1 by up to 1e-5.
        total = family.pk.sum() if abs(family.pk.sum() - 1) > 1e-12 else 1
        values = family.xk + (low - family.xk[0])
        return WeightedValues.of(values[family.pk > 0], family.pk[family.pk > 0] / total)
    low, count = max(low, frozen.ppf(_DEPTH / 10)), 16
    while low + count < high and frozen.sf(low + count) > _DEPTH:
        if count == limits.ATOMS:
            raise StudyError(
                f"a discrete law may have at most {limits.ATOMS:,} values before its tail falls to "
                f"{_DEPTH:g}; use a continuous law, or larger units"
            )
        count = min(2 * count, limits.ATOMS)
    values = np.arange(low, min(low + count, high) + 1, dtype=float)
    if has_own(frozen, "cdf"):
        below = np.append(0, evaluate(frozen, "cdf", values))
    else:
        summed = WeightedValues.of(values, evaluate(frozen, "pmf", values))
        if not has_own(frozen, "sf"):
            return summed
        below = summed.below
    above = np.append(1, evaluate(frozen, "sf", values))
    return WeightedValues(
        values, np.fmax.accumulate(below.clip(0, 1)), np.fmin.accumulate(above.clip(0, 1))
    )
