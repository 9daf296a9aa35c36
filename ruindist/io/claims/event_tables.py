"""Read a catastrophe model's event loss table: find its columns, and check its rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ruindist.core import limits
from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import distinct
from ruindist.io.claims.filters import chosen_rows
from ruindist.io.claims.layout import Layout
from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import Options
from ruindist.io.claims.reader import read_table
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.survey import survey
from ruindist.io.claims.table import Table
from ruindist.io.claims.totals import drop_totals
from ruindist.io.claims.values import read_amounts

Named = Mapping[str, tuple[str, ...] | Literal[False]]  # by key: its columns, or False for none

_SD = "(sd|std|stdev|sdev|stddev|stddeviation|standarddev|standarddeviation|sigma)"
_USUAL = {
    "event": "(event|evt)(id|no|nr|num|number)?|id",
    "rate": "(mean)?(annual|yearly|ann)?(event|occurrence)?(rate|frequency|freq)|lambda",
    "mean": "(mean|expected|average|avg)?(event)?loss|lossmean|mean|perspvalue",
    "sd": f"(total|loss)?{_SD}(of)?(loss|total)?",
    "exposure": "exposure(value)?|exposedvalue|exp(value|val)?|max(imum)?loss",
}
_PARTS = [f"{_SD}{x}|{x}{_SD}" for x in ("(i|ind|indep|independent)", "(c|cor|corr|correlated)")]
_SPREAD = re.compile("^sd|sd$|std|dev$|deviation|sigma|variance|variation|^(loss)?co?v(loss)?$")
_PERIOD = re.compile("(sim|simulation|simulated)?(year|period|trial)(id|no|number)?")
_MEANINGS = {
    "event": "event's id",
    "rate": "yearly rate",
    "mean": "mean loss",
    "sd": "standard deviation",
    "exposure": "exposure",
}


@dataclass(frozen=True)
class EventColumns:
    """The numbers under each key that the table has, as [event, part], and where they came from."""

    numbers: dict[str, np.ndarray]
    table: Table
    rows: np.ndarray
    cautions: list[str]

    def places(self, events: np.ndarray) -> str:
        return self.table.places(self.rows[events])


def read_events(
    path: Path, options: Options, named: Named, where: Mapping[str, str]
) -> EventColumns:
    """Read the rows that have the text of `where` in each of its columns."""
    notes = Notes()
    table = read_table(path, options, notes)
    found = _find_columns(table, named, notes)
    ids = found.pop("event")
    places = [place for own in found.values() for place in own]
    layout = Layout(survey(table), places)
    rows = Rows(
        table, layout, read_amounts(table, layout.columns, places, options, notes), None, notes
    )
    rows.drop_non_data()
    drop_totals(rows)
    rows.refuse_ragged()
    rows.kept &= chosen_rows(table, Options.checked(where=where))
    for place, values in zip(places, rows.amounts.T, strict=True):
        is_bad = ~((values >= 0) & (values <= limits.MAGNITUDE))
        rows.refuse(is_bad, place, "a number of at least 0", options)
    for place in ids:
        rows.refuse(rows.is_blank[:, place], place, "an event's id", options)
        _refuse_repeats(rows, place, places)
    if not (kept := np.flatnonzero(rows.kept)).size:
        raise table.error("it has no events under its header")
    numbers = {
        key: rows.amounts[kept][:, [places.index(x) for x in own]]
        for key, own in found.items()
        if own
    }
    return EventColumns(numbers, table, kept, notes.cautions)


def _bare(header: str) -> str:
    """The header's letters and digits, without a currency or a remark in brackets.

    Brackets that name a part of the standard deviation stay, and so do those that give a scale.
    """
    telling = vocabulary.SCALES | {
        "000",
        "pct",
        "i",
        "c",
        "independent",
        "correlated",
        "ind",
        "corr",
    }
    header = re.sub(
        r"[(\[].*?[)\]]", lambda x: x[0] * bool(vocabulary.words(x[0]) & telling), header
    )
    words = re.findall(r"[^\W_]+", vocabulary.plain(header.replace("%", " pct")))
    return "".join(x for k, x in enumerate(words) if not k or x not in vocabulary.CURRENCIES)


def _find_columns(table: Table, named: Named, notes: Notes) -> dict[str, list[int]]:
    found = {key: [table.find(name) for name in names or ()] for key, names in named.items()}
    taken = [place for own in found.values() for place in own]
    if len(set(taken)) < len(taken):
        raise table.error(f"a column is named twice among {table.labels(taken)}")
    free = {place: _bare(name) for place, name in enumerate(table.names) if place not in taken}

    def matching(pattern: str | re.Pattern[str]) -> list[int]:
        return [place for place, name in free.items() if re.fullmatch(pattern, name)]

    for key in (key for key in _USUAL if key not in named):
        found[key] = matching(_USUAL[key])
        if key == "event":  # a bare `ID` beside an `EventID` only numbers the rows
            found[key] = [x for x in found[key] if free[x] != "id"] or found[key]
        if len(found[key]) > 1:
            raise table.error(
                f"{table.labels(found[key])} may each hold the {_MEANINGS[key]}; choose one with the "
                f"key `{key}`"
            )
    if not found["rate"] and (periods := matching(_PERIOD)):
        raise table.error(
            f"it has {table.labels(periods)} and no rates, like a period (year) loss table. Add a "
            "column of rates, each 1 / the number of simulated years, name it with the key `rate`, and "
            "give `event = false`; or read the losses as an empirical law"
        )
    for key in ("rate", "mean"):
        if not found[key]:
            seen = table.labels(range(len(table.names)))
            raise table.error(
                f"no column is plainly the {_MEANINGS[key]}, among {seen}; name it with the "
                f"key `{key}`"
            )
    if "sd" not in named:
        spreads = [place for place, name in free.items() if _SPREAD.search(name)]
        found["sd"] = _deviations(table, found["sd"], [matching(x) for x in _PARTS], spreads)
    if found["sd"] and not found["exposure"]:
        raise table.error(
            f"{table.labels(found['sd'])} gives a standard deviation, but no column is plainly the "
            "exposure that bounds the loss; name it with the key `exposure`, or give `sd = false` to use "
            "the means alone"
        )
    if found["exposure"] and not found["sd"] and "sd" not in named:
        notes.cautions.append(
            "It has an exposure but no standard deviation, so each loss is its mean. Name that column with "
            "the key `sd`, or give `sd = false`."
        )
    return {key: found[key] for key in _USUAL}


def _deviations(
    table: Table, whole: list[int], parts: list[list[int]], spreads: list[int]
) -> list[int]:
    """The column of the standard deviation, or those of its two parts. None is passed over unasked."""
    if whole and not any(parts):
        return whole
    if not whole and all(len(own) == 1 for own in parts):
        return [own[0] for own in parts]
    if doubtful := sorted({*whole, *spreads, *(place for own in parts for place in own)}):
        raise table.error(
            f"it is unclear how {table.labels(doubtful)} should give the standard deviation; with the "
            "key `sd`, name its column or list the two that add up to it, or give `sd = false` to use "
            "the means alone"
        )
    return []


def _refuse_repeats(rows: Rows, place: int, numeric: list[int]) -> None:
    table, kept = rows.table, np.flatnonzero(rows.kept)
    codes, texts = distinct(table.columns[place].texts(kept))
    if len(texts) == kept.size:
        return
    second = int(np.argmax(codes != np.arange(kept.size)))  # codes count up until one repeats
    first, again = kept[codes[second]], kept[second]
    others = (x for x in range(len(table.names)) if x not in numeric)
    differing = [x for x in others if table.cell(first, x) != table.cell(again, x)]
    example = "".join(
        f', such as where = {{ "{table.label(x)}" = "{table.cell(again, x)}" }}'
        for x in differing[:1]
    )
    raise table.error(
        f"the event {table.cell(again, place)!r} is also in {table.places([first])}, so its rate would count "
        f"twice. Choose rows with the key `where`{example}, or give `event = false` if each row is "
        "an event of its own",
        again,
        place,
    )
