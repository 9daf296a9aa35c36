"""Poisson claims in a random environment."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core.arrays import Doubles, Longs
from ruindist.core.readers import SUM_TOLERANCE, Matrix, non_negative, read_by
from ruindist.errors import StudyError, within
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.random import inverse, streams, time_changes
from ruindist.kernels.tiles import NEVER
from ruindist.model.arrivals.base import Events, exponential_waits
from ruindist.model.arrivals.markov_renewal import MarkovRenewal, first_to_occur
from ruindist.model.arrivals.semi_markov import ArrivalsWithStates
from ruindist.model.draws import Amounts, Outcomes, first_states
from ruindist.model.laws.phase_type import checked_moves
from ruindist.model.states import ByState, check_states, flattened, varying
from ruindist.numerics.markov_chains import reachable, stationary_laws

_MOST_CHANGES = 1e6  # of state, between two claims


class MarkovModulated(ArrivalsWithStates):
    """A Poisson process whose rate is set by a Markov chain in continuous time (Asmussen 1989).

    Parameters
    ----------
    states : list of str
        Their names.
    initial : str or list of float
        The first state, or the probability of each.
    generator : matrix
        The rates of the moves between states. Each row sums to 0.
    rate : float or ByState
        The rate of claim events in each state.

    Examples
    --------
    >>> import ruindist as rd
    >>> arrivals = rd.MarkovModulated(
    ...     states=["calm", "storm"], initial="calm", generator=[[-1, 1], [3, -3]], rate=rd.ByState([1, 5])
    ... )
    >>> round(float(arrivals.frequencies().sum()), 4)  # events per unit time
    2.0
    """

    type: ClassVar[str] = "markov_modulated"
    generator: Matrix
    rate: Annotated[float | ByState[float], read_by(varying(non_negative, by_transition=False))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        moves, shortfall = checked_moves(self.generator, self.state_count, "states", "generator")
        for state in np.flatnonzero(np.abs(shortfall) > SUM_TOLERANCE * moves.sum(axis=1)).tolist():
            raise StudyError(
                f"must sum to 0, but sums to {-shortfall[state]:g}", "generator", state
            )
        with within("rate"):
            check_states(self.rate, self.state_count)
        if self.steps_per_event > _MOST_CHANGES:
            raise StudyError(
                f"the state would change more than {_MOST_CHANGES:.0e} times between claims",
                "generator",
            )
        return self

    @property
    def rates(self) -> Doubles:
        return np.broadcast_to(flattened(self.rate), self.state_count).astype(float)

    @property
    def moves(self) -> Doubles:
        return np.array(self.generator) * (1 - np.eye(self.state_count))

    @property
    def _has_further_claims(self) -> np.ndarray:
        """The states from which another claim can come."""
        return np.asarray(reachable(self.moves)[:, self.rates > 0].any(axis=1))

    def _long_runs(self) -> Sequence[Doubles]:
        return stationary_laws(self.moves, self.initial_law)

    @property
    def steps_per_event(self) -> float:
        leaving = self.moves.sum(axis=1)
        ratios = [
            law @ leaving / (law @ self.rates) for law in self._long_runs() if law @ self.rates
        ]
        return 1 + 4 * float(max(ratios, default=0))

    def time_shares(self) -> Doubles:
        return self.only_stationary_law(self.moves)

    def frequencies(self) -> Doubles:
        return np.diag(self.time_shares() * self.rates)

    def expected_events(self, horizon: float) -> float:
        leaving = self.moves.sum(axis=1) + 1 / horizon
        at_first = (self.rates / leaving)[
            reachable(self.moves)[self.initial_law > 0].any(axis=0)
        ].max()
        return float(max(at_first, *(horizon * law @ self.rates for law in self._long_runs())))

    def markov_form(self) -> MarkovRenewal:
        transitions = []
        for state, (moves, rate) in enumerate(zip(self.moves.tolist(), self.rates, strict=True)):
            changes = [(own, target, False, 0) for target, own in enumerate(moves)]
            transitions += first_to_occur(state, [*changes, (rate, state, True, 0)])
        return MarkovRenewal(self.initial_law, transitions)

    def draw(self, program: Program) -> Events:
        return self.draw_with_incomes(program, np.zeros((self.state_count, 1)))[0]

    def draw_with_incomes(
        self, program: Program, premiums: Doubles
    ) -> tuple[Events, list[Amounts]]:
        """With each line's premium, given as [state, line], over the states between claims."""
        runs = [self._run(program, by_state) for by_state in premiums.T]
        waits, _, states = runs[0]
        return Events(Amounts(waits), state=Outcomes(states, self.state_count)), [
            Amounts(run[1]) for run in runs
        ]

    def chain(self, program: Program, owner: Hashable) -> tuple[int, Longs, Longs]:
        """The chain alone, on the same paths, as `time_changes.jump_chain` takes it. The row of
        states belongs to this `owner`."""

        def make() -> tuple[int, Longs, Longs]:
            count, *tables = self._tables(program, self.moves.sum(axis=1), self.rates)
            *generator, state = self._start(program, (self, owner))
            counts = program.allocate(NewRow(0, np.int64))
            return count, program.addresses([*tables, *generator, counts]), state

        return program.shared((self, owner), make)

    def _tables(self, program: Program, leaving: Doubles, premiums: Doubles) -> tuple[Any, ...]:
        rates = self.rates
        with np.errstate(divide="ignore"):
            table = [
                rates,
                np.minimum(1 / rates, NEVER),
                inverse.EXPONENTIAL_SCALE / leaving,
                premiums,
            ]
        sums = (self.moves + np.diag(leaving == 0)).cumsum(axis=1)
        return (
            self.state_count,
            program.constant(table),
            program.constant(sums[:, :-1] / sums[:, -1:]),
        )

    def _start(self, program: Program, owner: Hashable) -> list[Longs]:
        """The rows of the chain's generator of random numbers, and that of its state."""
        generator = program.at_start(
            streams.seed_paths,
            program.key("environment"),
            program.path,
            *[NewRow(0, np.int64, owner)] * 3,
        )
        return [*generator, first_states(program, "first state", self.initial_law, owner)]

    def _run(self, program: Program, premiums: Doubles) -> Sequence[np.ndarray]:
        tables = self._tables(program, self.moves.sum(axis=1) * self._has_further_claims, premiums)
        rows = (
            *self._start(program, (self, premiums.tobytes())),
            NewRow(0, np.int64),
            *[NewRow()] * 3,
        )
        units = exponential_waits(program, (1,)).tile
        return program.each_tile(
            time_changes.modulated_waits,
            units,
            *tables,
            *rows,
            New(),
            New(),
            New(np.int32),
        )[-3:]
