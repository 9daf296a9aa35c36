"""Sort the rows into claims and the rest. Each row is used, noted or refused."""

import re

import numpy as np

from ruindist.core import limits
from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import distinct
from ruindist.io.claims.header import is_value
from ruindist.io.claims.layout import Layout
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.table import Table

_SUMMARY = vocabulary.TOTAL | vocabulary.STATISTICS
_SUMMARY_WORD = re.compile("|".join(sorted({word[:4] for word in _SUMMARY})))
_TOTAL_WORD = re.compile("|".join(sorted(vocabulary.TOTAL)))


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

    def _texts(self, row: int) -> list[str]:
        return [self.table.cell(row, place) for place in range(len(self.table.names))]

    def drop_non_data(self) -> None:
        """Drop empty rows, repeated headers, headings and footers."""
        self.drop(np.flatnonzero(self.is_blank.all(axis=1) & ~self.table.overflows), "empty")
        is_claim = self.is_dated | self.has_amount
        top = int(self.kept.argmax())
        if self.has_dates and not any(map(str.isdigit, "".join(self._texts(top)))):
            is_claim[top] = False  # units, of which a dash would pass for 0
        if not is_claim.any():
            return
        first, last = np.flatnonzero(is_claim)[[0, -1]]
        header = list(map(vocabulary.folded, self.table.names))
        place = self.layout.amounts[0]
        is_repeat = ~self.is_dated & self.table.columns[place].equal(self.table.names[place])
        headers, remarks = [], []
        for row in np.flatnonzero(is_repeat | (self.kept & ~is_claim)).tolist():
            texts = self._texts(row)
            if list(map(vocabulary.folded, texts)) == header:
                headers.append(row)
            elif not is_claim[row] and self._is_remark(texts, is_outside=not first < row < last):
                remarks.append(row)
        self.drop(headers, "the header again")
        texts = [" ".join(filter(None, self._texts(row))) for row in remarks[:31]]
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

    def drop_totals(self) -> None:
        rows = np.flatnonzero(self.kept)
        if self.has_dates:
            undated = rows[~self.is_dated[rows]]
            cells = zip(*(column.texts(undated) for column in self.table.columns), strict=True)
            suspects = undated[[bool(_SUMMARY_WORD.search(" ".join(x).lower())) for x in cells]]
            named = [row for row in suspects.tolist() if self._is_summary(row)]
            adding = undated[self._adds_up(undated, 1e-5) & ~np.isin(undated, named)]
            self.drop(named, "a total or summary, by its name")
            self.drop(adding, "no date, and the total of the rows above", matters=True)
        else:
            self._drop_named_totals(rows)
        self._drop_total_at_an_end()

    def _is_summary(self, row: int) -> bool:
        """Return whether the row is labelled as a total or a statistic.

        A claim's description may mention a total loss, so the label must stand nearly alone.
        """
        texts = self._texts(row)
        wording = [text for text in texts if text and not is_value(text)]
        for text in wording:
            words = vocabulary.words(text)
            is_alone = len(wording) == 1 or words <= _SUMMARY | {"grand"}
            is_label = is_alone or text == texts[self.layout.date[0]]
            if words & _SUMMARY and is_label and words != {"total", "loss"}:
                return True
        return False

    def _adds_up(self, marked: np.ndarray, tolerance: float) -> np.ndarray:
        """Return whether each marked row is a subtotal or the total of the unmarked rows."""
        values = np.nan_to_num(self.amounts, posinf=0, neginf=0).clip(-1e200, 1e200)
        is_plain = self.kept.copy()
        is_plain[marked] = False
        running = np.cumsum(values * is_plain[:, None], axis=0)
        sums = np.diff(running[marked], axis=0, prepend=0), running[-1]
        near = [np.isclose(values[marked], x, tolerance, 0).all(axis=1) for x in sums]
        return (near[0] | near[1]) & values[marked].any(axis=1)

    def _drop_named_totals(self, rows: np.ndarray) -> None:
        """Drop the rows labelled as totals from a table with no dates.

        `Total` may also be a kind of loss, so the sums are checked too.
        """
        is_named, is_label = np.zeros((2, len(self.table)), bool)
        for place, column in enumerate(self.table.columns):
            is_amount = place in self.layout.amounts
            if is_amount or not _TOTAL_WORD.search(column.content.decode().lower()):
                continue
            codes, texts = distinct(column.texts())
            words = [
                vocabulary.words(x) if _TOTAL_WORD.search(x.lower()) else frozenset() for x in texts
            ]
            is_named |= np.array([bool(x & vocabulary.TOTAL) for x in words])[codes]
            labels = [bool(x) and x <= vocabulary.TOTAL | {"grand"} for x in words]
            is_label |= np.array(labels)[codes]
        named = rows[is_named[rows]]
        if not len(named):
            return
        adds_up = self._adds_up(named, 1e-3)
        is_total = (adds_up | is_label[named]) & (adds_up.mean() >= 0.5)
        if is_label[rows].sum() == 1:
            is_total |= is_label[named] & np.isin(named, rows[[0, -1]])
        self.drop(named[is_total], "a total, by its name")
        if len(doubtful := named[~is_total]):
            self.notes.cautions.append(
                f"Read {self.table.places(doubtful)} as claims: they mention a total,"
                " but are not the sum of other rows."
            )

    def _drop_total_at_an_end(self) -> None:
        """Drop the first or last row if it is the sum of all the others.

        In a short file that may happen by chance, so a label or a blank cell is needed too.
        """
        rows = np.flatnonzero(self.kept)
        if len(rows) < 3:
            return
        for row, neighbour in (rows[[-1, -2]], rows[[0, 1]]):
            others = np.arange(len(self.table)) != row
            has_gap = self.is_blank[row] & ~self.is_blank[neighbour]
            is_marked = np.delete(has_gap, self.layout.amounts).any()
            labels = {vocabulary.folded(text).rstrip(":") for text in self._texts(row)}
            is_named = bool(labels & vocabulary.TOTAL)
            is_long = len(rows) > (10 if self.is_dated[row] else 5)
            total = np.nansum(self.amounts[self.kept & others].clip(-1e200, 1e200), axis=0)
            is_sum = total.any() and np.allclose(np.nan_to_num(self.amounts[row]), total, 1e-5, 0)
            if is_sum and (is_named or is_long or (is_marked and not self.is_dated[row])):
                self.drop([row], "the total of all other rows", matters=True)
                return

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

    def validate_amounts(self, options: Options) -> None:
        amounts, places = self.amounts, self.layout.amounts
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
        is_bad = ~((amounts >= 0) & (amounts <= limits.MAGNITUDE)) & self.kept[:, None]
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
