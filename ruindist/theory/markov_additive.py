"""The net loss of one line as a Markov additive process, tilted by exp(theta * loss)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.arrivals.base import PoissonStreams, Renewal
from ruindist.model.arrivals.markov_modulated import MarkovModulated
from ruindist.model.arrivals.semi_markov import SemiMarkov
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.laws.base import Law, cuts
from ruindist.model.model import Model
from ruindist.model.states import flattened
from ruindist.numerics.markov_chains import reachable
from ruindist.theory.cumulants import cumulant_of, mixed, solved_if_transient
from ruindist.theory.reductions import ONLY_LINE

# The tilted moves between states, whose diagonal is not read, and by how much tilting has raised
# each row's sum. The latter is kept apart, since a small loading leaves it far below the moves.
Tilt = tuple[Doubles, Doubles]


@dataclass(frozen=True)
class Additive:
    initial: Doubles
    links: np.ndarray  # which moves can happen
    at: Callable[[float], Tilt]


def _table(items: list, count: int) -> np.ndarray:
    """One entry in all, by state or by transition, as [from, to]."""
    table = np.empty(len(items), object)
    table[:] = items
    return np.broadcast_to(table.reshape(min(len(items), count), -1), (count, count))


def _claim_laws(model: Model) -> list[Law]:
    return [regime.marginals()[ONLY_LINE] for regime in model.regimes()]


def _of_streams(model: Model, with_claims: bool) -> Additive:
    rates, premium = model.arrivals.frequencies(), model.premium_rates().item()
    claim = mixed(rates, _claim_laws(model)) if with_claims else lambda theta: 0.0

    def at(theta: float) -> Tilt:
        exponent = np.array([claim(theta) - math.log1p(theta * premium / rates.sum())])
        return np.exp(exponent)[None], np.expm1(exponent)

    return Additive(np.ones(1), np.ones((1, 1), bool), at)


def _of_waits(model: Model, arrivals: Renewal | SemiMarkov, with_claims: bool) -> Additive:
    initial, chances = np.ones(1), np.ones((1, 1))
    if isinstance(arrivals, SemiMarkov):
        initial, chances = arrivals.initial_law, np.array(arrivals.transition)
    count = len(initial)
    links = (chances > 0) & reachable(chances)[initial > 0].T.any(axis=1, keepdims=True)
    waits = _table([cumulant_of(law) for law in flattened(arrivals.wait)], count)[links]
    claims = _table(_claim_laws(model) if with_claims else [None], count)[links]
    premiums = _table(model.premium_rates()[:, 0].tolist(), count)[links]
    cumulants = {id(law): cumulant_of(law) for law in claims if law is not None}
    kinds: dict[tuple, int] = {}  # of event; many transitions share one
    events = zip(waits, premiums, (cumulants.get(id(law)) for law in claims), strict=True)
    places = [kinds.setdefault(event, len(kinds)) for event in events]

    def at(theta: float) -> Tilt:
        exponents = np.zeros((count, count))
        own = [wait(-theta * rate) + (claim(theta) if claim else 0) for wait, rate, claim in kinds]
        exponents[links] = np.take(own, places)
        return chances * np.exp(exponents), (chances * np.expm1(exponents)).sum(axis=1)

    return Additive(initial, links, at)


def _of_environment(model: Model, arrivals: MarkovModulated, sequence: Additive | None) -> Additive:
    """In continuous time, so the moves are rates."""
    moves, initial = arrivals.moves, arrivals.initial_law
    rates, premiums = arrivals.rates * arrivals.reached(moves), model.premium_rates()[:, 0]
    if sequence is None:
        laws = _table(_claim_laws(model), len(rates))[:, 0]
        claims = [cumulant_of(x) if rate else None for x, rate in zip(laws, rates, strict=True)]

        def at(theta: float) -> Tilt:
            gains = np.expm1([claim(theta) if claim else 0 for claim in claims])
            return moves, rates * gains - theta * premiums

        return Additive(initial, moves > 0, at)
    between = np.kron(moves, np.eye(len(sequence.initial)))

    def with_phases(theta: float) -> Tilt:
        follows, gains = sequence.at(theta)
        rises = np.outer(rates, gains) - theta * premiums[:, None]
        return between + np.kron(np.diag(rates), follows), rises.ravel()

    links = between + np.kron(np.diag(rates), sequence.links) > 0
    return Additive(np.outer(initial, sequence.initial).ravel(), links, with_phases)


def _of_sequence(sequence: ClaimSequence) -> Additive:
    """The claims alone. A state is the phase in which the next one starts."""
    (layer,) = sequence.layers({ONLY_LINE: 0})
    if cuts(layer):
        raise NoFormula("none is known for a sequence of claims with a deductible or limit")
    initial, rates, exits = sequence.blocks()
    used = reachable(np.abs(rates) + exits)[initial > 0].any(axis=0)
    initial, rates, exits = initial[used], rates[np.ix_(used, used)], exits[np.ix_(used, used)]
    links, columns = reachable(rates) @ exits > 0, np.column_stack([np.ones(len(rates)), exits])

    def at(theta: float) -> Tilt:
        theta *= layer["share"]
        found = solved_if_transient(-rates - theta * np.eye(len(rates)), columns)
        if found is None:
            return links * 1.0, np.full(len(rates), np.inf)
        return found[:, 1:] * links, theta * found[:, 0]

    return Additive(initial, links, at)


def _together(waits: Additive, claims: Additive) -> Additive:
    def at(theta: float) -> Tilt:
        (first, falls), (second, gains) = waits.at(theta), claims.at(theta)
        rises = falls[:, None] + np.outer(first.sum(axis=1), gains)
        return np.asarray(np.kron(first, second), float), rises.ravel()

    initial = np.outer(waits.initial, claims.initial).ravel()
    return Additive(initial, np.kron(waits.links, claims.links), at)


def additive_of(model: Model) -> Additive:
    """Of a model that a `Reduction` has made."""
    arrivals, sequence = model.arrivals, None
    if isinstance(model.claims, ClaimSequence):
        if any(regime.claims != model.claims for regime in model.regimes()):
            raise NoFormula("none is known where shocks with their own claims join a sequence")
        sequence = _of_sequence(model.claims)
        if len(sequence.initial) * arrivals.state_count > limits.FLUID_PHASES:
            raise NoFormula(f"none is known: there are over {limits.FLUID_PHASES:,} phases")
    if isinstance(arrivals, MarkovModulated):
        return _of_environment(model, arrivals, sequence)
    if isinstance(arrivals, PoissonStreams):
        events = _of_streams(model, sequence is None)
    elif isinstance(arrivals, Renewal | SemiMarkov):
        events = _of_waits(model, arrivals, sequence is None)
    else:
        raise NoFormula(f"none is known for {arrivals.type or type(arrivals).__name__} arrivals")
    return _together(events, sequence) if sequence else events


def round_trip(tilt: Tilt, members: np.ndarray) -> tuple[float, Doubles]:
    """A multiple of E exp(theta * loss) - 1 from a class's first state until it is back there, and
    for each member, E exp(theta * loss) until the first is reached. Leaving the class earns 0."""
    moves, rises = tilt
    inner = moves[np.ix_(members, members)] * (1 - np.eye(members.size))
    rises = rises[members] - np.delete(moves[members], members, axis=1).sum(axis=1)
    others = (np.diag(inner.sum(axis=1) - rises) - inner)[1:, 1:]
    if (found := solved_if_transient(others, rises[1:])) is None:
        return math.inf, np.full(members.size, np.inf)
    return float(rises[0] + inner[0, 1:] @ found[:, 0]), np.append(1, 1 + found[:, 0])
