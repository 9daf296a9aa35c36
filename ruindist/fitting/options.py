"""The options of a fit that say which model to fit, and the checks on them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ruindist.core.readers import brief, is_list, number, positive
from ruindist.errors import StudyError, unknown, within
from ruindist.fitting.dependence import COPULAS
from ruindist.fitting.families import FAMILIES
from ruindist.fitting.trends import LARGEST_FORCE

Amounts = float | Sequence[float] | Mapping[str, float]  # one, or one for each line
_DRAWS = 20, 10_000


@dataclass(frozen=True)
class Options:
    """Those of `fit`. `inflation` is None, "estimate" or a force."""

    law: str = "empirical"
    copula: str | None = None
    loading: float = 0.2
    premium: Amounts | None = None
    tail_from: Amounts | None = None
    overdispersion: bool = False
    inflation: float | str | None = None
    bootstrap: int = 0
    seed: int = 1

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """Read the options. None stands for the default."""
        given = {key: value for key, value in given.items() if value is not None}
        if "premium" in given and "loading" in given:
            raise StudyError("give either the actual premium or a loading to assume", "premium")
        if "seed" in given and not given.get("bootstrap"):
            raise StudyError("only the bootstrap is random; add --bootstrap 200", "seed")
        for key in given.keys() & _READERS.keys():
            with within(key):
                given[key] = _READERS[key](given[key])
        options = cls(**given)
        options._check_laws()
        return options

    def _check_laws(self) -> None:
        if self.law not in (laws := ("empirical", "best", "splice", *FAMILIES)):
            raise StudyError(unknown("law", self.law, laws))
        if self.copula not in (None, "best", *COPULAS):
            raise StudyError(unknown("copula", self.copula, ("best", *COPULAS)))
        if self.copula and self.law == "empirical":
            raise StudyError(
                "resampled events keep their own dependence; for a copula, fit laws with --law best"
            )
        if self.tail_from is not None and self.law != "splice":
            raise StudyError("only a splice has a separate tail; add --law splice", "tail_from")


def by_line(amounts: Amounts, lines: Sequence[str], key: str) -> list[float]:
    """Return an amount for each line. One number is repeated."""
    if isinstance(amounts, Mapping):
        for name in amounts.keys() - set(lines):
            raise StudyError(unknown("line", name, lines), key)
        for name in (x for x in lines if x not in amounts):
            raise StudyError(f"the line {name!r} needs an amount too", key)
        return [amounts[name] for name in lines]
    if not isinstance(amounts, Sequence):
        return [amounts] * len(lines)
    if len(amounts) != len(lines):
        raise StudyError(
            f"{len(amounts)} amounts are given for the lines {brief(list(lines))}; give one amount "
            "or one for each line, without thousands separators",
            key,
        )
    return list(amounts)


def _amounts(value: Any) -> Amounts:
    if hasattr(value, "items"):  # A pandas series counts by its labels.
        return {name: positive(x, {}) for name, x in value.items()}
    return [positive(x, {}) for x in value] if is_list(value) else positive(value, {})


def _inflation(value: Any) -> float | str | None:
    if isinstance(value, bool):
        return "estimate" if value else None
    if isinstance(value, str) and value == "estimate":
        return value
    try:
        is_rate = isinstance(value, str) and value.endswith("%")
        force = round(math.log1p(float(value[:-1]) / 100), 8) if is_rate else float(value)
    except (TypeError, ValueError):
        force = math.nan
    if not abs(force) < LARGEST_FORCE:
        raise StudyError(
            "must be 'estimate', a yearly rate such as 5%, or a force such as 0.05 whose size is "
            f"below {LARGEST_FORCE}, not {brief(value)}"
        )
    return force


def _whole(value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Integral) and low <= int(value) <= high
    ):
        raise StudyError(f"must be a whole number from {low} to {high:,}, not {brief(value)}")
    return int(value)


def _flag(value: Any) -> bool:
    if value not in (True, False):
        raise StudyError(f"must be True or False, not {brief(value)}")
    return bool(value)


_READERS: dict[str, Any] = {
    "loading": lambda value: number(-1, 1e6)(value, {}),
    "premium": _amounts,
    "tail_from": _amounts,
    "overdispersion": _flag,
    "inflation": _inflation,
    "bootstrap": lambda value: _whole(value, *_DRAWS) if value else 0,
    "seed": lambda value: _whole(value, 0, 2**63 - 1),
}
