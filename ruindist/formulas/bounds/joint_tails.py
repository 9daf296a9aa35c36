"""The law of the least or the largest of one event's claims, whose dependence is a copula C.

With S_j the survival function of claim j at x,

    P(max > x) = 1 - C(1 - S_1, ..., 1 - S_n),
    P(min > x) = sum over non-empty sets A of (-1)^(|A| + 1) P(max over A > x).

The formulas for C are in Nelsen (2006). They are evaluated from the S_j, which keeps the relative
accuracy of small tails. Independent, comonotone and FGM claims have a closed form for the minimum.

These laws only serve bounds, so an error must make the minimum smaller or the maximum larger. An
unknown copula is therefore replaced by the Frechet bounds. For the minimum of more than six Clayton
or Gumbel claims, which are positively dependent, the product of the S_j stands in.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.model.laws.base import Law
from ruindist.model.laws.inversion import InvertedLaw
from ruindist.model.laws.survival import LARGEST, area_under, panel_areas, panels, refined_panels

Family = Literal["independent", "comonotone", "clayton", "gumbel", "fgm", "unknown"]

_MOST_INCLUDED = 6  # lines; inclusion and exclusion takes a term for every set of them


class ExtremeClaim(InvertedLaw):
    """The least or the largest of the amounts that `laws` pay. It is never simulated."""

    laws: tuple[Law, ...]
    is_least: bool
    family: Family
    theta: float = 0.0

    def sf(self, x: Doubles) -> Doubles:
        with np.errstate(all="ignore"):
            each = {law: np.clip(law.paid.sf(x), 0, 1) for law in set(self.laws)}
            tails = np.array([each[law] for law in self.laws])
            return (_tail_of_min if self.is_least else _tail_of_max)(tails, self.family, self.theta)

    def cdf(self, x: Doubles) -> Doubles:
        return 1 - self.sf(x)

    def expectation(self) -> float:
        return _mean(self)

    def atoms(self) -> Sequence[float]:
        return tuple(sorted({atom for law in set(self.laws) for atom in law.paid.atoms()}))

    def resolution(self) -> float:
        return sum(law.resolution() for law in self.laws)

    def is_light(self) -> bool:
        return (any if self.is_least else all)(law.paid.is_light() for law in self.laws)


def _tail_of_max(tails: Doubles, family: Family, theta: float) -> Doubles:
    """Return P(max > x) from the S_j, given as [line, ...]."""
    if family == "comonotone":
        return tails.max(axis=0)
    if family == "unknown":
        return np.minimum(tails.sum(axis=0), 1)
    if family == "fgm":
        return tails.sum(axis=0) - _tail_of_min(tails, family, theta)
    logs = np.minimum(-np.log1p(-tails), 800)  # -log(1 - S_j)
    most = logs.max(axis=0)
    if family == "independent":
        total = logs.sum(axis=0)
    elif family == "gumbel":
        total = most * ((logs / np.where(most, most, 1)) ** theta).sum(axis=0) ** (1 / theta)
    else:
        near = np.log1p(np.maximum(np.expm1(theta * logs).sum(axis=0), -1))
        far = theta * most + np.log(np.exp(theta * (logs - most)).sum(axis=0))
        total = np.where(theta * most < 600, near, far) / theta
    return -np.expm1(-total)


def _tail_of_min(tails: Doubles, family: Family, theta: float) -> Doubles:
    """Return P(min > x) from the S_j, given as [line, ...]."""
    count = len(tails)
    if family == "comonotone":
        return tails.min(axis=0)
    if family == "fgm":
        return tails.prod(axis=0) * (1 + theta * (1 - tails).prod(axis=0))
    if family == "unknown":
        return np.maximum(1 - (1 - tails).sum(axis=0), 0)
    if family == "independent" or count > _MOST_INCLUDED:
        return tails.prod(axis=0)
    total = -(2.0**count) * 4 * EPSILON * tails.max(axis=0)  # what cancellation may have added
    for size in range(1, count + 1):
        for some in itertools.combinations(range(count), size):
            total -= (-1) ** size * _tail_of_max(tails[list(some)], family, theta)
    return np.clip(total, tails.prod(axis=0) * (theta > 0), tails.min(axis=0))


@functools.lru_cache(maxsize=64)
def _mean(law: ExtremeClaim) -> float:
    """Return the mean. Its far tail is dropped for a minimum, and overstated for a maximum."""
    far = 0.0
    for part in [] if law.is_least else [part for part in law.laws if not part.paid.is_light()]:
        if math.isinf(mean := part.paid.expectation()):
            return math.inf
        if part.paid.sf(np.array([LARGEST]))[0] * LARGEST > EPSILON * mean:
            far += max(mean - part.share * area_under(part, part.deductible, LARGEST), 0)
    # The survival function has a corner where two lines' tails cross, or one ends.
    edges, _ = refined_panels(law, panels(law, 0, LARGEST), 0)
    return float(panel_areas(law, edges[:-1], edges[1:]).sum()) + far
