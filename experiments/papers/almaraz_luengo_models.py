"""Semi-Markov models that meet the conditions of Almaraz-Luengo's Theorem 1."""

import ruindist as rd

CAPITAL, HORIZON = 3, 10
GRID = {"capital": [CAPITAL], "horizon": HORIZON}


def economy(stress, claim_stress=None):
    """More stress, from 0 to 1, brings more slumps, less premium, shorter waits and larger claims."""
    speed, size = 1 + stress / 2, 0.7 + 0.8 * (stress if claim_stress is None else claim_stress)
    to_slump = 0.4 + stress / 5, 0.1 + stress / 5
    arrivals = rd.SemiMarkov(
        states=["slump", "boom"],
        initial="boom",
        transition=[[p, 1 - p] for p in to_slump],
        wait=rd.ByState([rd.Gamma(shape=2, rate=rate * speed) for rate in (2.5, 2)]),
    )
    claims = rd.ByState([rd.Exponential(mean=mean * size) for mean in (1.5, 1)])
    premium = rd.ByState([rate - stress / 5 for rate in (1.4, 1.6)])
    return rd.Model(arrivals=arrivals, claims=claims, premium=premium)


def exact_ruin(models):
    return rd.exact(models, **GRID).probability.values.ravel()
