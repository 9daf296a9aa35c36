"""Choose exp(-tilts . levels): a weight that ruin falls faster than, and that the walk wears down."""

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
_LEAST_DECAY = 1e-13  # as a share of the walk's pace; below it rounding decides the sign


def _decays(walk: Walk, payoff: Payoff, trials: Sequence[Doubles]) -> list[Doubles]:
    """The rates at which the weight wears down, for each set of lines that can be left to ruin."""
    choices = [
        [own] if payoff.kind == "sim" else [own, np.zeros(1)][not line.is_hit.any() :]
        for own, line in zip(trials, walk.lines, strict=True)
    ]
    sets = [x for x in itertools.product(*choices) if any(tilts[0] for tilts in x)]
    return [(payoff.discount - walk.growth(x)) / (walk.pace + payoff.discount) for x in sets]


def _best(
    walk: Walk, payoff: Payoff, trials: Sequence[Doubles], start: Doubles, caution: float
) -> Doubles:
    """Makes the weight small at the start. A barrier keeps it from the edge of what is allowed."""
    own = [x * np.expm1(-t) - caution * np.log(t) for x, t in zip(start, trials, strict=True)]
    cost = functools.reduce(np.add.outer, own)
    for decay in _decays(walk, payoff, trials):
        cost = cost + np.where(
            decay > _LEAST_DECAY, -caution * np.log(np.maximum(decay, _LEAST_DECAY)), np.inf
        )
    if np.isinf(cost.min()):
        raise NoFormula(
            "with no horizon and no discount, the lattice walk needs a loading clearly above 0 "
            f"on {'some' if payoff.kind == 'sim' else 'every'} line"
        )
    place = np.unravel_index(cost.argmin(), cost.shape)
    return np.array([tilts[k] for tilts, k in zip(trials, place, strict=True)])


def tilts_for(walk: Walk, payoff: Payoff, start: Doubles) -> Doubles:
    """For good relative accuracy at these mean starting levels."""
    trials = [_TRIALS] * len(walk.lines)
    depth = -float(start @ np.expm1(-_best(walk, payoff, trials, start, 1)))
    caution = max(1, min(depth / 10, 3 + depth / 60))
    for zoom in (*_ZOOMS, 1):
        tilts = _best(walk, payoff, trials, start, caution)
        trials = [tilt * zoom ** np.linspace(-1, 1, 9) for tilt in tilts]
    return tilts


def slowest_decays(walk: Walk, payoff: Payoff, tilts: Doubles) -> Doubles:
    """By line, about how slowly ruin over the weight can fall off: how far its tilt can rise."""
    shares, rooms = np.geomspace(2.0**-12, 2, 27), []
    for index, tilt in enumerate(tilts):
        trials = list(tilts[:, None])
        trials[index] = tilt * (1 + shares)
        decay = functools.reduce(np.minimum, _decays(walk, payoff, trials))
        rooms.append(tilt * min(shares[max(int((decay > 0).sum()) - 1, 0)], 1))
    return np.array(rooms)
