"""Random pairs of models that meet Almaraz-Luengo's Theorem 1."""

import numpy as np

import ruindist as rd

FAMILIES = [
    lambda scale: rd.Exponential(mean=scale),
    lambda scale: rd.Weibull(shape=1.5, scale=scale),
    lambda scale: rd.Gamma(shape=round(scale, 1), scale=1),
    lambda scale: rd.Pareto(shape=3, scale=2 * scale, limit=4 * scale),
    lambda scale: rd.Mixture(
        weights=[1 - round(scale / 4, 1), round(scale / 4, 1)],
        laws=[rd.Constant(value=0.5), rd.Constant(value=2.5)],
    ),
]


def ordered_pair(rng, count, waits, claims):
    """Two models that meet Theorem 1: the second is safer, and so is any later state. Often they tie."""

    def steps(*shape):
        return rng.choice([0, 0.1, 0.2], shape) / count

    def rising():
        table = 0.6 + steps(count, count).cumsum(axis=0).cumsum(axis=1)
        return table, table + steps(count, count).max()

    sums = np.sort(np.sort(rng.random((2 * count, count - 1)), axis=1), axis=0)[::-1]
    moves = np.diff(sums, axis=1, prepend=0, append=1).reshape(count, 2, count).swapaxes(0, 1)
    starts = np.sort(rng.integers(count, size=2))
    return {
        case: rd.Model(
            arrivals=rd.SemiMarkov(
                states=[str(k) for k in range(count)],
                initial=str(start),
                transition=transition,
                wait=rd.ByTransition([[waits(x) for x in row] for row in wait]),
            ),
            claims=rd.ByTransition([[claims(0.6 / x) for x in row] for row in claim]),
            premium=rd.ByState(0.8 + premium[0]),
        )
        for case, start, transition, wait, claim, premium in zip(
            ("risky", "safe"), starts, moves, rising(), rising(), rising(), strict=True
        )
    }
