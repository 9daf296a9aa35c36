"""The adjustment coefficient R of a line or the sum: the rate at which ruin falls with the capital.

R is the positive root of Lundberg's equation. For Poisson arrivals of rate lambda, claims X and the
premium c, that is lambda (E exp(R X) - 1) = c R. In general it says that the matrix of `markov_additive`
has a spectral radius of 1. Where the states form several communicating classes, R is the least of their
roots. See Asmussen and Albrecher (2010), chapters IV, VI and VII.
"""

import functools
import itertools
import math

import numpy as np

from ruindist.errors import NoFormula
from ruindist.model.arrivals.base import markov_form_of, renewal_wait
from ruindist.model.features import Scope
from ruindist.model.laws.base import Law
from ruindist.model.laws.cumulants import ENDS_TOO_SOON
from ruindist.model.laws.survival import survival_of
from ruindist.model.model import Model
from ruindist.numerics.markov_chains import classes_of, reachable
from ruindist.numerics.roots import narrow_bracket
from ruindist.theory.claim_surplus import ClaimSurplus, claim_surplus
from ruindist.theory.markov_additive import first_return, markov_additive
from ruindist.theory.reductions import weighted, weights_of

_NO_LOADING = "none exists: the loading is not positive"
# For arrivals with no Markov renewal form it can only tell that there is no coefficient.
_SCOPE = Scope("Lundberg's equation", "non_poisson", "non_markov", "by_state", "sequence")


def adjustment_coefficient(model: Model, kind: str) -> float:
    """Raises NoFormula, with the reason, where none exists or none is known."""
    return lundberg_equation(model, kind).root


@functools.lru_cache(maxsize=16)
def lundberg_equation(model: Model, kind: str) -> "LundbergEquation":
    if refusal := _SCOPE.refusal(model):
        raise NoFormula(f"none is known: {refusal}")
    loss = claim_surplus(model, kind)
    if claims := model.sequence:  # it may have no one marginal law
        size = np.ravel(claims.share)[0] / -claims.blocks()[1].min()
    else:
        size = max(map(_usual_size, _light_laws(loss)), default=0)
    if not size or (loss.long_run and not loss.long_run[2] and not model.arrivals.state_count):
        raise NoFormula("none exists: there are no claims")
    if loss.loading <= 0:
        raise NoFormula(_NO_LOADING)
    if _cannot_lose(loss):
        raise NoFormula("none exists: no claim exceeds the premium earned since the one before")
    try:
        reduced = weighted(weights_of(kind, model.lines).tolist())(model)
    except NoFormula as refusal:
        raise NoFormula(f"none is known: {refusal}") from None
    return LundbergEquation(reduced, float(size), loss.loading > 0)


def _usual_size(law: Law) -> float:
    """The mean of a claim that costs anything."""
    with np.errstate(all="ignore"):
        chance = float(law.paid.sf(np.zeros(1))[0])
    return chance and law.paid.expectation() / chance


def _light_laws(loss: ClaimSurplus) -> list[Law]:
    """Of the claims that can occur."""
    model, numbers = loss.model, np.arange(len(loss.payments))
    if form := markov_form_of(model.arrivals):
        numbers = np.unique(model.regime_numbers(form.essential)[form.essential.has_claim > 0])
    elif loss.has_no_claims:
        return []
    laws = list(dict.fromkeys(part.law for k in numbers for part in loss.payments[k]))
    if any(law.paid.is_heavy() for law in laws):
        raise NoFormula("none exists: the claims are heavy-tailed")
    if not all(law.paid.is_light() for law in laws):
        raise NoFormula("none is known: the claims are not known to be light-tailed")
    return laws


def _cannot_lose(loss: ClaimSurplus) -> bool:
    if loss.model.sequence or not (wait := renewal_wait(loss.model.arrivals)):
        return False
    parts = [part for part in itertools.chain(*loss.payments) if part.expectation()]
    if any(part.phase_type() for part in parts) or wait.phase_type():
        return False
    with np.errstate(all="ignore"):
        least = loss.premiums.item() * wait.ppf(np.array([1e-300]))[0]
    laws = [survival_of(part.law) for part in parts]
    return all(x.is_bounded for x in laws) and sum(x.edges[-1] for x in laws) <= least


class LundbergEquation:
    """For which theta the tilted loss has a spectral radius of 1, among the states that occur."""

    def __init__(self, model: Model, size: float, has_loading: bool) -> None:
        """Unless `has_loading`, the search tells whether every closed set of states has one."""
        self._additive, self._size, self._has_loading = markov_additive(model), size, has_loading
        reach = reachable(self._additive.links * 1.0)
        self._used = np.asarray(reach[self._additive.initial > 0].any(axis=0))
        self._classes = classes_of(self._additive.links, self._used)
        self._refusals: dict[float, NoFormula] = {}

    def _growth(self, theta: float) -> float:
        """Positive beyond the root. Dividing by theta makes it nearly straight."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                tilt = self._additive.tilted(theta)
                if not np.isfinite(tilt[1][self._used]).all():
                    return math.inf
                return max(first_return(tilt, members)[0] for members in self._classes) / theta
        except NoFormula as refusal:
            self._refusals[theta] = refusal
            return math.inf

    @functools.cached_property
    def root(self) -> float:
        low = high = 0.25 / self._size
        while self._growth(high) <= 0:
            low, high = high, 8 * high
            if high * self._size > 1e15:
                raise NoFormula("none exists: the net loss cannot grow without bound")
        while low == high or self._growth(low) > 0:
            low, high = low / 8, low
            is_tiny = low * self._size < 1e-13 and not self._has_loading
            if is_tiny and math.isfinite(self._growth(high)):
                raise NoFormula(_NO_LOADING)
            if low * self._size < 1e-200:
                raise self._refusals.get(high, NoFormula(ENDS_TOO_SOON))
        low, high = narrow_bracket(self._growth, low, high)
        if math.isinf(self._growth(high)):
            if high in self._refusals:
                raise self._refusals[high]
            if len(self._classes) > 1:  # else the root is within rounding of a pole
                raise NoFormula(ENDS_TOO_SOON)
        return low

    def prefactor(self, theta: float) -> float:
        """C such that ruin has a chance of at most C exp(-theta * capital), for a theta up to the
        root; infinite unless all states lead to each other. With h from `first_return`,
        h(state) exp(theta * loss) is a supermartingale."""
        if len(self._classes) > 1:
            return math.inf
        _, h = first_return(self._additive.tilted(theta), self._classes[0])
        is_clear = h.min() > 1e-6 and np.isfinite(h).all()  # 1 + x has kept its digits
        start = self._additive.initial[self._classes[0]]
        return float(start @ h / h.min()) if is_clear else math.inf
