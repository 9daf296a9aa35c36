"""Where falling curves, known only at some capitals and only within bands, come down to a target."""

from dataclasses import dataclass

import numpy as np

from ruindist.kernels.tiles import Doubles, Longs

# A curve may bend where no secant shows it. This is the allowance in the middle of a gap, as a share
# of the gap, by the number of its neighbours.
_HIDDEN_BEND = np.array([np.inf, 0.2, 0.05])


@dataclass(frozen=True)
class Curves:
    """As [curve, capital], at rising `capitals`. Both limits fall, and neither is NaN."""

    capitals: Doubles
    probability: Doubles
    lower: Doubles
    upper: Doubles
    trusted: np.ndarray
    is_smooth: bool  # whether anything may be assumed between the capitals

    def crossings(self, target: float) -> dict[str, np.ndarray]:
        """The least capital at which each probability is at most the target."""
        is_above = np.where(np.isnan(self.probability), self.lower, self.probability) > target
        gap, low, high = (
            x.sum(axis=1) for x in (is_above, self.lower > target, self.upper > target)
        )
        with np.errstate(all="ignore"):
            estimate = self._estimate(gap, target)
            lower, upper = (
                self._limit(self.lower, low, target)[0],
                self._limit(self.upper, high, target)[1],
            )
        status = self._status(gap, target)
        is_found = np.isin(status, ("interpolated", "bracketed", "none needed"))
        estimate = np.where(is_found, estimate, np.nan)
        nodes = np.arange(self.capitals.size)
        is_used = (nodes >= low[:, None] - 1) & (nodes <= high[:, None])
        return {
            "capital": estimate,
            "lower": np.fmin(lower, estimate),
            "upper": np.fmax(upper, estimate),
            "status": status,
            "trusted": (self.trusted | ~is_used).all(axis=1),
        }

    def _at(self, values: np.ndarray, node: Longs) -> np.ndarray:
        """Gap g lies between the nodes g - 1 and g. A node beyond an end stands for the end."""
        return values[np.arange(len(values)), np.clip(node, 0, self.capitals.size - 1)]

    def _ends(self, gap: Longs) -> tuple[Doubles, Doubles]:
        edges = np.concatenate([[0], self.capitals, [np.inf]])
        return edges[gap], edges[gap + 1]

    def _is_sound(self, node: Longs) -> np.ndarray:
        is_sound = self._at(self.trusted, node) & (self._at(self.lower, node) > 0)
        is_sound &= self._at(self.probability, node) > 0
        return is_sound & (node >= 0) & (node < self.capitals.size) & self.is_smooth

    def _neighbours(self, gap: Longs) -> np.ndarray:
        """Whether the secant before each gap, and that after it, says anything of the gap."""
        is_usable = self._is_sound(gap - 1) & self._is_sound(gap)
        return np.array([self._is_sound(gap - 2), self._is_sound(gap + 1)]) & is_usable

    def _secant(self, values: Doubles, gap: Longs, target: float) -> Doubles:
        """Where the logarithm's secant over a gap, extended as far as need be, meets the target."""
        start, end = self._ends(np.clip(gap, 0, self.capitals.size))
        first, second = np.log(self._at(values, gap - 1)), np.log(self._at(values, gap))
        return start + (end - start) * (first - np.log(target)) / (first - second)

    def _estimate(self, gap: Longs, target: float) -> Doubles:
        start, end = self._ends(gap)
        first, second = self._at(self.probability, gap - 1), self._at(self.probability, gap)
        straight = start + (end - start) * (1 - target / first)  # 0 has no logarithm
        found = np.where(second > 0, self._secant(self.probability, gap, target), straight)
        return np.where(gap == 0, 0, np.clip(found, start, end))

    def _limit(self, values: Doubles, gap: Longs, target: float) -> tuple[Doubles, Doubles]:
        """Between which capitals a band's edge meets the target.

        A convex or concave curve lies between its chord and the neighbouring secants' extensions.
        """
        (start, end), has = self._ends(gap), self._neighbours(gap)
        chord = self._secant(values, gap, target)
        others = np.where(has, [self._secant(values, gap + k, target) for k in (-1, 1)], chord)
        bend = _HIDDEN_BEND[has.sum(axis=0)] * 4 * (chord - start) * (end - chord) / (end - start)
        least = np.minimum(chord, others.min(axis=0)) - bend
        most = np.maximum(chord, others.max(axis=0)) + bend
        is_used = has.any(axis=0)
        return (
            np.where(is_used, np.fmax(least, start), start),
            np.where(is_used, np.fmin(most, end), end),
        )

    def _status(self, gap: Longs, target: float) -> np.ndarray:
        before, after = self._at(self.probability, gap - 1), self._at(self.probability, gap)
        cases = {
            "above the capitals run": gap == self.capitals.size,
            "no estimate": np.isnan(before + after),
            "too rare for this run": (after == 0) & (self._at(self.upper, gap) > target),
            "none needed": (gap == 0) & (self.capitals[0] == 0),
            "below the capitals run": gap == 0,
            "interpolated": self._neighbours(gap).any(axis=0),
        }
        return np.select(list(cases.values()), list(cases), "bracketed").astype(object)
