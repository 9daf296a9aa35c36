"""Parse amounts, with any country's decimal mark, thousands separator and currency sign."""

import functools
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ruindist.io.claims.cells import TRUE_POINT, Cells, Shapes
from ruindist.io.claims.vocabulary import CURRENCIES, plain

_SPACES = " \xa0\u202f\u2009'\u2019"
_EXACT_DIGITS = 15
_MINUS = "-\u2212\u2013"
_DASHES = ("-", "--", "\u2013", "\u2014", "\u2212")
_CORE = re.compile(rf"(?:[.,](?=9)(?<![^\W\d].))?9(?:[9.,{TRUE_POINT}{_SPACES}]*9)?([eE][-+]?9+)?")


class _Form(NamedTuple):
    places: list[int]  # of the characters that make the plain number
    point: int | None  # among those
    sign: int
    currency: str


def _currency(text: str) -> str | None:
    """Return the text as a currency: "" if it is empty, and None if it is not a currency."""
    letters = "".join(x for x in text if unicodedata.category(x) != "Sc")
    word = plain(letters).strip(".")
    has_sign = letters != text and word in ("", "us", "a", "au", "c", "ca", "nz", "hk", "s", "r")
    return text.upper() if not text or has_sign or word in CURRENCIES else None


@functools.lru_cache(maxsize=4096)
def _form(shape: str, decimal: str) -> _Form | None:
    if not (core := _CORE.search(shape)):
        bare = "".join(x for x in shape if unicodedata.category(x) not in ("Sc", "Zs"))
        return _Form([], None, 1, "") if bare in _DASHES else None  # an accountant's zero
    before = "".join(shape[: core.start()].split()).lstrip("'")
    after = re.sub(r"^[.,][-\u2013]*", "", "".join(shape[core.end() :].split()))  # 12,- is 12
    around = before + after
    is_bracketed = "(" in before and ")" in after
    signs = sum(map(around.count, _MINUS)) + is_bracketed
    currency = _currency(re.sub(f"[{_MINUS}+{'()' * is_bracketed}]", "", around))
    digits = shape[core.start() : core.start(1) if core[1] else core.end()]
    mark = TRUE_POINT if TRUE_POINT in digits else decimal
    group = f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    indian = "|9{1,2}(,99)+,999" * (decimal == ".")
    whole = rf"9*|9{{1,3}}({group})999((?:\1)999)*{indian}"
    integer, _, fraction = digits.partition(mark)
    if currency is None or signs > 1 or fraction.strip("9") or not re.fullmatch(whole, integer):
        return None
    places = [i for i in range(*core.span()) if shape[i] in f"9eE+-{mark}"]
    point = integer.count("9") if mark in digits else None
    return _Form(places, point, -1 if signs else 1, currency)


def is_amount(shape: str) -> bool:
    return bool(_form(shape, ".") or _form(shape, ","))


class Amounts:
    """The amounts in one column, and the evidence for its decimal mark."""

    def __init__(self, cells: Cells) -> None:
        self._shapes = Shapes(cells)
        self.votes = {".": 0, ",": 0}  # cells that make sense with just this decimal mark
        self.unclear: int | None = None  # a row that makes sense with both, and differs
        self._has_whole = self._has_padded = False
        for shape, rows in self._shapes:
            self._count_votes(shape, rows)

    def _count_votes(self, shape: str, rows: np.ndarray) -> None:
        point, comma = _form(shape, "."), _form(shape, ",")
        if not (point and comma):
            self.votes["." if point else ","] += len(rows) * bool(point or comma)
        elif point != comma:
            digits = self._shapes.characters(shape, rows)[:, point.places]
            is_fraction = digits[:, 0] == ord("0")  # no thousands start with 0
            self.votes["," if point.point is None else "."] += int(is_fraction.sum())
            self.unclear = int(rows[0]) if self.unclear is None else min(self.unclear, int(rows[0]))
            self._has_padded |= bool((digits[:, -1] == ord("0")).any())
        elif shape in ("99", "999"):
            self._has_whole = True

    @property
    def looks_grouped(self) -> bool:
        """Whether the mark seems to separate thousands, as where 1.200 appears beside 850."""
        return self._has_whole and self._has_padded

    def own_decimal(self) -> str | None:
        return max(self.votes, key=self.votes.__getitem__) if any(self.votes.values()) else None

    def currencies(self, decimal: str) -> dict[str, int]:
        """Return each currency in the column, with a row in which it appears."""
        forms = ((_form(shape, decimal), rows) for shape, rows in self._shapes)
        return {form.currency: int(rows[0]) for form, rows in forms if form and form.currency}

    def values(self, decimal: str) -> np.ndarray:
        """Return the amounts, with NaN where a cell is not a number."""
        values = np.full(len(self._shapes.cells), np.nan)
        for shape, rows in self._shapes:
            if not (form := _form(shape, decimal)):
                continue
            if not form.places:
                values[rows] = 0
                continue
            text = self._shapes.characters(shape, rows)[:, form.places].astype(np.uint8, order="C")
            numbers = _numbers(text, form.point, "e" in shape.lower())
            digits = shape[form.places[0] : form.places[-1]]
            if form.point is None and ("." in digits or "," in digits):
                numbers[text[:, 0] == ord("0")] = np.nan  # 0,123 is not 123
            values[rows] = form.sign * numbers + 0.0
        return values


def _numbers(text: np.ndarray, point: int | None, may_have_exponent: bool) -> np.ndarray:
    """Convert ASCII codes, indexed [row, character], to correctly rounded floats."""
    width = text.shape[1]
    if width <= _EXACT_DIGITS and not may_have_exponent:
        whole = np.zeros(len(text))
        for place in range(width):
            if place != point:
                whole = 10 * whole + (text[:, place] - ord("0"))
        return whole if point is None else whole / 10 ** (width - 1 - point)
    if point is not None:
        text[:, point] = ord(".")
    with np.errstate(over="ignore"):
        return text.view(f"S{width}")[:, 0].astype(float)
