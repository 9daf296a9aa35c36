"""log E exp(theta * payment), to its last digits even where theta is tiny."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.laws.base import Law, paid_chances
from ruindist.model.laws.empirical import Empirical
from ruindist.model.laws.mixtures import MixedErlang, Mixture
from ruindist.model.laws.parametric import Constant, Gamma, Lognormal, Pareto, Pareto1, Weibull
from ruindist.model.laws.scipy_laws import Scipy
from ruindist.numerics.markov_chains import reachable
from ruindist.numerics.quadrature import composite_rule
from ruindist.theory.phase_forms import IndependentSum, PhaseForm, phase_form
from ruindist.theory.survival import Survival, survival_at, survival_of

# It is infinite past a pole. Past any other end, or where it is not known, it raises NoFormula.
Cumulant = Callable[[float], float]

ENDS_TOO_SOON = "none exists: the claims' transform ends before Lundberg's equation has a root"
_HEAVY_IN_SCIPY = {
    *("betaprime", "burr", "burr12", "f", "fisk", "foldcauchy", "gibrat", "halfcauchy"),
    *("invgamma", "invweibull", "levy", "loglaplace", "lognorm", "lomax", "mielke", "pareto"),
    *("powerlognorm", "yulesimon", "zipf"),
}


def is_heavy(law: Law) -> bool:
    """Whether E exp(theta * payment) is known to be infinite for every theta > 0."""
    if law.paid.is_light():
        return False
    if isinstance(law, Mixture):
        return any(w and is_heavy(part) for w, part in zip(law.weights, law.laws, strict=True))
    if isinstance(law, Scipy) and law.name in ("genpareto", "weibull_min"):
        return dict(law.arguments)["c"] > 0
    if isinstance(law, Scipy) and law.name in _HEAVY_IN_SCIPY:
        return True
    return isinstance(law, Lognormal | Pareto | Pareto1 | Weibull) or law.expectation() == math.inf


def log_mean_exp(weights: Doubles, exponents: Doubles) -> float:
    """For positive weights that sum to 1."""
    if math.isinf(top := exponents.max()):
        return float(top)
    if top < 700 and (rise := weights @ np.expm1(exponents)) > -0.5:
        return math.log1p(rise)
    return float(top + math.log(weights @ np.exp(exponents - top)))


def mixed(weights: Doubles, laws: list[Law]) -> Cumulant:
    parts = [cumulant_of(law) for weight, law in zip(weights, laws, strict=True) if weight]
    kept = weights[weights > 0] / weights.sum()
    return lambda theta: log_mean_exp(kept, np.array([part(theta) for part in parts]))


@functools.lru_cache(maxsize=256)
def cumulant_of(law: Law) -> Cumulant:
    if not (law.share and law.limit):
        return lambda theta: 0.0
    if isinstance(law, Constant | Empirical):
        values = law.values.rows[:, 0] if isinstance(law, Empirical) else np.array([law.value])
        paid = law.paid.of(values)
        return lambda theta: log_mean_exp(np.full(paid.size, 1 / paid.size), theta * paid)
    if listed := paid_chances(law):
        return lambda theta: log_mean_exp(listed[1] / listed[1].sum(), theta * listed[0])
    if not law.is_cut and (whole := _closed_form(law)):
        return lambda theta: whole(theta * law.share)
    try:
        return _of_phases(phase_form(law))
    except NoFormula:
        if not law.paid.expectation():
            return lambda theta: 0.0
    try:
        return _Integrated(survival_of(law))
    except NoFormula as refusal:
        raise NoFormula(f"none is known: {refusal}") from None


def _closed_form(law: Law) -> Cumulant | None:
    """Before any layer."""
    if isinstance(law, IndependentSum):
        parts = [cumulant_of(part) for part in law.laws]
        return lambda theta: sum(part(theta) for part in parts)
    if isinstance(law, Mixture):
        return mixed(np.array(law.weights), list(law.laws))
    if isinstance(law, Gamma):
        return _of_gammas(np.ones(1), np.array([law.shape]), law.expectation() / law.shape)
    if isinstance(law, MixedErlang):
        orders = np.flatnonzero(law.weights)
        return _of_gammas(np.array(law.weights)[orders], orders.astype(float) + 1, 1 / law.rate)
    if isinstance(law, Scipy) and law.name in ("invgauss", "wald"):
        return functools.partial(_of_inverse_gaussian, **dict(law.arguments))
    return None


def _of_gammas(weights: Doubles, shapes: Doubles, scale: float) -> Cumulant:
    return lambda theta: (
        log_mean_exp(weights, -shapes * math.log1p(-theta * scale))
        if theta * scale < 1
        else math.inf
    )


def _of_inverse_gaussian(theta: float, mu: float = 1, loc: float = 0, scale: float = 1) -> float:
    if (rest := 1 - 2 * mu**2 * scale * theta) < 0:
        raise NoFormula(ENDS_TOO_SOON)
    return theta * (loc + 2 * mu * scale / (1 + math.sqrt(rest)))


def solved_if_transient(matrix: Doubles, columns: Doubles) -> Doubles | None:
    """matrix^-1 columns, where nothing off the diagonal is positive; None unless the inverse is
    that of a chain that ends, and so has no negative entry."""
    try:
        found = np.linalg.solve(matrix, np.column_stack([np.abs(matrix.diagonal()), columns]))
    except np.linalg.LinAlgError:
        return None
    return found[:, 1:] if (found[:, 0] > 0).all() and np.isfinite(found).all() else None


def _of_phases(form: PhaseForm) -> Cumulant:
    used = reachable(form.rates)[form.initial > 0].any(axis=0)
    initial, rates = form.initial[used], form.rates[np.ix_(used, used)]
    columns = np.column_stack([np.ones(initial.size), form.exits[used]])

    def cumulant(theta: float) -> float:
        found = solved_if_transient(-rates - theta * np.eye(initial.size), columns)
        if found is None:
            return math.inf
        area, ending = initial @ found
        if theta * area > -0.5:
            return math.log1p(theta * area)
        return math.log(max(form.nothing + ending, 1e-320))

    return cumulant


class _Integrated:
    """By quadrature, which is refused wherever the part out of sight could matter."""

    def __init__(self, survival: Survival) -> None:
        self._law = survival.law
        self._is_bounded = survival.is_bounded
        self._end = survival.edges[-1]
        edges = np.union1d(survival.edges, np.linspace(0, self._end, 129))  # for the exponential
        self._points, self._weights = composite_rule(edges)
        self._chances = survival_at(self._law, self._points)

    def __call__(self, theta: float) -> float:
        if theta * self._end > 700 and self._is_bounded:
            raise NoFormula("none is known: it would be too large to work out")
        with np.errstate(divide="ignore", over="ignore"):
            heights = np.exp(theta * self._points + np.log(self._chances))
            area = float(self._weights @ heights)
        if theta > 0 and not self._is_bounded:
            has_died = heights[-12:].max() * self._end < 1e-11 * area < math.inf
            if not (has_died and self._law.is_light()):
                raise NoFormula("none is known: the far tail of the claims is out of sight")
        return math.log1p(theta * area) if theta * area > -0.5 else self._from_below(theta)

    def _from_below(self, theta: float) -> float:
        """A transform near 0 keeps its digits as an integral of the distribution function."""
        with np.errstate(all="ignore"):
            below = self._weights * self._law.paid.cdf(self._points)
        weights = np.append(-theta * below, 1)
        exponents = theta * np.append(self._points, self._end)
        top = exponents[weights > 0].max()
        return float(top + math.log(weights @ np.exp(np.minimum(exponents - top, 0))))
