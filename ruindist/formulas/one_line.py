"""Choose the formula for one line, or for a blend of lines."""

import numpy as np

from ruindist.formulas.answers import Spans, Values, first_to_apply
from ruindist.formulas.exponential_claims import exponential_claims_ruin
from ruindist.formulas.fluid_ruin import fluid_ruin
from ruindist.formulas.pollaczek_khinchine import pollaczek_khinchine
from ruindist.formulas.reductions import Reduction, weighted, weights_of
from ruindist.kernels.tiles import Doubles
from ruindist.model.arrivals import Renewal
from ruindist.model.losses import loss_of
from ruindist.model.model import Model
from ruindist.model.numbering import varies


def total_ruin(model: Model, kind: str, points: Doubles, spans: Spans) -> Values:
    """Of a line or the `sum`; `points` is [point, line]."""
    if is_certain(model, kind, spans):
        return Values.certain(spans.shape(len(points)))
    weights = weights_of(kind, model.lines)
    return one_line_ruin(model, weighted(weights.tolist()), points @ weights, spans)


def is_certain(model: Model, kind: str, spans: Spans) -> bool:
    """The ruin of a line or the `sum`."""
    return spans.is_ultimate and not varies(model) and loss_of(model, kind).is_ruin_certain


def one_line_ruin(model: Model, reduce: Reduction, capitals: Doubles, spans: Spans) -> Values:
    distinct, places = np.unique(capitals, return_inverse=True)
    methods = [lambda: fluid_ruin(model, reduce, distinct, spans)]
    if spans.is_ultimate and not varies(model):
        methods.append(lambda: pollaczek_khinchine(reduce(model), distinct))
        if isinstance(model.arrivals, Renewal):
            methods.append(lambda: exponential_claims_ruin(reduce(model), distinct))
    return first_to_apply(spans.shape(distinct.size), methods).at(places)
