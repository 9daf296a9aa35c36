"""Where the lines are proved to be positively dependent, as the product bounds need.

Every line's ruin is an increasing event of the same associated variables (Cai and Li; Zhou 5.2.3),
so all are ruined, and all survive, at least as often as if they were independent.
"""

from ruindist.formulas.answers import Horizons
from ruindist.model.claim_number import depends_on_n
from ruindist.model.features import CLAIM_NUMBER, CLAIM_SEQUENCE, NON_MARKOV, NON_POISSON, Scope
from ruindist.model.model import Model

_SCOPE = Scope("the product bound", NON_POISSON, NON_MARKOV, CLAIM_SEQUENCE, CLAIM_NUMBER)


def has_positive_lines(model: Model, spans: Horizons) -> bool:
    """Whether the lines' ruins within these spans are proved to be positively orthant dependent."""
    arrivals, regimes = model.arrivals, [regime for regime in model.regimes() if regime.occurs]
    if not (
        _SCOPE.covers(model) and arrivals.is_described_by("associated") and arrivals.associated
    ):
        return False
    # One more event of a shock harms no line, unless it uses up a count or moves n on.
    if len(regimes) > 1 and (spans.is_counted or depends_on_n(model)):
        return False
    if arrivals.associated == "times" and depends_on_n(model.premium):
        return False
    return all(regime.is_positively_dependent for regime in regimes)
