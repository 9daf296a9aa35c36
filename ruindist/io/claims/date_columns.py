"""Choose the column that says when each claim occurred."""

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.dates import DAYS_PER_YEAR
from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.survey import Column, names_of
from ruindist.io.claims.table import Table


def choose_date(
    table: Table, free: list[Column], options: Options, needed: bool, notes: Notes
) -> list[int]:
    """Return no column, one, or that of the year with those of the month and perhaps the day."""
    if options.date is not None:
        return _with_parts(table.find(options.date), free)
    every = [x for x in free if x.kind == "date"]
    dated = [x for x in every if not _is_named_unrelated(x)]
    if not dated:
        for column in free:
            is_named = column.words & {"date", "datum", "fecha"} and "to" not in column.words
            if needed and is_named and column.kind not in ("empty", "date"):
                return [column.place]  # so that the cells that cannot be read are named
        return []
    fitting = [x for x in dated if _is_named_loss(x) or not _is_unrelated(x, dated)] or dated
    best = max(map(_rank, fitting))
    tied = [column for column in fitting if _rank(column) == best]
    is_doubtful = (
        len(tied) > 1
        or best[0] < 0
        or (len(fitting) < len(dated) and not any(map(_is_named_loss, tied)))
    )
    tied = [x for x in tied if not any(_is_policy_start(x, other) for other in tied)] or tied
    first = [x for x in tied if not any(_is_often_before(other, x) for other in tied)]
    if not first and needed:
        raise table.error(f"{names_of(tied)} all hold dates; choose one with {option('date')}")
    chosen = (first or tied)[0]
    if len(every) > 1 or is_doubtful:
        others = [column for column in every if column is not chosen]
        (notes.cautions if needed and is_doubtful else notes.facts).append(
            f"{chosen.name!r} is taken for when the event"
            f" began{f', and not {names_of(others)}' * bool(others)}; {option('date')} chooses another."
        )
    return _with_parts(chosen.place, free)


def _is_named_loss(column: Column) -> bool:
    return bool(column.words & vocabulary.START - vocabulary.BEGINNING)


def _is_named_unrelated(column: Column) -> bool:
    return bool(column.words & vocabulary.UNRELATED_DATE) and not column.words & vocabulary.START


def _rank(column: Column) -> tuple[int, bool, bool]:
    is_late = bool(column.words & vocabulary.NOT_START)
    return -is_late, column.precision != "year", bool(column.words & vocabulary.START)


def _days(column: Column) -> np.ndarray:
    return np.where(np.isnat(column.dates), np.nan, column.dates.astype(float))


def _lags(earlier: Column, later: Column) -> np.ndarray:
    lags = _days(later) - _days(earlier)
    return lags[~np.isnan(lags)]


def _is_often_before(one: Column, other: Column) -> bool:
    """A few mistyped dates in a long file do not count."""
    lags = _lags(one, other)
    return bool(np.count_nonzero(lags > 0) > 0.02 * np.count_nonzero(lags))


def _is_unrelated(column: Column, dated: list[Column]) -> bool:
    """Whether it is one date throughout, or lies years before another and spreads far wider.

    The first is the date of an export. The second is a date of birth, of construction, or of a first policy.
    """
    if not (own := _days(column)[~np.isnat(column.dates)]).size or (
        own.size > 5 and not np.ptp(own)
    ):
        return True
    for other in dated:
        if (lags := _lags(column, other)).size < 4 or np.median(lags) < 2 * DAYS_PER_YEAR:
            continue
        spans = [np.ptp(np.nanquantile(_days(x), [0.05, 0.95])) for x in (column, other)]
        if spans[1] > 0 and spans[0] > 1.25 * spans[1] + DAYS_PER_YEAR:
            return True
    return False


def _is_policy_start(column: Column, other: Column) -> bool:
    """Whether the other date falls evenly within the following year. Delays in reporting are skewed."""
    lags = _lags(column, other)
    return (
        lags.size >= 15
        and lags.min() >= 0
        and 300 < lags.max() <= 366
        and 120 < np.median(lags) < 250
    )


def _with_parts(place: int, free: list[Column]) -> list[int]:
    """Return the date column and, if it holds years, the matching month and day columns."""
    places = [place]
    for year in (x for x in free if x.place == place and x.is_whole_within(1000, 3000)):
        for names, most in ((vocabulary.MONTH, 12), (vocabulary.DAY, 31)):
            stem = year.words - vocabulary.YEAR
            named = [x for x in free if x.words & names and x.words - names == stem]
            found = [x.place for x in named if x.is_whole_within(1, most)]
            if not found:
                break
            places.append(found[0])
    return places
