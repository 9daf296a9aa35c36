"""Make lines of the columns of amounts: tell lines from totals, and from parts or versions of one amount."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import option
from ruindist.io.claims.other_numbers import possible_amounts, stem, year_in
from ruindist.io.claims.survey import Column, names_of
from ruindist.io.claims.table import Table

_MONETARY = (vocabulary.AMOUNT - {"damage", "damages"}) | vocabulary.CURRENCIES
_STAGES = frozenset(["paid", "reserve", "recovered"])
_PAID = frozenset(["paid", "payment", "payments", "payout", "settlement"])
_MOST_COMPARED = 40  # columns, for the checks whose work grows faster than their number
_CHOOSE = f"name the lines with {option('lines')}, or one amount with {option('amount')}"


class Amount(NamedTuple):
    """One line's amount. It is a column, or a sum of several, such as `Paid + Reserve - Recovered`."""

    name: str
    signs: dict[int, int]  # by column


def named_amount(table: Table, name: str) -> Amount:
    if not table.matches(name):
        _, *pieces = re.split(r"\s([-+])\s|(\+)", f" + {name}")
        terms = [
            (a or b, x) for a, b, x in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
        ]
        if len(terms) > 1 and any(table.matches(x) for _, x in terms):
            signs = {table.find(x.strip()): 1 if sign == "+" else -1 for sign, x in terms}
            if len(signs) == len(terms):
                return Amount(name, signs)
    return Amount(name, {table.find(name): 1})


def choose_amounts(
    table: Table, free: list[Column], order: np.ndarray | None, notes: Notes
) -> list[Amount]:
    """Choose the amounts among `free`. `order` sorts the sampled rows by date, if they have one."""
    found = possible_amounts(table, [column for column in free if column.kind == "number"], notes)
    if not found:
        seen = table.labels(range(len(table.names)))
        raise table.error(f"no column is plainly one of amounts, among {seen}; {_CHOOSE}")
    sums: dict[Column, Amount] = {}
    if parts := _parts_of_total(found, order, notes):
        found = parts
    else:
        found = _one_version_each(table, found, sums, notes)
        if len(found) > 1:
            found = _without_parts(_without_unrelated(table, found, notes), notes)
        if len(found) > 1:
            _refuse_doubtful_lines(table, found, order)
    if len(found) > 1 and not sums and (doubt := _doubt_about_lines(found, order)):
        notes.cautions.append(
            f"Read {names_of(found)} as lines, but {doubt}. To settle it, {_CHOOSE}. Parts of one claim can"
            " be given as a sum, such as 'A + B'."
        )
    return [sums.get(column, Amount(column.name, {column.place: 1})) for column in found]


def _summands(total: Column, others: list[Column]) -> list[Column]:
    """Return the columns among `others` that add up to `total`, if any do. Recoveries are subtracted."""
    rows = np.isfinite(total.numbers) & (total.numbers != 0)
    is_named = bool(total.words & vocabulary.TOTAL)
    if len(others) < 2 or rows.sum() < (1 if is_named else 4):
        return []
    parts = np.nan_to_num([x.numbers[rows] for x in others], posinf=0, neginf=0).T
    parts, target = parts.clip(-1e100, 1e100), total.numbers[rows].clip(-1e100, 1e100)
    parts *= [-1 if "recovered" in x.words - total.words and x.positive.size else 1 for x in others]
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


def _are_lines(total: Column, parts: list[Column], order: np.ndarray | None) -> bool:
    """Whether the parts of a total are lines. What is paid and what is reserved add up as well."""
    stems, stages = set(map(stem, parts)), {x.words & _STAGES for x in parts}
    if len(stems) < len(parts) or not all(stems) or len(stages) > 1:
        return False
    if any(x.words & vocabulary.LINES for x in parts) or len(parts) > 3:
        return True
    is_incurred = "incurred" in total.words and not any("incurred" in x.words for x in parts)
    return not is_incurred and not any(_is_recent(x, order) for x in parts)


def _is_recent(column: Column, order: np.ndarray | None) -> bool:
    """Whether it is above 0 mostly in the latest rows, as a reserve is, by 3.5 standard errors of the
    ranks."""
    if order is None or column.words & vocabulary.LINES:
        return False
    ranks, size = np.flatnonzero(column.numbers[order] > 0), len(order)
    if not 0 < (count := len(ranks)) < size:
        return False
    excess = ranks.mean() - (size - 1) / 2
    return bool(excess > max(3.5 * np.sqrt((size + 1) * (size - count) / (12 * count)), size / 10))


def _parts_of_total(found: list[Column], order: np.ndarray | None, notes: Notes) -> list[Column]:
    """Return the lines that add up to a total. Subtotals, and the parts of one claim, leave `found`."""
    named = [column for column in found if column.words & vocabulary.TOTAL]
    for total in named + [x for x in found if x not in named and len(found) <= _MOST_COMPARED]:
        if not (parts := _summands(total, [column for column in found if column is not total])):
            continue
        if not _are_lines(total, parts, order):
            if len({x.words & vocabulary.LINES for x in parts} - {frozenset()}) > 1:
                continue  # the paid and reserved amounts of several lines
            is_clear = all(x.words & _STAGES for x in parts)
            (notes.facts if is_clear else notes.cautions).append(
                f"{names_of(parts)} add up to {total.name!r}, and are taken for parts of one claim. If they"
                f" are lines, name them with {option('lines')}."
            )
            found[:] = [column for column in found if column not in parts]
            return _parts_of_total(found, order, notes)
        rest = [column for column in found if column is not total and column not in parts]
        if stem(total) and not total.words & vocabulary.TOTAL and not rest:
            notes.cautions.append(
                f"Column {total.name!r} is the sum of the others, so it is not a line;"
                f" {option('lines')} overrules this."
            )
        else:
            notes.facts.append(
                f"Column {total.name!r} is the total of {names_of(parts)}, not a line."
            )
        if rest and stem(total):  # a subtotal, beside further lines
            found.remove(total)
            return _parts_of_total(found, order, notes)
        if rest:
            notes.cautions.append(
                f"Passed over {names_of(rest)}, outside that total; {option('lines')} names the lines."
            )
        return parts
    bare = [x for x in named if x.words <= vocabulary.TOTAL | {"grand"}]
    if len(bare) == 1 and sum(bool(stem(column)) for column in found) == len(found) - 1 > 1:
        found.remove(bare[0])
        notes.cautions.append(
            f"Passed over {bare[0].name!r} as a total, though {names_of(found)} do not add up to it;"
            f" {option('amount')} reads it instead."
        )
    return []


def _rank(column: Column) -> tuple[int, int, int]:
    ranks = {vocabulary.VERSION_RANKS.get(word, 0) for word in column.words}
    year = year_in(column.words)
    return sum(ranks | {8} if year else ranks), len(column.known), year


def _one_version_each(
    table: Table, found: list[Column], sums: dict[Column, Amount], notes: Notes
) -> list[Column]:
    """Keep one column of each group that gives the same amount, such as paid and incurred.

    Where the amount is a sum of the group's columns, `sums` gets it under the column that is kept.
    """
    groups: dict[frozenset[str], list[Column]] = {}
    for column in found:
        groups.setdefault(stem(column), []).append(column)
    kept = []
    for group in groups.values():
        # Names that differ only in signs or in the word for an amount say nothing of versions.
        marks = {x.words - vocabulary.AMOUNT for x in group}
        if len(marks) == 1:
            kept += group
            continue
        kept.append(best := max(group, key=_rank))
        if best.words & _PAID and any("reserve" in x.words for x in group):
            sums[best] = _incurred(table, group, notes)
            continue
        notes.cautions.append(
            f"Columns {names_of(group)} are taken for versions of one amount, not for lines. Read"
            f" {best.name!r}, by the rule: indexed before nominal, incurred before paid, then the most"
            f" complete, the latest index year, the first. Choose another with {option('amount')}."
        )
    return sorted(kept, key=lambda column: column.place)


def _incurred(table: Table, group: list[Column], notes: Notes) -> Amount:
    """Return paid plus reserved. An outstanding reserve is 0 for closed claims, unlike a first estimate."""
    paid, reserved = ([x for x in group if x.words & words] for words in (_PAID, {"reserve"}))
    name = f"{paid[0].name} + {reserved[0].name}"
    if len(paid) != 1 or len(reserved) != 1 or paid == reserved or (reserved[0].numbers > 0).all():
        raise table.error(
            f"{names_of(group)} each hold a part of a claim; choose one, or a sum such as {name!r}, with"
            f" {option('amount')}"
        )
    rest = [column for column in group if column not in paid + reserved]
    notes.cautions.append(
        f"Read the incurred amount, {name!r}{f', and passed over {names_of(rest)}' * bool(rest)};"
        f" {option('amount')} chooses another column or sum."
    )
    return Amount(name, {paid[0].place: 1, reserved[0].place: 1})


def _without_unrelated(table: Table, found: list[Column], notes: Notes) -> list[Column]:
    """Drop columns such as `Wind` that stand beside a general amount such as `Cost`."""
    generic = [column for column in found if not stem(column)]
    # `Loss of profits` is a line like any other.
    monetary = [x for x in found if (x.words & _MONETARY and "of" not in x.words) or x in generic]
    if len(generic) == 1 and monetary == generic:
        others = names_of([column for column in found if column not in generic])
        notes.cautions.append(
            f"Read {generic[0].name!r} as the amount and passed over {others};"
            f" if those are lines, name them with {option('lines')}."
            + f" If one is a reserve, add it in {option('amount')}."
            * bool(generic[0].words & _PAID)
        )
        return generic
    unexplained = [
        x
        for x in found
        if x not in monetary and not x.words & (vocabulary.LINES | vocabulary.SCALES)
    ]
    if generic or (monetary and unexplained):
        raise table.error(f"it is unclear which of {names_of(found)} are lines; {_CHOOSE}")
    return found


def _without_parts(found: list[Column], notes: Notes) -> list[Column]:
    """Drop a column that never passes another and is often close to it, as paid does incurred, or net does
    gross."""
    kept = list(found)
    for whole, part in itertools.permutations(found[:_MOST_COMPARED], 2):
        upper, lower = np.nan_to_num([whole.numbers, part.numbers])[:, part.numbers > 0]
        is_close = len(np.unique(lower[lower == upper])) >= max(4, 0.1 * len(lower))
        if stem(whole) & stem(part) and len(lower) >= 20:  # as under one heading
            is_close |= bool(np.median(lower / np.maximum(upper, lower)) > 0.3)
        if (
            whole in kept
            and part in kept
            and is_close
            and (lower <= upper).all()
            and (lower < upper).any()
        ):
            kept.remove(part)
            notes.cautions.append(
                f"Passed over {part.name!r} as a part of {whole.name!r}, since it is never above it and often"
                f" close; if both are lines, name them with {option('lines')}."
            )
    return kept


def _refuse_doubtful_lines(table: Table, found: list[Column], order: np.ndarray | None) -> None:
    if len({x.words & vocabulary.CURRENCIES for x in found} - {frozenset()}) > 1:
        raise table.error(f"{names_of(found)} seem to be in several currencies; {_CHOOSE}")
    sizes = [np.median(x.known[x.known > 0]) if (x.known > 0).any() else 0 for x in found]
    for column, size in zip(found, sizes, strict=True):
        if len(column.known) <= 5:  # too few to show a pattern
            continue
        if column.is_whole_within(0, 200) and 0 < 100 * size < max(sizes):
            raise table.error(
                f"{column.name!r} may be a count or a code, among {names_of(found)}; {_CHOOSE}"
            )
        if column.is_whole_within(25_569, 55_000):
            raise table.error(
                f"{column.name!r} may hold Excel dates; give {option('date')}, or {_CHOOSE}"
            )
    rows = slice(None) if order is None else order
    for one, other in itertools.combinations(found[:_MOST_COMPARED], 2):
        if _move_together(one.numbers[rows], other.numbers[rows]):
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


def _doubt_about_lines(found: list[Column], order: np.ndarray | None) -> str:
    """Return a sign in the values that these columns are parts or versions of one claim, if there is one."""
    scales = {x: vocabulary.scale_in(x.name) for x in found[:_MOST_COMPARED]}
    for one, other in itertools.permutations(scales, 2):
        are_lines = one.words & vocabulary.LINES and other.words & vocabulary.LINES
        if are_lines or scales[one] != scales[other]:
            continue
        upper, lower = np.nan_to_num(one.numbers), np.nan_to_num(other.numbers)
        if np.count_nonzero(lower > 0) >= 12 and np.mean((upper >= lower)[lower > 0]) >= 0.99:
            return (
                f"{other.name!r} is never above {one.name!r}, as with a part of a claim and the whole, a"
                " claim and its sum insured, or different units"
            )
    for column in found[:_MOST_COMPARED]:
        if _is_recent(column, order):
            return f"{column.name!r} is above 0 mostly for recent claims, like a reserve"
    if (
        len(found) == 2
        and not any(x.words & vocabulary.LINES for x in found)
        and len(found[0].cells) >= 20
    ):
        often, seldom = sorted(found, key=lambda x: -x.positive.size)
        is_worded = all(len(x.name) > 3 and not any(map(str.isdigit, x.name)) for x in found)
        if (
            is_worded
            and often.positive.size >= 0.95 * len(often.cells)
            and seldom.positive.size <= 0.7 * len(often.cells)
        ):
            return f"{seldom.name!r} hardly occurs without {often.name!r}, like a reserve beside payments"
    return ""
