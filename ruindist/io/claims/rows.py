"""Sort the rows into claims and the rest. Each row is used, noted or refused."""

import numpy as np

from ruindist.core import limits
from ruindist.io.claims import vocabulary
from ruindist.io.claims.header import is_value
from ruindist.io.claims.layout import Layout
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.table import Table


class Rows:
    def __init__(
        self,
        table: Table,
        layout: Layout,
        amounts: np.ndarray,
        dates: np.ndarray | None,
        notes: Notes,
    ) -> None:
        self.table, self.layout, self.amounts, self.notes = table, layout, amounts, notes
        self.kept = np.ones(len(table), bool)
        self.has_dates = dates is not None
        self.is_dated = np.zeros(len(table), bool) if dates is None else ~np.isnat(dates)
        self.is_blank = np.array([column.equal("") for column in table.columns]).T
        self.has_amount = ~np.isnan(amounts).all(axis=1)

    def drop(self, rows: np.ndarray | list[int], why: str, matters: bool = False) -> None:
        if len(rows):
            self.kept[rows] = False
            notes = self.notes.cautions if matters else self.notes.facts
            notes.append(f"Passed over {self.table.places(rows)}: {why}.")

    def texts(self, row: int) -> list[str]:
        return [self.table.cell(row, place) for place in range(len(self.table.names))]

    def drop_non_data(self) -> None:
        """Drop empty rows, repeated headers, headings and footers."""
        self.drop(np.flatnonzero(self.is_blank.all(axis=1) & ~self.table.overflows), "empty")
        is_claim = self.is_dated | self.has_amount
        top = int(self.kept.argmax())
        if self.has_dates and not any(map(str.isdigit, "".join(self.texts(top)))):
            is_claim[top] = False  # units, of which a dash would pass for 0
        if not is_claim.any():
            return
        first, last = np.flatnonzero(is_claim)[[0, -1]]
        header = list(map(vocabulary.folded, self.table.names))
        place = self.layout.amounts[0]
        is_repeat = ~self.is_dated & self.table.columns[place].equal(self.table.names[place])
        headers, remarks = [], []
        for row in np.flatnonzero(is_repeat | (self.kept & ~is_claim)).tolist():
            texts = self.texts(row)
            if list(map(vocabulary.folded, texts)) == header:
                headers.append(row)
            elif not is_claim[row] and self._is_remark(texts, is_outside=not first < row < last):
                remarks.append(row)
        self.drop(headers, "the header again")
        texts = [" ".join(filter(None, self.texts(row))) for row in remarks[:31]]
        self.drop(remarks, f"text with no date or amount ({quoted(texts)})", matters=True)

    def _is_remark(self, texts: list[str], is_outside: bool) -> bool:
        """Return whether a row with no date or amount is a remark, not an incomplete claim."""
        own = [texts[place] for place in self.layout.amounts]
        if any(text.lower() in vocabulary.MISSING or text.startswith("#") for text in own):
            return False
        filled = [text for text in texts if text]
        if self.has_dates:
            return is_outside or (len(filled) == 1 and not any(own))
        if self.layout.line is not None and not is_outside:
            return False
        is_alone = len(filled) == 1 and not is_value(filled[0])
        is_wording = all(own) and not any(map(str.isdigit, "".join(own)))
        is_footnote = is_alone and (not any(own) or len(filled[0].split()) > 2)
        return is_outside and (is_wording or is_footnote)

    def refuse_ragged(self) -> None:
        """Refuse a row with too many fields, since an unquoted delimiter shifts later cells."""
        table, width = self.table, len(self.table.names)
        fewest = table.fields[self.kept].min(initial=10**9)
        is_ragged = self.kept & (table.overflows | (table.fields > max(width, fewest)))
        if is_ragged.any():
            row = int(is_ragged.argmax())
            raise table.error(
                f"it has {table.fields[row]} fields, but the header has {width}; put quotation marks"
                f" around a cell that holds {table.delimiter!r}",
                row,
            )

    def summed(self) -> np.ndarray:
        """Return the amounts as [row, line], where a line may be a sum of columns."""
        sums, places = self.layout.sums, {x: k for k, x in enumerate(self.layout.amounts)}
        if len(sums) in (0, len(places)):
            return self.amounts
        return np.column_stack(
            [
                sum(sign * self.amounts[:, places[x]] for x, sign in own.signs.items())
                for own in sums
            ]
        )

    def validate_amounts(self, options: Options, takes_negatives: bool) -> None:
        """`takes_negatives` says whether the amounts are parts of sums, where recoveries are negative."""
        amounts, places = self.amounts, self.layout.amounts
        for own in (x for x in self.layout.sums if len(x.signs) > 1):
            parts, is_blank = (
                [places.index(x) for x in own.signs],
                self.is_blank[:, list(own.signs)],
            )
            amounts[:, parts] = np.where(
                is_blank & ~is_blank.all(axis=1, keepdims=True), 0, amounts[:, parts]
            )
        is_whole = self.table.fields > max(places)
        # Where no zero is ever written, an empty cell is how the file says "not hit".
        if len(places) > 1 and not (amounts[self.kept] == 0).any():
            unhit = self.is_blank[:, places] & (self.kept & self.has_amount & is_whole)[:, None]
            if unhit.any():
                amounts[unhit] = 0
                where = self.table.places(np.flatnonzero(unhit.any(axis=1)))
                # A workbook's error values, such as #N/A, arrive as empty cells too.
                (self.notes.facts if self.table.delimiter else self.notes.cautions).append(
                    f"An empty cell is read as a line that was not hit: {where}."
                )
        lowest = -limits.MAGNITUDE if takes_negatives else 0
        is_bad = ~((amounts >= lowest) & (amounts <= limits.MAGNITUDE)) & self.kept[:, None]
        if options.bad_rows == "zero" and is_bad.any():
            amounts[is_bad] = 0
            where = self.table.places(np.flatnonzero(is_bad.any(axis=1)))
            self.notes.cautions.append(f"Read 0 for a missing, negative or text amount: {where}.")
            return
        zero = f"; {option('bad_rows', 'zero')} reads them as 0"
        for index, place in enumerate(places):
            self.refuse(is_bad[:, index], place, "an amount of at least 0", options, zero)

    def refuse(
        self, is_bad: np.ndarray, place: int, what: str, options: Options, hint: str = ""
    ) -> None:
        if not len(rows := np.flatnonzero(is_bad & self.kept)):
            return
        if options.bad_rows == "skip":
            cells = quoted(dict.fromkeys(self.table.cell(row, place) for row in rows[:30]))
            self.drop(rows, f"{self.table.label(place)!r} is not {what} ({cells})", matters=True)
            return
        cell = self.table.cell(rows[0], place)
        problem = f"{cell[:80]!r} is not {what}" if cell else f"it is empty, but needs {what}"
        more = f" (likewise {self.table.places(rows[1:])})" if len(rows) > 1 else ""
        remedy = f"{option('bad_rows', 'skip')} leaves such rows out{hint}"
        raise self.table.error(f"{problem}{more}; {remedy}", rows[0], place)
