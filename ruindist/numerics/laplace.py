"""From the transform of the time of ruin to ruin by a given time.

Bromwich's integral is summed by the trapezoid rule with Euler's averaging (Abate and Whitt 1995).
Its line is moved right, towards the saddle point, for as long as that sharpens a small probability.
"""

import math
from collections.abc import Callable

import numpy as np

from ruindist.core.arrays import UNDERFLOW, Doubles
from ruindist.numerics.special_functions import special

# Takes discounts of which the first is the real part of all. Returns E[exp(-discount T) worth] for
# each, along the first axis, and a bound on the error of any of them.
Transform = Callable[[np.ndarray], tuple[np.ndarray, Doubles]]

_TOLERANCE = 1e-8  # of the value
_SHIFTS = 7.0 * 2.0 ** np.arange(7)  # the real part, times the horizon
_LOST = 1e-305  # what underflow may take from a transform, which the rule multiplies by exp(shift)
_FEWEST_SWINGS, _MOST_SWINGS = 48, 3_000


def invert_laplace(
    transform: Transform, time: float, swings: float, most: float
) -> tuple[Doubles, Doubles]:
    """E[worth; T <= time] and its error, for a worth from 0 to `most`. The answer has no wave that
    swings more than `swings` times within the horizon."""
    value, error = np.array(np.nan), np.array(np.inf)
    reals, lost = [(0.0, np.array(most))], _LOST * max(most, 1)
    for shift in _SHIFTS:
        half, half_error = transform(np.array([shift / 2 / time]))
        reals.append((shift / 2, half[0] + half_error + lost))
        # The rule adds in the answers at 5, 9, ... times the horizon, which Chernoff's bound covers.
        alias = 1.01 * np.fmin.reduce(
            np.broadcast_arrays(*(x * math.exp(5 * lower - 4 * shift) for lower, x in reals))
        )
        found, own_error = _summed(transform, time, shift, swings, lost)
        own_error = own_error + alias
        is_gaining = own_error < error / 2
        value, error = np.where(own_error < error, found, value), np.fmin(own_error, error)
        if not (is_gaining & (error > _TOLERANCE * value + UNDERFLOW)).any():
            break
    return np.maximum(value, 0), error


def _summed(
    transform: Transform, time: float, shift: float, swings: float, lost: float
) -> tuple[Doubles, Doubles]:
    pairs = max(_FEWEST_SWINGS, math.ceil(1.25 * swings))
    while True:
        steps = np.arange(2 * pairs + 1)
        points = shift + 0.5j * math.pi * steps
        values, error = transform(points / time)
        factors = math.exp(shift) / 2 * 1j ** (steps % 4) / points * np.where(steps, 1, 0.5)
        fine, coarse = (
            np.tensordot(factors * _taper(steps, used), values, 1).real
            for used in (pairs, 2 * pairs // 3)
        )
        rounding, gap = (error + lost) * np.abs(factors).sum(), np.abs(fine - coarse)
        if 2 * pairs > _MOST_SWINGS or not (gap > _TOLERANCE / 10 * fine + rounding).any():
            return fine, gap + rounding
        pairs *= 2


def _taper(steps: np.ndarray, pairs: int) -> Doubles:
    """Euler's binomial average of the partial sums over the later half of the pairs of terms."""
    averaged = pairs // 2
    beyond = (steps + 1) // 2 - (pairs - averaged)
    return special().bdtrc(np.clip(beyond - 1, -1, averaged), averaged, 0.5)
