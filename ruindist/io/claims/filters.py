"""Choose rows by the conditions of the option `where`, such as `Status=Closed` or `Amount>=1000`."""

import operator
import re

import numpy as np

from ruindist.errors import unknown
from ruindist.io.claims.amounts import Amounts
from ruindist.io.claims.cells import distinct, shown
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options
from ruindist.io.claims.survey import label_key, survey
from ruindist.io.claims.table import Table
from ruindist.io.claims.values import read_amounts, read_dates

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_SIGN = re.compile("[<>!=]?=|<|>")


def chosen_rows(table: Table, options: Options) -> np.ndarray:
    """Return whether each row meets the conditions. Several `=` on one column are alternatives."""
    is_chosen, alternatives = np.ones(len(table), bool), dict[int, np.ndarray]()
    for condition in options.where or ():
        place, sign, value = _parsed(table, condition)
        if sign in _COMPARISONS:
            is_chosen &= _compared(table, place, sign, value, options)
        elif sign == "!=":
            is_chosen &= ~_equal(table, place, value)
        else:
            alternatives[place] = alternatives.get(place, False) | _equal(table, place, value)
    for is_equal in alternatives.values():
        is_chosen &= is_equal
    if not is_chosen.any():
        raise table.error(f"no row meets all of {quoted(options.where or ())}")
    return is_chosen


def _parsed(table: Table, condition: str) -> tuple[int, str, str]:
    """Split at the first sign that follows a column's name, which may itself hold such signs."""
    signs = list(_SIGN.finditer(condition))
    for sign in signs:
        if table.matches(name := condition[: sign.start()]):
            return table.find(name), sign[0], condition[sign.end() :].strip()
    if signs:
        raise table.error(
            unknown("column", condition[: signs[0].start()].strip(), filter(None, table.names))
        )
    raise table.error(
        f"{condition!r} is no condition; `where` takes COLUMN=VALUE, or one of != < <= > >="
    )


def _equal(table: Table, place: int, value: str) -> np.ndarray:
    """A value that no row has is refused, since it is most likely mistyped."""
    codes, texts = distinct(table.columns[place].texts())
    is_equal = np.array([label_key(shown(x)) == label_key(value) for x in texts])[codes]
    if not is_equal.any() and re.fullmatch(r"-?\d+(\.\d+)?", value):
        numbers = Amounts(table.columns[place])
        is_equal = numbers.values(numbers.own_decimal() or ".") == float(value)
    if not is_equal.any() and value:
        cause = f"no row has {value!r}, which `where` asks for, among {quoted(map(shown, texts))}"
        raise table.error(cause, None, place)
    return is_equal


def _compared(table: Table, place: int, sign: str, value: str, options: Options) -> np.ndarray:
    """Dates are compared in the unit of the value, so that `Date<=2020` takes all of that year."""
    columns = survey(table)
    try:
        if columns[place].kind == "date":
            if not re.fullmatch(r"\d{4}(-\d\d){0,2}", value):
                raise ValueError
            bound = np.datetime64(value)
            dates = read_dates(table, [place], options, True, Notes())[0]
            return _COMPARISONS[sign](dates.astype(bound.dtype), bound)
        number = float(value)
    except ValueError:
        cause = (
            f"`where` can compare it only with a number or a date such as 2020-01-31, not {value!r}"
        )
        raise table.error(cause, None, place) from None
    return _COMPARISONS[sign](read_amounts(table, columns, [place], options, Notes())[:, 0], number)
