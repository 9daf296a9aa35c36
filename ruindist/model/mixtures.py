"""Mixtures. They are drawn by their own inverse, not by picking a component, so that any two that
are stochastically ordered are ordered path by path."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist import limits
from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.model.inversion import InvertedLaw
from ruindist.model.joint_mixture import JointMixture, holds_joint_laws
from ruindist.model.law import Law, Payment
from ruindist.model.laws import Gamma, erlang_phases, special
from ruindist.model.phase_type import block_diagonal
from ruindist.model.reading import read_law
from ruindist.model.spec import Positive, Probabilities, list_of, read_by, require_length


class Mixture(InvertedLaw):
    """One of `laws`, chosen with these `weights`. Of joint laws it makes a joint law."""

    type: ClassVar[str] = "mixture"
    weights: Probabilities
    laws: Annotated[Sequence[Law], read_by(list_of(read_law))]

    @classmethod
    def class_for(cls, keys: Mapping[str, Any]) -> Any:
        return JointMixture if holds_joint_laws(keys.get("laws")) else cls

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length(self.weights, len(self.laws), "laws", "weights")
        return self

    @property
    def _parts(self) -> list[tuple[float, Payment]]:
        return [(w, law.paid) for w, law in zip(self.weights, self.laws, strict=True) if w]

    def cdf(self, x: Doubles) -> Doubles:
        return np.sum([weight * part.cdf(x) for weight, part in self._parts], axis=0)

    def sf(self, x: Doubles) -> Doubles:
        return np.sum([weight * part.sf(x) for weight, part in self._parts], axis=0)

    def expectation(self) -> float:
        return sum(weight * part.expectation() for weight, part in self._parts)

    def is_light(self) -> bool:
        return all(part.is_light() for _, part in self._parts)

    def phase_type(self) -> tuple[Doubles, Doubles] | None:
        forms = [(w, form) for w, part in self._parts if (form := part.phase_type())]
        if len(forms) < len(self._parts):
            return None
        initial = np.concatenate([w * form[0] for w, form in forms])
        return initial, block_diagonal(*(form[1] for _, form in forms))

    def resolution(self) -> float:
        return max(part.law.resolution() for _, part in self._parts)

    def atoms(self) -> tuple[float, ...]:
        return tuple(sorted({atom for _, part in self._parts for atom in part.atoms()}))

    def standardised(self) -> tuple[Law, float]:
        only, *others = {part.law for _, part in self._parts}
        return super().standardised() if others or only.is_layered else only.standardised()


class MixedErlang(InvertedLaw):
    """Erlang laws of one `rate`, and of orders 1, 2, ... with these `weights`."""

    type: ClassVar[str] = "mixed_erlang"
    weights: Probabilities
    rate: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.weights) > limits.MIXED_ERLANG_ORDERS:
            raise StudyError(f"may have at most {limits.MIXED_ERLANG_ORDERS:,} orders", "weights")
        return self

    def _mixed(self, function: Any, x: Doubles) -> Doubles:
        total = np.zeros_like(x)
        for index in np.flatnonzero(self.weights).tolist():
            total += self.weights[index] * function(index + 1, x * self.rate)
        return total

    def cdf(self, x: Doubles) -> Doubles:
        return self._mixed(special().gammainc, x)

    def sf(self, x: Doubles) -> Doubles:
        return self._mixed(special().gammaincc, x)

    def expectation(self) -> float:
        return float(np.dot(self.weights, np.arange(1, len(self.weights) + 1))) / self.rate

    def standardised(self) -> tuple[Law, float]:
        orders = np.flatnonzero(self.weights) + 1
        if orders.size == 1:
            return Gamma(shape=orders[0], rate=self.rate).standardised()
        return MixedErlang(weights=self.weights[: orders[-1]], rate=1), 1 / self.rate

    def is_light(self) -> bool:
        return True

    def phase_type(self) -> tuple[Doubles, Doubles]:
        return erlang_phases(self.weights, self.rate)
