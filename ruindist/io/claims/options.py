"""How to read a claims file. Commands, Python and study files share these names."""

import dataclasses
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ruindist.errors import StudyError, unknown

CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "bad_rows": ("skip", "zero"),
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
    limits: str | None = None
    deductibles: str | None = None

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        return cls(**{key: _checked(key, x) for key, x in given.items() if x is not None})

    def given(self) -> dict[str, Any]:
        given = {key: x for key, x in dataclasses.asdict(self).items() if x is not None}
        return {key: list(x) if isinstance(x, tuple) else x for key, x in given.items()}


NAMES = tuple(field.name for field in dataclasses.fields(Options))


def _checked(key: str, value: Any) -> Any:
    if key == "lines":
        is_many = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(_text(key, x) for x in (value if is_many else [value])) or None
    if key in ("limits", "deductibles") and isinstance(value, float):
        return repr(float(value))
    text = _text(key, value)
    if key in CHOICES and (text := _SYNONYMS.get(text.lower(), text.lower())) not in CHOICES[key]:
        raise StudyError(unknown("value", value, map(str, CHOICES[key])), key)
    return text


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str | numbers.Integral) or isinstance(value, bool):
        raise StudyError(f"must be text, not {value!r}", key)
    return str(value)


def option(name: str, value: str | None = None) -> str:
    """Name an option in a message, both as a keyword and as a command-line flag."""
    flag = "--" + name.replace("_", "-")
    return f'{name} = "{value}" ({flag} {value})' if value else f"the option {name} ({flag})"
