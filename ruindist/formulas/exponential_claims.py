"""Ultimate ruin with exponential claims and independent waits of any law.

The deficit at ruin is exponential too, so psi(u) = (1 - R m) exp(-R u), where R is the adjustment
coefficient and m the mean of a claim that costs anything (Asmussen and Albrecher 2010, section VI.2).
"""

import math

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Values
from ruindist.model.arrivals.base import renewal_wait
from ruindist.model.features import Scope
from ruindist.model.model import Model
from ruindist.theory.lundberg import adjustment_coefficient
from ruindist.theory.reductions import ONLY_LINE

_SCOPE = Scope("the formula for exponential claims", "non_poisson")


def exponential_claims_ruin(model: Model, capitals: Doubles) -> Values:
    """For a model that a `Reduction` has made, as [1, 1, capital]."""
    _SCOPE.require(model)
    refusal = NoFormula("only exponential claims have a formula for any independent waits")
    if not (wait_law := renewal_wait(model.arrivals)):
        raise refusal
    law, premium = model.regimes()[0].marginals()[ONLY_LINE], model.premium_rates().item()
    try:
        form = law.paid.phase_form()
    except NoFormula:
        raise refusal from None
    if not form.initial.size:
        return Values.of(np.zeros((1, 1, capitals.size)), 0.0, "no claims")
    if form.initial.size > 1:
        raise refusal
    try:
        root = adjustment_coefficient(model, ONLY_LINE)
    except NoFormula as reason:
        raise NoFormula(f"as for the adjustment coefficient, {reason}") from None
    claim, wait = law.paid.cumulant, wait_law.paid.cumulant
    exponent = wait(-root * premium)

    # The equation is convex, so its slope at the root is at least that of this chord.
    slope = -(claim(root / 2) + wait(-root * premium / 2)) / (root / 2)
    noise = -1e-12 * exponent + wait_law.resolution() * (exponent > -0.7)
    shift = 2e-14 * root + noise / slope if slope > 0 else math.inf
    # 1 - R * mean, without its cancellation
    first = (
        form.initial[0]
        * math.exp(exponent)
        / (form.initial[0] - form.atom_at_zero * math.expm1(exponent))
    )
    value = first * np.exp(-root * capitals)
    share = shift * capitals + (1 - 2 * exponent) * (shift / root + 1e-12)
    error = value * np.expm1(np.minimum(share, 700))
    return Values.of(value[None, None], error[None, None], "adjustment coefficient")
