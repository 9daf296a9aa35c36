"""The entry points of the lattice walk: `or`, `and` and `sim`, and their penalties, by horizon.

Ultimate ruin goes to `ultimate`, and the other horizons to `finite`, in groups that limit the same
things. First, a limit that almost never binds is dropped, and a bound on its effect is added to the
error. Ruin that cannot happen, such as `and` within too few events to hit every line, is 0.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Horizons, Values
from ruindist.formulas.lattice.chernoff import Horizon
from ruindist.formulas.lattice.finite import FiniteRuin
from ruindist.formulas.lattice.payoffs import Payoff, payoff_of, unit_payoff
from ruindist.formulas.lattice.ultimate import ultimate_ruin
from ruindist.formulas.lattice.walk import Walk, walk_of
from ruindist.model.model import Model
from ruindist.numerics.special_functions import special
from ruindist.study.penalties import Penalty

METHOD = "lattice walk"
_ULTIMATE = Horizon(math.inf, math.inf)
_NEGLIGIBLE = 1e-13  # as a share of the chance of ruin


def lattice_ruin(
    model: Model, kind: str, lines: tuple[str, ...], points: Doubles, spans: Horizons
) -> Values:
    """Return the probability of ruin among these lines; `points` is [point, model's line]."""
    walk = walk_of(model, lines)
    capitals = points[:, [model.positions[line] for line in lines]]
    return _answers(walk, unit_payoff(walk, kind), capitals, spans)


def lattice_penalty(model: Model, penalty: Penalty, points: Doubles, spans: Horizons) -> Values:
    """Return the expected discounted penalty at ruin; `points` is [point, line]."""
    walk = walk_of(model, model.lines)
    payoff = payoff_of(walk, str(penalty.ruin), str(penalty.value), penalty.discount)
    return _answers(walk, payoff, points, spans)


def _answers(walk: Walk, payoff: Payoff, capitals: Doubles, spans: Horizons) -> Values:
    means = capitals * [line.density for line in walk.lines]
    horizons = list(itertools.starmap(Horizon, itertools.product(spans.times, spans.counts)))
    found = dict.fromkeys(horizons, Values.of(np.zeros(len(means)), 0.0, METHOD))
    fewest = 1 if payoff.kind == "or" else walk.fewest_events()
    if any(form.any() for form in payoff.forms.values()) and math.isfinite(fewest):
        possible = [x for x in found if x.time and x.count >= fewest]
        if spans.is_ultimate:
            found[_ULTIMATE] = Values.of(*ultimate_ruin(walk, payoff, means), METHOD)
        else:
            found.update(_finite_horizons(FiniteRuin(walk, payoff, means), possible))
    fields = zip(*(vars(found[horizon]).values() for horizon in horizons), strict=True)
    value, *rest = (np.reshape(field, spans.shape(len(means))) for field in fields)
    return Values(np.maximum(value, 0) if payoff.is_never_negative else value, *rest)


def _finite_horizons(ruin: FiniteRuin, horizons: list[Horizon]) -> Iterator[tuple[Horizon, Values]]:
    """Yield each finite horizon with its values."""
    relaxed = {horizon: _relaxed(ruin, horizon) for horizon in horizons}
    groups: dict[tuple[bool, bool], list[Horizon]] = {}
    for horizon in dict.fromkeys(simple for simple, _ in relaxed.values()):
        groups.setdefault((horizon.time < math.inf, horizon.count < math.inf), []).append(horizon)
    found = dict(pair for group in groups.values() for pair in _solve_group(ruin, group))
    for horizon, (simple, gap) in relaxed.items():
        own = found[simple]
        yield horizon, Values(own.value, own.error + gap, own.method, own.reason)


def _relaxed(ruin: FiniteRuin, horizon: Horizon) -> tuple[Horizon, Doubles | float]:
    """Return the horizon without any limit that hardly binds, and a bound on the change."""
    negligible = _NEGLIGIBLE * ruin.rough_probability(horizon)
    if ruin.payoff.is_probability and ((late := ruin.late_ruin_bound(horizon)) < negligible).all():
        return _ULTIMATE, late
    if math.isfinite(horizon.time + horizon.count):
        events = ruin.walk.rates.sum() * horizon.time
        for simple, binds in (
            (Horizon(horizon.time, math.inf), special().pdtrc(horizon.count, events)),
            (Horizon(math.inf, horizon.count), special().pdtr(horizon.count - 1, events)),
        ):
            if binds <= negligible.min():
                return simple, ruin.payoff_bound(simple, binds)
    return horizon, 0.0


def _solve_group(ruin: FiniteRuin, horizons: list[Horizon]) -> Iterator[tuple[Horizon, Values]]:
    """Solve a group of horizons. If that costs too much, solve each half of it by itself."""
    try:
        if horizons == [_ULTIMATE]:
            values, errors = (x[None] for x in ultimate_ruin(ruin.walk, ruin.payoff, ruin.means))
        else:
            values, errors = ruin.solved(horizons)
    except NoFormula as refusal:
        if len(horizons) == 1:
            yield horizons[0], Values.none((len(ruin.means),), str(refusal))
            return
        ordered, middle = sorted(horizons, key=lambda x: (x.time, x.count)), len(horizons) // 2
        yield from _solve_group(ruin, ordered[:middle])
        yield from _solve_group(ruin, ordered[middle:])
        return
    for horizon, value, error in zip(horizons, values, errors, strict=True):
        yield horizon, Values.of(value, error, METHOD)
