"""Ultimate ruin with exponential claims and independent waits of any law."""

import math

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Values
from ruindist.model.arrivals.base import Renewal
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.model import Model
from ruindist.theory.cumulants import cumulant_of
from ruindist.theory.lundberg import adjustment_coefficient
from ruindist.theory.phase_forms import phase_form
from ruindist.theory.reductions import ONLY_LINE


def exponential_claims_ruin(model: Model, capitals: Doubles) -> Values:
    """Of a model that a `Reduction` has made, as [1, 1, capital].

    The deficit is exponential too, so ruin is (1 - R * mean) exp(-R * capital), where R is the
    adjustment coefficient and the mean is that of a claim that costs anything.
    """
    refusal = NoFormula("only exponential claims have a formula for any independent waits")
    if not isinstance(model.arrivals, Renewal) or isinstance(model.claims, ClaimSequence):
        raise refusal
    law, premium = model.regimes()[0].marginals()[ONLY_LINE], model.premium_rates().item()
    try:
        form = phase_form(law)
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
    claim, wait = cumulant_of(law), cumulant_of(model.arrivals.wait)
    exponent = wait(-root * premium)

    # The equation is convex, so its slope at the root is at least that of this chord.
    slope = -(claim(root / 2) + wait(-root * premium / 2)) / (root / 2)
    noise = -1e-12 * exponent + model.arrivals.wait.resolution() * (exponent > -0.7)
    shift = 2e-14 * root + noise / slope if slope > 0 else math.inf
    # 1 - R * mean, without its cancellation
    first = (
        form.initial[0]
        * math.exp(exponent)
        / (form.initial[0] - form.nothing * math.expm1(exponent))
    )
    value = first * np.exp(-root * capitals)
    share = shift * capitals + (1 - 2 * exponent) * (shift / root + 1e-12)
    error = value * np.expm1(np.minimum(share, 700))
    return Values.of(value[None, None], error[None, None], "adjustment coefficient")
