"""The least or the largest of several claims, by its survival function."""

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
    """Of what `laws` pay, tied by a copula. Where that is not known, the least is too small and
    the largest too large, by Frechet's bounds. It is never drawn."""

    laws: tuple[Law, ...]
    is_least: bool
    family: Family
    theta: float = 0.0

    def sf(self, x: Doubles) -> Doubles:
        with np.errstate(all="ignore"):
            each = {law: np.clip(law.paid.sf(x), 0, 1) for law in set(self.laws)}
            tails = np.array([each[law] for law in self.laws])
            return (_all_beyond if self.is_least else _some_beyond)(tails, self.family, self.theta)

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


def _some_beyond(tails: Doubles, family: Family, theta: float) -> Doubles:
    """The chance that some claim is in its tail, from each one's as [line, ...]."""
    if family == "comonotone":
        return tails.max(axis=0)
    if family == "unknown":
        return np.minimum(tails.sum(axis=0), 1)
    if family == "fgm":
        return tails.sum(axis=0) - _all_beyond(tails, family, theta)
    hazards = np.minimum(-np.log1p(-tails), 800)  # of the distribution functions
    most = hazards.max(axis=0)
    if family == "independent":
        total = hazards.sum(axis=0)
    elif family == "gumbel":
        total = most * ((hazards / np.where(most, most, 1)) ** theta).sum(axis=0) ** (1 / theta)
    else:
        near = np.log1p(np.maximum(np.expm1(theta * hazards).sum(axis=0), -1))
        far = theta * most + np.log(np.exp(theta * (hazards - most)).sum(axis=0))
        total = np.where(theta * most < 600, near, far) / theta
    return -np.expm1(-total)


def _all_beyond(tails: Doubles, family: Family, theta: float) -> Doubles:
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
            total -= (-1) ** size * _some_beyond(tails[list(some)], family, theta)
    return np.clip(total, tails.prod(axis=0) * (theta > 0), tails.min(axis=0))


@functools.lru_cache(maxsize=64)
def _mean(law: ExtremeClaim) -> float:
    """What lies beyond the quadrature's end is left out of the least, and overstated in the largest."""
    far = 0.0
    for part in [] if law.is_least else [part for part in law.laws if not part.paid.is_light()]:
        if math.isinf(mean := part.paid.expectation()):
            return math.inf
        if part.paid.sf(np.array([LARGEST]))[0] * LARGEST > EPSILON * mean:
            far += max(mean - part.share * area_under(part, part.deductible, LARGEST), 0)
    # The survival function has a corner where two lines' tails cross, or one ends.
    edges, _ = refined_panels(law, panels(law, 0, LARGEST), 0)
    return float(panel_areas(law, edges[:-1], edges[1:]).sum()) + far
