"""Laws of the claims that one event brings to several lines."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np

from ruindist.errors import StudyError, unknown
from ruindist.kernels import inverse
from ruindist.kernels.program import Program
from ruindist.model.draws import Amounts, exponentials
from ruindist.model.law import Distribution, Law
from ruindist.model.mixtures import read_law
from ruindist.model.spec import (
    Names,
    NonNegative,
    Spec,
    is_list,
    list_of,
    optional,
    read_by,
    read_list,
    require_length,
    typed,
)

Lines = Mapping[str, int]  # the lines that a law is for, each with its position in the model


def claim_stream(*positions: int) -> str:
    return f"claim {sorted(positions)}"


class JointLaw(Distribution):
    """The law of one claim for each of several lines."""

    def check(self, lines: Lines) -> None:
        """Raise a StudyError unless it suits these lines."""

    def expectations(self, lines: Lines) -> list[float]:
        raise NotImplementedError

    def draw(self, program: Program, lines: Lines) -> list[Amounts]:
        raise NotImplementedError


Claims = Law | Sequence[Law] | JointLaw


def read_claims(value: Any, parameters: Any) -> Claims:
    if is_list(value):
        return read_list(value, parameters, read_law)
    return typed(Distribution, "a law", value, parameters)


def check_claims(claims: Claims, lines: Lines) -> None:
    if isinstance(claims, JointLaw):
        claims.check(lines)
    elif not isinstance(claims, Law):
        require_length(claims, len(lines), "lines")


class Shock(Spec):
    """A Poisson stream of events, of this `rate`, that hit these `lines` together."""

    lines: Names
    rate: NonNegative
    claims: Annotated[Claims | None, read_by(optional(read_claims))] = None


Shocks = Annotated[Sequence[Shock], read_by(list_of(Shock.read))]


def check_shock_lines(shocks: Sequence[Shock], lines: Lines) -> None:
    for index, shock in enumerate(shocks):
        for place, line in enumerate(shock.lines):
            if line not in lines:
                raise StudyError(unknown("line", line, lines), "shocks", index, "lines", place)


class MarshallOlkin(JointLaw):
    """Each shock has an exponential size of its rate; a line's claim is the least that hits it."""

    type: ClassVar[str] = "marshall_olkin"
    shocks: Shocks

    def check(self, lines: Lines) -> None:
        check_shock_lines(self.shocks, lines)
        for index, shock in enumerate(self.shocks):
            if shock.claims is not None:
                raise StudyError("only a shock of arrivals has claims", "shocks", index, "claims")
        for line in lines:
            if not any(line in hit for hit in self.rates()):
                raise StudyError(
                    f"no shock of positive rate hits {line!r}, so its claims are infinite", "shocks"
                )

    def rates(self) -> dict[frozenset[str], float]:
        """The total rate of each set of lines, where it is positive."""
        rates: dict[frozenset[str], float] = {}
        for shock in self.shocks:
            if shock.rate:
                hit = frozenset(shock.lines)
                rates[hit] = rates.get(hit, 0) + shock.rate
        return rates

    def expectations(self, lines: Lines) -> list[float]:
        rates = self.rates()
        return [1 / math.fsum(rates[hit] for hit in rates if line in hit) for line in lines]

    def draw(self, program: Program, lines: Lines) -> list[Amounts]:
        rates, sizes, claims = self.rates(), {}, []
        for hit in rates:
            tails = program.tails(claim_stream(*(lines[line] for line in hit)))
            sizes[hit] = exponentials(program, tails).tile
        for line in lines:
            own = [hit for hit in rates if line in hit]
            # A power of two keeps single precision in range, and changes no digit.
            unit = 2.0 ** -math.frexp(max(rates[hit] for hit in own))[1]
            means = program.constant(
                [min(1 / (unit * rates[hit]), 1e28) for hit in own], np.float32
            )
            tiles = program.addresses([sizes[hit] for hit in own])
            least = program.tile(inverse.earliest, len(own), tiles, means, dtype=np.float32)
            claims.append(Amounts(least, unit * inverse.EXPONENTIAL_SCALE))
        return claims
