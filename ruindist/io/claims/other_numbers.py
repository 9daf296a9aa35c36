"""Set aside the columns of numbers that are not amounts of claims, by their names and their values.

A column goes without a warning only if its name explains it fully, or its values leave no doubt.
"""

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
_EXPLAINED = vocabulary.KNOWN | GENERIC | vocabulary.QUALIFIERS | vocabulary.LINES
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
    found = _without_lookalikes(found, notes)
    if not found or not all(map(stem, (x for x in found if not x.words & vocabulary.TOTAL))):
        return found  # Beside a general amount, such as `Cost`, other columns are not lines.
    for column in numeric:
        if column in found or not _looks_like_claims(column) or _is_numbering(column):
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


def _looks_like_claims(column: Column) -> bool:
    """Whether its values are mostly different, widely spread, and not all round or small whole numbers."""
    values = column.positive
    if len(values) < _FEWEST or len(np.unique(values)) < 0.7 * len(values) or _is_round(column):
        return False
    low, high = np.quantile(values, [0.1, 0.9])
    return bool(high > 3 * low and values.max() > 1 and not column.is_whole_within(0, 200))


def _is_round(column: Column) -> bool:
    return bool(column.positive.size and np.mean(column.positive % 50 == 0) >= 0.9)


def _without_lookalikes(found: list[Column], notes: Notes) -> list[Column]:
    """Pass over columns whose values, beside those that look like claims, are of another kind."""
    if len(found) < 2 or not (
        claims := [x for x in found if _looks_like_claims(x) or not _kind_alone(x)]
    ):
        return found
    kept = []
    for column in found:
        is_named = column.words & (
            vocabulary.LINES | vocabulary.CLAIM | {"loss", "losses", "cost", "paid", "reserve"}
        )
        others = [x for x in claims[:40] if x is not column]
        if (
            is_named
            or not others
            or len(column.known) < _FEWEST
            or not (kind := _kind(column, others))
        ):
            kept.append(column)
        elif kind == "a flag":
            notes.facts.append(f"Column {column.name!r} is a flag, not a line.")
        else:
            notes.cautions.append(
                f"Passed over {column.name!r}, which looks like {kind}. If it holds claims, name it with"
                f" {option('amount')} or {option('lines')}."
            )
    return kept or found


def _kind_alone(column: Column) -> str:
    """Return what the values look like, if that can be told with no other column."""
    values = np.unique(known := column.known)
    if not column.is_whole_within(0, np.inf):
        return ""
    if set(values) <= {0, 1}:
        return "a flag"
    if (
        values.max() < 2400
        and (values % 100 < 60).all()
        and len(set(values % 100)) >= 12
        and values.max() > 600
    ):
        return "a time of day"
    digits = np.floor(np.log10(np.maximum(known, 1)))
    if (
        len(known) >= 15
        and digits.min() == digits.max() >= 3
        and not _is_round(column)
        and len(values) > 5
    ):
        return "a code, as its numbers all have the same length"
    return ""


def _kind(column: Column, others: list[Column]) -> str:
    """Return what the values look like beside these columns of claims, or "" if they look like claims."""
    is_general, known = not stem(column), column.known
    if not is_general and (kind := _kind_alone(column)) and not any(map(_kind_alone, others)):
        return kind
    typical = max(np.median(x.positive) if x.positive.size else 0 for x in others)
    is_small = (
        column.is_whole_within(0, 200)
        and column.positive.size
        and 100 * np.median(column.positive) < typical
    )
    if is_small and not is_general:
        return "a count or a code"
    is_insured = column.words & {"insured", "value"} and any(x.words & GENERIC for x in others)
    if not is_insured and (not _is_round(column) or all(map(_is_round, others))):
        return ""
    rest = [x for x in others if not _is_round(x)] or others
    largest = np.nan_to_num([x.numbers for x in rest]).max(axis=0)
    is_known = np.isfinite(column.numbers) & (largest > 0)
    ratios = column.numbers[is_known] / largest[is_known]
    if ratios.size >= _FEWEST and np.mean(ratios >= 1) >= 0.9 and np.median(ratios) >= 3:
        return "a sum insured or a limit, as it is far above the amounts"
    if (
        _is_round(column)
        and not is_general
        and known.min() > 0
        and len(np.unique(known)) <= len(known) / 3
    ):
        return "a deductible or a limit, as it has a few round values"
    return ""
