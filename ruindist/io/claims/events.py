"""Make events of rows: spread a long table over its lines, and join the rows of one event."""

import numpy as np

from ruindist.core import limits
from ruindist.errors import unknown
from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import distinct, shown
from ruindist.io.claims.identifiers import codes_of
from ruindist.io.claims.notes import quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.survey import label_key

_MOST_CREDITS = 0.2  # as a share of the events
_MOST_AMOUNTS = 250_000_000  # events x lines


def line_codes(rows: Rows, place: int, options: Options) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the names of the lines and each row's line number. Other lines' rows are dropped."""
    codes, texts = distinct(rows.table.columns[place].texts())
    keys = [label_key(shown(text)) for text in texts]
    wanted = {label_key(name): name for name in options.lines or ()}
    total_keys = {x for x in keys if vocabulary.plain(x).removeprefix("grand") in vocabulary.TOTAL}
    totals = [key in total_keys and key not in wanted for key in keys]
    rows.drop(np.flatnonzero(rows.kept & np.array(totals)[codes]), "a total, by its line")
    rows.refuse(rows.is_blank[:, place], place, "the name of a line", options)
    counts = np.bincount(codes[rows.kept], minlength=len(texts))
    spellings: dict[str, list[str]] = {}
    for index in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
        spellings.setdefault(keys[index], []).append(vocabulary.tidied(shown(texts[index])))
    rows.table.require_legible(own[0] for own in spellings.values())
    for key in wanted.keys() - spellings.keys():
        known = (texts[0] for texts in spellings.values())
        raise rows.table.error(unknown("line", wanted[key], known), column=place)
    names = wanted or {key: spellings[key][0] for key in sorted(spellings)}
    if len(names) > limits.LINES:
        raise rows.table.error(
            f"it names more than {limits.LINES:,} lines; see {option('line')}", None, place
        )
    for key, name in names.items():
        if len(set(spellings[key])) > 1:
            rows.notes.facts.append(
                f"{quoted(dict.fromkeys(spellings[key]))} are read as one line, {name!r}."
            )
    numbers = {key: number for number, key in enumerate(names)}
    lines = np.array([numbers.get(key, -1) for key in keys])[codes]
    rows.drop(np.flatnonzero(rows.kept & (lines < 0)), "not of the chosen lines")
    return tuple(names.values()), lines


def event_codes(rows: Rows, place: int | None, dates: np.ndarray | None) -> np.ndarray:
    """Return the event number, from 0, of each row that is kept. `place` is the column of events."""
    if place is None:
        return np.arange(rows.kept.sum())
    if dates is not None and place in rows.layout.date:
        return np.unique(dates[rows.kept], return_inverse=True)[1]
    return codes_of(rows, place)


def without_credits(rows: Rows, events: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Set to 0 the amounts whose recoveries pass their payments. Many mean that the signs are reversed."""
    if (
        amounts.min() >= 0
        and not (rows.amounts < 0).any()
        and len(rows.layout.amounts) == len(rows.layout.sums)
    ):
        return amounts
    sizes = np.bincount(events, abs(rows.amounts[rows.kept]).sum(axis=1))
    amounts[abs(amounts) < 1e-12 * sizes[:, None]] = 0  # rounding, where a payment was reversed
    if not (is_credit := amounts.min(axis=1) < 0).any():
        return amounts
    places = np.flatnonzero(rows.kept)[is_credit[events]]
    if is_credit.mean() > _MOST_CREDITS:
        raise rows.table.error(
            f"the amounts of {is_credit.sum():,} of {len(amounts):,} events add up to less than 0"
            f" ({rows.table.places(places)}). Payments must be positive, and recoveries negative;"
            f" {option('bad_rows', 'skip')} leaves out negative rows"
        )
    rows.notes.cautions.append(
        f"Read 0 for events whose amounts add up to less than 0: {rows.table.places(places)}."
    )
    return np.maximum(amounts, 0)


def joined(rows: Rows, events: np.ndarray, lines: np.ndarray | None, width: int) -> np.ndarray:
    """Sum the amounts of each event's rows, and return them indexed [event, line]."""
    count, amounts = int(events.max()) + 1, rows.summed()[rows.kept]
    if count * width > _MOST_AMOUNTS:
        raise rows.table.error(
            f"{count:,} events in {width:,} lines are too many; choose some with {option('lines')}"
        )
    if lines is None:
        return np.column_stack([np.bincount(events, column) for column in amounts.T])
    places = events * width + lines[rows.kept]
    return np.bincount(places, amounts[:, 0], count * width).reshape(count, width)


def first_dates(events: np.ndarray, dates: np.ndarray) -> np.ndarray:
    first = np.full(events.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(first, events, dates.view(np.int64))
    return first.view("M8[D]")
