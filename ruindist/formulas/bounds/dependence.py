"""Recognise the models whose lines are proved to be positively dependent, as the product bounds need.

If the waits and claims are associated (Esary, Proschan and Walkup 1967), every line's ruin is a monotone
event of the same associated variables. So P(all are ruined) >= the product of the lines' probabilities,
and likewise for survival. Cai and Li (2005) and Zhou (2006), 5.2.3, have this for Poisson arrivals.
The extension to other associated waits is our own.
"""

from ruindist.formulas.answers import Horizons
from ruindist.model.claim_number import depends_on_n
from ruindist.model.features import Scope
from ruindist.model.model import Model

_SCOPE = Scope("the product bound", "non_poisson", "non_markov", "sequence", "claim_number")


def has_positive_lines(model: Model, spans: Horizons) -> bool:
    """Whether the lines' ruins within these spans are proved to be positively orthant dependent."""
    arrivals, regimes = model.arrivals, [regime for regime in model.regimes() if regime.occurs]
    if not (_SCOPE.covers(model) and arrivals.associated):
        return False
    # One more event of a shock harms no line, unless it uses up a count or moves n on.
    if len(regimes) > 1 and (spans.is_counted or depends_on_n(model)):
        return False
    if arrivals.associated == "times" and depends_on_n(model.premium):
        return False
    return all(regime.is_positively_dependent for regime in regimes)
