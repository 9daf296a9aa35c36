"""Choose the formula for one line, or for a blend of lines."""

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.answers import Horizons, Values, first_to_apply
from ruindist.formulas.exponential_claims import exponential_claims_ruin
from ruindist.formulas.fluid.ruin import fluid_ruin
from ruindist.formulas.ladder.pollaczek_khinchine import pollaczek_khinchine
from ruindist.model.arrivals.base import renewal_wait
from ruindist.model.claim_number import depends_on_n
from ruindist.model.model import Model
from ruindist.theory.claim_surplus import claim_surplus
from ruindist.theory.reductions import Reduction, weighted, weights_of


def total_ruin(model: Model, kind: str, points: Doubles, spans: Horizons) -> Values:
    """Of a line or the `sum`; `points` is [point, line]."""
    if is_certain(model, kind, spans):
        return Values.certain(spans.shape(len(points)))
    weights = weights_of(kind, model.lines)
    return one_line_ruin(model, weighted(weights.tolist()), points @ weights, spans)


def is_certain(model: Model, kind: str, spans: Horizons) -> bool:
    """The ruin of a line or the `sum`."""
    return spans.is_ultimate and claim_surplus(model, kind).is_ruin_certain


def one_line_ruin(model: Model, reduce: Reduction, capitals: Doubles, spans: Horizons) -> Values:
    distinct, places = np.unique(capitals, return_inverse=True)
    methods = [lambda: fluid_ruin(model, reduce, distinct, spans)]
    if spans.is_ultimate and not depends_on_n(model):
        methods.append(lambda: pollaczek_khinchine(reduce(model), distinct))
        if renewal_wait(model.arrivals) and "non_poisson" in model.features():
            methods.append(lambda: exponential_claims_ruin(reduce(model), distinct))
    return first_to_apply(spans.shape(distinct.size), methods).at(places)
