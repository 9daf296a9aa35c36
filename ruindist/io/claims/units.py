"""Check that all amounts are in one currency and one unit."""

import re

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import distinct
from ruindist.io.claims.notes import quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.survey import label_key

_UNIT_WORDS = vocabulary.CURRENCY_CODES.union(
    vocabulary.THOUSANDS, vocabulary.MILLIONS, vocabulary.BILLIONS, ["in", "1", "s"]
)
_KEEP = option("units", "keep")
_JUMP, _FEWEST_BESIDE_JUMP = 30, 5


def settle_units(
    rows: Rows, dates: np.ndarray | None, lines: np.ndarray | None, options: Options
) -> None:
    """Bring columns in thousands or millions to the unit of the others, and refuse or warn of the rest."""
    if options.units == "keep":
        return
    _check_column_of_units(rows, options)
    _convert_columns(rows)
    if dates is not None:
        _check_for_jump(rows, dates, lines)


def _check_column_of_units(rows: Rows, options: Options) -> None:
    layout, table = rows.layout, rows.table
    if all(layout.columns[x].words & vocabulary.CURRENCIES for x in layout.amounts):
        return  # They have been converted, and the other column has the original currency.
    for column in layout.others:
        is_named = bool(
            column.words & vocabulary.CURRENCY
        ) and column.words <= vocabulary.CURRENCY | vocabulary.AMOUNT | vocabulary.IDENTIFIER | {
            "iso",
            "original",
        }
        if (
            column.kind != "text"
            or len(column.labels) > 200
            or not (is_named or any(map(_is_unit, column.labels)))
        ):
            continue
        texts = distinct(table.columns[column.place].texts(np.flatnonzero(rows.kept)))[1]
        labels = list(
            {label_key(x): x for x in texts if x and x.lower() not in vocabulary.MISSING}.values()
        )
        known = sum(map(_is_unit, labels))
        is_plainly_currency = is_named and not column.words & {
            "unit",
            "units",
            "einheit",
            "unite",
            "unita",
            "unidad",
        }
        if len(labels) < 2 or not (is_plainly_currency or known >= max(2, len(labels) / 2)):
            continue
        cause = (
            f"{column.name!r} shows several currencies or units ({quoted(labels)}). Convert the"
            f" amounts to one, or choose one with {option('where')}; if they are in one already, give {_KEEP}"
        )
        if not (options.amount or options.lines):
            raise table.error(cause)
        rows.notes.cautions.append(f"{cause}.")


def _is_unit(label: str) -> bool:
    words = vocabulary.words(label) or {label}
    if re.fullmatch(r"[A-Za-z]{0,3}[$€£¥]", label):
        return True
    return words <= _UNIT_WORDS and not words <= {"m", "k", "s", "1", "in", "mm", "fr"}


def _convert_columns(rows: Rows) -> None:
    table, places = rows.table, rows.layout.amounts
    # A first row with no amounts holds the units.
    has_units = not rows.kept[0] and not (rows.amounts[0] > 0).any()
    scales = [
        vocabulary.scale_in(f"{table.names[x]} ({table.cell(0, x) * has_units})") for x in places
    ]
    if len(set(scales)) < 2:
        return
    factors = np.array([vocabulary.MULTIPLES[x][0] if x else 1 for x in scales])
    rows.amounts *= (factors := factors / factors.min())
    changes = (
        f"{table.label(place)!r} is in {scale}, and is multiplied by {factor:,.0f}"
        for place, scale, factor in zip(places, scales, factors, strict=True)
        if factor > 1
    )
    rows.notes.cautions.append(
        f"The columns have different units: {'; '.join(changes)}. To read them as written, give {_KEEP}."
    )


def _check_for_jump(rows: Rows, dates: np.ndarray, lines: np.ndarray | None) -> None:
    """Warn if the amounts change by a large factor from some date on, as at a change of currency."""
    kept = np.flatnonzero(rows.kept & rows.is_dated)
    kept = kept[:: 1 + len(kept) // 20_000]
    kept = kept[np.argsort(dates[kept], kind="stable")]
    for place, values in list(zip(rows.layout.amounts, rows.amounts.T, strict=True))[:40]:
        own = kept[(values[kept] > 0) & (values[kept] < np.inf)]
        logs, groups = np.log(values[own]), np.zeros(len(own), int) if lines is None else lines[own]
        logs -= (np.bincount(groups, logs) / np.maximum(np.bincount(groups), 1))[
            groups
        ]  # Lines differ in size.
        cuts = np.flatnonzero(np.diff(dates[own]) > np.timedelta64(0)) + 1
        cuts = cuts[(cuts >= _FEWEST_BESIDE_JUMP) & (cuts <= len(own) - _FEWEST_BESIDE_JUMP)]
        if not cuts.size:
            continue
        cut = cuts[np.argmax(logs.cumsum()[cuts - 1] ** 2 / (cuts * (len(own) - cuts)))]
        before, after = logs[:cut], logs[cut:]
        change = abs(np.median(after) - np.median(before))
        error = np.sqrt(
            (before.var() * cut + after.var() * len(after))
            / (len(own) - 2)
            * (1 / cut + 1 / len(after))
        )
        if change > max(np.log(_JUMP), 6 * error):
            rows.notes.cautions.append(
                f"From {dates[own[cut]]}, the amounts in {rows.table.label(place)!r} are about"
                f" {np.exp(change):,.0f} times"
                f" {'larger' if after.mean() > before.mean() else 'smaller'}, as if their unit or"
                " currency had changed (to or from thousands, say). Convert them, or choose one"
                f" period with {option('where')}; {_KEEP} accepts them."
            )
