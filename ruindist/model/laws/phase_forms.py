"""Phase-type laws with an atom at 0, which are closed under mixtures, sums and deductibles.

An amount of phase type is the time until a Markov chain exits. With the initial probabilities a and
the sub-generator T, its survival function is a exp(T x) 1. See Bladt and Nielsen (2017), chapter 3.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.numerics.markov_chains import block_diagonal, reachable, solved_if_transient
from ruindist.numerics.matrix_exponential import expm_action


@dataclass(frozen=True)
class PhaseForm:
    atom_at_zero: float  # its probability
    initial: Doubles  # of the phases, which have the rest
    rates: Doubles  # the sub-generator

    @property
    def exits(self) -> Doubles:
        exits = -np.array([math.fsum(row) for row in self.rates])
        return np.where(exits > -1e-14 * self.rates.diagonal(), exits, 0)

    def plus(self, other: "PhaseForm") -> "PhaseForm":
        """The sum of two independent amounts."""
        rates, count = block_diagonal(self.rates, other.rates), len(self.rates)
        rates[:count, count:] = np.outer(self.exits, other.initial)
        initial = np.append(self.initial, self.atom_at_zero * other.initial)
        return PhaseForm(self.atom_at_zero * other.atom_at_zero, initial, rates)

    def excess_over(self, deductible: float) -> "PhaseForm":
        initial = expm_action(self.initial, self.rates, np.array([deductible]))[0]
        return PhaseForm(max(1 - float(initial.sum()), 0), initial, self.rates)

    @functools.cached_property
    def _reachable_part(self) -> tuple[Doubles, Doubles, Doubles]:
        """a, T, and the columns 1 and `exits`. A phase that is never entered must not add a pole."""
        used = reachable(self.rates)[self.initial > 0].any(axis=0)
        columns = np.column_stack([np.ones(used.size), self.exits])
        return self.initial[used], self.rates[np.ix_(used, used)], columns[used]

    def cumulant(self, theta: float) -> float:
        """log E exp(theta X) = log(1 + theta a (-T - theta I)^-1 1); infinite beyond the first pole."""
        initial, rates, columns = self._reachable_part
        found = solved_if_transient(-rates - theta * np.eye(initial.size), columns)
        if found is None:
            return math.inf
        area, ending = initial @ found
        if theta * area > -0.5:
            return math.log1p(theta * area)
        return math.log(max(self.atom_at_zero + ending, 1e-320))


ZERO = PhaseForm(1.0, np.zeros(0), np.zeros((0, 0)))


def mixed_form(parts: Sequence[tuple[float, PhaseForm]]) -> PhaseForm:
    return PhaseForm(
        sum(weight * form.atom_at_zero for weight, form in parts),
        np.concatenate([weight * form.initial for weight, form in parts]),
        block_diagonal(*(form.rates for _, form in parts)),
    )
