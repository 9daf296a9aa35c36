"""Almaraz-Luengo's arrivals: a Markov chain moves at every claim, and sets the waits."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist import limits
from ruindist.errors import StudyError, unknown, within
from ruindist.kernels import choices
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tiles import Doubles, Longs
from ruindist.model import spec
from ruindist.model.arrivals import CHOICE_STREAM, WAIT_STREAM, Arrivals, Events
from ruindist.model.draws import Outcomes, constant, cuts, draw_by_outcome, words
from ruindist.model.law import Law
from ruindist.model.mixtures import read_law
from ruindist.model.spec import Names, list_of, probabilities, read_by, require_length
from ruindist.model.states import (
    ByState,
    ByTransition,
    check_states,
    entries,
    flattened,
    shares_of,
    stationary_laws,
    varying,
    weighted_sum,
)


def _read_initial(value: Any, parameters: Any) -> Any:
    return probabilities(value, parameters) if spec.is_list(value) else spec.name(value)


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

    def require_square(self, key: str) -> None:
        require_length(getattr(self, key), self.state_count, "states", key)
        for origin, row in enumerate(getattr(self, key)):
            require_length(row, self.state_count, "states", key, origin)

    def only_stationary_law(self, moves: Doubles) -> Doubles:
        law, *others = stationary_laws(moves, self.initial_law)
        if others:
            raise StudyError(
                "the chain can end in several closed sets of states, each with its own mean"
            )
        return law

    def first_states(self, program: Program, *owner: Any) -> Longs:
        """A row that starts each path in its first state, for the chain that `owner` stands for."""
        stream, shares = (program.key("first state"), program.path), cuts(program, self.initial_law)
        row = NewRow(0, np.int64, owner)
        return program.at_start(choices.first_states, *stream, self.state_count, *shares, row)[0]


def check_wait(wait: Any) -> None:
    for place, law in entries(wait):
        if law.is_layered:
            raise StudyError("a wait has no deductible, limit or share", "wait", *place)


class SemiMarkov(ArrivalsWithStates):
    """The state moves by `transition` at each claim; `wait` is the law of the time before it."""

    type: ClassVar[str] = "semi_markov"
    transition: Annotated[Sequence[Sequence[float]], read_by(list_of(probabilities))]
    wait: Annotated[Law | ByState[Law] | ByTransition[Law], read_by(varying(read_law))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_square("transition")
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
        if not horizon:
            horizon = 1 / limits.MAGNITUDE
        moves, waits = np.array(self.transition), flattened(self.wait)
        means = {law: law.paid.rough_mean_below(horizon) for law in set(waits)}
        shortest = min(
            weighted_sum(shares_of(self.wait, law[:, None] * moves), [means[w] for w in waits])
            for law in stationary_laws(moves, self.initial_law)
        )
        return horizon / shortest if shortest else math.inf

    def draw(self, program: Program) -> Events:
        count, shares = self.state_count, cuts(program, self.transition)
        chain = (
            *words(program, CHOICE_STREAM),
            count,
            *shares,
            self.first_states(program, *map(id, shares)),
        )
        left, moved = program.each_tile(choices.markov_chain, *chain, New(np.int32), New(np.int32))
        states = {"state": Outcomes(left, count), "transition": Outcomes(moved, count * count)}
        outcomes = Events(constant(program, 0), **states).outcomes_for(program, self.wait)
        return Events(
            draw_by_outcome(program, WAIT_STREAM, outcomes, flattened(self.wait)), **states
        )
