"""How to read a claims file. Commands, Python and study files share these names."""

import dataclasses
import numbers
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ruindist.errors import StudyError, unknown

CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "bad_rows": ("skip", "zero"),
    "repeats": ("sum", "latest", "separate"),
    "duplicates": ("drop", "keep"),
    "units": ("convert", "keep"),
}
_SYNONYMS = {"point": ".", "comma": ",", "day-first": "dmy", "month-first": "mdy"}


@dataclass(frozen=True)
class Options:
    date: str | None = None
    lines: tuple[str, ...] | None = None
    line: str | None = None
    amount: str | None = None
    event: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    bad_rows: str | None = None
    where: tuple[str, ...] | None = None
    repeats: str | None = None
    valuation: str | None = None
    duplicates: str | None = None
    units: str | None = None
    limits: str | None = None
    deductibles: str | None = None

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        options = cls(**{key: _checked(key, x) for key, x in given.items() if x is not None})
        if options.valuation and options.repeats not in (None, "latest"):
            raise StudyError(
                f'it keeps the latest row, so `repeats` cannot be "{options.repeats}"', "valuation"
            )
        if options.event and options.repeats == "separate":
            raise StudyError('it joins rows, so `repeats` cannot be "separate"', "event")
        return options

    def given(self) -> dict[str, Any]:
        given = {key: x for key, x in dataclasses.asdict(self).items() if x is not None}
        return {key: list(x) if isinstance(x, tuple) else x for key, x in given.items()}


NAMES = tuple(field.name for field in dataclasses.fields(Options))


def _checked(key: str, value: Any) -> Any:
    if key == "where" and isinstance(value, Mapping):
        return tuple(f"{name}={x}" for name, own in value.items() for x in _listed(own)) or None
    if key in ("lines", "where"):
        return tuple(_text(key, x) for x in _listed(value)) or None
    if key in ("limits", "deductibles") and isinstance(value, float):
        return repr(float(value))
    text = _text(key, value)
    if key in CHOICES and (text := _SYNONYMS.get(text.lower(), text.lower())) not in CHOICES[key]:
        raise StudyError(unknown("value", value, map(str, CHOICES[key])), key)
    return text


def _listed(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str | numbers.Integral) or isinstance(value, bool):
        raise StudyError(f"must be text, not {value!r}", key)
    return str(value)


def option(name: str, value: str | None = None) -> str:
    """Name an option in a message, both as a keyword and as a command-line flag."""
    flag = "--" + name.replace("_", "-")
    return (
        f'{name} = "{value}" ({flag} {shlex.quote(value)})'
        if value
        else f"the option {name} ({flag})"
    )
