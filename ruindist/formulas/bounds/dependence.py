"""Where the lines are proved to be positively dependent, as the product bounds need.

Every line's ruin is an increasing event of the same associated variables (Cai and Li; Zhou 5.2.3),
so all are ruined, and all survive, at least as often as if they were independent.
"""

import numpy as np

from ruindist.formulas.answers import Horizons
from ruindist.model.arrivals.base import CommonShock, Poisson, Renewal
from ruindist.model.arrivals.bivariate import BVE, BVW
from ruindist.model.arrivals.nonhomogeneous import NonhomogeneousPoisson
from ruindist.model.claim_number import depends_on_n
from ruindist.model.dependence.base import JointLaw
from ruindist.model.dependence.copulas import Copula
from ruindist.model.dependence.marshall_olkin import MarshallOlkin
from ruindist.model.dependence.multivariate_phase_type import BeckerRoux, Freund
from ruindist.model.model import Model
from ruindist.model.regimes import Regime
from ruindist.model.states import ByState, ByTransition
from ruindist.theory.reductions import has_independent_lines


def has_positive_claims(regime: Regime) -> bool:
    """Whether the claims of one event are proved to be supermodular dependent."""
    claims = regime.claims
    if len(regime.hit) == 1 or not isinstance(claims, JointLaw):
        return True
    if isinstance(claims, Copula):
        if claims.family == "gaussian":
            return has_independent_lines(regime) or bool(np.min(claims.correlation or 0) >= 0)
        return claims.family != "t" and (claims.theta or 0) >= 0
    # Where one line's end only hastens the others', Harris's theorem makes the lifetimes associated.
    if isinstance(claims, Freund):
        return bool((np.diff(claims.rates, axis=0) >= 0).all())
    if isinstance(claims, BeckerRoux):
        return bool(np.greater_equal(claims.later_rates, claims.rates).all())
    return isinstance(claims, MarshallOlkin)


def has_positive_lines(model: Model, spans: Horizons) -> bool:
    """Whether the lines' ruins within these spans are proved to be positively orthant dependent."""
    if any(isinstance(x, ByState | ByTransition) for x in (model.claims, model.premium)):
        return False
    arrivals, regimes = model.arrivals, model.regimes()
    if isinstance(arrivals, CommonShock):
        pairs = zip(regimes, arrivals.shocks, strict=True)
        regimes = [regime for regime, shock in pairs if shock.rate or depends_on_n(shock.rate)]
        # One more event of a stream harms no line, unless it uses up a count or moves n on.
        is_monotone = len(regimes) <= 1 or not (spans.is_counted or depends_on_n(model))
    elif isinstance(arrivals, NonhomogeneousPoisson):
        is_monotone = not depends_on_n(model.premium)  # the times are associated, but not the waits
    else:  # a shorter wait harms every line, and makes no later wait longer
        is_monotone = type(arrivals) in (Poisson, Renewal, BVE, BVW)
    return is_monotone and all(map(has_positive_claims, regimes))
