"""Mixtures of joint laws."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core.readers import Probabilities, is_list, list_of, read_by, require_length
from ruindist.core.spec import members
from ruindist.errors import within
from ruindist.kernels.program import Program
from ruindist.model.dependence.base import (
    Claims,
    JointLaw,
    Lines,
    check_claims,
    claims_mgf,
    draw_paid,
    paid_marginals,
    read_claims,
)
from ruindist.model.draws import Amounts, draw_outcomes, either
from ruindist.model.laws.base import Distribution, Law
from ruindist.model.laws.reading import read_law
from ruindist.model.states import weighted_sum


def holds_joint_laws(laws: Any) -> bool:
    return is_list(laws) and any(map(_is_joint, laws))


def _is_joint(law: Any) -> bool:
    if isinstance(law, Mapping) and (named := members(Distribution).get(str(law.get("type")))):
        return issubclass(named.class_for(law), JointLaw)
    return isinstance(law, JointLaw) or is_list(law)


def _depth(claims: Claims) -> int:
    return 1 + max(map(_depth, claims.laws)) if isinstance(claims, JointMixture) else 0


class JointMixture(JointLaw):
    """One of `laws` for all lines together; each may be joint, a list, or one law for every line."""

    keys_in_n: ClassVar[tuple[str, ...]] = ("weights",)
    weights: Probabilities
    laws: Annotated[Sequence[Claims], read_by(list_of(read_claims))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length(self.weights, len(self.laws), "laws", "weights")
        return self

    def describe(self) -> dict[str, Any]:
        return {"type": "mixture"} | super().describe()

    def check(self, lines: Lines) -> None:
        for index, claims in enumerate(self.laws):
            with within("laws", index):
                check_claims(claims, lines)

    def line_laws(self, lines: Lines) -> list[Law]:
        by_line = zip(*(paid_marginals(claims, lines) for claims in self.laws), strict=True)
        return [
            read_law({"type": "mixture", "weights": self.weights, "laws": laws}, {})
            for laws in by_line
        ]

    def mixture_parts(self) -> Sequence[tuple[float, Claims]]:
        return [pair for pair in zip(self.weights, self.laws, strict=True) if pair[0]]

    def mgf(self, lines: Lines, weights: Sequence[float]) -> float:
        if self != self.gross:
            return super().mgf(lines, weights)
        return weighted_sum(
            np.array(self.weights), [claims_mgf(x, lines, weights) for x in self.laws]
        )

    def draw(self, program: Program, lines: Lines) -> list[Amounts]:
        outcomes = draw_outcomes(program, f"component {_depth(self)}", self.weights)
        by_line = zip(*(draw_paid(program, claims, lines) for claims in self.laws), strict=True)
        return [
            either(program, outcomes, list(zip(x, np.eye(len(x)), strict=True))) for x in by_line
        ]
