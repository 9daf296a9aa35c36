"""Laws whose quantiles have a formula."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core import limits
from ruindist.core.arrays import Doubles, Floats, Reals
from ruindist.core.spec import (
    NonNegative,
    OptionalPositive,
    Positive,
    number,
    read_by,
    require_one_of,
)
from ruindist.errors import StudyError
from ruindist.kernels.program import Program
from ruindist.kernels.random import inverse
from ruindist.kernels.tiles import TILE
from ruindist.model.laws.base import Law
from ruindist.model.laws.cumulants import Cumulant, gamma_cumulant
from ruindist.numerics.special_functions import special


def _exp(exponent: float) -> float:
    return math.exp(exponent) if exponent < 709 else math.inf


def erlang_phases(weights: Sequence[float], rate: float) -> tuple[Doubles, Doubles]:
    """Erlang laws of orders 1, 2, ... as one chain of phases, entered at different places."""
    count = len(weights)
    return np.array(weights[::-1], float), rate * (np.eye(count, k=1) - np.eye(count))


class HazardLaw(Law):
    """A law given by its cumulative hazard -log sf, and the inverse of that."""

    def cumulative_hazard(self, x: Doubles) -> Doubles:
        raise NotImplementedError

    def inverse_cumulative_hazard(self, hazard: Doubles) -> Doubles:
        raise NotImplementedError

    def cdf(self, x: Doubles) -> Doubles:
        return -np.expm1(-self.cumulative_hazard(x))

    def sf(self, x: Doubles) -> Doubles:
        return np.exp(-self.cumulative_hazard(x))

    def ppf(self, p: Doubles) -> Doubles:
        return self.inverse_cumulative_hazard(-np.log1p(-p))

    def isf(self, p: Doubles) -> Doubles:
        return self.inverse_cumulative_hazard(-np.log(p))


class Exponential(HazardLaw):
    """Given by its `mean` or its `rate`."""

    type: ClassVar[str] = "exponential"
    mean: OptionalPositive = None
    rate: OptionalPositive = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_of(self, "mean", "rate")
        return self

    def expectation(self) -> float:
        return self.mean or 1 / (self.rate or 1)

    def cumulative_hazard(self, x: Doubles) -> Doubles:
        return x / self.expectation()

    def inverse_cumulative_hazard(self, hazard: Doubles) -> Doubles:
        return hazard * self.expectation()

    def standardised(self) -> tuple[Law, float]:
        return Exponential(mean=1), self.expectation()

    def is_light(self) -> bool:
        return True

    def cumulant_function(self) -> Cumulant:
        return gamma_cumulant(np.ones(1), np.ones(1), self.expectation())

    def phase_type(self) -> tuple[Doubles, Doubles]:
        return erlang_phases([1], 1 / self.expectation())

    def draw_standard(self, program: Program, tails: Floats) -> tuple[Reals, float]:
        return program.tile(
            inverse.exponentials, tails, dtype=np.float32
        ), inverse.EXPONENTIAL_SCALE


class Weibull(HazardLaw):
    """Survival exp(-(x / scale) ** shape)."""

    type: ClassVar[str] = "weibull"
    shape: Positive
    scale: Positive

    def expectation(self) -> float:
        return self.scale * _exp(math.lgamma(1 + 1 / self.shape))

    def cumulative_hazard(self, x: Doubles) -> Doubles:
        return (x / self.scale) ** self.shape

    def inverse_cumulative_hazard(self, hazard: Doubles) -> Doubles:
        return self.scale * hazard ** (1 / self.shape)

    def standardised(self) -> tuple[Law, float]:
        standard = Exponential(mean=1) if self.shape == 1 else Weibull(shape=self.shape, scale=1)
        return standard, self.scale

    def is_light(self) -> bool:
        return self.shape >= 1

    def is_heavy(self) -> bool:
        return self.shape < 1

    def phase_type(self) -> tuple[Doubles, Doubles] | None:
        return erlang_phases([1], 1 / self.scale) if self.shape == 1 else None


class _PowerLaw(HazardLaw):
    shape: Positive

    def is_heavy(self) -> bool:
        return True

    def is_dominated_by(self, other: Law) -> bool:
        return (
            isinstance(other, _PowerLaw) and other.type == self.type and self.shape >= other.shape
        )


class Pareto(_PowerLaw):
    """Survival (scale / (scale + x)) ** shape; also called Lomax."""

    type: ClassVar[str] = "pareto"
    scale: Positive

    def expectation(self) -> float:
        return self.scale / (self.shape - 1) if self.shape > 1 else math.inf

    def cumulative_hazard(self, x: Doubles) -> Doubles:
        return self.shape * np.log1p(x / self.scale)

    def inverse_cumulative_hazard(self, hazard: Doubles) -> Doubles:
        return self.scale * np.expm1(hazard / self.shape)

    def standardised(self) -> tuple[Law, float]:
        return Pareto(shape=self.shape, scale=1), self.scale


class Pareto1(_PowerLaw):
    """Survival (min / x) ** shape, from `min` on."""

    type: ClassVar[str] = "pareto1"
    min: Positive

    def expectation(self) -> float:
        return self.min * self.shape / (self.shape - 1) if self.shape > 1 else math.inf

    def cumulative_hazard(self, x: Doubles) -> Doubles:
        return self.shape * np.log(np.maximum(x / self.min, 1))

    def inverse_cumulative_hazard(self, hazard: Doubles) -> Doubles:
        return self.min * np.exp(hazard / self.shape)

    def standardised(self) -> tuple[Law, float]:
        return Pareto1(shape=self.shape, min=1), self.min


class Uniform(Law):
    """Anywhere from `min` to `max`."""

    type: ClassVar[str] = "uniform"
    min: NonNegative
    max: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max <= self.min:
            raise StudyError(f"must be above min, {self.min:g}, not {self.max:g}", "max")
        return self

    def expectation(self) -> float:
        return (self.min + self.max) / 2

    def cdf(self, x: Doubles) -> Doubles:
        return np.clip((x - self.min) / (self.max - self.min), 0, 1)

    def sf(self, x: Doubles) -> Doubles:
        return np.clip((self.max - x) / (self.max - self.min), 0, 1)

    def ppf(self, p: Doubles) -> Doubles:
        return self.min + p * (self.max - self.min)

    def isf(self, p: Doubles) -> Doubles:
        return self.max - p * (self.max - self.min)

    def is_light(self) -> bool:
        return True

    def standardised(self) -> tuple[Law, float]:
        return Uniform(min=self.min / self.max, max=1), self.max


class Gamma(Law):
    """Given by its `shape`, and its `rate` or `scale`. A whole shape gives Erlang's law."""

    type: ClassVar[str] = "gamma"
    shape: Positive
    rate: OptionalPositive = None
    scale: OptionalPositive = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_of(self, "rate", "scale")
        return self

    @property
    def _scale(self) -> float:
        return self.scale or 1 / (self.rate or 1)

    def expectation(self) -> float:
        return self.shape * self._scale

    def cdf(self, x: Doubles) -> Doubles:
        return special().gammainc(self.shape, x / self._scale)

    def sf(self, x: Doubles) -> Doubles:
        return special().gammaincc(self.shape, x / self._scale)

    def ppf(self, p: Doubles) -> Doubles:
        return self._scale * special().gammaincinv(self.shape, p)

    def isf(self, p: Doubles) -> Doubles:
        return self._scale * special().gammainccinv(self.shape, p)

    def standardised(self) -> tuple[Law, float]:
        standard = Exponential(mean=1) if self.shape == 1 else Gamma(shape=self.shape, scale=1)
        return standard, self._scale

    def is_light(self) -> bool:
        return True

    def cumulant_function(self) -> Cumulant:
        return gamma_cumulant(np.ones(1), np.array([self.shape]), self._scale)

    def is_dominated_by(self, other: Law) -> bool:
        return isinstance(other, Gamma) and self.shape <= other.shape

    @property
    def title(self) -> str:
        return f"a gamma law of shape {self.shape:g}"

    def phase_type(self) -> tuple[Doubles, Doubles] | None:
        if not self.shape.is_integer() or self.shape > limits.PHASES:
            return None
        return erlang_phases([0] * int(self.shape - 1) + [1], 1 / self._scale)


class Lognormal(Law):
    """exp(meanlog + sdlog * Z) for a standard normal Z."""

    type: ClassVar[str] = "lognormal"
    meanlog: Annotated[float, read_by(number(-230, 230))]
    sdlog: Positive

    def expectation(self) -> float:
        return _exp(self.meanlog + self.sdlog**2 / 2)

    def cdf(self, x: Doubles) -> Doubles:
        return special().ndtr((np.log(x) - self.meanlog) / self.sdlog)

    def sf(self, x: Doubles) -> Doubles:
        return special().ndtr((self.meanlog - np.log(x)) / self.sdlog)

    def ppf(self, p: Doubles) -> Doubles:
        return np.exp(self.meanlog + self.sdlog * special().ndtri(p))

    def isf(self, p: Doubles) -> Doubles:
        return np.exp(self.meanlog - self.sdlog * special().ndtri(p))

    def standardised(self) -> tuple[Law, float]:
        return Lognormal(meanlog=0, sdlog=self.sdlog), math.exp(self.meanlog)

    def is_heavy(self) -> bool:
        return True


class Constant(Law):
    """Always the same `value`."""

    type: ClassVar[str] = "constant"
    value: NonNegative

    def expectation(self) -> float:
        return self.value

    def cdf(self, x: Doubles) -> Doubles:
        return np.asarray(x >= self.value, float)

    def sf(self, x: Doubles) -> Doubles:
        return np.asarray(x < self.value, float)

    def ppf(self, p: Doubles) -> Doubles:
        return np.full_like(p, self.value)

    isf = ppf

    def atoms(self) -> tuple[float, ...]:
        return (self.value,)

    def is_discrete(self) -> bool:
        return True

    def standardised(self) -> tuple[Law, float]:
        return Constant(value=1), self.value

    def is_light(self) -> bool:
        return True

    def draw_standard(self, program: Program, tails: Floats) -> tuple[Reals, float]:
        return program.constant(np.ones(TILE)), self.value
