"""Find the rows that are totals or subtotals of other rows, by their labels and by their sums."""

import re

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import distinct
from ruindist.io.claims.header import is_value
from ruindist.io.claims.rows import Rows

_SUMMARY = vocabulary.TOTAL | vocabulary.STATISTICS
_SUMMARY_WORD = re.compile("|".join(sorted({word[:4] for word in _SUMMARY})))
_TOTAL_WORD = re.compile("|".join(sorted(vocabulary.TOTAL)))


def drop_totals(rows: Rows) -> None:
    kept = np.flatnonzero(rows.kept)
    if rows.has_dates:
        undated = kept[~rows.is_dated[kept]]
        cells = zip(*(column.texts(undated) for column in rows.table.columns), strict=True)
        suspects = undated[[bool(_SUMMARY_WORD.search(" ".join(x).lower())) for x in cells]]
        named = [row for row in suspects.tolist() if _is_summary(rows, row)]
        adding = undated[_adds_up(rows, undated, 1e-5) & ~np.isin(undated, named)]
        rows.drop(named, "a total or summary, by its name")
        rows.drop(adding, "no date, and the total of the rows above", matters=True)
    else:
        _drop_named_totals(rows, kept)
    _drop_total_at_an_end(rows)


def _is_summary(rows: Rows, row: int) -> bool:
    """Return whether the row is labelled as a total or a statistic.

    A claim's description may mention a total loss, so the label must stand nearly alone.
    """
    texts = rows.texts(row)
    wording = [text for text in texts if text and not is_value(text)]
    for text in wording:
        words = vocabulary.words(text)
        is_alone = len(wording) == 1 or words <= _SUMMARY | {"grand"}
        is_label = is_alone or text == texts[rows.layout.date[0]]
        if words & _SUMMARY and is_label and words != {"total", "loss"}:
            return True
    return False


def _adds_up(rows: Rows, marked: np.ndarray, tolerance: float) -> np.ndarray:
    """Return whether each marked row is a subtotal or the total of the unmarked rows."""
    if not len(marked):
        return np.zeros(0, bool)
    values = np.nan_to_num(rows.amounts, posinf=0, neginf=0).clip(-1e200, 1e200)
    is_plain = rows.kept.copy()
    is_plain[marked] = False
    running = np.cumsum(values * is_plain[:, None], axis=0)
    sums = np.diff(running[marked], axis=0, prepend=0), running[-1]
    near = [np.isclose(values[marked], x, tolerance, 0).all(axis=1) for x in sums]
    return (near[0] | near[1]) & values[marked].any(axis=1)


def _drop_named_totals(rows: Rows, kept: np.ndarray) -> None:
    """Drop the rows labelled as totals from a table with no dates.

    `Total` may also be a kind of loss, so the sums are checked too.
    """
    is_named, is_label = np.zeros((2, len(rows.table)), bool)
    for place, column in enumerate(rows.table.columns):
        is_amount = place in rows.layout.amounts
        if is_amount or not _TOTAL_WORD.search(column.content.decode().lower()):
            continue
        codes, texts = distinct(column.texts())
        words = [
            vocabulary.words(x) if _TOTAL_WORD.search(x.lower()) else frozenset() for x in texts
        ]
        is_named |= np.array([bool(x & vocabulary.TOTAL) for x in words])[codes]
        labels = [bool(x) and x <= vocabulary.TOTAL | {"grand"} for x in words]
        is_label |= np.array(labels)[codes]
    named = kept[is_named[kept]]
    if not len(named):
        return
    adds_up = _adds_up(rows, named, 1e-3)
    is_total = (adds_up | is_label[named]) & (adds_up.mean() >= 0.5)
    if is_label[kept].sum() == 1:
        is_total |= is_label[named] & np.isin(named, kept[[0, -1]])
    rows.drop(named[is_total], "a total, by its name")
    if len(doubtful := named[~is_total]):
        rows.notes.cautions.append(
            f"Read {rows.table.places(doubtful)} as claims: they mention a total,"
            " but are not the sum of other rows."
        )


def _drop_total_at_an_end(rows: Rows) -> None:
    """Drop the first or last row if it is the sum of all the others.

    In a short file that may happen by chance, so a label or a blank cell is needed too.
    """
    kept = np.flatnonzero(rows.kept)
    if len(kept) < 3:
        return
    for row, neighbour in (kept[[-1, -2]], kept[[0, 1]]):
        others = np.arange(len(rows.table)) != row
        has_gap = rows.is_blank[row] & ~rows.is_blank[neighbour]
        is_marked = np.delete(has_gap, rows.layout.amounts).any()
        labels = {vocabulary.folded(text).rstrip(":") for text in rows.texts(row)}
        is_named = bool(labels & vocabulary.TOTAL)
        is_long = len(kept) > (10 if rows.is_dated[row] else 5)
        total = np.nansum(rows.amounts[rows.kept & others].clip(-1e200, 1e200), axis=0)
        is_sum = total.any() and np.allclose(np.nan_to_num(rows.amounts[row]), total, 1e-5, 0)
        if is_sum and (is_named or is_long or (is_marked and not rows.is_dated[row])):
            rows.drop([row], "the total of all other rows", matters=True)
            return
