"""Parse dates in any country's format. The time of day is dropped."""

import functools
import re
from typing import NamedTuple

import numpy as np

from ruindist.io.claims.cells import TRUE_POINT, Cells, Shapes
from ruindist.io.claims.vocabulary import plain

_MONTHS = (
    "january januar janvier gennaio enero januari janeiro janner",
    "february februar fevrier febbraio febrero februari fevereiro",
    "march marz mars marzo maart marco marts mrz mrt maerz",
    "april avril aprile abril",
    "may mai maggio mayo mei maio maj",
    "june juni juin giugno junio junho",
    "july juli juillet luglio julio julho",
    "august aout agosto augustus augusti",
    "september septembre settembre septiembre setembro",
    "october oktober octobre ottobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre dicembre diciembre dezembro desember",
)
_TIME = re.compile(
    r"(?i)[T ,]+9?9:99(:99([.,]9+)?)? ?([ap]\.?m\.?)? ?(Z|UTC|GMT)?([-+]99(:?99)?)?$"
)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_IGNORED = ("st", "nd", "rd", "th", "er", "de", "of", "年", "月", "日")
_EXCEL_ZERO = np.datetime64("1899-12-30")
_CENTURY_PIVOT = 50
FIRST_YEAR, LAST_YEAR = 1600, 2200
NO_DATE = np.datetime64("NaT", "D")


class _Form(NamedTuple):
    roles: str  # of the runs of digits: y, m, d, q(uarter), s(erial), or ? if the order is open
    spans: tuple[tuple[int, int], ...]
    month: int = 1

    def precision(self, has_month_name: bool) -> str:
        if set(self.roles) & set("ds?"):
            return "day"
        if "q" in self.roles:
            return "quarter"
        return "year" if self.roles == "y" and not has_month_name else "month"


def _month(word: str) -> int | None:
    """Return the number of the only month with a name that starts with these 3 or more letters."""
    matches = [any(name.startswith(word) for name in names.split()) for names in _MONTHS]
    return matches.index(True) + 1 if sum(matches) == 1 and len(word) >= 3 else None


def _bare_form(shape: str) -> _Form | None:
    if re.fullmatch(rf"9{{5}}([.,{TRUE_POINT}]9+)?", shape):
        return _Form("s", ((0, 5),))
    if whole := re.fullmatch(r"(9{4}|9{6}|9{8})(\.9)?", shape):
        count = len(whole[1]) // 2 - 1
        return _Form("ymd"[:count], ((0, 4), (4, 6), (6, 8))[:count])
    return None


@functools.lru_cache(maxsize=4096)
def _form(shape: str) -> tuple[_Form, str] | None:
    """Return how to read dates of this shape and their precision, or None if it is no date."""
    text = _WEEKDAY.sub(lambda day: " " * len(day[0]), _TIME.sub("", shape))
    if bare := _bare_form(text):
        return bare, bare.precision(False)
    if not re.fullmatch(r"(?:[-/.,' ]|[^\W_])+", text):
        return None
    spans = tuple(run.span() for run in re.finditer("9+", text))
    sizes = "".join(str(min(end - start, 9)) for start, end in spans).replace("1", "2")
    names = [x for x in re.findall(r"[^\W\d]+", plain(text)) if x not in _IGNORED]
    month = _month(names[0]) if len(names) == 1 else None
    if month:
        roles = {"24": "dy", "22": "dy", "42": "yd", "4": "y"}.get(sizes)
    elif names:
        roles = {"42": "yq", "24": "qy"}.get(sizes) if names == ["q"] else None
    elif "," in text or re.fullmatch(r"9+[. ']9+", text):
        roles = None
    else:
        roles = {"422": "ymd", "224": "??y", "222": "???", "42": "ym", "24": "my"}.get(sizes)
    if not roles:
        return None
    form = _Form(roles, spans, month or 1)
    return form, form.precision(bool(month))


def is_date(shape: str) -> bool:
    return _form(shape) is not None


def from_parts(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Build dates from years, months and days, with NaT where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    exists = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    return np.where(exists & (days.astype("M8[M]") == months), days, NO_DATE)


class Dates:
    """The dates in one column. Only cells of its most common precision count as dates."""

    def __init__(self, cells: Cells) -> None:
        self._size = len(cells)
        shapes = Shapes(cells)
        found = [(*form, shape, rows) for shape, rows in shapes if (form := _form(shape))]
        counts = dict.fromkeys(("day", "month", "quarter", "year"), 0)
        for _, precision, _, rows in found:
            counts[precision] += len(rows)
        self.precision = max(counts, key=counts.__getitem__)
        found = [each for each in found if each[1] == self.precision]
        self._groups = [
            (form, rows, _integers(shapes.characters(shape, rows), form))
            for form, _, shape, rows in found
        ]
        open_shapes = [shape for form, _, shape, _ in found if "?" in form.roles]
        self.is_open = bool(open_shapes)
        self._is_dotted = all(re.match(r"9+\. ?9+\.", shape) for shape in open_shapes)
        self.has_serials = any(form.roles == "s" for form, *_ in found)
        self.has_short_years = any(
            form.roles == "???" or (form.roles == "dy" and numbers[1].max() < 100)
            for form, _, numbers in self._groups
        )

    def values(self, order: str) -> np.ndarray:
        """Return the dates as read in this order, with NaT where a cell is not a date."""
        dates = np.full(self._size, NO_DATE)
        for form, rows, numbers in self._groups:
            resolved = {"???": order, "??y": order if order != "ymd" else ""}
            roles = resolved.get(form.roles, form.roles)
            if roles == "dy" and order == "ymd" and numbers[1].max() < 100:
                roles = "yd"
            if roles == "s":
                dates[rows] = np.where(numbers[0] < 80_000, _EXCEL_ZERO + numbers[0], NO_DATE)
            elif roles:
                part = dict(zip(roles, numbers, strict=True))
                year, (start, end) = part["y"], form.spans[roles.index("y")]
                if end - start <= 2:
                    year = year + np.where(year < _CENTURY_PIVOT, 2000, 1900)
                month = 3 * part["q"] - 2 if "q" in part else part.get("m", form.month)
                dates[rows] = from_parts(year, month, part.get("d", 1))
        return dates

    def readings(self) -> dict[str, np.ndarray]:
        """Return the dates under each order that parses the most cells. Several mean ambiguity."""
        if not self.is_open:
            return {"dmy": self.values("dmy")}
        dates = {order: self.values(order) for order in ("dmy", "mdy", "ymd")}
        valid = {order: x[~np.isnat(x)] for order, x in dates.items()}
        most = max(map(len, valid.values()))
        best = [order for order in dates if len(valid[order]) == most]
        if most and "ymd" in best[1:] and np.ptp(valid["ymd"]) >= np.ptp(valid[best[0]]):
            best.remove("ymd")  # days read as years spread over three decades
        if "dmy" in best and "mdy" in best and self._is_dotted:
            best.remove("mdy")  # no country writes the month first with dots
        others = [x for x in best[1:] if not np.array_equal(valid[x], valid[best[0]])]
        return {order: dates[order] for order in (best[0], *others)}


def _integers(characters: np.ndarray, form: _Form) -> list[np.ndarray]:
    return [
        (characters[:, start:end].astype(np.int64) - ord("0")) @ 10 ** np.arange(end - start)[::-1]
        for start, end in form.spans
    ]
