"""The adjustment coefficient of a line or the sum: the rate at which ruin falls with the capital."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ruindist.errors import NoFormula
from ruindist.model.arrivals.base import CommonShock, Renewal
from ruindist.model.arrivals.markov_modulated import MarkovModulated
from ruindist.model.arrivals.semi_markov import SemiMarkov
from ruindist.model.claim_number import depends_on_n
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.laws.base import Law
from ruindist.model.model import Model
from ruindist.model.states import shares_of
from ruindist.numerics.markov_chains import classes_of, reachable
from ruindist.theory.claim_surplus import ClaimSurplus, claim_surplus
from ruindist.theory.cumulants import ENDS_TOO_SOON, is_heavy
from ruindist.theory.markov_additive import additive_of, round_trip
from ruindist.theory.reductions import weighted, weights_of
from ruindist.theory.survival import survival_of

_NO_LOADING = "none exists: the loading is not positive"
_PRECISION = 1e-14


def adjustment_coefficient(model: Model, kind: str) -> float:
    """Raises NoFormula, with the reason, where none exists or none is known."""
    return lundberg_equation(model, kind).root


@functools.lru_cache(maxsize=16)
def lundberg_equation(model: Model, kind: str) -> "LundbergEquation":
    if depends_on_n(model):
        raise NoFormula("none is known for a model that depends on n")
    loss = claim_surplus(model, kind)
    if isinstance(claims := model.claims, ClaimSequence):  # it may have no one marginal law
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
    arrivals, occur = loss.model.arrivals, np.ones(len(loss.payments))
    if isinstance(arrivals, SemiMarkov):
        moves = np.array(arrivals.transition)
        occur = shares_of(loss.model.claims, moves * arrivals.reached(moves)[:, None])
    elif isinstance(arrivals, MarkovModulated):
        flows = np.diag(arrivals.rates * arrivals.reached(arrivals.moves))
        occur = shares_of(loss.model.claims, flows)
    elif not isinstance(arrivals, CommonShock) and loss.has_no_claims:
        return []
    pairs = zip(loss.payments, occur, strict=True)
    laws = list(dict.fromkeys(part.law for parts, ever in pairs if ever for part in parts))
    if any(map(is_heavy, laws)):
        raise NoFormula("none exists: the claims are heavy-tailed")
    if not all(law.paid.is_light() for law in laws):
        raise NoFormula("none is known: the claims are not known to be light-tailed")
    return laws


def _cannot_lose(loss: ClaimSurplus) -> bool:
    arrivals = loss.model.arrivals
    if not isinstance(arrivals, Renewal) or isinstance(loss.model.claims, ClaimSequence):
        return False
    parts = [part for part in loss.payments[0] if part.expectation()]
    if any(part.phase_type() for part in parts) or arrivals.wait.phase_type():
        return False
    with np.errstate(all="ignore"):
        least = loss.premiums.item() * arrivals.wait.ppf(np.array([1e-300]))[0]
    laws = [survival_of(part.law) for part in parts]
    return all(x.is_bounded for x in laws) and sum(x.edges[-1] for x in laws) <= least


class LundbergEquation:
    """For which theta the tilted loss has a spectral radius of 1, among the states that occur."""

    def __init__(self, model: Model, size: float, has_loading: bool) -> None:
        """Unless `has_loading`, the search tells whether every closed set of states has one."""
        self._additive, self._size, self._has_loading = additive_of(model), size, has_loading
        reach = reachable(self._additive.links * 1.0)
        self._used = np.asarray(reach[self._additive.initial > 0].any(axis=0))
        self._classes = classes_of(self._additive.links, self._used)
        self._refusals: dict[float, NoFormula] = {}

    def _growth(self, theta: float) -> float:
        """Positive beyond the root. Dividing by theta makes it nearly straight."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                tilt = self._additive.at(theta)
                if not np.isfinite(tilt[1][self._used]).all():
                    return math.inf
                return max(round_trip(tilt, members)[0] for members in self._classes) / theta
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
            is_faint = low * self._size < 1e-13 and not self._has_loading
            if is_faint and math.isfinite(self._growth(high)):
                raise NoFormula(_NO_LOADING)
            if low * self._size < 1e-200:
                raise self._refusals.get(high, NoFormula(ENDS_TOO_SOON))
        low, high = _crossing(self._growth, low, high)
        if math.isinf(self._growth(high)):
            if high in self._refusals:
                raise self._refusals[high]
            if len(self._classes) > 1:  # else the root is within rounding of a pole
                raise NoFormula(ENDS_TOO_SOON)
        return low

    def factor(self, theta: float) -> float:
        """C such that ruin has a chance of at most C exp(-theta * capital), for a theta up to the
        root; infinite unless all states lead to each other. With h the worth of each state,
        h(state) exp(theta * loss) is a supermartingale."""
        if len(self._classes) > 1:
            return math.inf
        _, worths = round_trip(self._additive.at(theta), self._classes[0])
        is_clear = worths.min() > 1e-6 and np.isfinite(worths).all()  # 1 + x has kept its digits
        start = self._additive.initial[self._classes[0]]
        return float(start @ worths / worths.min()) if is_clear else math.inf


def _crossing(rising: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Narrows a bracket by false position (the Illinois rule), or by halves where that cannot serve.
    The function may jump to infinity, which scipy's solvers do not report."""
    below, above, last_side, rounds = rising(low), rising(high), 0, 0
    while high - low > _PRECISION * high:
        rounds += 1
        is_plain = below < 0 and math.isfinite(above) and rounds % 4
        share = below / (below - above) if is_plain else 0.5
        margin = _PRECISION / 3 * high
        middle = min(max(low + share * (high - low), low + margin), high - margin)
        if (value := rising(middle)) <= 0:
            low, below, above, last_side = middle, value, above / (1 + (last_side < 0)), -1
        else:
            high, above, below, last_side = middle, value, below / (1 + (last_side > 0)), 1
    return low, high
