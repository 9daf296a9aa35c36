"""Set aside the columns of numbers that are not amounts of claims, by their names and their values.

A column goes without a warning only if its name explains it fully, or its values leave no doubt.
"""

from collections.abc import Callable

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import option
from ruindist.io.claims.survey import Column
from ruindist.io.claims.table import Table

GENERIC = vocabulary.AMOUNT.union(
    vocabulary.VERSION_RANKS,
    vocabulary.CURRENCIES,
    vocabulary.SCALES,
    vocabulary.FILLERS,
    vocabulary.TOTAL,
)
_TIMES = vocabulary.YEAR | vocabulary.MONTH | {"date"}
_EXPLAINED = (
    vocabulary.KNOWN | vocabulary.CLAIM | GENERIC | vocabulary.QUALIFIERS | vocabulary.LINES
)
_LOSS = vocabulary.CLAIM | {"loss", "losses", "cost", "paid"}
_CERTAIN = _FLAG, _TIME = "a flag", "a time of day"
_Test = Callable[[Column, list[Column]], str]
_FEWEST = 6  # values that can show a pattern


def stem(column: Column) -> frozenset[str]:
    """Return the words of a column's name, without years and general words for amounts."""
    if column.words <= vocabulary.SCALES | vocabulary.FILLERS:
        return frozenset([column.name])
    return frozenset(x for x in column.words - GENERIC if not year_in(frozenset([x])))


def year_in(words: frozenset[str]) -> int:
    years = [int(x) for x in words if x.isdecimal() and len(x) == 4]
    return max((year for year in years if 1900 <= year <= 2100), default=0)


def possible_amounts(table: Table, numeric: list[Column], notes: Notes) -> list[Column]:
    found = [x for x in numeric if not _is_named_otherwise(x) and not _is_index(table, x)]
    found = [column for column in found if not _is_numbering(column)] or found
    judged, found = found, _without_lookalikes(found, notes)
    if not found or not all(map(stem, (x for x in found if not x.words & vocabulary.TOTAL))):
        return found  # Beside a general amount, such as `Cost`, other columns are not lines.
    for column in numeric:
        if column in judged or not _looks_like_claims(column) or _is_numbering(column):
            continue
        if any(test(column, found) for test in _TESTS):
            continue
        signs, is_explained = column.words & vocabulary.NOT_AMOUNT, column.words <= _EXPLAINED
        if signs and signs <= vocabulary.AMBIGUOUS and len(found) > (column.words == signs):
            found.append(column)
            notes.cautions.append(
                f"Read {column.name!r} as a line, since its values look like claims. If it is a part of"
                f" the others, or no amount, name the lines with {option('lines')}."
            )
        elif not is_explained or not table.names[column.place]:
            notes.cautions.append(
                f"Passed over {column.name!r} for its name, though its values look like claims; if it is"
                f" a line, name the lines with {option('lines')}."
            )
    return sorted(found, key=lambda column: column.place)


def _is_named_otherwise(column: Column) -> bool:
    if not (signs := column.words & vocabulary.NOT_AMOUNT):
        return False
    is_phrase = bool(column.words - vocabulary.KNOWN)  # `Excess liability`, `Day care`
    is_money = bool((column.known % 1).any() and column.words & GENERIC - vocabulary.FILLERS)
    return not (is_phrase and signs <= vocabulary.ALSO_IN_LINES) and not (
        is_money and signs <= _TIMES
    )


def _is_index(table: Table, column: Column) -> bool:
    """Whether it holds years or counts the rows, or has no name."""
    if column.words & vocabulary.AMOUNT or len(table.names) == 1:
        return False
    known = column.known
    is_year = column.is_whole_within(1800, 2050) and np.median(known) > 1930
    is_counter = len(known) > 1 and np.mean(np.diff(known) == 1) > 0.9
    return bool(
        (len(known) >= _FEWEST and (is_counter or is_year)) or not table.names[column.place]
    )


def _is_numbering(column: Column) -> bool:
    """Return whether a column holds identifiers, flags or counts of claims.

    Identifiers are whole numbers that fill a narrow range. A column that is named just `Claim` may also
    hold serial numbers or small counts.
    """
    known, is_bare = column.known, bool(column.words) and column.words <= vocabulary.CLAIM
    if not column.is_whole_within(0, np.inf) or (column.words & GENERIC and not is_bare):
        return False
    if is_bare and (known.max() < 100 or (np.diff(known) >= 0).all()):
        return True
    if len(known) <= 10 or column.words & vocabulary.LINES:
        return False
    values = np.unique(known)
    is_dense = len(values) >= 8 and known.min() >= 1000 and np.median(np.diff(values)) == 1
    is_narrow = known.min() > 60_000 and known.max() < 1.1 * known.min()
    return bool((is_dense and known.max() < 1.5 * known.min()) or is_narrow)


def _is_round(column: Column) -> bool:
    return bool(column.positive.size and np.mean(column.positive % 50 == 0) >= 0.9)


def _looks_like_claims(column: Column) -> bool:
    """Whether its values are mostly different and widely spread."""
    values = column.positive
    if len(values) < _FEWEST or len(np.unique(values)) < 0.7 * len(values):
        return False
    low, high = np.quantile(values, [0.1, 0.9])
    return bool(high > 3 * low and values.max() > 1 and not column.is_whole_within(0, 200))


def _without_lookalikes(found: list[Column], notes: Notes) -> list[Column]:
    """Pass over columns whose values are of another kind. Each test compares with what the last has left."""
    has_units = any(vocabulary.scale_in(column.name) for column in found)
    for test in (_pattern,) if has_units else _TESTS:
        # Of very many columns, only some need be compared.
        kinds = {
            x: test(x, [y for y in found[:40] if y is not x])
            for x in found
            if _may_be_other(x, test)
        }
        if not (kept := [column for column in found if not kinds.get(column)]):
            continue
        for column in (column for column in found if column not in kept):
            # Beside a general amount, a column with another name would not be read anyway.
            is_sure = kinds[column] in _CERTAIN or (stem(column) and not all(map(stem, kept)))
            (notes.facts if is_sure else notes.cautions).append(
                f"Passed over {column.name!r}, which looks like {kinds[column]}. If it holds claims, name it"
                f" with {option('amount')} or {option('lines')}."
            )
        found = kept
    return found


def _may_be_other(column: Column, test: _Test) -> bool:
    """Whether a test may set the column aside. A line is never set aside, and a general amount such as
    `Cost` only if it is a flag or may be a sum insured."""
    if len(column.known) < _FEWEST or column.words & vocabulary.LINES:
        return False
    is_insured = (
        test is _bound and bool(column.words & {"insured", "value"}) and not column.words & _LOSS
    )
    return bool(stem(column)) or is_insured or set(column.known) <= {0, 1}


def _pattern(column: Column, others: list[Column]) -> str:
    """Return what the values look like by themselves, or "" if they may be claims."""
    values = np.unique(known := column.known)
    if not len(values) or not column.is_whole_within(0, np.inf):
        return ""
    if set(values) == {0, 1}:
        return _FLAG
    if 600 < values.max() < 2400 and (values % 100 < 60).all() and len(set(values % 100)) >= 12:
        return _TIME
    if len(known) < 15 or len(values) <= 5 or np.mean(known % 10 == 0) > 0.5 or known.min() < 100:
        return ""
    # Claims have a long upper tail, or else cluster around a typical size. Codes fill a range evenly.
    low, median, high = np.quantile(known, [0.25, 0.5, 0.75])
    is_even = high - low > 0.36 * np.ptp(known) or len(values) < 0.8 * len(known)
    return "a code" if is_even and known.max() < 2.5 * median and median >= 1000 else ""


def _typical(columns: list[Column], level: float = 0.5) -> float:
    return max(
        (float(np.quantile(x.positive, level)) for x in columns if x.positive.size), default=0.0
    )


def _small(column: Column, others: list[Column]) -> str:
    """Fractions or small whole numbers, beside far larger amounts."""
    others = [x for x in others if not _is_round(x)] or others
    if column.positive.size and column.known.max() <= 1 and _typical(others) > 100:
        return "a share or a time of day"
    has_cents = any(np.mean(x.positive % 1 > 0) > 0.3 for x in others if x.positive.size)
    is_small = column.is_whole_within(0, 2000 if has_cents else 200) and column.positive.size
    # A line of small claims is often not hit, unlike an age.
    factor = 10 if column.positive.size > 0.9 * len(column.known) else 100
    is_small = is_small and (factor == 10 or column.is_whole_within(0, 200))
    return (
        "a count, an age or a duration"
        if is_small and factor * _typical([column]) < _typical(others)
        else ""
    )


def _few_values(column: Column, others: list[Column]) -> str:
    """A few round values on most rows. Fixed benefits are few and round too, but large and seldom paid."""
    count = len(np.unique(column.known))
    varied = [x for x in others if len(np.unique(x.known)) > 2 * count]
    if not (_is_round(column) and varied and count <= min(len(column.known) / 3, 20)):
        return ""
    is_low = column.known.max() <= _typical(varied, 0.95) and column.positive.size >= 0.4 * len(
        column.known
    )
    return (
        "a deductible or a limit, as it has a few round values"
        if is_low or column.known.min() > 0
        else ""
    )


def _bound(column: Column, others: list[Column]) -> str:
    """A sum insured is round, or has such a name, and is far above the claim in nearly every row."""
    is_named = column.words & {"insured", "value"} and any(x.words & GENERIC for x in others)
    if not others or not (
        is_named or (_is_round(column) and _roundness(column) > min(map(_roundness, others)))
    ):
        return ""
    rest = [x for x in others if _roundness(x) < _roundness(column)] or others
    largest = np.nan_to_num([x.numbers for x in rest]).max(axis=0)
    is_known = np.isfinite(column.numbers) & (largest > 0)
    ratios = column.numbers[is_known] / largest[is_known]
    is_above = ratios.size >= _FEWEST and np.mean(ratios >= 1) >= 0.9 and np.median(ratios) >= 3
    return "a sum insured or a limit, as it is far above the amounts" if is_above else ""


def _roundness(column: Column) -> int:
    """Return the number of zeros that nearly all its values end in."""
    return (
        sum(np.mean(column.positive % 10**k == 0) >= 0.9 for k in range(1, 7))
        if column.positive.size
        else 0
    )


_TESTS = (_pattern, _small, _few_values, _bound)
