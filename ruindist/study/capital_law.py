"""A random initial capital, as weights on the capitals that were run."""

from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.model.claim_number import depends_on_n
from ruindist.model.laws.base import Law

_MOST_OUTSIDE = 0.01


def capital_weights(law: Law, capitals: Sequence[float]) -> tuple[Doubles, Doubles, float]:
    """For the capitals in rising order: the law's mass rounded up to each, rounded down to each,
    and what lies below them all. Ruin falls as capital rises, so the two enclose the truth."""
    if not capitals:
        raise StudyError("needs ruin.capital to be a list of numbers")
    if depends_on_n(law):
        raise StudyError("cannot depend on n")
    rising = np.sort(capitals)
    with np.errstate(all="ignore"):
        up_to = law.paid.cdf(rising * (1 + 1e-12))
        below = np.where(rising > 0, law.paid.cdf(rising * (1 - 1e-12)), 0)
    if (outside := below[0] + 1 - up_to[-1]) > _MOST_OUTSIDE:
        raise StudyError(
            f"{outside:.1%} of it lies outside the capitals, {rising[0]:g} to {rising[-1]:g}; "
            f"at most {_MOST_OUTSIDE:.0%} may"
        )
    return np.diff(up_to, prepend=0), np.diff(below, append=1), float(below[0])
