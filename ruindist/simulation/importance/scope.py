"""Which models importance sampling may cover. A plain run asks too, so this loads none of it."""

from ruindist.model.arrivals.base import PoissonStreams, Renewal
from ruindist.model.arrivals.semi_markov import ArrivalsWithStates
from ruindist.model.claim_number import depends_on_n
from ruindist.model.dependence.copulas import Copula
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.model import KINDS_OF_SEVERAL, Model
from ruindist.study.thresholds import Thresholds
from ruindist.theory.claim_surplus import claim_surplus


def may_apply(model: Model, thresholds: Thresholds) -> bool:
    """To every kind of ruin that is asked for, judged without working out any tilt."""
    arrivals = model.arrivals
    if depends_on_n(model) or not isinstance(
        arrivals, PoissonStreams | Renewal | ArrivalsWithStates
    ):
        return False
    is_joint = not set(thresholds.kinds) <= set(model.lines)
    if is_joint and any(isinstance(x.claims, Copula) and len(x.hit) > 1 for x in model.regimes()):
        return False
    is_light = isinstance(model.claims, ClaimSequence) or claim_surplus(model, "sum").is_light
    has_ladders = isinstance(arrivals, PoissonStreams) and not set(thresholds.kinds) & set(
        KINDS_OF_SEVERAL
    )
    return is_light or has_ladders or not thresholds.is_ultimate
