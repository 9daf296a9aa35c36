"""Almaraz-Luengo's arrivals: a Markov chain moves at every claim, and sets the waits."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core import limits, readers
from ruindist.core.arrays import Doubles
from ruindist.core.readers import (
    Names,
    list_of,
    probabilities,
    read_by,
    require_length,
    require_square,
)
from ruindist.errors import StudyError, unknown, within
from ruindist.kernels.program import New, Program
from ruindist.kernels.random import choices
from ruindist.model.arrivals.base import CHOICE_STREAM, WAIT_STREAM, Arrivals, Events, check_wait
from ruindist.model.arrivals.markov_renewal import MarkovRenewal, Transition
from ruindist.model.draws import (
    Outcomes,
    choosing,
    constant,
    draw_by_outcome,
    first_states,
)
from ruindist.model.laws.base import Law
from ruindist.model.laws.reading import read_law
from ruindist.model.states import (
    ByState,
    ByTransition,
    check_states,
    entry_at,
    flattened,
    shares_of,
    varying,
    weighted_sum,
)
from ruindist.numerics.markov_chains import stationary_laws


def _read_initial(value: Any, parameters: Any) -> Any:
    return probabilities(value, parameters) if readers.is_list(value) else readers.name(value)


class ArrivalsWithStates(Arrivals):
    states: Names
    initial: Annotated[str | Sequence[float], read_by(_read_initial)]

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if self.state_count > limits.STATES:
            raise StudyError(f"there may be at most {limits.STATES:,}", "states")
        if not isinstance(self.initial, str):
            require_length(self.initial, self.state_count, "states", "initial")
        elif self.initial not in self.states:
            raise StudyError(unknown("state", self.initial, self.states), "initial")
        return self

    @property
    def state_count(self) -> int:
        return len(self.states)

    @property
    def initial_law(self) -> Doubles:
        if isinstance(self.initial, str):
            return np.array([state == self.initial for state in self.states], float)
        return np.array(self.initial)

    def only_stationary_law(self, moves: Doubles) -> Doubles:
        law, *others = stationary_laws(moves, self.initial_law)
        if others:
            raise StudyError(
                "the chain can end in several closed sets of states, each with its own mean"
            )
        return law


class SemiMarkov(ArrivalsWithStates):
    """Claim events at which a Markov chain moves, as in Almaraz-Luengo (2011).

    A wait, claim or premium that is `ByState` goes by the state that is being left.

    Parameters
    ----------
    states : list of str
        Their names.
    initial : str or list of float
        The first state, or the probability of each.
    transition : matrix
        The probabilities of the moves. They may depend on the claim number n.
    wait : law, ByState or ByTransition
        The law of the time before the move.

    Examples
    --------
    >>> import ruindist as rd
    >>> wait = rd.ByState([rd.Exponential(mean=3), rd.Constant(value=1)])
    >>> arrivals = rd.SemiMarkov(states=["a", "b"], initial="a", transition=[[0, 1], [1, 0]], wait=wait)
    >>> round(float(arrivals.frequencies().sum()), 4)  # events per unit time
    0.5
    """

    type: ClassVar[str] = "semi_markov"
    keys_in_n: ClassVar[tuple[str, ...]] = ("transition",)
    transition: Annotated[Sequence[Sequence[float]], read_by(list_of(probabilities))]
    wait: Annotated[Law | ByState[Law] | ByTransition[Law], read_by(varying(read_law))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_square(self.transition, self.state_count, "states", "transition")
        check_wait(self.wait)
        with within("wait"):
            check_states(self.wait, self.state_count)
        return self

    def frequencies(self) -> Doubles:
        moves = np.array(self.transition)
        flows = self.only_stationary_law(moves)[:, None] * moves
        means = [law.expectation() for law in flattened(self.wait)]
        mean = weighted_sum(shares_of(self.wait, flows), means)
        if not 0 < mean < math.inf:
            raise StudyError(f"the mean wait is {'infinite' if mean else 0}")
        return flows / mean

    def time_shares(self) -> Doubles:
        flows = self.frequencies()
        means = np.array([law.expectation() for law in flattened(self.wait)])
        means = np.where(flows > 0, means.reshape(min(means.size, len(flows)), -1), 0)
        return (flows * means).sum(axis=1)

    def expected_events(self, horizon: float) -> float:
        moves, waits = np.array(self.transition), flattened(self.wait)
        means = {law: law.paid.rough_mean_below(horizon) for law in set(waits)}
        shortest = min(
            weighted_sum(shares_of(self.wait, law[:, None] * moves), [means[w] for w in waits])
            for law in stationary_laws(moves, self.initial_law)
        )
        return horizon / shortest if shortest else math.inf

    def has_random_waits(self) -> bool:
        return not any(law.paid.is_constant() for law in flattened(self.wait))

    def markov_form(self) -> MarkovRenewal:
        transitions = [
            Transition(origin, target, chance, entry_at(self.wait, origin, target))
            for origin, row in enumerate(self.transition)
            for target, chance in enumerate(row)
            if chance
        ]
        return MarkovRenewal(self.initial_law, transitions)

    def draw(self, program: Program) -> Events:
        count, moves = self.state_count, choosing(program, CHOICE_STREAM, tuple(self.transition))
        chain = (
            *moves,
            first_states(
                program, "first state", self.initial_law, self.transition, program.versions
            ),
        )
        left, moved = program.each_tile(choices.markov_chain, *chain, New(np.int32), New(np.int32))
        states: dict[str, Any] = {
            "state": Outcomes(left, count),
            "transition": Outcomes(moved, count * count),
        }
        outcomes = Events(constant(program, 0), **states).outcomes_for(program, self.wait)
        return Events(
            draw_by_outcome(program, WAIT_STREAM, outcomes, flattened(self.wait)), **states
        )
