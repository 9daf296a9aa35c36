"""Find subtotals that look like claims, since they have a date. Only their sums give them away.

Either a set of rows that stands out adds up to all the others, or the whole table falls into groups of
consecutive rows that each end, or each start, with their sum.
"""

import bisect
import re
from collections.abc import Iterator

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import Cells, distinct
from ruindist.io.claims.options import option
from ruindist.io.claims.rows import Rows

_FEWEST_ROWS = 6
_LEVELS = (1, 2, 3)  # of subtotals, such as by month, by year and in all
_TOLERANCE, _LABELLED_TOLERANCE = 1e-6, 1e-4  # relative; a labelled total may have been rounded
_WORDS = [x.encode() for x in vocabulary.TOTAL if not any(y in x for y in vocabulary.TOTAL - {x})]


def drop_subtotals(rows: Rows) -> None:
    is_open = rows.kept & rows.has_amount
    if rows.layout.line is not None:  # Whether a line called `Total` is wanted is decided later.
        is_open &= ~_mentions_total(rows.table.columns[rows.layout.line], is_bare=True)
    if len(kept := np.flatnonzero(is_open)) < _FEWEST_ROWS:
        return
    values = np.nan_to_num(rows.amounts[kept], posinf=0, neginf=0).clip(-1e200, 1e200).sum(axis=1)
    texts = [x for x in rows.layout.columns if x.kind == "text"]
    labelled = {x: _mentions_total(rows.table.columns[x.place])[kept] for x in texts}
    is_labelled = np.any([np.zeros(len(kept), bool), *labelled.values()], axis=0)
    if _add_up_to_the_rest(values, is_labelled, _LABELLED_TOLERANCE):
        rows.drop(kept[is_labelled], "a total, by its name and its sum")
        return
    is_total = next(
        (x for x in _unlabelled_totals(rows, kept, values) if x.any()), np.zeros(len(kept), bool)
    )
    rows.drop(kept[is_total], "the sum of other rows", matters=not is_labelled[is_total].all())
    for column, is_own in labelled.items() if rows.has_dates else ():
        # Among the numbers of claims, `Total` cannot be a kind of loss.
        is_code = np.mean([x[-1:].isdigit() and " " not in x for x in column.cells]) > 0.5
        if is_code and len(doubtful := kept[is_own & ~is_total]):
            rows.notes.cautions.append(
                f"Read {rows.table.places(doubtful)} as claims, though {column.name!r} calls them totals;"
                f" they are not the sum of other rows. Leave them out with {option('where')} if they are."
            )


def _mentions_total(cells: Cells, is_bare: bool = False) -> np.ndarray:
    """With `is_bare`, the cell must say nothing else."""
    content = (
        cells.content.lower()
        if cells.content.isascii()
        else vocabulary.plain(cells.content.decode()).encode()
    )
    if not any(word in content for word in _WORDS):
        return np.zeros(len(cells), bool)
    codes, shapes = distinct(re.sub(rb"\d+", b"9", content).decode().split("\0")[:-1])
    found = [set(re.findall(r"[^\W_]+", shape)) for shape in shapes]
    is_total = [
        bool(x & vocabulary.TOTAL) and (not is_bare or x <= vocabulary.TOTAL | {"grand"})
        for x in found
    ]
    return np.array(is_total)[codes]


def _add_up_to_the_rest(values: np.ndarray, is_marked: np.ndarray, tolerance: float) -> bool:
    marked, rest = values[is_marked].sum(), values[~is_marked].sum()
    is_few = 0 < is_marked.sum() <= len(values) * 0.6
    return bool(
        is_few and rest > 0 and np.isclose(marked, np.multiply(_LEVELS, rest), tolerance, 0).any()
    )


def _unlabelled_totals(rows: Rows, kept: np.ndarray, values: np.ndarray) -> Iterator[np.ndarray]:
    """Yield what each test finds. A few round amounts can add up by chance, so most must differ."""
    if len(np.unique(values[:3000])) < min(len(values), 3000) / 3 or len(kept) < 12:
        return
    for column in rows.layout.others:
        is_blank = rows.is_blank[kept, column.place]
        yield is_blank & (
            2 * is_blank.sum() < len(kept) and _add_up_to_the_rest(values, is_blank, _TOLERANCE)
        )
    yield _ends_of_groups(values)
    yield _ends_of_groups(values[::-1])[::-1]


def _ends_of_groups(values: np.ndarray) -> np.ndarray:
    """Flag the subtotals, if the whole table consists of groups that are each followed by their sum."""
    is_total, start, sizes, largest = np.zeros(len(values), bool), 0, list[int](), values.max()
    sums = [0.0]  # of the claims, up to each subtotal
    while size := _next_group(values[start:], largest):
        sums.append(sums[-1] + values[start + size])
        sizes.append(size)
        is_total[start + size], start = True, start + size + 1
        while start < len(values) and _is_higher_total(values[start], sums):
            is_total[start], start = True, start + 1
    groups, left = sum(size > 1 for size in sizes), len(values) - start
    return is_total & (groups >= 2 + (left > 0) and left <= 2 * max(sizes))


def _next_group(values: np.ndarray, largest: float) -> int:
    """Return the number of leading rows whose sum comes next, or 0. Several are preferred to one."""
    length = 64
    while True:
        sums = (own := values[:length]).cumsum()[:-1]
        sizes = np.flatnonzero((abs(own[1:] - sums) <= _TOLERANCE * sums) & (sums > 0)) + 1
        if (sizes > 1).any():
            return int(sizes[sizes > 1][0])
        if length >= len(values) or sums[-1] > 2 * largest:
            return sizes.size
        length *= 4


def _is_higher_total(value: float, sums: list[float]) -> bool:
    """Whether it is the sum of the claims in the last few groups."""
    earlier = sums[-1] - value
    place = bisect.bisect_left(sums, earlier - _TOLERANCE * value)
    return value > 0 and place < len(sums) and sums[place] <= earlier + _TOLERANCE * value
