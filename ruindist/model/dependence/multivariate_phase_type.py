"""Kulkarni's multivariate phase-type laws, and the classes within them that have names."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.core.readers import (
    Matrix,
    Probabilities,
    is_list,
    list_of,
    non_negative,
    positive,
    read_by,
    read_list,
    require_length,
    whole,
)
from ruindist.errors import StudyError
from ruindist.kernels.program import Program
from ruindist.model.dependence.base import Chain, JointLaw, Lines, chain_of
from ruindist.model.dependence.phase_walks import draw_chain
from ruindist.model.draws import Amounts
from ruindist.model.laws.base import Law
from ruindist.model.laws.mixtures import Mixture
from ruindist.model.laws.parametric import Constant
from ruindist.model.laws.phase_type import PhaseType, checked_exits

_Rates = Annotated[Sequence[float], read_by(list_of(positive))]


def rewarded_time(initial: Doubles, rates: Doubles, rewards: Doubles) -> Law:
    """The law of one reward: the chain, watched only in the phases that earn it."""
    on, off = rewards > 0, rewards == 0
    entry = np.linalg.solve(-rates[np.ix_(off, off)], rates[np.ix_(off, on)]).clip(min=0)
    start = initial[on] + initial[off] @ entry
    if not start.sum():
        return Constant(value=0)
    watched = (rates[np.ix_(on, on)] + rates[np.ix_(on, off)] @ entry) / rewards[on, None]
    law = PhaseType(initial=start / start.sum(), rates=watched)
    none = 1 - start.sum()
    return Mixture(weights=[none, 1 - none], laws=[Constant(value=0), law]) if none > 1e-12 else law


class RewardedChain(JointLaw):
    """Each line's claim is what a chain earns for it before exiting."""

    lines_key: ClassVar[str]  # the key that sets how many lines there are

    def chain(self) -> Chain:
        raise NotImplementedError

    def check(self, lines: Lines) -> None:
        require_length(self.chain().rewards[0].tolist(), len(lines), "lines", self.lines_key)

    def line_laws(self, lines: Lines) -> list[Law]:
        chain = self.chain()
        return [rewarded_time(chain.initial, chain.rates, column) for column in chain.rewards.T]

    def reward_chain(self, lines: Lines, wanted: Sequence[str]) -> Chain:
        chain = self.chain()
        return replace(chain, rewards=chain.rewards[:, [list(lines).index(x) for x in wanted]])

    def mgf(self, lines: Lines, weights: Sequence[float]) -> float:
        if self != self.gross:
            return super().mgf(lines, weights)
        chain = self.chain()
        tilted = chain.rates + np.diag(chain.rewards @ weights)
        if np.linalg.eigvals(tilted).real.max() >= 0:
            return np.inf
        return float(chain.initial @ np.linalg.solve(-tilted, chain.exits[:, 0]))

    def draw(self, program: Program, lines: Lines) -> list[Amounts]:
        return draw_chain(program, lines, [self.chain()], is_sequence=False)


class MultivariatePhaseType(RewardedChain):
    """The multivariate phase-type law of Kulkarni (1989).

    A Markov chain J runs until it exits, and the claim of line k is the integral of
    rewards[J(t)][k] dt.

    Parameters
    ----------
    initial : list of float
        The probability of starting in each phase.
    rates : matrix
        The sub-generator of the phases.
    rewards : matrix
        The rate at which each line's claim grows in each phase, as [phase][line].
    deductible, limit, share : float or list of float
        The layer, for all lines or for each: share * min(max(X - deductible, 0), limit) is paid.
        The other keys describe the claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.MultivariatePhaseType(
    ...     initial=[1, 0], rates=[[-1, 1], [0, -1]], rewards=[[1, 1], [0, 2]]
    ... )
    >>> model = rd.Model(lines=["a", "b"], arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2)
    >>> model.claim_rates().round(4).tolist()
    [1.0, 3.0]
    """

    type: ClassVar[str] = "multivariate_phase_type"
    in_words = (
        "multivariate phase-type: a chain starts by {initial} and moves at the rates {rates}, "
        "while each line's claim grows at the rates {rewards}, by phase and line"
    )
    lines_key: ClassVar[str] = "rewards"
    initial: Probabilities
    rates: Matrix
    rewards: Annotated[Sequence[Sequence[float]], read_by(list_of(list_of(non_negative)))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        checked_exits(self.rates, len(self.initial))
        require_length(self.rewards, len(self.initial), "phases", "rewards")
        for phase, row in enumerate(self.rewards):
            require_length(row, len(self.rewards[0]), "lines", "rewards", phase)
        return self

    def chain(self) -> Chain:
        return chain_of(self.initial, np.array(self.rates), np.array(self.rewards))


def _read_phases(value: object, parameters: object) -> tuple[int, ...]:
    return () if is_list(value) and not np.size(value) else read_list(value, parameters, whole(0))  # type: ignore[arg-type]


class Assaf(RewardedChain):
    """The multivariate phase-type law of Assaf, Langberg, Savits and Shaked (1984).

    A line's claim is the time until a Markov chain enters that line's set of phases, or exits.

    Parameters
    ----------
    initial : list of float
        The probability of starting in each phase.
    rates : matrix
        The sub-generator of the phases.
    ended : list of lists of int
        Each line's set, with the phases numbered from 0. The chain can leave a set only by exiting.
    deductible, limit, share : float or list of float
        The layer, for all lines or for each: share * min(max(X - deductible, 0), limit) is paid.
        The other keys describe the claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.Assaf(initial=[1, 0], rates=[[-1, 1], [0, -1]], ended=[[1], []])
    >>> model = rd.Model(lines=["a", "b"], arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2)
    >>> model.claim_rates().round(4).tolist()
    [1.0, 2.0]
    """

    type: ClassVar[str] = "assaf"
    in_words = (
        "Assaf's multivariate phase-type: a chain starts by {initial} and moves at the rates "
        "{rates}, and each line's claim lasts until it is in that line's phases of {ended}"
    )
    lines_key: ClassVar[str] = "ended"
    initial: Probabilities
    rates: Matrix
    ended: Annotated[Sequence[Sequence[int]], read_by(list_of(_read_phases))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.initial)
        checked_exits(self.rates, count)
        for line, ended in enumerate(self.ended):
            if max(ended, default=0) >= count:
                raise StudyError(f"the phases are numbered from 0 to {count - 1}", "ended", line)
            for origin, target in itertools.product(ended, set(range(count)).difference(ended)):
                if self.rates[origin][target] > 0:
                    raise StudyError(
                        f"the chain can leave this set, from phase {origin} to {target}",
                        "ended",
                        line,
                    )
        return self

    def chain(self) -> Chain:
        rewards = [
            [phase not in ended for ended in self.ended] for phase in range(len(self.initial))
        ]
        return chain_of(self.initial, np.array(self.rates), np.array(rewards, float))


def _wearing_out(lives: Sequence[int], rates: Doubles, key: str) -> Chain:
    """Line j ends at its `lives[j]`-th shock; these come at `rates[lines ended so far, j]`."""
    if np.prod(np.add(lives, 1.0)) - 1 > limits.PHASES:
        raise StudyError(f"this needs more than {limits.PHASES:,} phases", key)
    states = list(itertools.product(*(range(life + 1) for life in lives)))
    number = {state: k for k, state in enumerate(states)}
    moves = np.zeros((len(states), len(states)))
    running = np.less(states, lives)
    for state, alive in zip(states, running, strict=True):
        for line in np.flatnonzero(alive):
            after = tuple(count + (k == line) for k, count in enumerate(state))
            moves[number[state], number[after]] = rates[(~alive).sum(), line]
    generator = moves - np.diag(moves.sum(axis=1))
    return chain_of(
        np.eye(len(states) - 1)[0].tolist(), generator[:-1, :-1], running[:-1].astype(float)
    )


class Freund(RewardedChain):
    """The lifetimes under a shared load of Freund (1961), as claims.

    Line j has the hazard rate rates[k][j] while k other lines have ended.

    Parameters
    ----------
    rates : matrix
        It has a row and a column for each line.
    deductible, limit, share : float or list of float
        The layer, for all lines or for each: share * min(max(X - deductible, 0), limit) is paid.
        The other keys describe the claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.Freund(rates=[[1, 1], [2, 2]])
    >>> model = rd.Model(lines=["a", "b"], arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2)
    >>> model.claim_rates().round(4).tolist()
    [0.75, 0.75]
    """

    type: ClassVar[str] = "freund"
    in_words = (
        "Freund's law of shared load: the lines' claims end at the rates {rates}, whose row k "
        "holds once k others have ended"
    )
    lines_key: ClassVar[str] = "rates"
    rates: Annotated[Sequence[Sequence[float]], read_by(list_of(list_of(positive)))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for ended, row in enumerate(self.rates):
            require_length(row, len(self.rates), "lines", "rates", ended)
        return self

    def chain(self) -> Chain:
        return _wearing_out([1] * len(self.rates), np.array(self.rates), "rates")

    def is_positively_dependent(self, lines: Lines) -> bool:
        """Where one line's end only hastens the others', Harris (1977) makes them associated."""
        return bool((np.diff(self.rates, axis=0) >= 0).all())


class BeckerRoux(RewardedChain):
    """The bivariate gamma law of Becker and Roux (1981).

    Each of two claims is the time until a number of Poisson shocks have come.

    Parameters
    ----------
    shocks : list of two ints
        How many shocks each line lasts.
    rates : list of two floats
        The rate of each line's shocks while both last.
    later_rates : list of two floats
        The same once the other line has ended.
    deductible, limit, share : float or list of float
        The layer, for all lines or for each: share * min(max(X - deductible, 0), limit) is paid.
        The other keys describe the claims before it.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.BeckerRoux(shocks=[2, 3], rates=[1, 1], later_rates=[1, 1])
    >>> model = rd.Model(lines=["a", "b"], arrivals=rd.Poisson(rate=1), claims=claims, loading=0.2)
    >>> model.claim_rates().round(4).tolist()
    [2.0, 3.0]
    """

    type: ClassVar[str] = "becker_roux"
    in_words = (
        "Becker and Roux's law: the two lines' claims last {shocks} shocks, which come at the "
        "rates {rates}, and at {later_rates} once the other has ended"
    )
    lines_key: ClassVar[str] = "shocks"
    shocks: Annotated[Sequence[int], read_by(list_of(whole(1)))]
    rates: _Rates
    later_rates: _Rates

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("shocks", "rates", "later_rates"):
            require_length(getattr(self, key), 2, "lines", key)
        return self

    def chain(self) -> Chain:
        return _wearing_out(self.shocks, np.array([self.rates, self.later_rates]), "shocks")

    def is_positively_dependent(self, lines: Lines) -> bool:
        return bool(np.greater_equal(self.later_rates, self.rates).all())
