"""Which models importance sampling may cover. A plain run asks too, so this loads none of it."""

from ruindist.model.arrivals import PoissonStreams, Renewal
from ruindist.model.losses import loss_of
from ruindist.model.model import Model
from ruindist.model.numbering import varies
from ruindist.model.semi_markov import ArrivalsWithStates
from ruindist.model.sequences import ClaimSequence
from ruindist.study.thresholds import Thresholds


def may_apply(model: Model, thresholds: Thresholds) -> bool:
    """To some kind of ruin, judged without working out any tilt."""
    arrivals = model.arrivals
    if varies(model) or not isinstance(arrivals, PoissonStreams | Renewal | ArrivalsWithStates):
        return False
    is_light = isinstance(model.claims, ClaimSequence) or loss_of(model, "sum").is_light
    return is_light or isinstance(arrivals, PoissonStreams) or not thresholds.is_ultimate
