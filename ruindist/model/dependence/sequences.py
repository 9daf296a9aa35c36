"""Dependent claims of one line: each starts in the phase where the one before left off.

The model and its three examples are those of Peralta and Simon (2023).
"""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core.arrays import Doubles
from ruindist.core.readers import (
    SUM_TOLERANCE,
    Matrix,
    Positive,
    Probabilities,
    list_of,
    non_negative,
    number,
    probabilities,
    read_by,
    require_length,
    require_square,
)
from ruindist.errors import StudyError
from ruindist.kernels.program import Program
from ruindist.model.claim_number import depends_on_n, versions
from ruindist.model.dependence.base import Chain, JointLaw, Lines
from ruindist.model.dependence.phase_walks import draw_chain
from ruindist.model.draws import Amounts
from ruindist.model.laws.base import Law
from ruindist.model.laws.phase_type import PhaseType, checked_exits
from ruindist.model.laws.reading import read_law
from ruindist.numerics.markov_chains import block_diagonal, stationary_laws

# The law of the first phase, the rates within a claim, and the rates from one claim into the next.
Blocks = tuple[Doubles, Doubles, Doubles]
_Chance = Annotated[float, read_by(number(0, 1))]


def _read_phase_type(value: Any, parameters: Any) -> Law:
    law = read_law(value, parameters)
    if depends_on_n(law) or law.paid.phase_type() is None:
        raise StudyError(
            "must be of phase type (such as exponential or Erlang), and not depend on n"
        )
    return law


class ClaimSequence(JointLaw):
    is_sequence: ClassVar[bool] = True

    def blocks(self) -> Blocks:
        raise NotImplementedError

    def check(self, lines: Lines) -> None:
        if len(lines) != 1:
            raise StudyError(f"a sequence is for one line, not {len(lines)}")

    def line_laws(self, lines: Lines) -> list[Law]:
        """That of a claim in the long run."""
        initial, rates, _ = self.blocks()
        law, *others = stationary_laws(self.successions(0), initial)
        if others:
            raise StudyError(
                "the sequence can end in several closed sets of phases, each with its own mean"
            )
        return [PhaseType(initial=law, rates=rates)]

    def successions(self, theta: float) -> Doubles:
        """E[exp(theta * claim); the next starts in phase j], for one that starts in phase i."""
        _, rates, exits = self.blocks()
        tilted = rates + theta * np.eye(len(rates))
        if np.linalg.eigvals(tilted).real.max() >= 0:
            return np.full(rates.shape, np.inf)
        moves = np.linalg.solve(-tilted, exits)
        return np.where(moves > 1e-15, moves, 0)

    def draw(self, program: Program, lines: Lines) -> list[Amounts]:
        blocks = [law.blocks() for law in versions(self, program.versions)]
        chains = [Chain(a, b, c, np.ones((len(a), 1))) for a, b, c in blocks]
        return draw_chain(program, lines, chains, is_sequence=True)


class PhaseTypeSequence(ClaimSequence):
    """The dependent phase-type claims of one line of Peralta and Simon (2023).

    One Markov chain runs through all the claims. The first n have the joint density initial @
    expm(rates x1) @ exits @ ... @ expm(rates xn) @ exits @ ones.

    Parameters
    ----------
    initial : list of float
        The probability that the first claim starts in each phase.
    rates : matrix
        The sub-generator within a claim. It may depend on the claim number n.
    exits : matrix
        The rates at which a claim ends in one phase and the next starts in another. Each row of
        rates + exits sums to 0.
    deductible, limit, share : float
        The layer: share * min(max(X - deductible, 0), limit) is paid. The other keys describe the
        claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.PhaseTypeSequence(initial=[1, 0], rates=[[-1, 0], [0, -2]], exits=[[0, 1], [2, 0]])
    >>> rd.Model(arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2).claim_rates().round(4).tolist()
    [0.75]
    """

    type: ClassVar[str] = "phase_type_sequence"
    in_words = (
        "a dependent sequence of phase-type claims: the first starts by {initial}, each moves "
        "at the rates {rates}, and a move by {exits} ends it and starts the next"
    )
    keys_in_n: ClassVar[tuple[str, ...]] = ("rates", "exits")
    initial: Probabilities
    rates: Matrix
    exits: Annotated[Sequence[Sequence[float]], read_by(list_of(list_of(non_negative)))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = checked_exits(self.rates, len(self.initial))
        require_square(self.exits, len(self.initial), "phases", "exits")
        for phase, row in enumerate(self.exits):
            if abs(sum(row) - needed[phase]) > -SUM_TOLERANCE * self.rates[phase][phase]:
                raise StudyError(
                    f"must sum to {needed[phase]:g}, the rate that leaves rates[{phase}], but "
                    f"sums to {sum(row):g}",
                    "exits",
                    phase,
                )
        return self

    def blocks(self) -> Blocks:
        return np.array(self.initial), np.array(self.rates), np.array(self.exits)


def _linked(laws: Sequence[Law], first: Sequence[float], follows: Doubles) -> Blocks:
    """Claims whose laws follow each other as a Markov chain."""
    forms = [form for law in laws if (form := law.paid.phase_type())]
    starts = block_diagonal(*(form[0][None] for form in forms))
    rates = block_diagonal(*(form[1] for form in forms))
    leaving = checked_exits(rates.tolist(), len(rates))
    owner = np.repeat(np.arange(len(forms)), [len(form[0]) for form in forms])
    return first @ starts, rates, leaving[:, None] * (follows @ starts)[owner]


class IndependentSequence(ClaimSequence):
    """Independent claims whose law depends on their number: example 1 of Peralta and Simon (2023).

    Parameters
    ----------
    laws : list of phase-type laws
        Claim n has laws[n - 1], and the last law serves from then on.
    deductible, limit, share : float
        The layer: share * min(max(X - deductible, 0), limit) is paid. The other keys describe the
        claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.IndependentSequence(laws=[rd.Exponential(mean=5), rd.Exponential(mean=2)])
    >>> rd.Model(arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2).claim_rates().round(4).tolist()
    [2.0]
    """

    type: ClassVar[str] = "independent_sequence"
    laws: Annotated[Sequence[Law], read_by(list_of(_read_phase_type))]

    def blocks(self) -> Blocks:
        follows = np.eye(len(self.laws), k=1)
        follows[-1, -1] = 1
        return _linked(self.laws, np.eye(len(self.laws))[0].tolist(), follows)


class SwitchingSequence(ClaimSequence):
    """Claims whose laws form a Markov chain of two states: example 2 of Peralta and Simon (2023).

    Parameters
    ----------
    regular, severe : phase-type law
        The law of a claim in each state.
    first_regular : float
        The probability that the first claim is regular.
    stay_regular, stay_severe : float
        The probability that claim n + 1 is of the same kind as claim n.
    deductible, limit, share : float
        The layer: share * min(max(X - deductible, 0), limit) is paid. The other keys describe the
        claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> laws = {"regular": rd.Exponential(mean=1), "severe": rd.Exponential(mean=5)}
    >>> claims = rd.SwitchingSequence(**laws, first_regular=1, stay_regular=0.9, stay_severe=0.7)
    >>> rd.Model(arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2).claim_rates().round(4).tolist()
    [2.0]
    """

    type: ClassVar[str] = "switching_sequence"
    in_words = (
        "a sequence of claims that are regular, {regular}, or severe, {severe}. The first is "
        "regular with probability {first_regular}; the next stays regular with probability "
        "{stay_regular}, and severe with probability {stay_severe}"
    )
    keys_in_n: ClassVar[tuple[str, ...]] = ("stay_regular", "stay_severe")
    regular: Annotated[Law, read_by(_read_phase_type)]
    severe: Annotated[Law, read_by(_read_phase_type)]
    first_regular: _Chance
    stay_regular: _Chance  # from claim n to claim n + 1
    stay_severe: _Chance

    def blocks(self) -> Blocks:
        r, p = self.stay_regular, self.stay_severe
        first = [self.first_regular, 1 - self.first_regular]
        return _linked([self.regular, self.severe], first, np.array([[r, 1 - r], [1 - p, p]]))


class StagedSequence(ClaimSequence):
    """Claims that are sums of exponential stages: example 3 of Peralta and Simon (2023).

    No claim but the first starts in the last stage.

    Parameters
    ----------
    initial : list of float
        The probability that the first claim starts in each stage.
    rate : float
        The rate of every stage.
    advance : float
        The probability of going on to the next stage.
    restart : matrix
        Row k is the law of the stage in which a claim starts, after one that ended in stage k.
    last_restart : list of float
        The same after a claim that ended in the last stage.
    deductible, limit, share : float
        The layer: share * min(max(X - deductible, 0), limit) is paid. The other keys describe the
        claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.StagedSequence(initial=[1, 0], rate=1, advance=0.5, restart=[[1]], last_restart=[1])
    >>> rd.Model(arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2).claim_rates().round(4).tolist()
    [1.5]
    """

    type: ClassVar[str] = "staged_sequence"
    in_words = (
        "a sequence of claims that pass through stages of rate {rate}, going on with "
        "probability {advance}. The first starts by {initial}, and the next by the row of "
        "{restart} for the stage in which one ended, or by {last_restart} after the last stage"
    )
    keys_in_n: ClassVar[tuple[str, ...]] = ("rate", "advance", "restart", "last_restart")
    initial: Probabilities
    rate: Positive
    advance: _Chance
    restart: Annotated[Sequence[Sequence[float]], read_by(list_of(probabilities))]
    last_restart: Probabilities

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_square(self.restart, len(self.initial) - 1, "stages before the last", "restart")
        require_length(
            self.last_restart, len(self.initial) - 1, "stages before the last", "last_restart"
        )
        return self

    def blocks(self) -> Blocks:
        count = len(self.initial)
        exits = np.vstack([(1 - self.advance) * np.array(self.restart), self.last_restart])
        rates = self.advance * np.eye(count, k=1) - np.eye(count)
        return (
            np.array(self.initial),
            self.rate * rates,
            self.rate * np.pad(exits, ((0, 0), (0, 1))),
        )
