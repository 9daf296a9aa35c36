"""Chernoff bounds on how far one line's level can move within a horizon.

In the package's notation, with r = sum r_k, the cumulant functions of the fall of the level are

    per unit time:  kappa(h) = sum_k r_k (E exp(h D_k) - 1) + a (exp(-h) - 1),
    per event:      kappa(h) = log(sum_k r_k E exp(h D_k) / r) - log(1 - a (exp(-h) - 1) / r).

For any tilt h >= 0, exp(-h L - kappa(h) t) is a martingale, where t counts time or events. The
start is Poisson with mean m, so Doob's maximal inequality gives

    P(L <= -1 by t) <= exp(t max(kappa(h), 0) - h - m (1 - exp(-h))).

Rises are bounded in the same way with -h, and a rise followed by a fall by applying one tilt to
each leg. Every bound is minimised over a fixed grid of tilts, any of which is valid.
"""

import math
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.walk import Line
from ruindist.numerics.chunks import in_chunks

_TILTS = np.append(0, np.geomspace(1e-6, 40, 120))
_START = -np.expm1(-_TILTS)  # -log E exp(-tilt * start) / mean


@dataclass(frozen=True)
class Horizon:
    """A limit on time and one on the number of events. Either may be infinite."""

    time: float
    count: float


@dataclass(frozen=True)
class Cumulants:
    """The two cumulant functions kappa on the grid of tilts, for falls or for rises."""

    per_time: Doubles
    per_event: Doubles
    between: Doubles  # the part of `per_event` that is due to the wait, if positive

    @classmethod
    def of(cls, rates: Doubles, mgfs: Doubles, up_rates: Doubles) -> "Cumulants":
        """`mgfs` is E exp(h D) as [shock, tilt], and `up_rates` is a (exp(-h) - 1)."""
        total = rates.sum()
        with np.errstate(divide="ignore"):
            waiting = -np.log(np.maximum(1 - up_rates / total, 0))
        with np.errstate(over="ignore"):
            mean = np.maximum(rates / total @ mgfs, 1e-300)
            return cls(
                total * (mean - 1) + up_rates, np.log(mean) + waiting, np.maximum(waiting, 0)
            )

    def exponents(self, horizon: Horizon) -> list[Doubles]:
        """Return t max(kappa, 0) for each finite limit t of the horizon."""
        with np.errstate(over="ignore"):
            pairs = (horizon.time, self.per_time), (horizon.count, self.per_event)
            return [span * np.maximum(rate, 0) for span, rate in pairs if math.isfinite(span)]


class LevelBounds:
    """Bounds on the path of one line's level. `means` are always those of its Poisson start."""

    def __init__(self, line: Line, rates: Doubles) -> None:
        self._falls = Cumulants.of(rates, line.mgfs(_TILTS), line.up_rate * np.expm1(-_TILTS))
        self._rises = Cumulants.of(rates, line.mgfs(-_TILTS), line.up_rate * np.expm1(_TILTS))

    def _peak_terms(self, horizon: Horizon) -> list[Doubles]:
        """Return a term to add to the exponent of rises, for each finite limit of the horizon.

        The martingale in events sees the level only after each claim, and so misses the peak before
        it.
        """
        pairs = (horizon.time, 0 * _TILTS), (horizon.count, self._rises.between)
        return [extra for span, extra in pairs if math.isfinite(span)]

    def ruin(self, means: Doubles, horizon: Horizon) -> Doubles:
        """Bound the probability that the level falls below 0 within the horizon."""
        return _best_bound(np.min(self._falls.exponents(horizon), axis=0), means)

    def late_ruin(self, means: Doubles, horizon: Horizon) -> Doubles:
        """Bound the probability that the level is below 0 at some time after the horizon."""
        pairs = (horizon.time, self._falls.per_time), (horizon.count, self._falls.per_event)
        limits = [(span, rate) for span, rate in pairs if math.isfinite(span)]
        logs = [np.where(rate <= 0, span * np.minimum(rate, 0), np.inf) for span, rate in limits]
        return sum((_best_bound(x, means) for x in logs), np.zeros(means.size))

    def ceiling(self, mean: float, horizon: Horizon, chance: float) -> float:
        """Return a level such that P(reach it, then fall below 0) <= `chance`."""
        return self._round_trip(mean * np.expm1(_TILTS) - _TILTS[:, None], horizon, chance)

    def depth(self, mean: float, horizon: Horizon, chance: float) -> float:
        """Return a depth such that P(fall further below 0, then return to 0) <= `chance`."""
        return self._round_trip(-(mean * _START + _TILTS)[:, None] - _TILTS, horizon, chance)

    def _round_trip(self, logs: Doubles, horizon: Horizon, chance: float) -> float:
        """Return the least distance x whose round trip has a bound of at most `chance`.

        For tilts h and h' the bound is exp(exponent + `logs` - (h + h') x), with `logs` as
        [h of the fall, h' of the rise]. The legs share the horizon, so the larger exponent covers
        both.
        """
        falls, rises = self._falls.exponents(horizon), self._rises.exponents(horizon)
        extras = self._peak_terms(horizon)
        by_limit = zip(falls, rises, extras, strict=True)
        exponent = np.min([np.maximum.outer(fall, rise) + x for fall, rise, x in by_limit], axis=0)
        needed, tilts = exponent + logs - math.log(chance), np.add.outer(_TILTS, _TILTS)
        with np.errstate(over="ignore"):
            return max(float(np.ceil((needed.ravel()[1:] / tilts.ravel()[1:]).min())), 0)

    def distance_bound(self, horizon: Horizon, chances: Doubles) -> Doubles:
        """Bound E[largest distance from the start | A] for any event A of each probability."""
        logs = 1 - np.log(np.maximum(chances, 1e-300))
        rises = np.add(self._rises.exponents(horizon), self._peak_terms(horizon)).min(axis=0)
        falls = np.min(self._falls.exponents(horizon), axis=0)
        with np.errstate(over="ignore"):
            down = _lower_envelope(falls[1:] / _TILTS[1:], 1 / _TILTS[1:], logs)
            return down + _lower_envelope(rises[1:] / _TILTS[1:], 1 / _TILTS[1:], logs)


def _best_bound(logs: Doubles, means: Doubles) -> Doubles:
    """Return the least over tilts h of exp(`logs` - h - m (1 - exp(-h))), and at most 1."""
    return np.exp(np.minimum(_lower_envelope(logs - _TILTS, -_START, means), 0))


def _lower_envelope(heights: Doubles, slopes: Doubles, places: Doubles) -> Doubles:
    """Return the minimum of some straight lines at each place."""
    distinct, order = np.unique(places, return_inverse=True)
    least = in_chunks(lambda x: (heights + np.outer(x, slopes)).min(axis=1), distinct, rows=1024)
    return least[order]
