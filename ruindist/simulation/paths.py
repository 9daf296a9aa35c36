"""The stages that turn random numbers into the paths of the claim surplus process.

    streams -> arrivals -> gross claims -> claim surplus -> tallies

The streams belong to the `Program`. Each stage adds kernel calls to the program and returns the
tiles (see `kernels.tiles`) that those calls will fill; nothing is drawn until the program runs.
Whatever changes the amounts paid, as a treaty does, is a function from `Cashflows` to `Cashflows`.
Whatever changes how they add up, as interest does, belongs in `accumulate_claim_surplus`.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.kernels.paths import scan
from ruindist.kernels.program import New, NewRow, Program
from ruindist.model.arrivals.base import Events
from ruindist.model.arrivals.markov_modulated import MarkovModulated
from ruindist.model.claim_number import depends_on_n
from ruindist.model.draws import Amounts, numbered, scaled, widened
from ruindist.model.model import Model
from ruindist.model.regimes import draw_claims
from ruindist.model.states import ByState


@dataclass(frozen=True)
class ArrivalTiles:
    """The claim events, the wait before each, and each line's premium during that wait."""

    events: Events
    waits: Amounts
    premiums: list[Amounts]


@dataclass(frozen=True)
class Cashflows(ArrivalTiles):
    """The same, with each line's claim at each event."""

    claims: list[Amounts]


@dataclass(frozen=True)
class PathTiles:
    """The time of each event, and each line's claim surplus (claims less premiums) just after it."""

    flows: Cashflows
    times: Doubles
    losses: list[Doubles]
    last_time: Doubles  # These two are rows, with the values at the last event drawn so far.
    last_losses: list[Doubles]


def draw_paths(program: Program, model: Model) -> PathTiles:
    arrivals = draw_arrivals(program, model)
    gross = draw_gross_claims(program, model, arrivals)
    return accumulate_claim_surplus(program, gross)


def draw_arrivals(program: Program, model: Model) -> ArrivalTiles:
    if isinstance(model.arrivals, MarkovModulated) and isinstance(model.premium, ByState):
        # The state changes during a wait, so only the scheme knows what premium is earned.
        events, premiums = model.arrivals.draw_with_incomes(program, model.premium_rates())
        return ArrivalTiles(events, events.waits, premiums)
    events = model.arrivals.draw(program)
    waits = widened(program, events.waits)
    return ArrivalTiles(events, waits, _premiums(program, model, events, waits))


def draw_gross_claims(program: Program, model: Model, arrivals: ArrivalTiles) -> Cashflows:
    regimes = arrivals.events.shock or arrivals.events.outcomes_for(program, model.claims)
    claims = draw_claims(program, model.positions, regimes, model.regimes())
    return Cashflows(arrivals.events, arrivals.waits, arrivals.premiums, claims)


def accumulate_claim_surplus(program: Program, flows: Cashflows) -> PathTiles:
    last_time, times = program.each_tile(
        scan.event_times, flows.waits.tile, flows.waits.scale, NewRow(), New()
    )
    lines = [
        program.each_tile(
            scan.net_losses, claim.tile, claim.scale, premium.tile, premium.scale, NewRow(), New()
        )
        for claim, premium in zip(flows.claims, flows.premiums, strict=True)
    ]
    last_losses, losses = map(list, zip(*lines, strict=True))
    return PathTiles(flows, times, losses, last_time, last_losses)


def _premiums(program: Program, model: Model, events: Events, waits: Amounts) -> list[Amounts]:
    """Each line's premium rate, which may depend on the state and on n, times the wait."""
    states = events.outcomes_for(program, model.premium)
    if not depends_on_n(model.premium):
        return [scaled(program, waits, states, by_state) for by_state in model.premium_rates().T]
    table = model.premium_table()
    columns = (numbered(program, states, by_state) for by_state in zip(*table, strict=True))
    return [scaled(program, waits, outcomes, np.maximum(rates, 0)) for outcomes, rates in columns]
