"""Stopping rules for a cell with no horizon: how each ruin is settled in finite time, or why it cannot be.

With a positive loading and light tails, a path stops once its claim surplus is so far below the capital
that Lundberg's inequality puts later ruin below `truncation`. With no loading, ruin is certain. Under
Poisson arrivals, ladder heights settle ruin exactly, whatever the tails. `theory.growing_surplus` has
the bounds under interest, inflation and diffusion, and `theory.barriers` says when a barrier makes ruin
certain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ruindist.errors import StudyError, within
from ruindist.kernels.tiles import END_OF_TIME
from ruindist.model.arrivals.base import markov_form_of
from ruindist.model.dynamics import DYNAMICS
from ruindist.model.features import Scope
from ruindist.model.model import KINDS_OF_SEVERAL, Model
from ruindist.study.penalties import Penalty
from ruindist.theory.barriers import is_certain_under_barrier
from ruindist.theory.certain_ruin import is_ruin_certain
from ruindist.theory.claim_surplus import ClaimSurplus, are_ruined_at_once, claim_surplus
from ruindist.theory.growing_surplus import price_growth, safe_surplus, without_dynamics
from ruindist.theory.ladder_heights import has_ladder_heights
from ruindist.theory.prefactors import safe_distance
from ruindist.theory.reductions import in_real_terms, with_keys_of

_SCOPE = Scope(
    "the stopping rule for ultimate ruin",
    "non_poisson",
    "non_markov",
    "by_state",
    "sequence",
    *DYNAMICS,
)
_WITH_INTEREST = Scope(_SCOPE.name, *_SCOPE.handles, "reinsurance", "expenses")
_SLOW = 1e5  # events a path beyond which ladder heights are preferred
_NOT_PROVED = "under this barrier ruin is not proved to be certain, and no surplus is safe"
_NO_BOUND = (
    "no bound is known with these dynamics. It takes interest above inflation and claims with a finite "
    "mean; or else light tails, a positive loading, and a premium and interest that keep up with inflation"
)
_FINITE = "give a finite ruin.horizon or ruin.events"


@dataclass(frozen=True)
class Stop:
    """The stopping rule for a line, the `sum` or `sim`."""

    rule: Literal["bound", "certain", "ladder", "none"]
    # How far below the capital a path may stop. For `sim` there is one distance for each line.
    distances: tuple[float, ...] = (math.inf,)
    events: float = 0.0  # a path, roughly; infinite if following it need not end
    reason: str = ""  # why there is no rule
    forces: tuple[float, ...] = ()  # at which each distance is discounted; by default 0


@dataclass(frozen=True)
class Ultimate:
    stops: dict[str, Stop]
    truncation: float
    events: float

    def bias(self, kind: str, lines: Sequence[str]) -> float:
        stops = (self.stops[name] for name in watched(kind, lines))
        return self.truncation * any(
            stop.rule == "bound" and min(stop.distances) > 0 for stop in stops
        )

    def missed(self, penalty: Penalty, lines: Sequence[str]) -> tuple[float, float]:
        """Bounds on the chance of ruin that is cut off by Lundberg's bound, and by the deadline
        once discounted."""
        stops = [self.stops[name] for name in watched(str(penalty.ruin), lines)]
        is_bounded = any(0 < min(stop.distances) < math.inf for stop in stops)
        return self.truncation * is_bounded, self.truncation**2 * penalty.fades

    def deadline(self, penalty: Penalty) -> float:
        """After it, the discount alone puts any ruin below the truncation's square."""
        return -2 * math.log(self.truncation) / penalty.discount if penalty.fades else END_OF_TIME


def watched(kind: str, lines: Sequence[str]) -> tuple[str, ...]:
    """What has to be followed to settle a kind of ruin."""
    return tuple(lines) if kind in ("or", "and") else (kind,)


def _stop_for_loss(loss: ClaimSurplus, chance: float, capital: float) -> Stop:
    if loss.has_no_claims:
        return Stop("bound", (0.0,))
    premium, claims, frequency = loss.long_run or (math.nan,) * 3
    drift = abs(premium - claims) / frequency if frequency else math.nan
    if loss.loading < 0:
        return Stop("certain", events=capital / drift + 1 / loss.loading**2)
    if loss.loading == 0:
        if loss.is_random:
            return Stop("certain", events=math.inf)
        if loss.is_deterministic:
            return Stop("bound", (0.0,))
        return Stop(
            "none", events=math.inf, reason="it has no loading, and its surplus may stay bounded"
        )
    if loss.is_light and (distance := safe_distance(loss, chance)) < math.inf:
        return Stop("bound", (distance,), distance / drift if drift > 0 else 1000)
    if not loss.is_light:
        reason = "its claims are heavy-tailed, or not known to be light, so it has no adjustment coefficient"
    elif not markov_form_of(loss.model.arrivals):
        reason = f"no Lundberg bound was found for {loss.model.arrivals.title}"
    else:
        reason = "no Lundberg bound was found" + " for arrivals with no single long run" * (
            not loss.long_run
        )
    return Stop("none", events=math.inf, reason=reason)


def _stop_for(model: Model, name: str, chance: float, capital: float) -> Stop:
    """For a line or the `sum`. A surplus that is safe at all times is safe on some dates too."""
    lines = range(len(model.lines)) if name == "sum" else [model.positions[name]]
    own, unobserved = model.dynamics, model.model_copy(update={"observed_every": None})
    plain = claim_surplus(without_dynamics(unobserved), name)
    if barriers := [x for j in lines if (x := own.dividend_barrier[j]) < math.inf]:
        if not is_certain_under_barrier(model, name):
            return Stop("none", events=math.inf, reason=_NOT_PROVED)
        return Stop("certain", events=_events_under_barrier(plain, sum(barriers)))
    is_steady = not (own.interest or any(own.inflation[j] or own.premium_growth[j] for j in lines))
    if is_steady and not model.reinsurance:
        stop = _stop_for_loss(plain, chance, capital)
        if not any(own.diffusion[line] for line in lines) or stop.rule == "certain":
            return stop
        if plain.loading == 0 or (plain.has_no_claims and not plain.premiums.any()):
            return Stop("certain", events=math.inf)
    real = in_real_terms(with_keys_of(model, [tuple(model.lines)[j] for j in lines]))
    if real.interest < 0 and is_ruin_certain(real, name):
        return Stop("certain", events=math.inf, reason="the time of ruin has no known bound")
    safe = safe_surplus(unobserved, lines, chance)
    if safe.distance == math.inf:
        return Stop("none", events=math.inf, reason=_NO_BOUND)
    return Stop(
        "bound", (safe.distance,), safe.events, forces=(own.interest - price_growth(model, lines),)
    )


def _events_under_barrier(loss: ClaimSurplus, barrier: float) -> float:
    """Until ruin, very roughly: by one claim above the barrier, or by Lundberg's exponent.

    It leaves out the other dynamics, and serves only to foresee the work.
    """
    with np.errstate(all="ignore"):
        chances = [float(x.sf(np.array([barrier]))[0]) for parts in loss.payments for x in parts]
    events = 1 / max(chances) if any(chances) else math.inf
    stop = _stop_for_loss(loss, 1e-6, barrier)
    if stop.rule == "bound" and stop.distances[0]:
        # The chance of falling by the barrier is about 1e-6 to the power barrier / distance.
        return min(events, stop.events * 1e6 ** min(barrier / stop.distances[0], 40))
    return min(events, stop.events) if stop.rule == "certain" else events


def _stop_for_sim(model: Model, by_line: Sequence[Stop]) -> Stop:
    if bounded := [stop for stop in by_line if stop.rule == "bound"]:
        distances, forces = zip(
            *((x.distances[0], (*x.forces, 0.0)[0]) for x in by_line), strict=True
        )
        return Stop("bound", distances, min(x.events for x in bounded), forces=forces)
    if model.dynamics.has_barrier:
        if not is_certain_under_barrier(model, "sim"):
            return Stop("none", events=math.inf, reason=_NOT_PROVED)
        return Stop("certain", events=math.prod(stop.events for stop in by_line))
    for line, stop in zip(model.lines, by_line, strict=True):
        if stop.rule == "none":
            return replace(stop, reason=f"no line has a bound; as for {line!r}, {stop.reason}")
    own = model.dynamics
    if own.interest or any(own.inflation) or any(own.premium_growth):
        return Stop("none", events=math.inf, reason=_NO_BOUND)
    if not are_ruined_at_once([claim_surplus(model, line) for line in model.lines]):
        return Stop(
            "none",
            events=math.inf,
            reason="several lines have no loading, and may offset each other",
        )
    return Stop("certain", events=max(stop.events for stop in by_line))


def check_simultaneous(model: Model, stops: dict[str, Stop], has_common_capitals: bool) -> None:
    """Refuse the cases that the stopping rule for `sim` under interest and unequal capitals cannot settle.

    That rule takes a point to be ruined once every line is past its capital, which is not so between dates
    of observation. It also needs each line to end up far from its capitals, which a barrier prevents.
    """
    is_refused = model.observed_every or model.dynamics.has_barrier
    if is_refused and "sim" in stops and any(stops["sim"].forces) and not has_common_capitals:
        raise StudyError(
            "no stopping rule is known for `sim` on dates or under a barrier, with interest and capitals "
            f"that differ by line; leave it out of ruin.kinds, or {_FINITE}"
        )


def find_stops(
    model: Model, kinds: Sequence[str], truncation: float, capital: float
) -> dict[str, Stop]:
    """The rule for each line, `sum` or `sim` that these kinds need, short of ladder heights."""
    lines = tuple(model.lines)
    names = {name for kind in kinds for name in watched(kind, lines)}
    scope = _WITH_INTEREST if model.interest > 0 or model.dynamics.has_barrier else _SCOPE
    if refusal := scope.refusal(model.model_copy(update={"observed_every": None})):
        raise StudyError(f"{refusal}; {_FINITE}")
    stops = {
        name: _stop_for(model, name, truncation / len(lines), capital * len(lines))
        for name in (*lines, "sum")
        if name in names or ("sim" in names and name != "sum")
    }
    return stops | (
        {"sim": _stop_for_sim(model, [stops[line] for line in lines])} if "sim" in names else {}
    )


def needs_ladder_heights(model: Model, kinds: Sequence[str], stops: dict[str, Stop]) -> bool:
    return set(kinds).isdisjoint(KINDS_OF_SEVERAL) and any(
        stops[kind].rule != "certain"
        and stops[kind].events > _SLOW
        and has_ladder_heights(claim_surplus(model, kind))
        for kind in kinds
    )


def plan_ultimate(
    model: Model,
    kinds: Sequence[str],
    penalties: dict[str, Penalty],
    stops: dict[str, Stop],
    truncation: float,
    by_ladder: bool,
) -> Ultimate:
    plan, events = Ultimate(dict(stops), truncation, 0), [0.0]
    for kind in kinds:
        for name in watched(kind, model.lines):
            stop = stops[name]
            if by_ladder and has_ladder_heights(loss := claim_surplus(model, name)):
                plan.stops[name] = stop = replace(stop, rule="ladder", events=1 + 1 / loss.loading)
            if stop.rule == "none":
                raise StudyError(_refusal(model, kind, name, stop), "ruin", "horizon")
            events.append(stop.events if stop.rule != "certain" else 0)
    for label, penalty in penalties.items():
        for name in watched(str(penalty.ruin), model.lines):
            cut = (
                model.arrivals.expected_events(plan.deadline(penalty))
                if penalty.fades
                else math.inf
            )
            events.append(min(stops[name].events, cut))
            if math.isinf(events[-1]):
                with within("penalties", label):
                    reason = (
                        stops[name].reason or "ruin is certain, but its expected time is infinite"
                    )
                    remedy = (
                        "With given_ruin, give" if penalty.given_ruin else "Give a discount, or"
                    )
                    raise StudyError(
                        f"paths could not be stopped for {name!r}: {reason}. {remedy} {_FINITE[5:]}"
                    )
    return replace(plan, events=max(events))


def _refusal(model: Model, kind: str, name: str, stop: Stop) -> str:
    others = [
        x
        for x in (*model.lines, "sum")[: len(model.lines) + (len(model.lines) > 1)]
        if has_ladder_heights(claim_surplus(model, x))
    ]
    hint = f", or ask only for ruin.kinds = {others}".replace("'", '"') if others else ""
    subject = "" if name == kind else f"as for {name!r}, "
    return (
        f"ultimate ruin of the kind {kind!r} cannot be simulated: {subject}{stop.reason}. "
        f"Instead, {_FINITE}{hint}" + ". `exact` may have a formula" * (not hint)
    )
