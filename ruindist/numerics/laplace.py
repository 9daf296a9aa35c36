"""Laplace inversion: from the transform of the time of ruin T to ruin by a given time t.

Let w be a penalty between 0 and `largest`. We are given f(s) = E[w exp(-s T)], and want
F(t) = E[w; T <= t], whose Laplace transform is f(s) / s. The trapezoidal rule for the Bromwich
integral along Re s = a / t, where a is `shift`, gives

    F(t) ~ exp(a) / 2 * sum over k >= 0 of Re[i^k f(z_k / t) / z_k],   z_k = a + i k pi / 2,

with the term k = 0 halved. Pairs of terms alternate in sign, so the series is summed by Euler's
binomial averaging. This is the method of Abate and Whitt (1995), with half their step.

The reported error is the sum of three parts:

- Aliasing. The rule adds exp(-4 j a) F((4 j + 1) t) for j = 1, 2, ..., which Chernoff's inequality
  F(x) <= exp(s x) f(s) bounds.
- The error of f, times the sum of the magnitudes of the coefficients.
- Truncation, which is estimated, not bounded: the change from using two thirds of the terms.

Our own addition is to double a, which moves the line towards the saddle point, for as long as that
halves the error. A very small probability then keeps its relative accuracy.
"""

import math
from collections.abc import Callable

import numpy as np

from ruindist.core.arrays import UNDERFLOW, Doubles
from ruindist.numerics.special_functions import special

# It takes arguments s that share a real part, which is the first of them. It returns f(s) along the
# first axis, and one bound on the error of them all.
Transform = Callable[[np.ndarray], tuple[np.ndarray, Doubles]]

_TOLERANCE = 1e-8  # relative
_SHIFTS = 7.0 * 2.0 ** np.arange(7)  # the values of a that are tried
_UNDERFLOW_ERROR = 1e-305  # what underflow may take from a value of f
_FEWEST_PAIRS, _MOST_PAIRS = 48, 3_000


def invert_laplace(
    transform: Transform, time: float, half_periods: float, largest: float
) -> tuple[Doubles, Doubles]:
    """Return F(`time`) and its error, in the shape of one value of the transform.

    No oscillation of F may have more than `half_periods` half-periods before that time.
    """
    value, error = np.array(np.nan), np.array(np.inf)
    real_values, underflow = [(0.0, np.array(largest))], _UNDERFLOW_ERROR * max(largest, 1)
    for shift in _SHIFTS:
        half, half_error = transform(np.array([shift / 2 / time]))
        real_values.append((shift / 2, half[0] + half_error + underflow))
        # The best Chernoff bound on the term j = 1; the factor 1.01 covers the later ones.
        bounds = (x * math.exp(5 * lower - 4 * shift) for lower, x in real_values)
        alias = 1.01 * np.fmin.reduce(np.broadcast_arrays(*bounds))
        found, own_error = _euler_sum(transform, time, shift, half_periods, underflow)
        own_error = own_error + alias
        is_improving = own_error < error / 2
        value, error = np.where(own_error < error, found, value), np.fmin(own_error, error)
        if not (is_improving & (error > _TOLERANCE * value + UNDERFLOW)).any():
            break
    return np.maximum(value, 0), error


def _euler_sum(
    transform: Transform, time: float, shift: float, half_periods: float, underflow: float
) -> tuple[Doubles, Doubles]:
    """Return the series for one shift and its error, doubling the terms until they suffice."""
    pairs = max(_FEWEST_PAIRS, math.ceil(1.25 * half_periods))
    while True:
        steps = np.arange(2 * pairs + 1)
        points = shift + 0.5j * math.pi * steps
        values, error = transform(points / time)
        factors = math.exp(shift) / 2 * 1j ** (steps % 4) / points * np.where(steps, 1, 0.5)
        fine, coarse = (
            np.tensordot(factors * _euler_weights(steps, used), values, 1).real
            for used in (pairs, 2 * pairs // 3)
        )
        rounding, gap = (error + underflow) * np.abs(factors).sum(), np.abs(fine - coarse)
        if 2 * pairs > _MOST_PAIRS or not (gap > _TOLERANCE / 10 * fine + rounding).any():
            return fine, gap + rounding
        pairs *= 2


def _euler_weights(steps: np.ndarray, pairs: int) -> Doubles:
    """Return each term's weight in the binomial average of the later half of the partial sums."""
    averaged = pairs // 2
    beyond = (steps + 1) // 2 - (pairs - averaged)
    return special().bdtrc(np.clip(beyond - 1, -1, averaged), averaged, 0.5)
