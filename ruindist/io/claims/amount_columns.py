"""Tell lines from the other columns of numbers: counts, totals, and versions of one amount."""

import itertools

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import option
from ruindist.io.claims.survey import Column
from ruindist.io.claims.table import Table

_GENERIC = vocabulary.AMOUNT.union(
    vocabulary.VERSION_RANKS,
    vocabulary.CURRENCIES,
    vocabulary.SCALES,
    vocabulary.FILLERS,
    vocabulary.TOTAL,
)
_MONETARY = (vocabulary.AMOUNT - {"damage", "damages"}) | vocabulary.CURRENCIES
_TIMES = vocabulary.YEAR | vocabulary.MONTH | {"date"}
_MOST_COMPARED = 40  # columns, for the checks whose work grows faster than their number
_CHOOSE = f"name the lines with {option('lines')}, or one amount with {option('amount')}"


def _names(columns: list[Column]) -> str:
    return quoted(column.name for column in columns)


def choose_amounts(
    table: Table, free: list[Column], order: np.ndarray, notes: Notes
) -> list[Column]:
    """Choose the columns of amounts among `free`. `order` sorts the sampled rows by date."""
    numeric = [column for column in free if column.kind == "number"]
    found = [column for column in numeric if not _is_other_number(table, column)]
    if not found:
        seen = table.labels(range(len(table.names)))
        raise table.error(f"no column is plainly one of amounts, among {seen}; {_CHOOSE}")
    found = [column for column in found if not _is_numbering(column)] or found
    if parts := _parts_of_total(found, notes):
        return parts
    found = _one_version_each(table, found, notes)
    if len(found) > 1:
        found = _without_unrelated(table, found, notes)
    if len(found) > 1:
        _refuse_doubtful_lines(table, found, order)
    return found


def _is_other_number(table: Table, column: Column) -> bool:
    """Return whether a numeric column holds something other than amounts, such as years."""
    if signs := column.words & vocabulary.NOT_AMOUNT:
        is_phrase = bool(column.words - vocabulary.KNOWN)  # `Excess liability`, `Day care`
        is_money = bool((column.known % 1).any() and column.words & _GENERIC - vocabulary.FILLERS)
        may_be_line = is_phrase and signs <= vocabulary.ALSO_IN_LINES
        if not may_be_line and not (is_money and signs <= _TIMES):
            return not {"to", "date"} <= column.words
    if column.words & vocabulary.AMOUNT or len(table.names) == 1:
        return False
    is_year = len(column.known) > 5 and column.is_whole_within(1950, 2050)
    is_counter = len(column.known) > 5 and np.mean(np.diff(column.known) == 1) > 0.9
    return bool(is_counter or is_year or not table.names[column.place])


def _is_numbering(column: Column) -> bool:
    """Return whether a column holds identifiers or counts of claims.

    Identifiers are whole numbers in a narrow range. A column that is named just `Claim` may also
    hold serial numbers or small counts.
    """
    known, is_bare = column.known, bool(column.words) and column.words <= vocabulary.CLAIM
    if not column.is_whole_within(0, np.inf) or (column.words & _GENERIC and not is_bare):
        return False
    if is_bare and (known.max() < 100 or (np.diff(known) >= 0).all()):
        return True
    return bool(len(known) > 10 and known.min() > 60_000 and known.max() < 1.1 * known.min())


def _stem(column: Column) -> frozenset[str]:
    """Return the words of a column's name, without years and general words for amounts."""
    if column.words <= vocabulary.SCALES | vocabulary.FILLERS:
        return frozenset([column.name])
    return frozenset(x for x in column.words - _GENERIC if not _year_in(frozenset([x])))


def _year_in(words: frozenset[str]) -> int:
    years = [int(x) for x in words if x.isdecimal() and len(x) == 4]
    return max((year for year in years if 1900 <= year <= 2100), default=0)


def _summands(total: Column, others: list[Column]) -> list[Column]:
    """Return the columns among `others` that add up to `total`, if any do."""
    rows = np.isfinite(total.numbers) & (total.numbers != 0)
    is_named = bool(total.words & vocabulary.TOTAL)
    if len(others) < 2 or rows.sum() < (1 if is_named else 4):
        return []
    parts = np.nan_to_num([x.numbers[rows] for x in others], posinf=0, neginf=0).T
    parts, target = parts.clip(-1e100, 1e100), total.numbers[rows].clip(-1e100, 1e100)
    subsets = [np.ones(len(others), bool)]
    if rows.sum() > 2 * len(others):
        subsets.append(np.linalg.lstsq(parts, target)[0].round() == 1)
    for subset in subsets:
        near = np.isclose(parts[:, subset].sum(axis=1), target, 1e-2 if is_named else 1e-4, 0)
        # A large column is nearly the sum of its copy and any small one, which proves nothing.
        is_copy = np.isclose(parts[:, subset], target[:, None], 1e-2, 0).all(axis=0).any()
        if subset.sum() > 1 and near.mean() >= 0.8 and not is_copy:
            return list(itertools.compress(others, subset))
    return []


def _parts_of_total(found: list[Column], notes: Notes) -> list[Column]:
    """Return the lines that add up to a total column. Subtotals are removed from `found`."""
    named = [column for column in found if column.words & vocabulary.TOTAL]
    for total in named + [x for x in found if x not in named and len(found) <= _MOST_COMPARED]:
        parts = _summands(total, [column for column in found if column is not total])
        # Paid and reserved add up as well, but are not lines.
        stems = set(map(_stem, parts))
        if parts and len(stems) == len(parts) and all(stems):
            rest = [column for column in found if column is not total and column not in parts]
            if _stem(total) and not total.words & vocabulary.TOTAL and not rest:
                notes.cautions.append(
                    f"Column {total.name!r} is the sum of the others, so it is not a line;"
                    f" {option('lines')} overrules this."
                )
            else:
                notes.facts.append(
                    f"Column {total.name!r} is the total of {_names(parts)}, not a line."
                )
            if rest and _stem(total):  # a subtotal, beside further lines
                found.remove(total)
                return _parts_of_total(found, notes)
            if rest:
                notes.cautions.append(
                    f"Passed over {_names(rest)}, outside that total; {option('lines')} names the lines."
                )
            return parts
    bare = [x for x in named if x.words <= vocabulary.TOTAL | {"grand"}]
    if len(bare) == 1 and sum(bool(_stem(column)) for column in found) == len(found) - 1 > 1:
        found.remove(bare[0])
        notes.cautions.append(
            f"Passed over {bare[0].name!r} as a total, though {_names(found)} do not add up to it;"
            f" {option('amount')} reads it instead."
        )
    return []


def _rank(column: Column) -> tuple[int, int, int]:
    ranks = {vocabulary.VERSION_RANKS.get(word, 0) for word in column.words}
    year = _year_in(column.words)
    return sum(ranks | {8} if year else ranks), len(column.known), year


def _one_version_each(table: Table, found: list[Column], notes: Notes) -> list[Column]:
    """Keep one column of each group that gives the same amount, such as paid and incurred."""
    groups: dict[frozenset[str], list[Column]] = {}
    for column in found:
        groups.setdefault(_stem(column), []).append(column)
    kept = []
    for group in groups.values():
        # Names that differ only in signs or in the word for an amount say nothing of versions.
        marks = {x.words - vocabulary.AMOUNT for x in group}
        if len(marks) == 1:
            kept += group
            continue
        kept.append(best := max(group, key=_rank))
        has_reserve = any(x.words & {"reserve", "reserves", "outstanding"} for x in group)
        if _rank(best)[0] < 0 and has_reserve:
            raise table.error(
                f"{_names(group)} each hold a part of a claim; add a column of their sum, or choose"
                f" one with {option('amount')}"
            )
        notes.cautions.append(
            f"Columns {_names(group)} are taken for versions of one amount, not for lines. Read"
            f" {best.name!r}, by the rule: indexed before nominal, incurred before paid, then the most"
            f" complete, the latest index year, the first. Choose another with {option('amount')}."
        )
    return sorted(kept, key=lambda column: column.place)


def _without_unrelated(table: Table, found: list[Column], notes: Notes) -> list[Column]:
    """Drop columns such as `Wind` that stand beside a general amount such as `Cost`."""
    generic = [column for column in found if not _stem(column)]
    # `Loss of profits` is a line like any other.
    monetary = [x for x in found if (x.words & _MONETARY and "of" not in x.words) or x in generic]
    if len(generic) == 1 and monetary == generic:
        others = _names([column for column in found if column not in generic])
        notes.cautions.append(
            f"Read {generic[0].name!r} as the amount and passed over {others};"
            f" if those are lines, name them with {option('lines')}."
        )
        return generic
    if generic or 0 < len(monetary) < len(found):
        raise table.error(f"it is unclear which of {_names(found)} are lines; {_CHOOSE}")
    return found


def _refuse_doubtful_lines(table: Table, found: list[Column], order: np.ndarray) -> None:
    if len({x.words & vocabulary.CURRENCIES for x in found} - {frozenset()}) > 1:
        raise table.error(f"{_names(found)} seem to be in several currencies; {_CHOOSE}")
    sizes = [np.median(x.known[x.known > 0]) if (x.known > 0).any() else 0 for x in found]
    for column, size in zip(found, sizes, strict=True):
        if len(column.known) <= 5:  # too few to show a pattern
            continue
        if column.is_whole_within(0, 200) and 0 < 100 * size < max(sizes):
            raise table.error(
                f"{column.name!r} may be a count or a code, among {_names(found)}; {_CHOOSE}"
            )
        if column.is_whole_within(25_569, 55_000):
            raise table.error(
                f"{column.name!r} may hold Excel dates; give {option('date')}, or {_CHOOSE}"
            )
    for one, other in itertools.combinations(found[:_MOST_COMPARED], 2):
        if _move_together(one.numbers[order], other.numbers[order]):
            raise table.error(
                f"{one.name!r} and {other.name!r} keep the same ratio, like one amount in two"
                f" currencies or price levels; {_CHOOSE}"
            )


def _move_together(one: np.ndarray, other: np.ndarray) -> bool:
    both = (one > 0) & (other > 0) & np.isfinite(one) & np.isfinite(other)
    if both.sum() < max(8, 0.9 * ((one > 0) | (other > 0)).sum()):
        return False
    steps, other_steps = np.diff(np.log(one[both])), np.diff(np.log(other[both]))
    return bool(np.median(abs(steps - other_steps)) < 0.03 * np.median(abs(steps)))
