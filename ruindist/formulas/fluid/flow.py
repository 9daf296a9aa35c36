"""One line with phase-type waits and claims as a fluid flow, and that flow as a walk on a lattice.

In a waiting phase the surplus rises at the premium rate; in a claim phase it falls at rate 1 while
the clock stands still (Peralta and Simon, 3.1 and 3.3). Lay Poisson points of rate `pace` along the
money axis, with `pace` no less than the rate of any claim phase. A claim's phase then moves only at
points, and the number of points that the surplus covers is a Markov chain on the integers. All its
probabilities are found by adding and multiplying, so tiny ones keep their digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.arrivals.base import PoissonStreams, Renewal
from ruindist.model.arrivals.markov_modulated import MarkovModulated
from ruindist.model.arrivals.semi_markov import SemiMarkov
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.laws.base import Law, cuts
from ruindist.model.laws.phase_type import block_diagonal
from ruindist.model.model import Model
from ruindist.model.states import ByTransition, flattened
from ruindist.numerics.markov_chains import reachable
from ruindist.theory.phase_forms import PhaseForm, phase_form
from ruindist.theory.reductions import ONLY_LINE


@dataclass(frozen=True)
class _Waiting:
    """Arrivals as a Markov chain. A state is all that is carried from one event to the next."""

    initial: Doubles  # [state]
    enter: Doubles  # [state, waiting phase]
    moves: Doubles  # between waiting phases; the diagonal does not count
    owners: list[int]  # the state whose premium each waiting phase earns
    events: list[tuple[Doubles, int, int]]  # the rate by phase, the regime and the next state


@dataclass(frozen=True)
class Wait:
    """From a waiting phase on the lattice, as [discount, phase, ...]: what comes first."""

    rise: np.ndarray  # one more point is covered
    claim: np.ndarray  # a claim starts in some phase
    free: np.ndarray  # an event that costs nothing leads to some state
    lost: np.ndarray  # what discounting takes
    is_barren: np.ndarray  # by phase: whether no event can follow


@dataclass(frozen=True)
class Fluid:
    initial: Doubles  # [state]
    enter: Doubles  # [state, waiting phase]
    moves: Doubles  # [waiting phase, waiting phase]
    premiums: Doubles  # [waiting phase]
    free: Doubles  # [waiting phase, state]: the rates of events that cost nothing
    starts: Doubles  # [waiting phase, claim phase]
    within: Doubles  # the claim phases' sub-generator
    exits: Doubles  # [claim phase, state]

    @property
    def phases(self) -> int:
        return sum(self.starts.shape)

    @property
    def pace(self) -> float:
        return float(-self.within.diagonal().min(initial=0))

    @property
    def event_rate(self) -> float:
        """The highest in any phase."""
        return float((self.starts.sum(axis=1) + self.free.sum(axis=1)).max())

    def without_free_events(self) -> "Fluid":
        """For when events are not counted."""
        return replace(self, moves=self.moves + self.free @ self.enter, free=0 * self.free)

    def claim_step(self, pace: float) -> tuple[Doubles, Doubles]:
        """At a point, a claim goes on in some phase, or ends in some state."""
        return np.eye(len(self.within)) + self.within / pace, self.exits / pace

    def wait(self, pace: float, discounts: np.ndarray) -> Wait:
        moves = self.moves * (1 - np.eye(len(self.moves)))
        ending = self.starts.sum(axis=1) + self.free.sum(axis=1)
        # Where no event can follow, any premium will do, and one of 0 would leave no way out.
        is_barren = ~np.asarray(reachable(moves)[:, ending > 0].any(axis=1))
        rising = pace * np.where(is_barren, 1, self.premiums)
        stay = inverse_of_outflow(moves, ending + rising + discounts[:, None])
        lost = stay.sum(axis=-1, keepdims=True) * discounts[:, None, None]
        return Wait(stay * rising, stay @ self.starts, stay @ self.free, lost, is_barren)


def inverse_of_outflow(moves: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """The inverse of diag(moves' row sums + leaving) - moves, for one matrix or a stack.

    The diagonal comes without a subtraction. The transpose is dominant by columns, so elimination
    swaps no rows, and an entry that should be 0 or tiny is.
    """
    identity = np.eye(moves.shape[-1])
    moves = moves * (1 - identity)
    matrix = identity * (moves.sum(axis=-1) + leaving)[..., None] - moves
    try:
        return np.linalg.inv(matrix.swapaxes(-1, -2)).swapaxes(-1, -2)
    except np.linalg.LinAlgError:
        raise NoFormula("the loading is too near 0 in some closed set of states") from None


def _wait_form(law: Law) -> PhaseForm:
    try:
        form = phase_form(law)
    except NoFormula as refusal:
        raise NoFormula(f"as for the waits, {refusal}") from None
    if form.nothing:
        raise NoFormula("a wait that may be 0 is not of phase type")
    return form


def _semi_markov(model: Model, arrivals: SemiMarkov) -> _Waiting:
    chances, count = np.array(arrivals.transition), arrivals.state_count
    laws = flattened(arrivals.wait)
    groups = []  # each a wait: its state, its chance there, its law, and the law of the next state
    for state in range(count):
        if isinstance(arrivals.wait, ByTransition):
            groups += [
                (state, chances[state, after], laws[state * count + after], np.eye(count)[after])
                for after in np.flatnonzero(chances[state])
            ]
        else:
            groups.append((state, 1.0, laws[state % len(laws)], chances[state]))
    forms = [_wait_form(law) for _, _, law, _ in groups]
    _require_few(sum(len(form.initial) for form in forms))
    starts = block_diagonal(*(form.initial[None] for form in forms))
    exits = block_diagonal(*(form.exits[None] for form in forms))
    enter, events = np.zeros((count, starts.shape[1])), []
    for (state, chance, _, following), start, exit_ in zip(groups, starts, exits, strict=True):
        enter[state] += chance * start
        for after in np.flatnonzero(following).tolist():
            regime = state * count + after if isinstance(model.claims, ByTransition) else state
            events.append((exit_ * following[after], regime, after))
    owners = [group[0] for group, form in zip(groups, forms, strict=True) for _ in form.initial]
    moves = block_diagonal(*(form.rates for form in forms))
    return _Waiting(arrivals.initial_law, enter, moves, owners, events)


def _waiting(model: Model) -> _Waiting:
    arrivals, one = model.arrivals, np.ones(1)
    if isinstance(arrivals, PoissonStreams):
        events = [(rate * one, shock, 0) for shock, rate in enumerate(arrivals.frequencies())]
        return _Waiting(one, one[None], np.zeros((1, 1)), [0], events)
    if isinstance(arrivals, Renewal):
        form = _wait_form(arrivals.wait)
        owners = [0] * len(form.initial)
        return _Waiting(one, form.initial[None], form.rates, owners, [(form.exits, 0, 0)])
    if isinstance(arrivals, MarkovModulated):
        states = range(arrivals.state_count)
        events = [(rates, k, k) for k, rates in zip(states, np.diag(arrivals.rates), strict=True)]
        return _Waiting(
            arrivals.initial_law, np.eye(len(states)), arrivals.moves, [*states], events
        )
    if isinstance(arrivals, SemiMarkov):
        return _semi_markov(model, arrivals)
    raise NoFormula(f"{arrivals.type or type(arrivals).__name__} arrivals have no formula")


def _require_few(phases: int) -> None:
    if phases > limits.FLUID_PHASES:
        raise NoFormula(f"it has {phases:,} phases; the limit is {limits.FLUID_PHASES:,}")


def _with_laws(waiting: _Waiting, premiums: Doubles, laws: Sequence[Law]) -> Fluid:
    by_claim: dict[tuple[Law, int], Doubles] = {}
    for rates, regime, after in waiting.events:
        if rates.any():
            key = laws[regime % len(laws)], after
            by_claim[key] = by_claim.get(key, 0) + rates
    states, phases = waiting.enter.shape
    _require_few(phases + sum(len(phase_form(law).initial) for law, _ in by_claim))
    free = np.zeros((phases, states))
    starts = [np.zeros((phases, 0))]
    exits = [np.zeros((0, states))]
    for (law, after), rates in by_claim.items():
        form = phase_form(law)
        free[:, after] += rates * form.nothing
        starts.append(np.outer(rates, form.initial))
        exits.append(np.outer(form.exits, np.eye(states)[after]))
    within = block_diagonal(np.zeros((0, 0)), *(phase_form(law).rates for law, _ in by_claim))
    waits = waiting.initial, waiting.enter, waiting.moves, premiums
    return Fluid(*waits, free, np.hstack(starts), within, np.vstack(exits))


def _with_sequence(waiting: _Waiting, premiums: Doubles, sequence: ClaimSequence) -> Fluid:
    """Each state and phase also holds the phase in which the next claim will start."""
    (layer,) = sequence.layers({"": 0})
    if cuts(layer) or not layer["share"]:
        raise NoFormula("a sequence of claims with a deductible or limit is not of phase type")
    initial, rates, exits = sequence.blocks()
    states, phases = waiting.enter.shape
    _require_few((states + phases) * len(initial))
    events, held = np.zeros((phases, states)), np.eye(len(initial))
    for by_phase, _, after in waiting.events:
        events[:, after] += by_phase
    each, share = np.eye(states), layer["share"]
    blocks: list[np.ndarray] = [
        np.kron(waiting.initial, initial),
        np.kron(waiting.enter, held),
        np.kron(waiting.moves, held),
        np.repeat(premiums, len(initial)),
        np.kron(0 * events, held),
        np.kron(events, held),
        np.kron(each, rates / share),
        np.kron(each, exits / share),
    ]
    return Fluid(*blocks)


def fluid_of(model: Model) -> Fluid:
    """Of a model that a `Reduction` has made."""
    waiting = _waiting(model)
    premiums = model.premium_rates()[:, 0].take(waiting.owners, mode="wrap")
    if isinstance(model.claims, ClaimSequence):
        return _with_sequence(waiting, premiums, model.claims)
    return _with_laws(waiting, premiums, [r.marginals()[ONLY_LINE] for r in model.regimes()])
