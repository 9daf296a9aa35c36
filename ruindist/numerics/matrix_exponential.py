"""Matrix exponentials by uniformisation, which keeps the relative accuracy of tiny probabilities.

For a sub-generator Q and a rate q no less than any -Q[i, i], P = I + Q / q has no negative entry,
and, as in Jensen (1953),

    v exp(Q x) = sum over k of exp(-q x) (q x)^k / k! * v P^k.

The Poisson mean q x is split into a multiple of 1/8 and a remainder. The remainder is covered by 11
terms of the series, and the multiple by repeated squaring of exp((P - I) / 8), which serves many x
at once. Nothing is subtracted, so the relative error of each entry is a small multiple of the
machine epsilon times 1 + q x. `scipy.linalg.expm` is accurate only relative to the norm.
"""

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.numerics.special_functions import special

_UNIT, _TERMS = 1 / 8, 11  # (1/8) ** 11 / 11! is below rounding


def expm_action(start: np.ndarray, rates: np.ndarray, amounts: Doubles) -> np.ndarray:
    """Return start @ exp(rates * x) as [..., x, phase], for one sub-generator or a stack of them."""
    rate = np.abs(np.diagonal(rates, axis1=-2, axis2=-1)).max()
    return uniformised(start, np.eye(rates.shape[-1]) + rates / rate, rate * amounts)


def uniformised(start: np.ndarray, step: np.ndarray, means: Doubles) -> np.ndarray:
    """Return E[start @ step^K] as [..., mean, phase], where K is Poisson with each of the means."""
    units = np.minimum(means / _UNIT, 2.0**62)
    wholes = np.floor(units).astype(np.int64)
    rest, identity = (units - wholes)[:, None] * _UNIT, np.eye(step.shape[-1])

    series, power = [start[..., None, :]], identity
    for order in range(1, _TERMS):
        series.append(series[-1] @ step / order)
        power = identity + step @ power * (_UNIT / (_TERMS - order))
    series[0] = np.broadcast_to(series[0], series[1].shape)
    laws = np.exp(-rest) * rest ** np.arange(_TERMS) @ np.concatenate(series, axis=-2)
    power = power * np.exp(-_UNIT)
    for bit in range(int(wholes.max(initial=0)).bit_length()):
        power = power @ power if bit else power
        odd = (wholes >> bit) & 1 == 1
        laws[..., odd, :] = laws[..., odd, :] @ power
    return laws


def poisson_weights(means: Doubles, size: int) -> Doubles:
    """Return the Poisson probabilities of 0 to `size` - 1, as [mean, count]."""
    counts, means = np.arange(size), means[:, None]
    return np.exp(special().xlogy(counts, means) - means - special().gammaln(counts + 1))
