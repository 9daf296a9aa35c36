"""Marshall and Olkin's multivariate exponential law."""

import math
from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.errors import StudyError
from ruindist.kernels.program import Program
from ruindist.kernels.random import inverse
from ruindist.model.claim_number import depends_on_n, versions
from ruindist.model.dependence.base import JointLaw, Lines, Shocks, check_shock_lines, claim_stream
from ruindist.model.draws import Amounts, exponentials
from ruindist.model.laws.base import Law
from ruindist.model.laws.parametric import Exponential


class MarshallOlkin(JointLaw):
    """Each shock has an exponential size of its rate; a line's claim is the least that hits it."""

    type: ClassVar[str] = "marshall_olkin"
    shocks: Shocks

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_rates(line for shock in self.shocks for line in shock.lines)
        return self

    def check(self, lines: Lines) -> None:
        check_shock_lines(self.shocks, lines)
        for index, shock in enumerate(self.shocks):
            if shock.claims is not None:
                raise StudyError("only a shock of arrivals has claims", "shocks", index, "claims")
        self._require_rates(lines)

    def _require_rates(self, lines: Iterable[str]) -> None:
        for line in lines:
            if not any(rate and line in hit for hit, rate in self.rates().items()):
                raise StudyError(
                    f"no shock of positive rate hits {line!r}, so its claims are infinite", "shocks"
                )

    def rates(self) -> dict[frozenset[str], float]:
        """The total rate of each set of lines, where it is positive."""
        rates: dict[frozenset[str], float] = {}
        for shock in self.shocks:
            if shock.rate or depends_on_n(shock.rate):
                hit = frozenset(shock.lines)
                rates[hit] = rates.get(hit, 0) + shock.rate
        return rates

    def line_laws(self, lines: Lines) -> list[Law]:
        rates = self.rates()
        return [
            Exponential(rate=math.fsum(rates[hit] for hit in rates if line in hit))
            for line in lines
        ]

    def draw(self, program: Program, lines: Lines) -> list[Amounts]:
        by_number, sizes, claims = [law.rates() for law in versions(self, program.versions)], {}, []
        for hit in self.rates():
            sizes[hit] = exponentials(
                program, program.tails(claim_stream(*(lines[x] for x in hit)))
            ).tile
        for line in lines:
            own = [hit for hit in sizes if line in hit]
            rates = np.array([[each.get(hit, 0) for hit in own] for each in by_number])
            # A power of two keeps single precision in range, and changes no digit.
            unit = 2.0 ** -math.frexp(rates.max())[1]
            means = program.constant(1 / np.maximum(unit * rates, 1e-28), np.float32)
            tiles = program.addresses([sizes[hit] for hit in own])
            least = program.tile(
                inverse.earliest, len(own), tiles, len(rates), means, dtype=np.float32
            )
            claims.append(Amounts(least, unit * inverse.EXPONENTIAL_SCALE))
        return claims
