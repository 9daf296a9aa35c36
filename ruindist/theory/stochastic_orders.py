"""The conditions of the order theorems. Each raises `Unmet`, saying where, unless it holds.

X is stochastically smaller than Y if P(X > x) <= P(Y > x) for all x, or equally if each quantile of X is
no larger. That is proved within a family of laws, and is otherwise tried at many quantiles.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ruindist.core import limits
from ruindist.model.claim_number import depends_on_n, versions_at
from ruindist.model.dependence.base import Claims, JointLaw, Lines, paid_marginals
from ruindist.model.laws.base import Law

_LEVELS = np.concatenate([2.0 ** -np.arange(2, 64, 0.125), np.linspace(0.0005, 0.5, 1000)])
SLACK = 1e-12  # for rounding in numbers that are meant to be equal
_EVERY_NUMBER = 1000  # up to here every n is tried, and as many again are spread over the rest


class Unmet(Exception):
    """A condition that fails, or that cannot be checked."""


class Checks:
    """`trials` says, of each condition so far that was not proved, where it was tried."""

    def __init__(self, horizon: float, events: float) -> None:
        self.horizon, self.events = horizon, events
        self.trials: dict[str, str] = {}

    def by_number(self, *values: Any) -> Iterator[tuple[Any, ...]]:
        """The values for each n, after the words that say which."""
        if not depends_on_n(values):
            yield "", *values
            return
        last = int(min(self.events, limits.NUMBERED_EVENTS))
        spread = np.geomspace(min(_EVERY_NUMBER, last), last, _EVERY_NUMBER).round().astype(int)
        numbers = np.union1d(np.arange(1, spread[0]), spread)
        rows = versions_at(values, numbers)  # as far as the models are valid
        self.trials["n"] = f"{len(rows):,} values of n up to {numbers[len(rows) - 1]:,}"
        for number, row in zip(numbers, rows, strict=False):
            yield f" at n = {number}", *row

    def smaller(self, low: Law, high: Law, what: str) -> None:
        """Stochastically."""
        for at, one, other in self.by_number(low, high) if low != high else ():
            if _is_plainly_smaller(one, other):
                continue
            if crossing := _crossing(one, other):
                raise Unmet(f"{what}{at}: {crossing}")
            self.trials["laws"] = f"{2 * _LEVELS.size:,} quantiles"

    def no_more(self, low: Any, high: Any, lines: Sequence[str], what: str) -> None:
        """Premiums, as one for all lines or one a line."""
        for at, *rates in self.by_number(low, high) if low != high else ():
            for line, one, other in np.broadcast(np.array(lines), *rates):
                if one > other * (1 + SLACK):
                    of = f" of {line}" * (len(lines) > 1)
                    raise Unmet(f"{what}{of}{at}: {one:g} is above {other:g}")

    def smaller_claims(self, low: Claims, high: Claims, lines: Lines, what: str) -> None:
        """In the usual order of random vectors."""
        if low == high:
            return
        joint = [claims for claims in (low, high) if isinstance(claims, JointLaw)]
        if any(claims.is_sequence for claims in joint):
            raise Unmet(f"{what}: sequences that differ cannot be compared")
        for at, one, other in self.by_number(low, high):
            for line, *laws in zip(
                lines, paid_marginals(one, lines), paid_marginals(other, lines), strict=True
            ):
                self.smaller(laws[0], laws[1], f"{what}{f' of {line}' * (len(lines) > 1)}{at}")
            if joint and len(lines) > 1 and not (len(joint) == 2 and one.is_coupled_with(other)):
                raise Unmet(f"{what}{at}: each line's are in order, but their dependence differs")


def _is_plainly_smaller(low: Law, high: Law) -> bool:
    if low.deductible < high.deductible or low.limit > high.limit or low.share > high.share:
        return False
    (one, scale), (other, other_scale) = low.standardised(), high.standardised()
    return scale <= other_scale * (1 + SLACK) and one.is_dominated_by(other)


@functools.lru_cache(maxsize=4096)
def _crossing(low: Law, high: Law) -> str:
    """Where the quantiles are most out of order, if they are."""
    with np.errstate(all="ignore"):
        one, other = (
            np.concatenate([law.paid.ppf(_LEVELS * (1 - 1e-9)), law.paid.isf(_LEVELS * (1 - 1e-9))])
            for law in (low, high)
        )
    wrong = one > other * (1 + 1e-9)
    if not wrong.any():
        return _crossing_at_atoms(low, high)
    worst = int(np.argmax(wrong * np.tile(_LEVELS, 2)))
    level = _LEVELS[worst % _LEVELS.size]
    upper = f"{1 - level:.4g}" if level > 1e-3 else f"1 - {level:.1e}"
    name = f"{level:.3g}" if worst < _LEVELS.size else upper
    return f"the {name} quantile is {one[worst]:.6g} where it should be at most {other[worst]:.6g}"


def _crossing_at_atoms(low: Law, high: Law) -> str:
    atoms = np.array([*low.paid.atoms(), *high.paid.atoms()])
    points = np.concatenate([atoms * (1 + 1e-9), atoms * (1 - 1e-9)])
    with np.errstate(all="ignore"):
        one, other = low.paid.sf(points), high.paid.sf(points)
    for k in np.flatnonzero(one > other * (1 + 1e-9)):
        return f"the chance above {points[k]:.6g} is {one[k]:.6g} where it should be at most {other[k]:.6g}"
    return ""


def lower_states(
    low: Sequence[float], high: Sequence[float], states: Sequence[str], what: str
) -> None:
    for state in range(1, len(states)):
        one, other = math.fsum(low[state:]), math.fsum(high[state:])
        if one > other + SLACK:
            raise Unmet(
                f"{what}: {states[state]!r} or a later state has the chance {one:g}, above {other:g}"
            )
