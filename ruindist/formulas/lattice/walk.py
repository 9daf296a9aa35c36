"""A model as a random walk on the integer lattice, with one coordinate for each line.

Lay a Poisson process of rate `density` along a line's money axis. If the density is at least the rate of
every phase of its claims, then by uniformisation (Jensen 1953) a claim is a mixed Erlang: a random number
of that process's gaps. The line's *level* is the number of points that its capital and premium cover,
less the number claimed. It starts from a Poisson law of mean density * capital, steps up at the rate
density * premium, and is negative exactly when the surplus is.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.lattice.tensors import outer
from ruindist.model.features import Scope
from ruindist.model.laws.base import Law
from ruindist.model.laws.mixtures import Mixture
from ruindist.model.laws.parametric import Constant
from ruindist.model.laws.phase_forms import PhaseForm
from ruindist.model.model import Model
from ruindist.model.regimes import Regime

_SCOPE = Scope("the lattice walk")
MOST_LINES = 6
MOST_ORDERS = 2**18  # of a claim as a mixed Erlang, down to a tail of _NO_TAIL
_NO_TAIL = 1e-305


@dataclass(frozen=True)
class Line:
    density: float  # of points, per unit of money
    up_rate: float  # the rate of steps up
    orders: tuple[Doubles, ...]  # each law of its claims, as the chances of 0, 1, ... steps down
    laws: tuple[int, ...]  # which of them each shock brings

    @property
    def is_hit(self) -> np.ndarray:
        """By shock."""
        return np.array([self.orders[law].size > 1 for law in self.laws], bool)

    def mgfs(self, tilts: Doubles) -> Doubles:
        """E exp(tilt * steps down), as [shock, tilt]; infinite where it overflows."""
        by_law = []
        for chances in self.orders:
            steps = np.flatnonzero(chances)
            logs = np.log(chances[steps])
            parts = np.array_split(tilts, 1 + tilts.size * steps.size // 2**20)
            terms = (np.exp(np.maximum(logs + np.outer(x, steps), -700)) for x in parts)
            with np.errstate(over="ignore"):
                by_law.append(np.concatenate([x.sum(axis=1) for x in terms]))
        return np.array(by_law)[list(self.laws)]

    def moments(self, tilt: float, power: int) -> Doubles:
        """E steps ** power * exp(tilt * steps), by shock."""
        by_law = [tilted(x, tilt) @ np.arange(x.size) ** power for x in self.orders]
        return np.array(by_law)[list(self.laws)]


def tilted(chances: Doubles, tilt: float) -> Doubles:
    with np.errstate(divide="ignore"):
        return np.exp(np.log(chances) + tilt * np.arange(chances.size))


@dataclass(frozen=True)
class Walk:
    lines: tuple[Line, ...]
    rates: Doubles  # of the shocks, none 0; given the shock, the lines' claims are independent

    @property
    def uniformisation_rate(self) -> float:
        """The rate of all moves."""
        return float(self.rates.sum() + sum(line.up_rate for line in self.lines))

    @property
    def hits(self) -> np.ndarray:
        """As [shock, line]."""
        return np.array([line.is_hit for line in self.lines]).T

    def among(self, positions: Sequence[int]) -> "Walk":
        return Walk(tuple(self.lines[j] for j in positions), self.rates)

    def growth(self, tilts: Sequence[Doubles]) -> Doubles:
        """The rate at which E exp(-tilts . levels) grows, over the product of each line's tilts."""
        mgfs = [line.mgfs(x) for line, x in zip(self.lines, tilts, strict=True)]
        up_rates = [line.up_rate * np.expm1(-x) for line, x in zip(self.lines, tilts, strict=True)]
        with np.errstate(over="ignore"):
            shocks = (r * (outer([x[k] for x in mgfs]) - 1) for k, r in enumerate(self.rates))
            return sum(shocks, functools.reduce(np.add.outer, up_rates))

    def fewest_events(self) -> float:
        """The least number of events that can hit every line."""
        hits = {frozenset(np.flatnonzero(x).tolist()) for x in self.hits}
        covered: set[frozenset[int]] = {frozenset()}
        for events in range(1, len(self.lines) + 1):
            covered = {old | new for old, new in itertools.product(covered, hits)}
            if any(len(lines) == len(self.lines) for lines in covered):
                return events
        return math.inf


def walk_of(model: Model, names: Sequence[str]) -> Walk:
    _SCOPE.require(model)
    if len(names) > MOST_LINES:
        raise NoFormula(f"the lattice walk takes at most {MOST_LINES} lines")
    shocks = [
        (rate * weight, laws)
        for rate, regime in zip(model.arrivals.frequencies(), model.regimes(), strict=True)
        if rate
        for weight, laws in _independent_parts(regime, names)
    ]
    rates, nothing = np.array([rate for rate, _ in shocks]), Constant(value=0)
    premiums = dict(zip(model.lines, model.premium_rates()[0].tolist(), strict=True))
    lines = (
        _line([laws.get(name, nothing) for _, laws in shocks], premiums[name], rates.sum())
        for name in names
    )
    return Walk(tuple(lines), rates)


def _independent_parts(
    regime: Regime, names: Sequence[str]
) -> Iterator[tuple[float, dict[str, Law]]]:
    """The claims as a mixture of laws under which these lines are independent."""
    if not regime.joint or regime.is_independent or len(regime.hit.intersection(names)) <= 1:
        yield 1.0, regime.marginals()
        return
    if not regime.components():
        raise NoFormula(
            "the lattice walk needs the claims of one event to be independent, "
            "or a mixture of independent ones"
        )
    layers = regime.joint.layers_by_line(regime.lines)
    for weight, part in regime.components():
        for share, laws in _independent_parts(part, names):
            paid = {x: Mixture(weights=[1], laws=[law], **layers[x]) for x, law in laws.items()}
            yield weight * share, dict(paid)


def _line(laws: list[Law], premium: float, event_rate: float) -> Line:
    forms = {law: law.paid.phase_form() for law in laws}
    density = max((-form.rates.diagonal().min(initial=0) for form in forms.values()), default=0)
    density = density or (event_rate / premium if event_rate and premium else 1.0)  # any will do
    orders = tuple(_erlang_orders(form, density) for form in forms.values())
    return Line(density, density * premium, orders, tuple(map(list(forms).index, laws)))


def _erlang_orders(form: PhaseForm, density: float) -> Doubles:
    """By uniformisation. The number of orders doubles with each round."""
    leap = np.eye(len(form.rates)) + form.rates / density
    exits, chances = form.exits / density, [np.array([form.atom_at_zero])]
    phases = form.initial[None]
    while phases.size < 2**16 and phases[-1].sum() > _NO_TAIL:
        phases, leap = np.vstack([phases, phases @ leap]), leap @ leap
    for _ in range(MOST_ORDERS // len(phases)):
        chances.append(phases @ exits)
        phases = phases @ leap
        if phases[0].sum() <= _NO_TAIL:
            orders = np.concatenate(chances)
            return orders[: np.flatnonzero(orders > _NO_TAIL)[-1] + 1] / orders.sum()
    raise NoFormula(
        "the phases of a line's claims differ too much in length for the lattice walk: "
        f"as a mixed Erlang they have over {MOST_ORDERS:,} orders"
    )
