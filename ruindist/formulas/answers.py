"""What every formula is asked, and what it answers."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ruindist.core.arrays import UNDERFLOW, Doubles
from ruindist.errors import NoFormula

_LOOSEST = 0.1  # the largest error that is still an answer, as a share of the value


class TooManyEvents(NoFormula):
    """Lower counts may be within reach."""


class TooMuchCapital(NoFormula):
    """Lower capitals may be within reach."""


@dataclass(frozen=True)
class Horizons:
    """Ruin within each of `times` and each of `counts` events. Each is all finite, or just inf."""

    times: tuple[float, ...] = (math.inf,)
    counts: tuple[float, ...] = (math.inf,)

    @property
    def is_timed(self) -> bool:
        return math.isfinite(self.times[0])

    @property
    def is_counted(self) -> bool:
        return math.isfinite(self.counts[0])

    @property
    def is_ultimate(self) -> bool:
        return not (self.is_timed or self.is_counted)

    def shape(self, points: int) -> tuple[int, int, int]:
        return len(self.times), len(self.counts), points


@dataclass(frozen=True)
class Values:
    """As [time, count, capital point]. The truth lies within `error` of `value`.

    Where nothing is known the value is NaN and the error infinite, and `reason` says why.
    """

    value: Doubles
    error: Doubles
    method: np.ndarray
    reason: np.ndarray

    @classmethod
    def of(cls, value: Doubles, error: ArrayLike, method: str, reason: str = "") -> "Values":
        """`reason` is for the values that are NaN."""
        is_lost = ~(np.isfinite(value) & np.isfinite(error))
        return cls(
            np.where(is_lost, np.nan, value),
            np.where(is_lost, np.inf, error),
            np.where(is_lost, _text(""), _text(method)),
            np.where(is_lost, _text(reason or f"the {method} method lost its accuracy"), _text("")),
        )

    @classmethod
    def none(cls, shape: tuple[int, ...], reason: str) -> "Values":
        return cls.of(np.full(shape, np.nan), np.inf, "", reason)

    @classmethod
    def certain(cls, shape: tuple[int, ...]) -> "Values":
        return cls.of(np.ones(shape), 0.0, "certain ruin")

    @classmethod
    def stacked(cls, rows: Iterable["Values"], shape: tuple[int, int, int]) -> "Values":
        """From one for each time, as [count, capital point]."""
        fields = zip(*(vars(row).values() for row in rows), strict=True)
        return cls(*(np.array([np.broadcast_to(x, shape[1:]) for x in field]) for field in fields))

    def __add__(self, other: "Values") -> "Values":
        is_own = np.isinf(self.error) | np.isfinite(other.error)
        texts = (
            np.where(is_own, getattr(self, x), getattr(other, x)) for x in ("method", "reason")
        )
        return Values(self.value + other.value, self.error + other.error, *texts)

    def at(self, points: np.ndarray) -> "Values":
        return Values(*(field[..., points] for field in vars(self).values()))

    def spread(self, is_known: np.ndarray, reason: str) -> "Values":
        """Over the true entries of a mask, in order. The rest are unknown for this reason."""
        whole = Values.none(is_known.shape, reason)
        for field, own in zip(vars(whole).values(), vars(self).values(), strict=True):
            field[is_known] = own.ravel()
        return whole

    @property
    def lower(self) -> Doubles:
        """Of a probability, as is `upper`; NaN where nothing is known."""
        return np.clip(self.value - self.error, 0, 1)

    @property
    def upper(self) -> Doubles:
        return np.clip(self.value + self.error, 0, 1)

    @property
    def is_resolved(self) -> np.ndarray:
        return self.error <= np.maximum(_LOOSEST * np.abs(self.value), UNDERFLOW)

    def or_better(self, other: "Values") -> "Values":
        """Entry by entry, the one of smaller error. Where both fail, both reasons."""
        wins = other.error < self.error
        reason = np.where(
            self.reason == other.reason, self.reason, self.reason + "; " + other.reason
        )
        return Values(
            np.where(wins, other.value, self.value),
            np.minimum(self.error, other.error),
            np.where(wins, other.method, self.method),
            np.where(np.isinf(self.error) & ~wins, reason, _text("")),
        )


def _text(text: str) -> np.ndarray:
    return np.array(text, object)


def first_to_apply(shape: tuple[int, ...], methods: Iterable[Callable[[], Values]]) -> Values:
    """Tries them in turn until every entry is resolved."""
    best: Values | None = None
    for method in methods:
        try:
            found = method()
        except NoFormula as refusal:
            found = Values.none(shape, str(refusal))
        best = found if best is None else best.or_better(found)
        if best.is_resolved.all():
            break
    assert best is not None
    return best


@dataclass(frozen=True)
class Bound:
    """On a probability, as [time, count, capital point]; NaN on a side that it does not bound."""

    name: str
    lower: Doubles | float = math.nan
    upper: Doubles | float = math.nan
