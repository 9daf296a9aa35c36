"""One line with phase-type waits and claims as a fluid flow, and that flow as a walk on a lattice.

In a waiting phase the surplus rises at the premium rate. In a claim phase it falls at rate 1 while the
clock stands still, so the claim is the time spent in those phases. The flow passes below 0 exactly when
the line is ruined (Peralta and Simon 2023, sections 3.1 and 3.3).

Lay a Poisson process of rate q along the money axis, where q is at least the rate of every claim phase.
By uniformisation (Jensen 1953), a claim's phase then moves only at its points, by I + S / q for the
sub-generator S. The number of points that the surplus covers is a Markov chain on the integers: it rises
by 1 at q times the premium rate, and falls by 1 at each step of a claim. All its probabilities are found
by adding and multiplying, so tiny ones keep their relative accuracy.
"""

from dataclasses import dataclass, replace

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.arrivals.base import markov_form_of
from ruindist.model.arrivals.markov_renewal import ArrivalPhases, MarkovRenewal, require_few_phases
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.features import Scope
from ruindist.model.laws.base import Law, cuts
from ruindist.model.model import Model
from ruindist.numerics.markov_chains import block_diagonal, reachable
from ruindist.theory.reductions import ONLY_LINE

FLUID_SCOPE = Scope("the fluid formula", "non_poisson", "by_state", "sequence", "claim_number")


@dataclass(frozen=True)
class Wait:
    """The discounted probabilities of what first ends a stay on one level, as [discount, phase, ...]."""

    rise: np.ndarray  # one more point is covered
    claim: np.ndarray  # a claim starts in some phase
    free: np.ndarray  # an event that costs nothing leads to some state
    lost: np.ndarray  # what discounting takes
    is_eventless: np.ndarray  # by phase: whether no event can follow


@dataclass(frozen=True)
class Fluid:
    """A state is what is carried from one event to the next: that of the arrivals and of a sequence."""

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
    def uniformisation_rate(self) -> float:
        return float(-self.within.diagonal().min(initial=0))

    @property
    def event_rate(self) -> float:
        """The highest in any phase."""
        return float((self.starts.sum(axis=1) + self.free.sum(axis=1)).max())

    def without_free_events(self) -> "Fluid":
        """The same flow with the events that cost nothing as mere moves, for when none is counted."""
        return replace(self, moves=self.moves + self.free @ self.enter, free=0 * self.free)

    def claim_step(self, q: float) -> tuple[Doubles, Doubles]:
        """At a point, a claim goes on in some phase, or ends in some state."""
        return np.eye(len(self.within)) + self.within / q, self.exits / q

    def wait(self, q: float, discounts: np.ndarray) -> Wait:
        moves = self.moves * (1 - np.eye(len(self.moves)))
        ending = self.starts.sum(axis=1) + self.free.sum(axis=1)
        # Where no event can follow, any premium will do, and one of 0 would leave no way out.
        is_eventless = ~np.asarray(reachable(moves)[:, ending > 0].any(axis=1))
        rising = q * np.where(is_eventless, 1, self.premiums)
        stay = inverse_of_outflow(moves, ending + rising + discounts[:, None])
        lost = stay.sum(axis=-1, keepdims=True) * discounts[:, None, None]
        return Wait(stay * rising, stay @ self.starts, stay @ self.free, lost, is_eventless)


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


def fluid_of(model: Model) -> Fluid:
    """For a model that a `Reduction` has made."""
    FLUID_SCOPE.require(model)
    form = markov_form_of(model.arrivals)
    assert form is not None
    phases, regimes = form.phases(), model.regime_numbers(form)
    premiums = model.premium_rates()[:, 0].take(phases.owners, mode="wrap")
    if model.sequence:
        return _with_sequence(form, phases, premiums, model.sequence)
    laws = [regime.marginals()[ONLY_LINE] for regime in model.regimes()]
    by_claim: dict[tuple[Law, int], Doubles] = {}
    for rates, number in phases.events:
        key = laws[regimes[number]], form.targets[number]
        by_claim[key] = by_claim.get(key, 0) + rates
    states, count = phases.enter.shape
    claims = [law.paid.phase_form() for law, _ in by_claim]
    require_few_phases(count + sum(claim.initial.size for claim in claims))
    free, starts, exits = np.zeros((count, states)), [np.zeros((count, 0))], [np.zeros((0, states))]
    for ((_, after), rates), claim in zip(by_claim.items(), claims, strict=True):
        free[:, after] += rates * claim.atom_at_zero
        starts.append(np.outer(rates, claim.initial))
        exits.append(np.outer(claim.exits, np.eye(states)[after]))
    within = block_diagonal(np.zeros((0, 0)), *(claim.rates for claim in claims))
    waits = form.initial, phases.enter, phases.moves, premiums
    return Fluid(*waits, free, np.hstack(starts), within, np.vstack(exits))


def _with_sequence(
    form: MarkovRenewal, phases: ArrivalPhases, premiums: Doubles, sequence: ClaimSequence
) -> Fluid:
    """Each state and phase also holds the phase in which the next claim will start."""
    (layer,) = sequence.layers({"": 0})
    if cuts(layer) or not layer["share"]:
        raise NoFormula("a sequence of claims with a deductible or limit is not of phase type")
    initial, rates, exits = sequence.blocks()
    states, count = phases.enter.shape
    require_few_phases((states + count) * len(initial))
    events, held = np.zeros((count, states)), np.eye(len(initial))
    for by_phase, number in phases.events:
        events[:, form.targets[number]] += by_phase
    each, share = np.eye(states), layer["share"]
    blocks: list[np.ndarray] = [
        np.kron(form.initial, initial),
        np.kron(phases.enter, held),
        np.kron(phases.moves, held),
        np.repeat(premiums, len(initial)),
        np.kron(0 * events, held),
        np.kron(events, held),
        np.kron(each, rates / share),
        np.kron(each, exits / share),
    ]
    return Fluid(*blocks)
