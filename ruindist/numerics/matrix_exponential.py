"""Matrix exponentials and Poisson weights that keep the digits of tiny probabilities."""

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.numerics.special_functions import special

_UNIT, _TERMS = 1 / 8, 11  # (1/8) ** 11 / 11! is below rounding


def evolved(start: np.ndarray, rates: np.ndarray, amounts: Doubles) -> np.ndarray:
    """start @ exp(rates * amount), as [..., amount, phase], for one sub-generator or a stack."""
    pace = np.abs(np.diagonal(rates, axis1=-2, axis2=-1)).max()
    return stepped(start, np.eye(rates.shape[-1]) + rates / pace, pace * amounts)


def stepped(start: np.ndarray, step: np.ndarray, means: Doubles) -> np.ndarray:
    """`start` after a Poisson number of steps of each mean. Nothing is subtracted."""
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
    """The chances of 0 to `size` - 1, as [mean, count]."""
    counts, means = np.arange(size), means[:, None]
    return np.exp(special().xlogy(counts, means) - means - special().gammaln(counts + 1))
