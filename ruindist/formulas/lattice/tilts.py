"""Choose the tilts h of the weight w(l) = exp(-h . l), in which `projection` measures its error.

The symbols are those of `formulas.lattice`.

The error bound is proportional to E w(L(0)) = exp(sum_j m_j (exp(-h_j) - 1)), which favours large
tilts. But it needs the discounted mean of w to fall with each move:

    decay_S(h) = (d - kappa(h_S)) / (q + d) > 0,

where kappa is the growth rate of E w(L(t)), and h_S is h with 0 for the lines outside S. This must
hold for every set S of lines that can be the ones not yet ruined; for `sim`, S is all of them. So we minimise

    log E w(L(0)) - mu (sum_j log h_j + sum_S log decay_S(h))

over a grid that is refined around its best point. The logarithmic barrier, of weight mu, keeps h
away from the boundary. The choice affects how small the error is, never whether its bound holds.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.walk import Walk

_TRIALS = np.geomspace(2.0**-24, 8, 28)
_ZOOMS = (4.0, 1.6, 1.15, 1.04)
_LEAST_DECAY = 1e-13  # below this, rounding decides the sign


def _decays(walk: Walk, payoff: Payoff, trials: Sequence[Doubles]) -> list[Doubles]:
    """Return decay_S for each set S, on the product of the lines' trial tilts."""
    choices = [
        [own] if payoff.kind == "sim" else [own] * bool(line.is_hit.any()) + [np.zeros(1)]
        for own, line in zip(trials, walk.lines, strict=True)
    ]
    sets = [x for x in itertools.product(*choices) if any(tilts[0] for tilts in x)]
    return [
        (payoff.discount - walk.growth(x)) / (walk.uniformisation_rate + payoff.discount)
        for x in sets
    ]


def _best(
    walk: Walk, payoff: Payoff, trials: Sequence[Doubles], start: Doubles, mu: float
) -> Doubles:
    """Return the point of the grid that minimises the objective with the barrier weight `mu`."""
    own = [x * np.expm1(-t) - mu * np.log(t) for x, t in zip(start, trials, strict=True)]
    cost = functools.reduce(np.add.outer, own)
    for decay in _decays(walk, payoff, trials):
        barrier = -mu * np.log(np.maximum(decay, _LEAST_DECAY))
        cost = cost + np.where(decay > _LEAST_DECAY, barrier, np.inf)
    if np.isinf(cost.min()):
        raise NoFormula(
            "with no horizon and no discount, the lattice walk needs a loading clearly above 0 "
            f"on {'some' if payoff.kind == 'sim' else 'every'} line"
        )
    place = np.unravel_index(cost.argmin(), cost.shape)
    return np.array([tilts[k] for tilts, k in zip(trials, place, strict=True)])


def tilts_for(walk: Walk, payoff: Payoff, start: Doubles) -> Doubles:
    """Return tilts that give good relative accuracy at these mean starting levels."""
    trials = [_TRIALS] * len(walk.lines)
    exponent = -float(start @ np.expm1(-_best(walk, payoff, trials, start, 1)))
    mu = max(1, min(exponent / 10, 3 + exponent / 60))
    for zoom in (*_ZOOMS, 1):
        tilts = _best(walk, payoff, trials, start, mu)
        trials = [tilt * zoom ** np.linspace(-1, 1, 9) for tilt in tilts]
    return tilts


def slowest_decays(walk: Walk, payoff: Payoff, tilts: Doubles) -> Doubles:
    """Estimate, for each line, the slowest exponential rate at which V / w falls with the level.

    That is how far the line's tilt could rise before some decay_S reached 0.
    """
    shares, margins = np.geomspace(2.0**-12, 2, 27), []
    for index, tilt in enumerate(tilts):
        trials = list(tilts[:, None])
        trials[index] = tilt * (1 + shares)
        decay = functools.reduce(np.minimum, _decays(walk, payoff, trials))
        margins.append(tilt * min(shares[max(int((decay > 0).sum()) - 1, 0)], 1))
    return np.array(margins)
