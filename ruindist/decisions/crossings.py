"""Find where the probability of ruin falls to a target, given its intervals at some capitals.

The limits use one fact, which holds for every model: more capital never makes ruin more likely. They
are therefore always capitals that were run. Nothing is assumed about the curve between two capitals,
because many claims in a horizon, rare shocks or claims of a fixed size all give it cliffs.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.kernels.tiles import Doubles, Longs

FOUND = ("interpolated", "bracketed", "none needed")  # the statuses that come with an estimate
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

    def gaps(self, target: float) -> Longs:
        """The gaps in which the lower limit, the estimate and the upper limit cross, as [3, curve]."""
        estimates = np.where(np.isnan(self.probability), self.lower, self.probability)
        return np.array([(x > target).sum(axis=1) for x in (self.lower, estimates, self.upper)])

    def crossings(self, target: float) -> dict[str, np.ndarray]:
        """The least capital at which each probability is at most the target, with its limits."""
        gaps = self.gaps(target)
        gap, low, high = gaps[1], gaps.min(axis=0), gaps.max(axis=0)
        status = self._status(gap, target)
        with np.errstate(all="ignore"):
            estimate = np.where(np.isin(status, FOUND), self._estimate(gap, target), np.nan)
        lower, upper = self._ends(low)[0], self._ends(high)[1]
        spacing = sum(
            np.where(is_new, np.diff(self._ends(own), axis=0)[0], 0)
            for own, is_new in ((gap, True), (low, low < gap), (high, high > gap))
        )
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
