"""Find rows that repeat another row in every column."""

import numpy as np
import pandas as pd

from ruindist.io.claims.cells import distinct, pair_codes
from ruindist.io.claims.identifiers import codes_of, is_claim_number, is_code
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.rows import Rows

_LEAST_SHARE = 0.01  # of the amounts; fewer copies that cannot be proved are not worth a warning


def settle_duplicates(rows: Rows, dates: np.ndarray | None, options: Options) -> bool:
    """Drop copies of a numbered claim, and warn of other copies beyond chance. Return whether any went."""
    if options.duplicates == "keep" or (options.repeats and not options.duplicates):
        return False
    kept, table = np.flatnonzero(rows.kept), rows.table
    numbered = [x for x in rows.layout.others if is_claim_number(x) or is_code(x)]
    if (
        not (options.duplicates or numbered or dates is not None)
        or not (is_copy := _copies(rows, kept, dates)).any()
    ):
        return False
    copies, why = kept[is_copy], "a duplicate of an earlier row"
    if options.duplicates == "drop":
        rows.drop(copies, why)
        return True
    # Equal instalments repeat too, but then most rows do.
    for column in numbered[:6] if options.event is None and is_copy.mean() <= 0.5 else ():
        if codes_of(rows, column.place).max() + 1 == np.count_nonzero(~is_copy):
            rows.drop(
                copies,
                f"{why}, with the same {column.name!r}. To count them, give {option('duplicates', 'keep')}",
                matters=True,
            )
            return True
    sizes = np.nan_to_num(abs(rows.amounts[kept]).clip(max=1e200)).sum(axis=1)
    if (
        dates is not None
        and sizes[is_copy].sum() > _LEAST_SHARE * sizes.sum()
        and is_copy.sum() > _by_chance(dates[kept], sizes, is_copy)
    ):
        rows.notes.cautions.append(
            f"Read {table.places(copies)}, though each is {why} in all columns. Give"
            f" {option('duplicates', 'drop')} to leave them out, or {option('duplicates', 'keep')} if"
            " they are claims."
        )
    return False


def _copies(rows: Rows, kept: np.ndarray, dates: np.ndarray | None) -> np.ndarray:
    """Only the rows whose date and amounts recur are compared as text."""
    values = pd.DataFrame(rows.amounts[kept]).assign(
        date=0 if dates is None else dates[kept].astype(np.int64)
    )
    suspects = np.flatnonzero(
        pd.util.hash_pandas_object(values, index=False).duplicated(keep=False)
    )
    is_copy, codes = np.zeros(len(kept), bool), np.zeros(len(suspects), np.int64)
    for cells in rows.table.columns:
        if not suspects.size:
            return is_copy
        own = distinct(cells.texts(kept[suspects]))[0]
        codes = pair_codes(codes, own)
        recurs = np.bincount(codes)[codes] > 1
        suspects, codes = suspects[recurs], codes[recurs]
    is_copy[suspects] = pd.Series(codes).duplicated()
    return is_copy


def _by_chance(dates: np.ndarray, sizes: np.ndarray, is_copy: np.ndarray) -> float:
    """Return a number of copies that independent dates and amounts would hardly pass."""

    def pairs(values: np.ndarray) -> float:
        counts = np.unique(values, return_counts=True)[1].astype(float)
        return float(counts @ (counts - 1) / 2)

    originals = np.count_nonzero(~is_copy)
    mean = pairs(dates) * pairs(sizes[~is_copy]) / max(originals * (originals - 1) / 2, 1)
    return 2 * mean + 4 * np.sqrt(mean)
