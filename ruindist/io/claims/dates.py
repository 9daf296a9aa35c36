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
_ZONE = r"(?:Z|[A-Z]{2,5}|Uhr|h)?(?:[-+]99?(?::?99)?)?(?: ?[(\[]?(?:[A-Z]{2,5}|[A-Za-z]+/[\w/]+)[)\]]?)?"
_TIME = re.compile(
    rf"[Tt ,_]+9?9[:h]99(?::99(?:[.,]9+)?)? ?(?i:[ap]\.?m\.?)? ?(?:{_ZONE}|utc|gmt|z)(?= 9999$|$)"
)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_IGNORED = ("st", "nd", "rd", "th", "er", "de", "of", "年", "月", "日", "年度", "년", "월", "일")
_YEAR_MARKS = ("fy", "ay", "uy", "uwy", "cy", "gj", "wj")  # as in FY2019
_EXCEL_ZERO = np.datetime64("1899-12-30")
_CENTURY_PIVOT = 50
FIRST_YEAR, LAST_YEAR = 1600, 2200
DAYS_PER_YEAR = 365.25
NO_DATE = np.datetime64("NaT", "D")


class _Form(NamedTuple):
    # Of the runs of digits: y, m, d, q for a quarter, s for Excel's serial number, u for Unix time,
    # n for the next year (as in 2005/06), or ? if the order is open.
    roles: str
    spans: tuple[tuple[int, int], ...]
    month: int = 1

    def precision(self, has_month_name: bool) -> str:
        if set(self.roles) & set("dsu?"):
            return "day"
        if "q" in self.roles:
            return "quarter"
        return "year" if self.roles in ("y", "yn") and not has_month_name else "month"


def _month(word: str) -> int | None:
    """Return the number of the only month with a name that starts with these 3 or more letters."""
    matches = [any(name.startswith(word) for name in names.split()) for names in _MONTHS]
    return matches.index(True) + 1 if sum(matches) == 1 and len(word) >= 3 else None


def _bare_form(shape: str) -> _Form | None:
    if re.fullmatch(rf"9{{5}}([.,{TRUE_POINT}]9+)?", shape):
        return _Form("s", ((0, 5),))
    if shape in ("9" * 10, "9" * 13):  # in seconds or milliseconds
        return _Form("u", ((0, 10),))
    if whole := re.fullmatch(r"(9{4}|9{6}|9{8})(\.9)?", shape):
        count = len(whole[1]) // 2 - 1
        return _Form("ymd"[:count], ((0, 4), (4, 6), (6, 8))[:count])
    return None


@functools.lru_cache(maxsize=4096)
def _form(shape: str) -> tuple[_Form, str] | None:
    """Return how to read dates of this shape and their precision, or None if it is no date."""
    text = _WEEKDAY.sub(
        lambda day: " " * len(day[0]), _TIME.sub(lambda x: " " * len(x[0]), shape)
    ).rstrip()
    if bare := _bare_form(text):
        return bare, bare.precision(False)
    if not re.fullmatch(r"(?:[-/.,' ]|[^\W_])+", text):
        return None
    spans = tuple(run.span() for run in re.finditer("9+", text))
    sizes = "".join(str(min(end - start, 9)) for start, end in spans).replace("1", "2")
    names = [x for x in re.findall(r"[^\W\d]+", plain(text)) if x not in _IGNORED]
    month = _month(names[0]) if len(names) == 1 else None
    if month:
        roles = {"24": "dy", "22": "dy", "42": "yd", "4": "y", "2": "y"}.get(sizes)
    elif names in (["q"], ["t"]):
        is_first = text.lstrip()[0].isalpha() or re.match("9[QqTt]", text)
        roles = {"42": "yq", "24": "qy", "22": "qy" if is_first else "yq"}.get(sizes)
    elif len(names) == 1 and names[0] in _YEAR_MARKS:
        roles = {"4": "y", "2": "y", "42": "yn", "22": "yn", "44": "yn"}.get(sizes)
    elif names:
        roles = "ym" if names == ["m"] and sizes == "42" else None
    elif re.fullmatch(r"9999[-/]9999|99/99|9999年度?", text):
        roles = {"44": "yn", "22": "my", "4": "y"}[sizes]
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

    def __init__(self, cells: Cells, takes_short_years: bool = False) -> None:
        """With `takes_short_years`, a number of one or two digits is a year."""
        self._size = len(cells)
        shapes, found = Shapes(cells), []
        for shape, rows in shapes:
            is_short = takes_short_years and shape in ("9", "99")
            if own := (_Form("y", ((0, len(shape)),)), "year") if is_short else _form(shape):
                numbers = _integers(shapes.characters(shape, rows), own[0])
                found.append((*_by_values(*own, numbers), shape, rows, numbers))
        counts = dict.fromkeys(("day", "month", "quarter", "year"), 0)
        for _, precision, _, rows, _ in found:
            counts[precision] += len(rows)
        self.precision = max(counts, key=counts.__getitem__)
        found = [each for each in found if each[1] == self.precision]
        self._groups = [(form, rows, numbers) for form, _, _, rows, numbers in found]
        self.has_fiscal_years = any(form.roles == "yn" for form, *_ in found)
        open_shapes = [shape for form, _, shape, *_ in found if "?" in form.roles]
        self.is_open = bool(open_shapes)
        self._is_dotted = all(re.match(r"9+\. ?9+\.", shape) for shape in open_shapes)
        self.has_serials = any(form.roles in ("s", "u") for form, *_ in found)
        self.has_short_years = any(
            form.roles == "???" or ("y" in form.roles and x[form.roles.index("y")].max() < 100)
            for form, _, x in self._groups
        )

    def values(self, order: str) -> np.ndarray:
        """Return the dates as read in this order, with NaT where a cell is not a date."""
        dates = self._values(order, _CENTURY_PIVOT)
        if not self.has_short_years:
            return dates
        years = np.unique(dates[~np.isnat(dates)].astype("M8[Y]").astype(int)) + 1970
        if years.size > 1 and years[0] < 1960 and years[-1] >= 2040 and np.diff(years).max() > 10:
            # The dates run from before 1950, so the centuries part at the longest gap.
            return self._values(order, int(years[np.diff(years).argmax() + 1]) % 100)
        return dates

    def _values(self, order: str, pivot: int) -> np.ndarray:
        dates = np.full(self._size, NO_DATE)
        for form, rows, numbers in self._groups:
            resolved = {"???": order, "??y": order if order != "ymd" else ""}
            roles = resolved.get(form.roles, form.roles)
            if roles == "dy" and order == "ymd" and numbers[1].max() < 100:
                roles = "yd"
            if roles == "s":
                dates[rows] = np.where(numbers[0] < 80_000, _EXCEL_ZERO + numbers[0], NO_DATE)
            elif roles == "u":
                dates[rows] = numbers[0].astype("M8[s]")
            elif roles:
                part = dict(zip(roles, numbers, strict=True))
                year, (start, end) = part["y"], form.spans[roles.index("y")]
                if end - start <= 2:
                    year = year + np.where(year < pivot, 2000, 1900)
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


def _by_values(form: _Form, precision: str, numbers: list[np.ndarray]) -> tuple[_Form, str]:
    """Settle what a shape leaves open. 2005/06 is a fiscal year if every such cell has consecutive years."""
    if form.roles in ("ym", "my", "yn") and form.spans[0][1] < form.spans[1][0]:
        if (is_next := (numbers[1] - numbers[0]) % 100 == 1).all() and (
            np.ptp(numbers[0]) > 0 or numbers[1][0] > 12 or form.roles == "yn" or is_next.size > 30
        ):
            return form._replace(roles="yn"), "year"
        if form.roles == "yn":
            return form._replace(roles=""), precision
    if form.roles == "y" and precision == "month" and numbers[0].max() <= 31:
        # Jan-19 is a day with no year, if such numbers fill a month.
        is_day = numbers[0].min() <= 5 and numbers[0].max() >= 28
        return form._replace(roles="" if is_day else "y"), precision
    return form, precision


def _integers(characters: np.ndarray, form: _Form) -> list[np.ndarray]:
    return [
        (characters[:, start:end].astype(np.int64) - ord("0")) @ 10 ** np.arange(end - start)[::-1]
        for start, end in form.spans
    ]
