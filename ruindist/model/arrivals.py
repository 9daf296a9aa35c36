"""When claim events happen: the base of all schemes, and those made of Poisson streams."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ruindist.errors import within
from ruindist.kernels.program import Program
from ruindist.kernels.tiles import Doubles
from ruindist.model.draws import (
    Amounts,
    Outcomes,
    constant,
    draw_outcomes,
    exponentials,
    one_outcome,
)
from ruindist.model.joint import Lines, Shocks, check_claims, check_shock_lines
from ruindist.model.spec import NonNegative, Spec
from ruindist.model.states import ByState, ByTransition

# Event n takes its wait from the first stream, and its shock or next state from the second.
WAIT_STREAM, CHOICE_STREAM = "wait", "choice"


@dataclass(frozen=True)
class Events:
    """A tile of claim events."""

    waits: Amounts
    shock: Outcomes | None = None
    state: Outcomes | None = None
    transition: Outcomes | None = None

    def outcomes_for(self, program: Program, value: Any) -> Outcomes:
        """What picks among the entries of a value that may depend on the state."""
        if isinstance(value, ByState | ByTransition):
            chosen = self.state if isinstance(value, ByState) else self.transition
            assert chosen is not None
            return chosen
        return one_outcome(program)


class Arrivals(Spec):
    """A scheme of claim events."""

    @property
    def state_count(self) -> int:
        return 0

    @property
    def never(self) -> bool:
        """Whether there are no events at all."""
        return False

    def check(self, lines: Lines) -> None:
        """Raise a StudyError unless it suits these lines."""

    def frequencies(self) -> Doubles:
        """Events per unit time in the long run: in all, by shock, or by transition as a matrix.

        Raises a StudyError, saying why, where there is no such figure.
        """
        raise NotImplementedError

    def time_shares(self) -> Doubles:
        """The share of time spent in each state in the long run."""
        return np.ones(1)

    def expected_events(self, horizon: float) -> float:
        """Roughly, to estimate work."""
        return horizon * float(self.frequencies().sum())

    def draw(self, program: Program) -> Events:
        raise NotImplementedError


def exponential_waits(program: Program, rate: float) -> Amounts:
    if not rate:
        return constant(program, 1e250)
    unit = exponentials(program, program.tails(WAIT_STREAM), np.float64)
    return Amounts(unit.tile, unit.scale * (1 / rate))


class Poisson(Arrivals):
    """Events of one `rate`, each of which brings a claim to every line."""

    type: ClassVar[str] = "poisson"
    rate: NonNegative

    @property
    def never(self) -> bool:
        return not self.rate

    def frequencies(self) -> Doubles:
        return np.array([self.rate])

    def draw(self, program: Program) -> Events:
        return Events(exponential_waits(program, self.rate))


class CommonShock(Arrivals):
    """Independent Poisson streams, each of which hits its own set of lines."""

    type: ClassVar[str] = "common_shock"
    shocks: Shocks

    @property
    def never(self) -> bool:
        return not self.frequencies().any()

    def check(self, lines: Lines) -> None:
        check_shock_lines(self.shocks, lines)
        for index, shock in enumerate(self.shocks):
            if shock.claims is not None:
                with within("shocks", index, "claims"):
                    check_claims(shock.claims, {line: lines[line] for line in shock.lines})

    def frequencies(self) -> Doubles:
        return np.array([shock.rate for shock in self.shocks])

    def draw(self, program: Program) -> Events:
        rates = [shock.rate for shock in self.shocks]
        waits = exponential_waits(program, math.fsum(rates))
        return Events(waits, None if self.never else draw_outcomes(program, CHOICE_STREAM, rates))
