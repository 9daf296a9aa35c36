"""Arrivals with finitely many states, as a Markov renewal process (Asmussen 2003, section VII.4).

The process stays in a state for a random time and then makes a transition, which may bring a claim
event. From the state i,

    P(the next state is j, and the wait is at most t) = sum of probability * wait.cdf(t)

over the transitions from i to j. Poisson, renewal, Markov-modulated and semi-Markov arrivals are all of
this form. Lundberg's bounds, the fluid formulas and importance sampling know a scheme by this form alone.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.core.readers import SUM_TOLERANCE
from ruindist.errors import NoFormula, StudyError
from ruindist.model.laws.base import Law
from ruindist.model.laws.parametric import Exponential
from ruindist.numerics.markov_chains import block_diagonal, reachable


class Transition(NamedTuple):
    """From the state `origin`, with this `probability`, a `wait` of this law leads to `target`.

    States are numbered from 0. Unless `has_claim`, the state changes with no claim event.
    """

    origin: int
    target: int
    probability: float
    wait: Law
    has_claim: bool = True
    shock: int = 0  # only for `CommonShock`: which of its streams this is


def first_to_occur(origin: int, rivals: Sequence[tuple[float, int, bool, int]]) -> list[Transition]:
    """From competing exponential clocks, each with its rate, `target`, `has_claim` and `shock`."""
    total = float(sum(rate for rate, *_ in rivals))
    wait = Exponential.model_construct(rate=total)  # a sum of rates may pass the limit on one
    return [Transition(origin, x[1], x[0] / total, wait, *x[2:]) for x in rivals if x[0]]


class ArrivalPhases(NamedTuple):
    """Arrivals whose waits are all of phase type, as a Markov chain in continuous time."""

    enter: Doubles  # [state, phase]: the law of the first phase of a wait
    moves: Doubles  # the rates between phases that bring no claim, as a sub-generator
    owners: list[int]  # the state to which each phase belongs
    # For each transition with a claim: its rate in each phase, and its number.
    events: list[tuple[Doubles, int]]


class MarkovRenewal:
    """The law of the `initial` state, and the `transitions`. A state that has none is never left."""

    def __init__(
        self, initial: Sequence[float] | Doubles, transitions: Sequence[Transition]
    ) -> None:
        self.initial = np.array(initial, float)
        self.transitions = own = [move for move in transitions if move.probability]
        columns = np.array([(*x[:2], *x[4:]) for x in own], int).reshape(-1, 4).T
        self.origins, self.targets, self.has_claim, self.shocks = columns
        self.probabilities = np.array([move.probability for move in own], float)
        if not ((columns[:2] >= 0) & (columns[:2] < self.initial.size)).all():
            raise StudyError(f"the states are numbered from 0 to {self.initial.size - 1}")
        totals = np.append(np.bincount(self.origins, self.probabilities), self.initial.sum())
        is_negative = min(self.initial.min(), self.probabilities.min(initial=0)) < 0
        if is_negative or not totals[-1] or (totals * abs(totals - 1) > SUM_TOLERANCE).any():
            raise StudyError(
                "the first states, and the transitions of each, need probabilities of sum 1"
            )
        # For each state and law of the wait in it, the numbers of the transitions that can end it.
        numbers: dict[tuple[int, Law], list[int]] = {}
        for number, move in enumerate(own):
            numbers.setdefault((move.origin, move.wait), []).append(number)
        self.sojourns = {key: np.array(each) for key, each in numbers.items()}

    def matrix(self, factors: np.ndarray | float = 1.0) -> Doubles:
        """The sum of the transitions' probabilities times their factors, as [origin, target]."""
        count = self.initial.size
        places, terms = self.origins * count + self.targets, self.probabilities * factors
        return np.bincount(places, terms, count * count).reshape(count, count).astype(float)

    @functools.cached_property
    def essential(self) -> "MarkovRenewal":
        """Without the transitions that never occur, and those that come after the last claim."""
        reach = reachable(self.matrix())
        is_used = np.asarray(reach[self.initial > 0].any(axis=0))
        is_used &= reach[:, np.unique(self.origins[self.has_claim > 0])].any(axis=1)
        kept = [move for move in self.transitions if is_used[move.origin]]
        return self if len(kept) == len(self.transitions) else MarkovRenewal(self.initial, kept)

    def log_wait_transforms(self, arguments: Doubles) -> Doubles:
        """log E exp(-s * wait) for each transition, given s in all or for each state."""
        found = np.empty(len(self.transitions))
        transform = functools.cache(lambda wait, s: wait.paid.cumulant(-s))
        for (state, wait), numbers in self.sojourns.items():
            found[numbers] = transform(wait, arguments[state % arguments.size])
        return found

    def phases(self) -> ArrivalPhases:
        """Raises NoFormula unless every wait is of phase type."""
        try:
            forms = [wait.paid.phase_form() for _, wait in self.sojourns]
        except NoFormula as refusal:
            raise NoFormula(f"as for the waits, {refusal}") from None
        if any(form.atom_at_zero for form in forms):
            raise NoFormula("a wait that may be 0 is not of phase type")
        pairs = list(zip(self.sojourns.items(), forms, strict=True))
        owners = [state for ((state, _), _), form in pairs for _ in form.initial]
        require_few_phases(len(owners))
        idle = sorted(set(range(self.initial.size)).difference(owners))  # each gets one phase
        moves = block_diagonal(*(form.rates for form in forms), np.zeros((len(idle),) * 2))
        enter, endings, first = np.zeros((self.initial.size, len(moves))), [], 0
        enter[idle, len(owners) + np.arange(len(idle))] = 1
        for ((state, _), numbers), form in pairs:
            own, exits = slice(first, first := first + form.initial.size), np.zeros(len(moves))
            total, exits[own] = self.probabilities[numbers].sum(), form.exits
            enter[state, own] = total * form.initial
            endings += [(exits, self.probabilities[k] / total, k, own) for k in numbers]
        for exits, share, k, own in endings:
            if not self.has_claim[k]:
                moves[own] += np.outer(share * exits[own], enter[self.targets[k]])
        events = [(share * exits, k) for exits, share, k, _ in endings if self.has_claim[k]]
        return ArrivalPhases(enter, moves, owners + idle, events)


def require_few_phases(count: int) -> None:
    if count > limits.FLUID_PHASES:
        raise NoFormula(f"it has {count:,} phases; the limit is {limits.FLUID_PHASES:,}")
