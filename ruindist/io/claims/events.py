"""Make events of rows: spread a long table over its lines, and join the rows of one event."""

import numpy as np

from ruindist.core import limits
from ruindist.errors import unknown
from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import distinct, shown
from ruindist.io.claims.layout import label_key
from ruindist.io.claims.notes import quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.rows import Rows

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


def event_codes(rows: Rows, dates: np.ndarray | None, options: Options) -> np.ndarray:
    """Return the event number, from 0, of each row that is kept."""
    place = rows.layout.event
    if place is None:
        return np.arange(rows.kept.sum())
    if dates is not None and place in rows.layout.date:
        return np.unique(dates[rows.kept], return_inverse=True)[1]
    rows.refuse(rows.is_blank[:, place], place, "the name of an event", options)
    return distinct(rows.table.columns[place].texts(np.flatnonzero(rows.kept)))[0]


def joined(rows: Rows, events: np.ndarray, lines: np.ndarray | None, width: int) -> np.ndarray:
    """Sum the amounts of each event's rows, and return them indexed [event, line]."""
    count, amounts = int(events.max()) + 1, rows.amounts[rows.kept]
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
