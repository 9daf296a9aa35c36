"""Which law each line's claim has, for each shock, state or transition."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.kernels.program import Program
from ruindist.model.dependence.base import (
    Claims,
    JointLaw,
    Lines,
    claim_stream,
    claims_mgf,
    draw_paid,
    paid_marginals,
)
from ruindist.model.draws import Amounts, Outcomes, draw_by_outcome, either
from ruindist.model.laws.base import Law


@dataclass(frozen=True)
class Regime:
    """The claims of one kind of event: a law for `lines`, of which only those `hit` pay."""

    claims: Claims
    lines: Lines
    hit: frozenset[str]

    def own_law(self, line: str) -> Law | None:
        """The line's law, if it is hit and independently of the others."""
        if line not in self.hit or isinstance(self.claims, JointLaw):
            return None
        if isinstance(self.claims, Law):
            return self.claims
        return self.claims[list(self.lines).index(line)]

    def marginals(self) -> dict[str, Law]:
        """Of the lines that are hit."""
        laws = zip(self.lines, paid_marginals(self.claims, self.lines), strict=True)
        return {line: law for line, law in laws if line in self.hit}

    def expectations(self, lines: Sequence[str]) -> list[float]:
        laws = self.marginals()
        return [laws[line].paid.expectation() if line in laws else 0.0 for line in lines]

    def mgf(self, lines: Collection[str], theta: float) -> float:
        """At least E exp(theta * what these lines pay in all)."""
        weights = [theta * (line in lines and line in self.hit) for line in self.lines]
        return claims_mgf(self.claims, self.lines, weights)


def draw_claims(
    program: Program, lines: Lines, outcomes: Outcomes, regimes: Sequence[Regime]
) -> list[Amounts]:
    parts: dict[str, list[tuple[Amounts, np.ndarray]]] = {line: [] for line in lines}
    for line, position in lines.items():
        laws = [regime.own_law(line) for regime in regimes]
        if filler := next(filter(None, laws), None):
            amounts = draw_by_outcome(
                program, claim_stream(position), outcomes, [x or filler for x in laws]
            )
            parts[line].append((amounts, np.array([law is not None for law in laws], float)))
    joint = [
        (r.claims, tuple(r.lines)) if isinstance(r.claims, JointLaw) else None for r in regimes
    ]
    for law, names in dict.fromkeys(filter(None, joint)):
        drawn = draw_paid(program, law, {line: lines[line] for line in names})
        for line, amounts in zip(names, drawn, strict=True):
            applies = [
                x == (law, names) and line in r.hit for x, r in zip(joint, regimes, strict=True)
            ]
            parts[line].append((amounts, np.array(applies, float)))
    return [either(program, outcomes, parts[line]) for line in lines]
