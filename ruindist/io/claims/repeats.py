"""Decide whether a claim's rows are payments, which add up, or valuations, of which the last counts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ruindist.io.claims import vocabulary
from ruindist.io.claims.amounts import Amounts
from ruindist.io.claims.cells import pair_codes
from ruindist.io.claims.dates import Dates
from ruindist.io.claims.identifiers import codes_of, repeated_identifier
from ruindist.io.claims.notes import quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.survey import Column

_STOCKS = frozenset(["incurred", "cumulative", "ultimate", "reserve", "total"])  # unlike payments
_SEPARATE, _SUM, _LATEST = (option("repeats", x) for x in ("separate", "sum", "latest"))


class Repeats(NamedTuple):
    """`event` is the column by which rows are joined. `options` would settle the same without a guess."""

    event: int | None
    options: dict[str, Any]


def settle_repeats(
    rows: Rows, dates: np.ndarray | None, lines: np.ndarray | None, options: Options
) -> Repeats:
    """Choose the column of events. The amounts of any valuation but a claim's last are set to 0."""
    table, event = rows.table, rows.layout.event
    if (
        options.repeats == "separate"
        or not rows.kept.any()
        or (event is not None and options.repeats == "sum")
    ):
        return Repeats(event, {})
    found = repeated_identifier(rows, dates)
    is_asked = bool(options.repeats or options.valuation)
    if event is not None and not (found and found.is_certain):
        place, codes = event, codes_of(rows, event)
    elif found:
        place, codes = found.column.place, found.codes
    elif options.repeats == "latest" or options.valuation:
        raise table.error(
            f"no column plainly numbers the claims and repeats; name it with {option('event')}"
        )
    else:
        return Repeats(None, {})
    claims = codes if lines is None else pair_codes(codes, lines[rows.kept])
    name, counts = (
        table.label(place),
        f"{len(codes):,} rows have only {codes.max() + 1:,} different values of",
    )
    if (
        event is None
        and not is_asked
        and found
        and not (found.is_certain and claims.max() + 1 < len(claims))
    ):
        rows.notes.cautions.append(
            f"Each row is read as an event, though the {counts} {name!r}. If rows with the same value"
            f" are one claim or event, give {option('event', name)}; if not, {_SEPARATE}."
        )
        return Repeats(None, {"repeats": "separate"})
    event = place if event is None else event
    # The option would refuse a row with no number, which is now a claim of its own.
    settled = {} if rows.is_blank[rows.kept, event].any() else {"event": table.label(event)}
    if claims.max() + 1 == len(claims):
        return Repeats(event, settled)
    history = None if options.repeats == "sum" else _history(rows, claims, options)
    if history and history.is_cumulative:
        rows.amounts[np.flatnonzero(rows.kept)[history.earlier]] = 0
        by = f"by {history.column.name!r}" if history.column else "in the file"
        (rows.notes.facts if is_asked else rows.notes.cautions).append(
            f"The {counts} {name!r}, and are read as valuations of each claim: only the latest {by}"
            f" counts. If they are payments, give {_SUM}."
        )
        return Repeats(
            event,
            settled
            | {"repeats": "latest"}
            | ({"valuation": history.column.name} if history.column else {}),
        )
    doubt = (history.doubt + _kinds_of_row(rows, claims, options)) if history else ""
    if not is_asked and (doubt or options.event is None):
        rows.notes.cautions.append(
            f"The {counts} {name!r}, and the rows of each are added up.{doubt} If each row gives the"
            f" claim's whole amount so far, give {_LATEST}; if they are different claims, {_SEPARATE}."
        )
    return Repeats(event, settled | {"repeats": "sum"})


def _kinds_of_row(rows: Rows, claims: np.ndarray, options: Options) -> str:
    """Return a sentence on a column that sorts a claim's rows into kinds, which may not all be payments."""
    has_negatives = (rows.amounts[rows.kept] < 0).any()
    for column in (x for x in rows.layout.others if x.kind == "text" and 1 < len(x.labels) <= 12):
        labels = sorted(set(column.cells) - {""})
        words = [vocabulary.words(label) for label in labels]
        is_suspect = any("reserve" in x or ("recovered" in x and not has_negatives) for x in words)
        if is_suspect or (options.event is None and not has_negatives):
            codes = codes_of(rows, column.place)
            if pair_codes(claims, codes).max() + 1 > 1.05 * (claims.max() + 1):
                return (
                    f" They are of several kinds in {column.name!r} ({quoted(labels)}); a recovery must be"
                    f" negative, and {option('where')} can leave out a kind."
                )
    return ""


class _History(NamedTuple):
    column: Column | None  # that orders a claim's rows; None for the order of the file
    earlier: np.ndarray  # the rows, among those kept, that a later one of the same claim follows
    is_cumulative: bool
    doubt: str


def _history(rows: Rows, claims: np.ndarray, options: Options) -> _History:
    """Order each claim's rows, and judge from names and values whether an amount includes the earlier
    ones."""
    column, times = _order_of_rows(rows, claims, options)
    order = np.lexsort([times, claims])
    is_step = np.diff(claims[order]) == 0
    earlier, later = order[:-1][is_step], order[1:][is_step]
    if options.repeats == "latest" or options.valuation:
        _refuse_unordered(rows, column, times, earlier, later)
        return _History(column, earlier, True, "")
    sizes = np.nan_to_num(rows.summed()[rows.kept].clip(-1e200, 1e200)).sum(axis=1)
    before, after = (x[sizes[earlier] != 0] for x in (sizes[earlier], sizes[later]))
    if not before.size:
        return _History(column, earlier, False, "")
    # Independent payments keep three quarters of the last one's size about 60% of the time.
    persistence = np.mean((after >= 0.75 * before) & (before > 0))
    words = frozenset().union(*(rows.layout.columns[x].words for x in rows.layout.amounts))
    is_named = bool(column and column.words & vocabulary.VALUATION)
    is_stock = bool(words & _STOCKS)
    is_last = times[later[~np.isin(later, earlier)]] == np.nanmax(times)
    ends_together = bool(
        column and column.kind == "date" and len(is_last) >= 3 and is_last.mean() >= 0.5
    )
    is_rising = (
        len(before) >= 12
        and np.mean(after >= before) >= 0.97
        and np.mean(after > 1.01 * before) >= 0.5
    )
    signs = is_named + is_stock + ends_together
    is_cumulative = is_rising or (signs and persistence >= (0.8 if signs == 1 else 0.5))
    is_cumulative = is_cumulative and not words & vocabulary.MOVEMENT and np.mean(sizes < 0) < 0.02
    if is_cumulative and np.mean(times[earlier] < times[later]) >= 0.98:
        return _History(column, earlier, True, "")
    doubt = ""
    if column and (is_named or ends_together):
        doubt = f" {column.name!r} suggests that they are valuations, but the amounts do not."
    elif np.mean(after == before) > 0.9:
        doubt = " They have equal amounts, as duplicates would."
    return _History(column, earlier, False, doubt)


def _order_of_rows(
    rows: Rows, claims: np.ndarray, options: Options
) -> tuple[Column | None, np.ndarray]:
    """Return the column that tells a claim's rows apart in time, with its values for the rows kept."""
    layout = rows.layout
    if options.valuation:
        column = layout.columns[rows.table.find(options.valuation)]
        return column, _times(rows, column, options)
    candidates = [
        x
        for x in layout.columns
        if x.kind == "date"
        or (x.kind == "number" and x.words & vocabulary.VALUATION and x.place not in layout.amounts)
    ]
    candidates.sort(key=lambda x: (not x.words & vocabulary.VALUATION, len(x.labels)))
    for column in candidates[:6]:
        times = _times(rows, column, options)
        if (
            pd.DataFrame({"claim": claims, "time": times}).duplicated().sum()
            <= (len(claims) - claims.max() - 1) / 2
        ):
            return column, times
    return None, np.arange(len(claims), dtype=float)


def _times(rows: Rows, column: Column, options: Options) -> np.ndarray:
    cells = rows.table.columns[column.place]
    if column.kind != "date":
        return Amounts(cells).values(column.decimal or ".")[rows.kept]
    dates = Dates(cells, takes_short_years=True)
    days = (
        dates.values(options.date_order)
        if options.date_order
        else next(iter(dates.readings().values()))
    )
    return np.where(np.isnat(days), np.nan, days.astype(float))[rows.kept]


def _refuse_unordered(
    rows: Rows, column: Column | None, times: np.ndarray, earlier: np.ndarray, later: np.ndarray
) -> None:
    """Two different amounts at a claim's last valuation, or one with no time, leave the latest unknown."""
    kept = np.flatnonzero(rows.kept)
    differs = (rows.amounts[kept[earlier]] != rows.amounts[kept[later]]).any(axis=1)
    is_unknown = ~(times[earlier] < times[later]) & differs & ~np.isin(later, earlier)
    if column and is_unknown.any():
        first, second = (kept[x[is_unknown][0]] for x in (earlier, later))
        raise rows.table.error(
            f"it cannot be told whether this row or {rows.table.places([first])} is the claim's latest; see"
            f" {option('valuation')} and {option('where')}",
            second,
            column.place,
        )
