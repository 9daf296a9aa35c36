"""Ruin and penalties of one line with phase-type waits and claims, within any horizon."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula, within
from ruindist.formulas.answers import Horizons, TooManyEvents, TooMuchCapital, Values
from ruindist.formulas.fluid.claim_counts import CountedRuin
from ruindist.formulas.fluid.deficits import DeficitPenalty
from ruindist.formulas.fluid.flow import FLUID_SCOPE, Fluid, fluid_of
from ruindist.formulas.fluid.riccati import ruin_transform
from ruindist.model.claim_number import depends_on_n, versions
from ruindist.model.model import Model
from ruindist.numerics import laplace
from ruindist.theory.reductions import Reduction

_NEGLIGIBLE = 1e-24  # the chance of more events than are followed
_TOO_FAR = (
    "the capital is too many times the smallest claim phase for the formula to keep its digits"
)


@dataclass(frozen=True)
class _Events:
    """The events that matter. With no `counts` all are alike, and there is no last."""

    fluids: list[Fluid]
    counts: list[int]
    beyond: Doubles | float = 0.0  # by count: the discounted chance of an event that was cut off


def fluid_ruin(
    model: Model,
    reduce: Reduction,
    capitals: Doubles,
    spans: Horizons,
    discount: float = 0.0,
    penalty: DeficitPenalty | None = None,
) -> Values:
    FLUID_SCOPE.require(model)
    first = fluid_of(reduce(versions(model, 1)[0]))
    if penalty and not spans.is_counted and (parts := penalty.parts()):
        early, lasting = (fluid_ruin(model, reduce, capitals, spans, discount, x) for x in parts)
        return early + lasting
    is_silent = not (first.pace or depends_on_n((model.arrivals, model.claims)))
    if is_silent or (penalty and penalty.is_nothing):
        return Values.of(np.zeros(spans.shape(capitals.size)), 0.0, "no claims")

    def solve(time: float, counts: Doubles, capitals: Doubles) -> Values:
        own = Horizons((time,), tuple(counts.tolist()))
        events = _events(model, reduce, first, time, own, discount, penalty)
        return _within(events, capitals, time, discount, penalty)

    counts = np.array(spans.counts)
    rows = (_in_reach(functools.partial(solve, time), counts, capitals) for time in spans.times)
    return Values.stacked(rows, spans.shape(capitals.size))


def _in_reach(
    solve: Callable[[Doubles, Doubles], Values], counts: Doubles, capitals: Doubles
) -> Values:
    """As [count, capital]. A count or capital that costs too much leaves the lower ones standing."""
    try:
        return solve(counts, capitals)
    except NoFormula as refusal:
        rows = (counts < counts.max() / 2) | (not isinstance(refusal, TooManyEvents))
        columns = (capitals < capitals.max() / 2) | (not isinstance(refusal, TooMuchCapital))
        is_near, reason = np.outer(rows, columns), str(refusal)
    if is_near.all() or not is_near.any():
        return Values.none(is_near.shape, reason)
    return _in_reach(solve, counts[rows], capitals[columns]).spread(is_near, reason)


def _events(
    model: Model,
    reduce: Reduction,
    first: Fluid,
    time: float,
    spans: Horizons,
    discount: float,
    penalty: DeficitPenalty | None,
) -> _Events:
    is_numbered = penalty is not None and penalty.is_numbered
    if not (spans.is_counted or is_numbered or depends_on_n(model)):
        return _Events([first], [])
    wanted = min(max(spans.counts), penalty.last_number if penalty else math.inf)
    if math.isinf(wanted) and math.isinf(time) and not discount:
        subject = (
            "the model depends on n" if depends_on_n(model) else "the penalty keeps changing with N"
        )
        raise NoFormula(f"ultimate ruin has no formula where {subject}; give ruin.events")
    count = int(wanted if math.isinf(time) and not discount else min(wanted, 32))
    while True:
        if count > limits.FORMULA_EVENTS:
            raise TooManyEvents(
                f"it would take more than {limits.FORMULA_EVENTS:,} events one by one"
            )
        valid, fault = model.valid_numbers(count) if depends_on_n(model) else (count, None)
        fluids = [fluid_of(reduce(each)) for each in versions(model, valid)]
        rates = np.resize([fluid.event_rate for fluid in fluids], valid)
        beyond = 0.0 if valid == wanted else _chance_of_all(rates, time, discount)
        if beyond <= (1e-9 if fault else _NEGLIGIBLE):
            counts = np.minimum(spans.counts, valid).astype(int).tolist()
            return _Events(fluids, counts, beyond * np.greater(spans.counts, valid)[:, None])
        if fault:
            with within("model"):
                raise fault
        count = int(min(wanted, 1.5 * count))


def _chance_of_all(rates: Doubles, time: float, discount: float) -> float:
    """Chernoff's bound on the discounted chance that events of at most these rates all come in time."""
    if not (time and rates.all()):
        return 0.0
    extra = rates.size / time * 2.0 ** np.arange(-20, 2, 0.25)
    exponents = -np.log1p((discount + extra[:, None]) / rates).sum(axis=1)
    return math.exp(min((exponents + (extra * time if math.isfinite(time) else 0)).min(), 0))


def _within(
    events: _Events, capitals: Doubles, time: float, discount: float, penalty: DeficitPenalty | None
) -> Values:
    """As [count, capital]."""
    fluids, shape = events.fluids, (len(events.counts) or 1, capitals.size)
    if not time or not any(fluid.pace for fluid in fluids):
        return Values.of(np.zeros(shape), events.beyond, "no claims")
    parts, roughness = [[np.ones(len(fluid.within)) for fluid in fluids]], 0.0
    if penalty:
        last = max(events.counts) if penalty.is_numbered else len(fluids)
        found = [penalty.worth(fluids[min(n, len(fluids) - 1)].within, n + 1) for n in range(last)]
        parts = [[means[sign] for means, _ in found] for sign in range(2)]
        roughness = max(error for _, error in found)
    value, error = np.zeros(shape), np.zeros(shape)
    for sign, worths in zip((1, -1), parts, strict=False):
        if most := max(worth.max(initial=0) for worth in worths):
            transform = _transform(events, worths, capitals, discount)
            if math.isinf(time):
                (part,), part_error = transform(np.zeros(1))
            else:
                part, part_error = laplace.invert_laplace(
                    transform, time, _swings(fluids, time), most
                )
            value += sign * part
            error += part_error + roughness * part + events.beyond * most
    method = "claim recursion" if events.counts else "riccati"
    return Values.of(value, error, method + ", inverted" * math.isfinite(time), _TOO_FAR)


def _swings(fluids: Sequence[Fluid], time: float) -> float:
    """Nearly constant waits or claims make ruin come in waves. A wave's damping is at least its
    frequency times pi / phases (Dmitriev and Dynkin), and its frequency squared over twice the
    lattice's rate of steps; one that is damped by exp(-35) does not count."""
    steps = max(
        fluid.event_rate + np.abs(fluid.moves).max() + fluid.pace * fluid.premiums.max()
        for fluid in fluids
    )
    phases = max(fluid.phases for fluid in fluids)
    return min(35 * phases / math.pi, math.sqrt(70 * steps * time)) / math.pi


def _transform(
    events: _Events, worths: list[Doubles], capitals: Doubles, discount: float
) -> laplace.Transform:
    if events.counts:
        counted = CountedRuin(events.fluids, worths, events.counts, capitals)
        return lambda extra: counted.transform(discount + extra)
    (fluid,) = events.fluids

    def transform(extra: np.ndarray) -> tuple[np.ndarray, Doubles]:
        allowed = limits.FORMULA_WORK * (10 if extra.size == 1 else 1)
        if 100 * extra.size * fluid.phases**3 > allowed:
            raise NoFormula(f"a finite horizon with {fluid.phases:,} phases would take too long")
        rows = max(1_000_000 // (fluid.phases * (fluid.phases + capitals.size)), 1)
        pieces = [
            ruin_transform(fluid, capitals, discount + extra[start : start + rows], worths[0])
            for start in range(0, extra.size, rows)
        ]
        values = np.concatenate([piece for piece, _ in pieces])[:, None]
        return values, pieces[0][1] * np.abs(values[0])

    return transform
