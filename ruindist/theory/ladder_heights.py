"""Ladder heights, which give ultimate ruin under Poisson arrivals for any claims with a mean.

The maximum of the claim surplus is a sum of independent ladder heights. With the rate lambda, the claims
X and the premium c, the next height H has the defective law

    P(H > x) = (lambda / c) E max(X - x, 0),

and with the probability 1 - lambda E X / c there is none. This is the formula of Pollaczek and Khinchine;
see Asmussen and Albrecher (2010), section IV.2. Here it is drawn; `formulas.ladder` evaluates it.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula, NumericalError
from ruindist.kernels.program import Program
from ruindist.kernels.random import choices, elementary
from ruindist.model.draws import (
    Amounts,
    as_doubles,
    constant,
    draw,
    draw_by_outcome,
    draw_outcomes,
    scaled,
)
from ruindist.model.features import Scope
from ruindist.model.laws.base import Law
from ruindist.model.laws.inversion import InvertedLaw
from ruindist.model.laws.parametric import Constant, Uniform
from ruindist.model.laws.survival import survival_of
from ruindist.theory.claim_surplus import ClaimSurplus

LADDER_SCOPE = Scope("Pollaczek and Khinchine's formula")


def _excess(law: Law, x: Doubles) -> Doubles:
    """E max(payment - x, 0)."""
    try:
        survival = survival_of(law)
    except NoFormula as refusal:
        raise NumericalError(
            f"{refusal}, so its ladder heights are not known; give a finite ruin.horizon, or a limit"
        ) from None
    # So small an area beyond the last panel is the mean's own error, and not an infinite height.
    beyond = survival.areas[-1]
    return np.maximum(survival.excess(x) - beyond * (beyond <= 1e-9 * survival.mean), 0)


class _Derived(InvertedLaw):
    laws: tuple[Law, ...]

    def resolution(self) -> float:
        return max(1e-15, *(1e5 * law.resolution() for law in self.laws))  # integrating adds it up

    def cdf(self, x: Doubles) -> Doubles:
        return np.maximum(1 - self.sf(x), 0)


class Height(_Derived):
    """The next ladder height, or 0 if there is none. Larger claims give a larger one on every path."""

    rates: tuple[float, ...]  # of each law's claims, over the premium

    def sf(self, x: Doubles) -> Doubles:
        return np.sum(
            [rate * _excess(law, x) for law, rate in zip(self.laws, self.rates, strict=True)],
            axis=0,
        )

    def atoms(self) -> tuple[float, ...]:
        return (0.0,)


class _SizeBiased(_Derived):
    """The law whose density is x f(x) / mean, for the payment of its one law."""

    def sf(self, x: Doubles) -> Doubles:
        (law,) = self.laws
        return (x * law.paid.sf(x) + _excess(law, x)) / _excess(law, np.zeros(1))

    def atoms(self) -> tuple[float, ...]:
        return tuple(filter(None, self.laws[0].paid.atoms()))


def ladder_streams(loss: ClaimSurplus) -> list[tuple[float, list[Law]]]:
    """Each Poisson stream's rate over the premium, and the laws of what it costs."""
    rates = loss.model.arrivals.frequencies() / loss.premiums.item()
    laws = ([part.law for part in parts if part.expectation()] for parts in loss.payments)
    return [(rate, each) for rate, each in zip(rates.tolist(), laws, strict=True) if rate and each]


def has_ladder_heights(loss: ClaimSurplus) -> bool:
    """Whether the loading is positive, and the claims that one event adds are independent."""
    if not (LADDER_SCOPE.covers(loss.model) and loss.loading > 0):
        return False
    regimes = zip(loss.model.regimes(), loss.payments, strict=True)
    return not any(regime.joint and len(parts) > 1 for regime, parts in regimes)


def draw_ladder_heights(program: Program, loss: ClaimSurplus) -> tuple[Doubles, Doubles]:
    """The heights, and a tile that is 0 where there is no further one."""
    streams = ladder_streams(loss)
    if all(len(laws) == 1 for _, laws in streams):
        law = Height(
            laws=tuple(laws[0] for _, laws in streams), rates=tuple(rate for rate, _ in streams)
        )
        heights = draw(program, "ladder height", law).tile
        return heights, heights
    return _heights_of_sums(program, streams)


def _heights_of_sums(
    program: Program, streams: Sequence[tuple[float, list[Law]]]
) -> tuple[Doubles, Doubles]:
    """A uniform share of a size-biased claim; and to size-bias a sum is to do so to one of its terms."""
    terms = [(rate, laws, k) for rate, laws in streams for k in range(len(laws))]
    chances = [rate * laws[k].paid.expectation() for rate, laws, k in terms]
    outcomes = draw_outcomes(program, "ladder term", [1 - math.fsum(chances), *chances])
    nothing, total = Constant(value=0), constant(program, 0)
    biased = [[*laws[:k], _SizeBiased(laws=(laws[k],)), *laws[k + 1 :]] for _, laws, k in terms]
    for place, own in enumerate(itertools.zip_longest(*biased, fillvalue=nothing)):
        amounts = draw_by_outcome(program, f"ladder claim {place}", outcomes, [nothing, *own])
        total = Amounts(
            program.tile(choices.add, *(as_doubles(program, x) for x in (total, amounts)))
        )
    share = draw(program, "ladder share", Uniform(min=0, max=1))
    going = scaled(program, constant(program, 1), outcomes, np.arange(outcomes.count) > 0)
    return program.tile(elementary.product, total.tile, share.tile), going.tile
