"""What a fit returns."""

import contextlib
import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

from ruindist.core.labels import printable
from ruindist.core.locations import Location, is_same_file, local_name
from ruindist.core.output_files import drafting
from ruindist.errors import RuindistError
from ruindist.fitting import accounts
from ruindist.fitting.checks import warnings_of
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.families import Table
from ruindist.fitting.likelihood import FittedLaw
from ruindist.fitting.proposals import propose
from ruindist.fitting.study_tables import MOST_INLINE, model_table
from ruindist.fitting.study_text import study_text
from ruindist.io.claims.claims import Claims
from ruindist.model.model import Model
from ruindist.study.study import Study

_ROWS_AT_ONCE = 50_000


class Fit:
    """A study fitted to claims. Printed, it says what was read and what was fitted.

    Attributes:
        claims: The claims as they were read.
        warnings: Choices made in reading the claims, and what they show that the study does not.
        laws: The law that the study has, by line; empty if the claims are resampled.
        ranking: By line, every law that was fitted, the lowest AIC first.
    """

    def __init__(self, claims: Claims, estimates: Estimates) -> None:
        lines = estimates.events.lines
        self.claims: Claims = claims
        self.warnings: tuple[str, ...] = (*claims.cautions, *warnings_of(estimates))
        self.laws: dict[str, FittedLaw] = dict(zip(lines, estimates.laws, strict=False))
        self.ranking: dict[str, list[FittedLaw]] = dict(
            zip(lines, estimates.rankings, strict=False)
        )
        self._estimates, self._source = estimates, claims.source
        self._model, self._proposal = model_table(estimates), propose(estimates)

    @functools.cached_property
    def study(self) -> Study:
        """For `simulate`. It gives the same numbers as the saved file."""
        study = Study(Model.read(self._model, {}), **dataclasses.asdict(self._proposal), seed=1)
        study.text = "" if self._is_long else self.text
        return study

    @functools.cached_property
    def text(self) -> str:
        """The study file, with all resampled claims in it."""
        return self._text(self._model)

    def summary(self) -> dict[str, Any]:
        """Plain data, as `ruindist fit --json` prints it."""
        estimates, events = self._estimates, self._estimates.events
        return self.claims.summary() | {
            "notes": [*self.claims.notes, *events.notes],
            "years": events.period.years,
            "threshold": events.threshold,
            "loading": estimates.loading,
            "premium": dict(zip(events.lines, estimates.premiums, strict=True)),
            "rates": accounts.rate_rows(estimates),
            "laws": {line: fitted.name for line, fitted in self.laws.items()},
            "ranking": {line: list(map(dataclasses.asdict, x)) for line, x in self.ranking.items()},
            "copulas": list(map(dataclasses.asdict, estimates.copulas)),
            **dataclasses.asdict(self._proposal),
            "warnings": list(self.warnings),
        }

    def save(self, path: Location, *, overwrite: bool = False) -> list[Any]:
        """Write the study file, and beside it NAME.claims.csv if the resampled claims are many.

        `path` may be an fsspec URL. Returns the files written, as paths or as URLs. The file that the
        claims came from is never replaced.
        """
        stem = printable(Path(path).stem).replace("\\", "_").lstrip("~")  # ~ would mean a home
        side = f"{stem}.claims.csv"
        files: list[Any]
        if (name := local_name(path)) is None:
            files = [path, f"{os.fspath(path).rpartition('/')[0]}/{side}"]
        else:
            files = [Path(name), Path(name).parent / side]
        files = files if self._is_long else files[:1]
        for file in files:
            refuse_input(file, self._source)
        with contextlib.ExitStack() as stack:
            study, *sides = [stack.enter_context(drafting(file, overwrite)) for file in files]
            text = self._write_rows(sides[0], side) if sides else self.text
            study.write_text(text, encoding="utf-8", newline="\n")
        return files

    def __repr__(self) -> str:
        estimates = self._estimates
        parts = [
            "\n".join(map(printable, accounts.reading(self.claims, estimates))),
            accounts.totals_table(self.claims),
            accounts.rates_table(estimates),
            "\n".join(accounts.sizes(estimates)),
            *accounts.ranking_tables(estimates),
            accounts.income(estimates),
        ]
        return "\n\n".join(parts)

    @property
    def _is_long(self) -> bool:
        is_in_rows = not self.laws and "claims" in self._model
        return is_in_rows and self._estimates.events.amounts.size > MOST_INLINE

    def _text(self, model: Table) -> str:
        opening = [
            f"Fitted by ruindist to {self._source.name if self._source else 'a table of claims'}",
            "",
            *accounts.reading(self.claims, self._estimates),
            *(text for warning in self.warnings for text in ("", f"WARNING. {warning}")),
        ]
        return study_text(opening, self._estimates, self._proposal, model)

    def _write_rows(self, draft: Path, name: str) -> str:
        """Returns the study that reads them. The header has no user's text for a reader to mistake."""
        amounts = self._estimates.events.amounts
        columns = [f"line{number + 1}" for number in range(amounts.shape[1])]
        row = ",".join(["%r"] * len(columns)) + "\n"
        with draft.open("w", encoding="ascii", newline="\n") as file:
            file.write(",".join(columns) + "\n")
            for first in range(0, len(amounts), _ROWS_AT_ONCE):
                block = amounts[first : first + _ROWS_AT_ONCE]
                file.write(row * len(block) % tuple(block.ravel().tolist()))
        claims = {"type": "empirical", "file": name, "columns": columns, "decimal": "."}
        return self._text(self._model | {"claims": claims})


def refuse_input(output: Location, source: Location | None) -> None:
    if source and is_same_file(output, source):
        raise RuindistError(f"{output} holds the claims themselves; choose another name")
