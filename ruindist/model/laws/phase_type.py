"""The time until a Markov chain exits, and the checks that all such chains share."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.core.readers import SUM_TOLERANCE, Matrix, Probabilities, require_square
from ruindist.errors import StudyError
from ruindist.model.laws.inversion import InvertedLaw
from ruindist.numerics.markov_chains import reachable

Rows = Sequence[Sequence[float]]


def checked_moves(rows: Rows, count: int, what: str, key: str) -> tuple[Doubles, Doubles]:
    """A matrix of rates as its moves off the diagonal, and by how much each row falls short of 0."""
    require_square(rows, count, what, key)
    rates = np.array(rows, float)
    moves = rates - np.diag(np.diag(rates))
    for origin, target in np.argwhere(moves < 0).tolist():
        raise StudyError(
            f"a rate off the diagonal must be at least 0, not {moves[origin, target]:g}",
            key,
            origin,
            target,
        )
    shortfall = -np.array([math.fsum(row) for row in rates])
    return moves, np.where(np.abs(shortfall) < 1e-14 * np.abs(rates).max(axis=1), 0, shortfall)


def checked_exits(rows: Rows, count: int) -> Doubles:
    """The exit rates of a sub-generator from all of whose phases an exit can be reached."""
    if count > limits.PHASES:
        raise StudyError(f"there may be at most {limits.PHASES:,} phases", "rates")
    moves, exits = checked_moves(rows, count, "phases", "rates")
    for phase in np.flatnonzero(exits < -SUM_TOLERANCE * moves.sum(axis=1)).tolist():
        raise StudyError(f"must sum to at most 0, but sums to {-exits[phase]:g}", "rates", phase)
    for phase in np.flatnonzero(~reachable(moves)[:, exits > 0].any(axis=1)).tolist():
        raise StudyError(
            "no exit can be reached from this phase, so the amount is infinite", "rates", phase
        )
    return np.maximum(exits, 0)


class PhaseType(InvertedLaw):
    """The time until a Markov chain exits: P(X > x) = initial @ expm(rates * x) @ ones.

    Parameters
    ----------
    initial : list of float
        The probability of starting in each phase.
    rates : matrix
        The sub-generator. What a row lacks of summing to 0 is the rate of exit.
    deductible, limit, share : float
        The layer: share * min(max(X - deductible, 0), limit) is paid. `cdf`, `sf`, `ppf`, `isf` and
        `expectation` describe X before it. The same methods of `paid` describe the payment.

    Examples
    --------
    >>> import ruindist as rd
    >>> rd.PhaseType(initial=[1, 0], rates=[[-2, 2], [0, -1]]).expectation()
    1.5
    """

    type: ClassVar[str] = "phase_type"
    in_words = "phase-type, with the initial probabilities {initial} and sub-generator {rates}"
    initial: Probabilities
    rates: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        checked_exits(self.rates, len(self.initial))
        return self

    def phase_type(self) -> tuple[Doubles, Doubles]:
        return np.array(self.initial), np.array(self.rates)

    def expectation(self) -> float:
        initial, rates = self.phase_type()
        return float(np.linalg.solve(-rates.T, initial).sum())

    def is_light(self) -> bool:
        return True

    def cdf(self, x: Doubles) -> Doubles:
        return self._chance(x, has_left=True)

    def sf(self, x: Doubles) -> Doubles:
        return self._chance(x, has_left=False)

    def _chance(self, x: Doubles, has_left: bool) -> Doubles:
        """By uniformisation and squaring. Nothing is subtracted, so both tails keep their digits."""
        (initial, rates), count = self.phase_type(), len(self.initial)
        rate = -rates.diagonal().min()
        step = np.eye(count + 1)
        step[:count] += np.column_stack([rates, checked_exits(self.rates, count)]) / rate
        ticks = np.minimum(np.ravel(x) * rate, 2.0**62)
        wholes, which = np.unique(np.floor(ticks).astype(np.int64), return_inverse=True)
        rest, terms = ticks - np.floor(ticks), min(count, 150) + 20

        laws, power = np.tile(np.append(initial, 0), (wholes.size, 1)), np.eye(count + 1)
        for order in range(terms, 0, -1):
            power = np.eye(count + 1) + step @ power / order
        power /= math.e
        for bit in range(int(wholes.max(initial=0)).bit_length()):
            power /= power.sum(axis=1, keepdims=True)
            odd = (wholes >> bit) & 1 == 1
            laws[odd], power = laws[odd] @ power, power @ power

        wanted = (np.arange(count + 1) == count) == has_left
        series = [wanted.astype(float)]
        for order in range(1, terms):
            series.append(step @ series[-1] / order)
        total = np.zeros(rest.size)
        for coefficients in np.array(series[::-1]) @ laws.T:
            total = total * rest + coefficients[which]
        return np.minimum(total * np.exp(-rest), 1).reshape(np.shape(x))
