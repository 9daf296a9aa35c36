"""Ruin at any claim, from the Riccati equation of a fluid flow (Peralta and Simon, 3.3)."""

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.fluid.flow import Fluid, inverse_of_outflow
from ruindist.numerics.matrix_exponential import stepped

_MOST_DOUBLINGS = 200


def first_returns(fluid: Fluid, discounts: np.ndarray) -> np.ndarray:
    """Psi, as [discount, waiting phase, claim phase]: the discounted chance that the surplus first
    falls back to its present level in that phase. It is the equation's least solution.

    A slab of the lattice is crossed or left again, from below or above. Two slabs make one of twice
    the height, until what turns back from below no longer grows (Guo, Lin and Xu's doubling).
    """
    wait, (go_on, end) = fluid.wait(fluid.pace, discounts), fluid.claim_step(fluid.pace)
    end = end @ fluid.enter
    rise, back, lost = wait.rise, wait.claim, wait.lost
    fall, rebound, lost_falling = go_on + end @ back, end @ rise, end @ lost
    for _ in range(_MOST_DOUBLINGS):
        rise, back, lost = _summing_to_one(rise, back, lost)
        fall, rebound, lost_falling = _summing_to_one(fall, rebound, lost_falling)
        through, gone = back @ fall, lost + back @ lost_falling
        leaving = rise.sum(axis=-1) + through.sum(axis=-1) + gone[..., 0]
        visits = inverse_of_outflow(back @ rebound, leaving)  # to where the two slabs meet
        from_below, from_above = rise @ visits, fall @ rebound @ visits
        gain = from_below @ through
        back, lost = back + gain, lost + from_below @ gone
        if (np.abs(gain) <= EPSILON / 8 * np.abs(back)).all():
            return back
        lost_falling = lost_falling + fall @ lost_falling + from_above @ gone
        rebound, fall = rebound + from_above @ rise, fall @ fall + from_above @ through
        rise = from_below @ rise
    raise NoFormula("the Riccati equation's solution did not settle")


def _summing_to_one(*parts: np.ndarray) -> list[np.ndarray]:
    """Else rounding acts as a discount, which a small loading magnifies."""
    total = sum(part.sum(axis=-1, keepdims=True) for part in parts)
    return [part / total for part in parts]


def ruin_transform(
    fluid: Fluid, capitals: Doubles, discounts: np.ndarray, worth: Doubles
) -> tuple[np.ndarray, Doubles]:
    """E[exp(-discount T) worth of the claim's phase as it crosses 0], as [discount, capital], and
    by capital its error as a share of the value at the discount's real part."""
    fluid = fluid.without_free_events()
    returns, (go_on, end) = first_returns(fluid, discounts), fluid.claim_step(fluid.pace)
    start, step = fluid.initial @ fluid.enter @ returns, go_on + end @ fluid.enter @ returns
    # Each point of the capital multiplies by `step`, whose entries are right to a few roundings.
    rounding = EPSILON * (8 + fluid.phases**0.5) * (8 + 4 * fluid.pace * capitals)
    values = stepped(start, step, fluid.pace * np.where(rounding < 0.1, capitals, 0)) @ worth
    return values, np.where(rounding < 0.1, rounding, np.nan)
