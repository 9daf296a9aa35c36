"""How far one line's level can move within a horizon: Chernoff bounds over a grid of tilts."""

import math
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.walk import Line

_TILTS = np.append(0, np.geomspace(1e-6, 40, 120))
_SPREAD = -np.expm1(-_TILTS)  # E exp(-tilt * start) is exp(-mean * spread)
_CHUNK = 1024


@dataclass(frozen=True)
class Horizon:
    time: float
    count: float


@dataclass(frozen=True)
class Growth:
    """The log of how E exp(-tilt * level) grows, by tilt: with time, and from event to event."""

    per_time: Doubles
    per_event: Doubles
    between: Doubles  # the most that it gains between two events

    @classmethod
    def of(cls, rates: Doubles, gains: Doubles, climbs: Doubles) -> "Growth":
        total = rates.sum()
        with np.errstate(divide="ignore"):
            waiting = -np.log(np.maximum(1 - climbs / total, 0))
        with np.errstate(over="ignore"):
            mean = np.maximum(rates / total @ gains, 1e-300)
            return cls(total * (mean - 1) + climbs, np.log(mean) + waiting, np.maximum(waiting, 0))

    def most(self, horizon: Horizon) -> list[Doubles]:
        """Up to the horizon: once for each limit that it has."""
        with np.errstate(over="ignore"):
            pairs = (horizon.time, self.per_time), (horizon.count, self.per_event)
            return [span * np.maximum(rate, 0) for span, rate in pairs if math.isfinite(span)]


class Reach:
    def __init__(self, line: Line, rates: Doubles) -> None:
        self._falls = Growth.of(rates, line.gains(_TILTS), line.climb * np.expm1(-_TILTS))
        self._rises = Growth.of(rates, line.gains(-_TILTS), line.climb * np.expm1(_TILTS))

    def _last_climbs(self, horizon: Horizon) -> list[Doubles]:
        """For each limit. A count sees the level after each claim, and so misses the peak before."""
        pairs = (horizon.time, 0 * _TILTS), (horizon.count, self._rises.between)
        return [extra for span, extra in pairs if math.isfinite(span)]

    def ruin(self, starts: Doubles, horizon: Horizon) -> Doubles:
        """At least the chance that it goes below 0."""
        return _least(np.min(self._falls.most(horizon), axis=0), starts)

    def late_ruin(self, starts: Doubles, horizon: Horizon) -> Doubles:
        """At least the chance that it is ever below 0 after the horizon."""
        pairs = (horizon.time, self._falls.per_time), (horizon.count, self._falls.per_event)
        logs = [
            np.where(rate <= 0, span * np.minimum(rate, 0), np.inf)
            for span, rate in pairs
            if math.isfinite(span)
        ]
        return sum((_least(x, starts) for x in logs), np.zeros(starts.size))

    def ceiling(self, start: float, horizon: Horizon, chance: float) -> float:
        """A level that it gets to, and then falls below 0 from, with at most this chance."""
        return self._turn(start * np.expm1(_TILTS) - _TILTS[:, None], horizon, chance)

    def depth(self, start: float, horizon: Horizon, chance: float) -> float:
        """How far below 0 it passes, and then gets back to 0 from, with at most this chance."""
        return self._turn(-(start * _SPREAD + _TILTS)[:, None] - _TILTS, horizon, chance)

    def _turn(self, logs: Doubles, horizon: Horizon, chance: float) -> float:
        """`logs` is by tilt down, then tilt up. The two legs share the horizon."""
        falls, rises = self._falls.most(horizon), self._rises.most(horizon)
        extras = self._last_climbs(horizon)
        growth = np.min(
            [np.maximum.outer(*legs) + x for *legs, x in zip(falls, rises, extras, strict=True)],
            axis=0,
        )
        needed, tilts = growth + logs - math.log(chance), np.add.outer(_TILTS, _TILTS)
        with np.errstate(over="ignore"):
            return max(float(np.ceil((needed.ravel()[1:] / tilts.ravel()[1:]).min())), 0)

    def stray(self, horizon: Horizon, chances: Doubles) -> Doubles:
        """At least the mean of its furthest move from the start, given any event of this chance."""
        surprises = 1 - np.log(np.maximum(chances, 1e-300))
        rises = np.add(self._rises.most(horizon), self._last_climbs(horizon)).min(axis=0)
        falls = np.min(self._falls.most(horizon), axis=0)
        with np.errstate(over="ignore"):
            down, up = (
                _lowest(x[1:] / _TILTS[1:], 1 / _TILTS[1:], surprises) for x in (falls, rises)
            )
        return down + up


def _least(logs: Doubles, starts: Doubles) -> Doubles:
    return np.exp(np.minimum(_lowest(logs - _TILTS, -_SPREAD, starts), 0))


def _lowest(heights: Doubles, slopes: Doubles, places: Doubles) -> Doubles:
    """Of some straight lines, at each place."""
    distinct, order = np.unique(places, return_inverse=True)
    parts = (distinct[first : first + _CHUNK] for first in range(0, distinct.size, _CHUNK))
    return np.concatenate([(heights + np.outer(x, slopes)).min(axis=1) for x in parts])[order]
