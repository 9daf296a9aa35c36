"""One line's losses from the ground up, with what is known of their truncation and censoring."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from ruindist.core.arrays import Doubles


@dataclass(frozen=True, eq=False)
class Losses:
    """Each array has one entry for each claim.

    A loss was reported because it reached its entry point. If it is censored, its value is its
    cap, and the true loss is at least that. `floor` is the least loss that the study has to model.
    """

    values: Doubles
    entries: Doubles
    caps: Doubles
    is_censored: np.ndarray
    weights: Doubles  # all 1, except in the bootstrap
    ages: Doubles  # in years before the end of the period
    floor: float = 0.0
    includes_entry: bool = False  # A loss may equal a reporting threshold, but not a deductible.

    @classmethod
    def above(cls, claims: Doubles, threshold: float = 0.0) -> Self:
        """Return claims that have one reporting threshold and no policy terms."""
        ones = np.ones(claims.size)
        entries, caps = threshold * ones, np.inf * ones
        return cls(claims, entries, caps, ones < 0, ones, 0 * ones, threshold, threshold > 0)

    @property
    def exact(self) -> Doubles:
        return self.values[~self.is_censored]

    @property
    def is_complete(self) -> bool:
        """Whether no loss can have been hidden or cut short."""
        return not (self.entries.any() or self.is_censored.any())

    def subset(self, chosen: np.ndarray) -> Self:
        arrays = {key: x[chosen] for key, x in vars(self).items() if isinstance(x, np.ndarray)}
        return dataclasses.replace(self, **arrays)

    def weighted(self, weights: Doubles) -> Self:
        return dataclasses.replace(self, weights=weights)

    def inflated(self, force: float) -> Self:
        """Return the losses at the prices of the end of the period."""
        by = np.exp(force * self.ages)
        return dataclasses.replace(
            self, values=self.values * by, entries=self.entries * by, caps=self.caps * by
        )

    def excesses(self, start: float) -> Self:
        """Return the amounts by which the losses that are known to exceed `start` do so."""
        tail = self.subset(self.values > start)
        entries = np.maximum(tail.entries - start, 0)
        return dataclasses.replace(
            tail, values=tail.values - start, entries=entries, caps=tail.caps - start, floor=0.0
        )


@dataclass(frozen=True, eq=False)
class ProductLimit:
    """The estimate of Kaplan and Meier (1958), for truncated and censored losses.

    `beyond` is the chance of exceeding each of the rising `values`, given the lowest entry point.
    With neither censoring nor different entry points, it is the empirical survival function.
    """

    values: Doubles
    beyond: Doubles
    at_risk: Doubles
    counts: Doubles

    @classmethod
    def of(cls, losses: Losses) -> Self:
        values, places = np.unique(losses.exact, return_inverse=True)
        counts = np.bincount(places, losses.weights[~losses.is_censored], values.size).astype(float)

        def weight_below(points: Doubles, is_inclusive: bool) -> Doubles:
            order = np.argsort(points)
            ends = np.searchsorted(points[order], values, "right" if is_inclusive else "left")
            return np.append(0, np.cumsum(losses.weights[order]))[ends]

        entered = weight_below(losses.entries, losses.includes_entry)
        at_risk = np.maximum(entered - weight_below(losses.values, False), counts)
        # If all the losses under a low deductible end before the next deductible, the estimate
        # would fall to 0 and lose every larger claim. One more loss at risk carries it over the gap.
        at_risk += (at_risk < counts * (1 + 1e-9)) & (values < losses.values.max())
        return cls(values, np.cumprod(1 - counts / at_risk, dtype=float), at_risk, counts)

    @property
    def masses(self) -> Doubles:
        return -np.diff(self.beyond, prepend=1)

    def survival(self, x: Doubles | float, is_inclusive: bool = False) -> Doubles:
        """Return P(X > x), or P(X >= x) if `is_inclusive`."""
        places = np.searchsorted(self.values, x, "left" if is_inclusive else "right")
        return np.append(1, self.beyond)[places]
