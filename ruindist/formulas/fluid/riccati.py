"""The transform of the time of ruin, from the Riccati equation of a fluid flow.

Let A be the sub-generator of the waiting phases, C the diagonal matrix of their premium rates and B
the rates at which they start a claim in each phase. Let S be the sub-generator of the claim phases,
and D the rates at which they end and start a wait in each phase. Psi[i, j] is the probability,
discounted at the rate d, that the surplus starts in waiting phase i and first falls back to its
starting level in claim phase j. For real d it is the minimal non-negative solution of

    (A - d I) Psi + C Psi (S + D Psi) + B = 0.

The claim phase at each new minimum of the surplus is a Markov chain in the depth, with the
sub-generator S + D Psi. So from the capital u and the law alpha of the first waiting phase,

    E[exp(-d T) penalty] = alpha Psi exp((S + D Psi) u) w,

where T is the time of ruin and w[j] is the mean penalty if the surplus crosses 0 in phase j. See
Asmussen (1995) for fluid flows, and Peralta and Simon (2023) for their use with dependent claims.

Psi is found by a doubling algorithm like that of Guo, Lin and Xu (2006), arranged so that no
probability is found as 1 less another. The discount is complex where `numerics.laplace` inverts the
transform. The allowance for rounding grows with q u, where q is the largest rate of a claim phase,
and with the number of phases; it is about 1e-14 (1 + q u) of the result, and is not a proved bound.
"""

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.fluid.flow import Fluid, inverse_of_outflow
from ruindist.numerics.matrix_exponential import uniformised

_MOST_DOUBLINGS = 200


def first_returns(fluid: Fluid, discounts: np.ndarray) -> np.ndarray:
    """Return Psi as [discount, waiting phase, claim phase].

    Take a band of levels of the lattice of `flow`. A path that enters it from below leaves at the
    top (`up`), returns to the bottom (`psi`) or is killed by discounting (`killed`). For a path
    that enters from above these are `down`, `dual` and `killed_down`. Stacking two equal bands
    gives the same matrices for twice the height, and `psi` converges to Psi.
    """
    q = fluid.uniformisation_rate
    wait, (go_on, end) = fluid.wait(q, discounts), fluid.claim_step(q)
    end = end @ fluid.enter
    up, psi, killed = wait.rise, wait.claim, wait.lost
    down, dual, killed_down = go_on + end @ psi, end @ up, end @ killed
    for _ in range(_MOST_DOUBLINGS):
        up, psi, killed = _normalised(up, psi, killed)
        down, dual, killed_down = _normalised(down, dual, killed_down)
        through, killed_above = psi @ down, killed + psi @ killed_down
        leaving = up.sum(axis=-1) + through.sum(axis=-1) + killed_above[..., 0]
        visits = inverse_of_outflow(psi @ dual, leaving)  # to the level between the bands
        from_below, from_above = up @ visits, down @ dual @ visits
        increment = from_below @ through
        psi, killed = psi + increment, killed + from_below @ killed_above
        if (np.abs(increment) <= EPSILON / 8 * np.abs(psi)).all():
            return psi
        killed_down = killed_down + down @ killed_down + from_above @ killed_above
        dual, down = dual + from_above @ up, down @ down + from_above @ through
        up = from_below @ up
    raise NoFormula("the Riccati equation's solution did not settle")


def _normalised(*parts: np.ndarray) -> list[np.ndarray]:
    """Rescale the rows so that, over all parts, they sum to 1.

    Mass lost to rounding would act as discounting, whose effect grows as the loading shrinks.
    """
    total = sum(part.sum(axis=-1, keepdims=True) for part in parts)
    return [part / total for part in parts]


def ruin_transform(
    fluid: Fluid, capitals: Doubles, discounts: np.ndarray, penalties: Doubles
) -> tuple[np.ndarray, Doubles]:
    """Return E[exp(-d T) penalty] as [discount, capital], where `penalties` is w.

    Also return the error by capital, relative to the value at the real part of the discounts. It is
    NaN where rounding would leave no digit.
    """
    fluid = fluid.without_free_events()
    psi, (go_on, end) = first_returns(fluid, discounts), fluid.claim_step(fluid.uniformisation_rate)
    start, step = fluid.initial @ fluid.enter @ psi, go_on + end @ fluid.enter @ psi
    # Each Poisson point below the capital multiplies by `step`, whose entries are right to a few roundings.
    rounding = EPSILON * (8 + fluid.phases**0.5) * (8 + 4 * fluid.uniformisation_rate * capitals)
    means = fluid.uniformisation_rate * np.where(rounding < 0.1, capitals, 0)
    return uniformised(start, step, means) @ penalties, np.where(rounding < 0.1, rounding, np.nan)
