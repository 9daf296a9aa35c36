"""A discrete law as sorted values and cumulative probabilities, searched by bisection."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ruindist.core.arrays import Doubles

_SMALL_TAIL = 1e-3  # below this, 1 - cdf has lost too many digits
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class WeightedValues:
    """Memory is linear in the number of values, and each evaluation takes logarithmic time.

    The methods are those of `Law`. Entry k of `below` and of `above` is the probability on that side
    of the gap that follows the first k values, so each has one entry more than `values`.
    """

    values: Doubles
    below: Doubles
    above: Doubles

    @classmethod
    def of(cls, values: Doubles, weights: Doubles) -> Self:
        """From values in any order, possibly repeated, and their probabilities.

        The largest value takes up whatever the probabilities' sum differs from 1 by.
        """
        if not (values[1:] > values[:-1]).all():
            values, places = np.unique(values, return_inverse=True)
            weights = np.asarray(np.bincount(places, weights), float)
        sums = np.cumsum(weights)
        below = np.concatenate([[0], np.minimum(sums[:-1], 1), [1]])
        above = 1 - below
        if abs(weights.sum() - 1) < _ROUNDING:
            tails = np.append(np.cumsum(weights[::-1])[::-1], 0)
            above = np.minimum.accumulate(np.where(tails < _SMALL_TAIL, tails, above))
        return cls(np.asarray(values, float), below, above)

    def cdf(self, x: Doubles) -> Doubles:
        return self.below[np.searchsorted(self.values, x, "right")]

    def sf(self, x: Doubles) -> Doubles:
        return self.above[np.searchsorted(self.values, x, "right")]

    def ppf(self, p: Doubles) -> Doubles:
        return self.values.take(np.searchsorted(self._levels[0], _log(p)), mode="clip")

    def isf(self, p: Doubles) -> Doubles:
        return self.values.take(np.searchsorted(self._levels[1], -_log(p)), mode="clip")

    @functools.cached_property
    def _levels(self) -> tuple[Doubles, Doubles]:
        """Logarithms, which `InvertedLaw` compares too, so that the two settle a tie alike."""
        return _log(self.below[1:]), -_log(self.above[1:])


def _log(probabilities: Doubles) -> Doubles:
    return np.log(np.maximum(probabilities, 1e-300))
