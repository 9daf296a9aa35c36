"""Find where the probability of ruin falls to a target, given its intervals at some capitals.

The limits rest on a fact that holds for every model: more capital never makes ruin more likely. They
are therefore capitals that were run. The curve between two capitals can have any shape, since many
claims in a horizon, rare shocks and claims of a fixed size all give it cliffs. The one exception is
an exact curve that is known to be log-convex; see `log_convexity`.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles, Longs

_FOUND = ("interpolated", "bracketed", "none needed")  # the statuses that come with an estimate
# An answer is `interpolated`, rather than `bracketed`, if the spacing of the capitals accounts for
# at most this share of its interval, or at most this share of the capital.
_SHARE_OF_INTERVAL, _SHARE_OF_CAPITAL = 0.5, 1e-3


@dataclass(frozen=True)
class Curves:
    """Probabilities of ruin and their limits as [curve, capital], at rising `capitals`.

    Both limits fall with the capital, and neither is NaN. Gap g lies between the capitals g - 1 and
    g; the first gap starts at 0, and the last has no end.
    """

    capitals: Doubles
    probability: Doubles
    lower: Doubles
    upper: Doubles
    trusted: np.ndarray
    is_log_convex: np.ndarray  # by curve; only where the limits are bounds that hold for certain

    def _gaps(self, target: float) -> Longs:
        """The gaps in which the lower limit, the estimate and the upper limit cross, as [3, curve]."""
        estimates = np.where(np.isnan(self.probability), self.lower, self.probability)
        return np.array([(x > target).sum(axis=1) for x in (self.lower, estimates, self.upper)])

    def crossings(self, target: float) -> dict[str, np.ndarray]:
        """The least capital at which each probability is at most the target, with its limits."""
        gaps = self._gaps(target)
        gap, low, high = gaps[1], gaps.min(axis=0), gaps.max(axis=0)
        status = self._status(gap, target)
        with np.errstate(all="ignore"):
            estimate = np.where(np.isin(status, _FOUND), self._estimate(gap, target), np.nan)
        lower, upper = self._ends(low)[0], self._ends(high)[1]
        spacing = sum(
            np.where(is_new, np.diff(self._ends(own), axis=0)[0], 0)
            for own, is_new in ((gap, True), (low, low < gap), (high, high > gap))
        )
        if (is_convex := self.is_log_convex & (status == "bracketed") & (low == high)).any():
            with np.errstate(all="ignore"):
                least, most = self._convex_limits(gap, target)
            lower = np.where(is_convex, np.fmin(np.fmax(lower, least), estimate), lower)
            upper = np.where(is_convex, np.fmax(np.fmin(upper, most), estimate), upper)
            spacing = np.where(is_convex, upper - lower, spacing)
        allowed = np.maximum(_SHARE_OF_INTERVAL * (upper - lower), _SHARE_OF_CAPITAL * upper)
        status[(status == "bracketed") & np.isfinite(upper) & (spacing <= allowed)] = "interpolated"
        nodes = np.arange(self.capitals.size)
        is_used = (nodes >= low[:, None] - 1) & (nodes <= high[:, None])
        return {
            "capital": estimate,
            "lower": lower,
            "upper": upper,
            "status": status,
            "trusted": (self.trusted | ~is_used).all(axis=1),
        }

    def _at(self, values: np.ndarray, node: Longs) -> np.ndarray:
        """Each curve's value at its own node. A node beyond an end stands for that end."""
        return values[np.arange(len(values)), np.clip(node, 0, self.capitals.size - 1)]

    def _ends(self, gap: Longs) -> tuple[Doubles, Doubles]:
        edges = np.concatenate([[0], self.capitals, [np.inf]])
        return edges[gap], edges[gap + 1]

    def _convex_limits(self, gap: Longs, target: float) -> tuple[Doubles, Doubles]:
        """A convex function lies below its chord and above the extensions of the secants beside it.

        Each line is drawn through the bounds that make it safe. A limit is NaN if its line is missing.
        """

        def crossing(near: Longs, at_near: Doubles, far: Longs) -> Doubles:
            first, second = np.log(self._at(at_near, near)), np.log(self._at(self.upper, far))
            start, end = (self.capitals.take(node, mode="clip") for node in (near, far))
            found = start + (end - start) * (first - np.log(target)) / (first - second)
            is_falling = np.isfinite(first + second) & ((first - second) * (end - start) > 0)
            return np.where(is_falling, found, np.nan)

        before, after = crossing(gap - 1, self.lower, gap - 2), crossing(gap, self.lower, gap + 1)
        rounding = 1e-10
        return (
            np.fmax(before, after) * (1 - rounding),
            crossing(gap - 1, self.upper, gap) * (1 + rounding),
        )

    def _estimate(self, gap: Longs, target: float) -> Doubles:
        """Interpolate the logarithm of the probability, or the probability itself if it falls to 0."""
        start, end = self._ends(gap)
        first, second = self._at(self.probability, gap - 1), self._at(self.probability, gap)
        in_logarithms = (np.log(first) - np.log(target)) / (np.log(first) - np.log(second))
        share = np.where(second > 0, in_logarithms, 1 - target / first)
        return np.where(gap == 0, 0, np.clip(start + (end - start) * share, start, end))

    def _status(self, gap: Longs, target: float) -> np.ndarray:
        before, after = self._at(self.probability, gap - 1), self._at(self.probability, gap)
        cases = {
            "above the capitals run": gap == self.capitals.size,
            "no estimate": np.isnan(before + after),
            "too rare for this run": (after == 0) & (self._at(self.upper, gap) > target),
            "none needed": (gap == 0) & (self.capitals[0] == 0),
            "below the capitals run": gap == 0,
        }
        return np.select(list(cases.values()), list(cases), "bracketed").astype(object)
