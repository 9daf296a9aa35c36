"""Arrivals whose successive waits have Marshall and Olkin's bivariate exponential or Weibull law.

The model is that of Zhou (2006). Its stationary mean wait and its Lundberg bound are our own.
"""

import functools
import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ruindist.core.arrays import Doubles
from ruindist.core.readers import NonNegative, Positive
from ruindist.errors import StudyError
from ruindist.kernels.program import NewRow, Program
from ruindist.kernels.random import bivariate, inverse
from ruindist.model.arrivals.base import WAIT_STREAM, Arrivals, Events, exponential_waits
from ruindist.model.draws import Amounts, exponentials
from ruindist.model.laws.quantile_tables import look_up, power_table

_GRID = 20_000
_WIDEST_RATIO = 1e6  # of the two marginal rates; thinning's cost grows with it


class BVE(Arrivals):
    """Waits that form a Markov chain, by Marshall and Olkin's bivariate exponential law (Zhou 2006).

        P(T1 > s, T2 > t) = exp(-rate1 s - rate2 t - rate12 max(s, t))

    The first wait has the law of T1, and each later one that of T2 given that T1 is the wait
    before.

    Parameters
    ----------
    rate1, rate2, rate12 : float
        The rates of the shocks to the earlier wait, to the later one, and to both.
    sampler : {"thinning", "inversion"}
        Both are exact. Inversion is quicker, and couples cells more closely.

    Examples
    --------
    >>> import ruindist as rd
    >>> arrivals = rd.BVE(rate1=1, rate2=1, rate12=0.5)
    >>> round(float(arrivals.frequencies().sum()), 4)  # events per unit time
    1.5
    """

    type: ClassVar[str] = "bve"
    in_words = (
        "events follow a Markov chain of waits: each two in a row have Marshall and Olkin's "
        "bivariate exponential law, with the own rates {rate1} and {rate2} and the common rate "
        "{rate12}"
    )
    associated = "waits"
    rate1: NonNegative
    rate2: NonNegative
    rate12: NonNegative
    sampler: Literal["thinning", "inversion"] = "thinning"

    @model_validator(mode="after")
    def _check(self) -> Self:
        first, second = self.rate1 + self.rate12, self.rate2 + self.rate12
        for key, total in (("rate1", first), ("rate2", second)):
            if not total:
                raise StudyError(f"{key} + rate12 must be above 0", key)
        if max(first, second) > _WIDEST_RATIO * min(first, second):
            raise StudyError(
                f"rate1 + rate12 and rate2 + rate12 may differ by a factor of at most {_WIDEST_RATIO:g}"
            )
        if abs(math.log10(second)) * self.power > 100 or not 0.01 <= self.power <= 100:
            raise StudyError(
                "must lie in [0.01, 100] and give waits within 1e-100 to 1e100", "shape"
            )
        return self

    @property
    def power(self) -> float:
        """A wait is that of the bivariate exponential, to this power."""
        return 1.0

    @property
    def _bound(self) -> float:
        return self.rate2 + self.rate12

    def frequencies(self) -> Doubles:
        if not (self.rate1 and self.rate2) and self.rate1 != self.rate2:
            trend = "grow" if self.rate1 else "shrink"
            raise StudyError(f"the waits {trend} for ever, so they have no stationary law")
        if not self.rate1:
            raise StudyError("every wait repeats the first, so each path has its own long run")
        bound = self._bound
        moment = _stationary_moment(self.rate1 / bound, self.rate2 / bound, self.power)
        return np.array([bound**self.power / moment])

    def expected_events(self, horizon: float) -> float:
        if self.rate1 and self.rate2:
            return super().expected_events(horizon)
        if not self.rate2:  # no wait is shorter than the first
            typical = horizon * (self.rate1 + self.rate12) ** self.power
            if self.rate1:
                return typical
            return typical * 1e6 ** max(self.power - 1, 0)  # the shortest first waits dominate
        # Wait n is about (rate2 * n) ** -power, whose sum is finite if the power is above 1.
        reach = horizon * self.rate2**self.power
        if self.power > 1:
            return math.inf
        gap = 1 - self.power
        return math.exp(min(math.log1p(gap * reach) / gap if gap else reach, 700))

    def has_random_waits(self) -> bool:
        return bool(self.rate1 or self.rate2)

    def lundberg_prefactor(self, arguments: Doubles, mgfs: Doubles) -> float:
        rates = self.rate1 / self._bound, self.rate2 / self._bound
        s = arguments.item() * self._bound**-self.power
        return _prefactor(*rates, self.power, s, mgfs.item()) if self.rate1 else math.inf

    def draw(self, program: Program) -> Events:
        bound, first = self._bound, self.rate1 + self.rate12
        first_mean, early, unit = bound / first, self.rate2 / bound, inverse.EXPONENTIAL_SCALE
        if self.sampler == "inversion":
            jump = math.log(first / self.rate1) / unit if self.rate1 else math.inf
            hazards = exponential_waits(program, (1,)).tile
            waits = program.tile(
                bivariate.inverted_waits, hazards, first_mean, early, jump, NewRow()
            )
        else:
            stream = (program.key("thinning"), program.path, *_candidates(program))
            chances = (
                min(round(p * 2**32), 2**32 - 1) - 2**31 for p in (early, self.rate12 / first)
            )
            waits = program.tile(
                bivariate.thinned_waits, *stream, first_mean, *chances, NewRow(), dtype=np.float32
            )
        if self.power == 1:
            return Events(Amounts(waits, unit / bound))
        keys = program.tile(inverse.positive_keys, waits, dtype=np.int32)
        return Events(
            Amounts(look_up(program, [power_table(self.power)], keys), bound**-self.power)
        )


class BVW(BVE):
    """Waits that form a Markov chain as in `BVE`, by the bivariate Weibull law (Zhou 2006).

        P(T1 > s, T2 > t) = exp(-rate1 s ** shape - rate2 t ** shape - rate12 max(s, t) ** shape)

    Parameters
    ----------
    rate1, rate2, rate12 : float
        The rates of the shocks to the earlier wait, to the later one, and to both.
    shape : float
        The shape of both Weibull marginals.
    sampler : {"thinning", "inversion"}
        Both are exact. Inversion is quicker, and couples cells more closely.

    Examples
    --------
    >>> import ruindist as rd
    >>> arrivals = rd.BVW(rate1=0.5, rate2=0.5, rate12=0.5, shape=0.5)
    >>> round(float(arrivals.frequencies().sum()), 4)  # events per unit time
    0.5
    """

    type: ClassVar[str] = "bvw"
    in_words = (
        "events follow a Markov chain of waits: each two in a row have Marshall and Olkin's "
        "bivariate Weibull law, with the own rates {rate1} and {rate2} and the common rate "
        "{rate12}"
    )
    shape: Positive

    @property
    def power(self) -> float:
        return 1 / self.shape


def _candidates(program: Program) -> list[np.ndarray]:
    tiles = []
    for gap, test in ((WAIT_STREAM, "thinning test"), ("thinning gap 2", "thinning test 2")):
        tiles += [exponentials(program, program.tails(gap)).tile, program.words(test)]
    return tiles


@functools.lru_cache(maxsize=1024)
def _stationary_moment(rate1: float, rate2: float, power: float) -> float:
    """E W ** power for the bivariate exponential's stationary wait W, where rate2 + rate12 = 1.

    Stationarity is a linear differential equation for the survival function, and its solution is
    exp(-w) * (1 + rate12 / rate1 * (1 - exp(-rate2 w))) ** (rate1 / rate2 - 1).
    """
    step = 1 / 32
    logs = np.arange(-60 - 40 / power, 40, step)  # the trapezoid rule in log w converges fast
    w = np.exp(logs)
    bend = np.log1p((1 - rate2) / rate1 * -np.expm1(-rate2 * w))
    return float(power * step * np.exp(power * logs - w + (rate1 / rate2 - 1) * bend).sum())


def _prefactor(rate1: float, rate2: float, power: float, s: float, mgf: float) -> float:
    """The Lundberg prefactor for the chain of waits rounded down to a grid, where rate2 + rate12 = 1.

    A longer wait makes the next one stochastically longer, so the rounded chain earns less on every
    path, and its bound holds for the true one. Any h will do if it passes the last test.
    """
    if not math.isfinite(mgf):
        return math.inf
    common, top = 1 - rate2, min(25 / max(rate2, 1e-9) ** 0.5, 600)
    grid = top * np.linspace(0, 1, _GRID) ** 3
    early, late = np.exp(-rate2 * grid), rate1 / (rate1 + common) * np.exp(-grid)
    factors, growth, h = mgf * np.exp(-s * grid**power), np.exp(common * grid), np.ones(_GRID)
    for _ in range(300):
        steps = np.diff(factors * h, prepend=0)
        beyond = np.append(np.cumsum((late * steps)[:0:-1])[::-1], 0)
        image = np.cumsum(early * steps) + growth * beyond + 1e-13 * mgf
        ratios = image / h
        if ratios.max() < 1 - 1e-12:
            return float(h.max() / h.min())
        if not 0 < ratios.min() < 1:
            break
        h = np.maximum(image / image.max(), 1e-6)
    return math.inf
