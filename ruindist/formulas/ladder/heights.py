"""The law of a ladder height, rounded to a grid.

Its density is rate * P(claim > x) / premium, and its mass is the claims over the premium per unit time
(Asmussen and Albrecher 2010, section IV.2). For a claim X + Y with independent terms, that density is the
one for X, plus the one for Y convolved with the law of X. Rounding each term down or up gives heights
that are stochastically smaller or larger, and so bounds on ruin.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.ladder.series import Tilted
from ruindist.model.laws.base import Law
from ruindist.model.laws.survival import Survival, sums_from
from ruindist.numerics.roots import narrow_bracket
from ruindist.theory.reductions import scaled_law

MOST_TERMS = 2_000
_STEEPEST = 690.0  # tilt across the grid; any more would overflow


class Rounding(Enum):
    DOWN = auto()
    UP = auto()
    FAIR = auto()  # to either neighbour, with the chances that keep the mean


@dataclass(frozen=True)
class Stream:
    """Poisson claims, each the sum of independent terms."""

    rate: float  # over the premium
    terms: tuple[Survival, ...]


def _holds_sum(law: Law) -> bool:
    return any(len(terms) > 1 or _holds_sum(terms[0]) for _, terms in law.mixture_terms())


def sums_in(law: Law) -> list[tuple[float, tuple[Law, ...]]]:
    """The law as a mixture of sums of laws that have a survival function and pay something."""
    if not _holds_sum(law):
        return [(1.0, (law,) if law.paid.expectation() else ())]
    if law.is_cut:
        raise NoFormula("a layer of a total of claims has no known law")
    return [
        (weight * math.prod(own for own, _ in choice), tuple(x for _, own in choice for x in own))
        for weight, terms in law.mixture_terms()
        for choice in itertools.product(*(sums_in(scaled_law(x, law.share)) for x in terms))
    ]


@dataclass(frozen=True)
class Cells:
    """One term on a grid: at the nodes, then across the cells."""

    step: float
    chances: Doubles  # that it is above
    excesses: Doubles  # its mean excess
    areas: Doubles
    ramps: Doubles

    @classmethod
    def of(cls, term: Survival, step: float, count: int) -> "Cells":
        nodes = step * np.arange(count + 1, dtype=np.float64)
        areas, ramps = term.cells(step, count)
        with np.errstate(all="ignore"):
            chances = np.nan_to_num(term.law.paid.sf(nodes)) * (nodes < term.edges[-1])
        return cls(step, chances, sums_from(areas) + term.excess(nodes[-1:]), areas, ramps)

    def halved(self) -> "Cells":
        areas, ramps = self.areas.reshape(-1, 2), self.ramps.reshape(-1, 2)
        joined = areas.sum(axis=1), (ramps.sum(axis=1) + areas[:, 1]) / 2
        return Cells(2 * self.step, self.chances[::2], self.excesses[::2], *joined)

    def tails(self, rounding: Rounding) -> tuple[Doubles, Doubles]:
        """The mass above each node but the last, of the term and of its heights at a rate of 1."""
        if rounding is Rounding.FAIR:
            return self.areas / self.step, self.excesses[1:] + self.ramps
        nodes = slice(1, None) if rounding is Rounding.DOWN else slice(-1)
        return self.chances[nodes], self.excesses[nodes]


Gridded = Sequence[tuple[float, Sequence[Cells]]]  # each stream's rate and terms


def _masses(total: float, tail: Doubles) -> Doubles:
    """At the nodes. The last has all that lies beyond, which changes no ruin within the grid."""
    return -np.diff(tail, prepend=total, append=0)


@dataclass(frozen=True)
class Heights:
    masses: Doubles  # at each node
    tail: Doubles  # above each node
    unrounded_tail: Doubles  # the same with only the terms that move a height along rounded
    noise: float  # of each of these, from the FFTs
    tilted: Tilted


def _tilt(streams: Gridded, rounding: Rounding) -> Tilted:
    """By the adjustment coefficient of the terms capped at the grid's end. Heavy tails have one too,
    and it lifts the far end of the solution to about 1."""
    tails = [[(x.excesses[0], *x.tails(rounding)) for x in terms] for _, terms in streams]
    masses = [[(_masses(1, a), _masses(mean, b)) for mean, a, b in terms] for terms in tails]
    count = len(streams[0][1][0].areas)

    @np.errstate(all="ignore")
    def excess(tilt: float) -> float:
        weights, total = np.exp(tilt / count * np.arange(count + 1)), 0.0
        for (rate, _), terms in zip(streams, masses, strict=True):
            moved = rate
            for claim, height in terms:
                total, moved = total + (moved * height) @ weights, moved * (claim @ weights)
        return 0.0 if 0 <= total < 1 else math.inf

    return Tilted(narrow_bracket(excess, 0, _STEEPEST, 12)[0] / count, count)


def heights_of(streams: Gridded, rounding: Rounding) -> Heights:
    tilted = _tilt(streams, rounding)
    total, total_noise = np.zeros((3, tilted.count)), 0.0
    for rate, terms in streams:
        rows, noise, mass = np.zeros_like(total), 0.0, 0.0
        for cells in terms:
            (claim, height), mean = cells.tails(rounding), cells.excesses[0]
            if mass:
                moved = [tilted.carried(_masses(1, claim)[:-1], row, noise) for row in rows]
                rows, noise = np.array([row for row, _ in moved]), max(own for _, own in moved)
                rows[1:] += mass * claim
            rows += rate * np.array([_masses(mean, height)[:-1], height, cells.excesses[:-1]])
            mass += rate * mean
        total, total_noise = total + rows, total_noise + noise
    return Heights(total[0], total[1], total[2], total_noise, tilted)
