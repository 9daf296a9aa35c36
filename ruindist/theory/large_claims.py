"""A lower bound on ruin for any claim law under Poisson arrivals; nearly all of it for heavy tails.

The claims that by themselves exceed the capital u and the premium c t so far are a Poisson stream, so

    P(ruin by T) >= 1 - exp(-sum over streams of rate * integral from 0 to T of P(X > u + c t) dt).
"""

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.model.features import Scope
from ruindist.theory.claim_surplus import ClaimSurplus

_SHARES = np.append(0, np.geomspace(1e-9, 1, 512))  # of the horizon
LARGE_CLAIM_BOUND = Scope("the bound from one large claim")


def ruin_by_one_claim(loss: ClaimSurplus, capitals: Doubles, horizon: float, most: int) -> Doubles:
    """The bound at each capital. It is worked out for at most `most` of them, and the others take
    that of a higher one. The integrand falls, so each step of the integral takes its last value."""
    distinct = np.unique(capitals)[::-1]
    distinct = distinct[:: -(-distinct.size // most)][::-1]
    levels = (distinct[:, None] + loss.premiums.item() * horizon * _SHARES[1:]).ravel()
    rates = np.zeros(levels.size)
    for rate, payments in zip(loss.model.arrivals.frequencies(), loss.payments, strict=True):
        with np.errstate(all="ignore"):
            tails = [paid.sf(levels) - paid.law.resolution() for paid in set(payments)]
        rates += rate * np.fmax.reduce([0 * levels, *tails])
    means = rates.reshape(distinct.size, -1) @ np.diff(horizon * _SHARES)
    return -np.expm1(-means)[np.searchsorted(distinct, capitals)]
