"""The lattice walk's answers: `or`, `and` and `sim`, and their penalties, at each horizon."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Horizons, Values
from ruindist.formulas.lattice.finite import FiniteRuin
from ruindist.formulas.lattice.payoffs import Payoff, chance_of, payoff_of
from ruindist.formulas.lattice.reach import Horizon
from ruindist.formulas.lattice.ultimate import ultimate_ruin
from ruindist.formulas.lattice.walk import Walk, walk_of
from ruindist.model.model import Model
from ruindist.numerics.special_functions import special
from ruindist.study.penalties import Penalty

METHOD = "lattice walk"
_FOR_EVER = Horizon(math.inf, math.inf)
_NEGLIGIBLE = 1e-13  # as a share of the chance of ruin


def lattice_ruin(
    model: Model, kind: str, lines: tuple[str, ...], points: Doubles, spans: Horizons
) -> Values:
    """Of the kind `or`, `and` or `sim` among these lines; `points` is [point, line of the model]."""
    walk = walk_of(model, lines)
    capitals = points[:, [model.positions[line] for line in lines]]
    return _answers(walk, chance_of(walk, kind), capitals, spans)


def lattice_penalty(model: Model, penalty: Penalty, points: Doubles, spans: Horizons) -> Values:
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
            found[_FOR_EVER] = Values.of(*ultimate_ruin(walk, payoff, means), METHOD)
        else:
            found.update(_within(FiniteRuin.of(walk, payoff, means), possible))
    fields = zip(*(vars(found[horizon]).values() for horizon in horizons), strict=True)
    value, *rest = (np.reshape(field, spans.shape(len(means))) for field in fields)
    return Values(np.maximum(value, 0) if payoff.is_never_negative else value, *rest)


def _within(ruin: FiniteRuin, horizons: list[Horizon]) -> Iterator[tuple[Horizon, Values]]:
    loosened = {horizon: _loosened(ruin, horizon) for horizon in horizons}
    groups: dict[tuple[bool, bool], list[Horizon]] = {}
    for horizon in dict.fromkeys(simple for simple, _ in loosened.values()):
        groups.setdefault((horizon.time < math.inf, horizon.count < math.inf), []).append(horizon)
    found = dict(pair for group in groups.values() for pair in _solved(ruin, group))
    for horizon, (simple, gap) in loosened.items():
        own = found[simple]
        yield horizon, Values(own.value, own.error + gap, own.method, own.reason)


def _loosened(ruin: FiniteRuin, horizon: Horizon) -> tuple[Horizon, Doubles | float]:
    """Without any limit that hardly ever binds, and the most that this changes."""
    negligible = _NEGLIGIBLE * ruin.guess(horizon)
    if ruin.payoff.is_chance and ((late := ruin.late(horizon)) < negligible).all():
        return _FOR_EVER, late
    if math.isfinite(horizon.time + horizon.count):
        events = ruin.walk.rates.sum() * horizon.time
        for simple, binds in (
            (Horizon(horizon.time, math.inf), special().pdtrc(horizon.count, events)),
            (Horizon(math.inf, horizon.count), special().pdtr(horizon.count - 1, events)),
        ):
            if binds <= negligible.min():
                return simple, ruin.worth(simple, binds)
    return horizon, 0.0


def _solved(ruin: FiniteRuin, horizons: list[Horizon]) -> Iterator[tuple[Horizon, Values]]:
    """Where they cost too much together, the nearer ones may still be within reach."""
    try:
        if horizons == [_FOR_EVER]:
            values, errors = (x[None] for x in ultimate_ruin(ruin.walk, ruin.payoff, ruin.means))
        else:
            values, errors = ruin.solved(horizons)
    except NoFormula as refusal:
        if len(horizons) == 1:
            yield horizons[0], Values.none((len(ruin.means),), str(refusal))
            return
        ordered, middle = sorted(horizons, key=lambda x: (x.time, x.count)), len(horizons) // 2
        yield from _solved(ruin, ordered[:middle])
        yield from _solved(ruin, ordered[middle:])
        return
    for horizon, value, error in zip(horizons, values, errors, strict=True):
        yield horizon, Values.of(value, error, METHOD)
