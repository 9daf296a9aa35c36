"""Bounds that are the ruin of one line made from all the lines (Zhou 2006, section 5.1).

The line that pays the least of each event's claims bounds `sim` from below, and the one that pays the
largest bounds `or` from above. The `sum` lies between those of independent and of comonotone claims.
"""

from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Bound, Horizons
from ruindist.formulas.bounds.cost import Budget
from ruindist.formulas.bounds.extreme_claims import Extreme
from ruindist.model.claim_number import versions
from ruindist.model.dependence.copulas import Copula
from ruindist.model.features import Scope
from ruindist.model.laws.base import Law
from ruindist.model.model import Model
from ruindist.model.regimes import Regime
from ruindist.theory.reductions import Reduction, one_line_model, weighted_law

_COST = 3.0  # for each bound
_EXTREME_SCOPE = Scope("the bound by extreme claims", "non_poisson", "by_state", "claim_number")
_RECOUPLED_SCOPE = Scope("the bound by independent or comonotone claims")


def extreme_bounds(
    model: Model, points: Doubles, spans: Horizons, is_least: bool
) -> Iterator[Bound]:
    """Below `sim`, or above `or`. Amounts are taken as they are, and then in each line's own
    premium, which wastes none of it and suits lines of different sizes."""
    if not _EXTREME_SCOPE.covers(model):
        return
    name = "least claim" if is_least else "largest claim"
    choices = {name: np.ones(len(model.lines))}
    premiums = versions(model, 1)[0].premium_rates().mean(axis=0)
    if 0 < premiums.min() < premiums.max():
        choices[f"{name} per premium"] = premiums.min() / premiums
    for label, weights in choices.items():
        reduce = Extreme(is_least, tuple(weights.tolist()))
        if found := Budget(model, spans, _COST).solve(reduce, reduce.capitals(points)):
            yield Bound(label, lower=found.lower) if is_least else Bound(label, upper=found.upper)


def recoupled_bounds(model: Model, points: Doubles, spans: Horizons) -> Iterator[Bound]:
    """On the `sum`, whose ultimate ruin under Poisson streams rises with dependence (Zhou 5.1.4)."""
    if not (spans.is_ultimate and _RECOUPLED_SCOPE.covers(model)):
        return
    budget, capitals = Budget(model, spans, 2 * _COST), points.sum(axis=1)
    if found := budget.solve(_recoupled(is_comonotone=False), capitals):
        yield Bound("independent claims", lower=found.lower)
    if found := budget.solve(_recoupled(is_comonotone=True), capitals):
        yield Bound("comonotone claims", upper=found.upper)


def _recoupled(is_comonotone: bool) -> Reduction:
    def total(regime: Regime) -> Law:
        if not (is_comonotone or regime.is_positively_dependent):
            raise NoFormula("the claims are not known to be positively dependent")
        laws = regime.marginals()
        each = tuple(laws.values())
        claims = Copula(family="comonotone", marginals=each) if is_comonotone else each
        lines = {line: regime.lines[line] for line in laws}
        return weighted_law(Regime(claims, lines, regime.hit), dict.fromkeys(laws, 1.0))

    return lambda model: one_line_model(model, total, model.premium_rates().sum(axis=1))
