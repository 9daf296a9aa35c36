"""What a fit returns."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ruindist.core.labels import printable
from ruindist.core.locations import Location, is_same_file, local_name
from ruindist.core.output_files import drafting
from ruindist.errors import RuindistError
from ruindist.fitting import descriptions
from ruindist.fitting.bootstrap import Bootstrap
from ruindist.fitting.checks import warnings_of
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.families import Table
from ruindist.fitting.likelihood import FittedLaw
from ruindist.fitting.proposals import propose
from ruindist.fitting.streams import MOST_INLINE
from ruindist.fitting.study_tables import WITHOUT, study_tables
from ruindist.fitting.study_text import study_text
from ruindist.io.claims.claims import Claims
from ruindist.model.model import Model
from ruindist.study.study import Study

_ROWS_AT_ONCE = 50_000


class Fit:
    """A study fitted to claims, as `rd.fit` returns it. Printed, it says what was read and fitted.

    Attributes
    ----------
    study : Study
        The study, for `rd.simulate`. With a bootstrap it has the cases "point_estimate" and
        "bootstrap".
    text : str
        The same as a study file, which `save` writes.
    claims : Claims
        The claims as they were read.
    warnings : tuple of str
        Choices made in reading the claims, and what they show that the study does not.
    laws : dict
        By line, the law that the study has, with its `name`, `parameters`, `stderr` and `aic`.
        It is empty if the claims are resampled.
    ranking : dict
        By line, every law that was fitted, with the lowest AIC first.
    estimates : Estimates
        The events and the fitted model, for `rd.plot_fit`. Its layout may change.

    Examples
    --------
    >>> import ruindist as rd
    >>> import numpy as np
    >>> import pandas as pd
    >>> claims = pd.DataFrame({"motor": -2 * np.log(np.linspace(0.005, 0.995, 100))})
    >>> fit = rd.fit(claims, law="exponential", years=4)
    >>> fit.summary()["rates"][0]["rate"]
    25.0
    >>> [file.name for file in fit.save("motor.toml", overwrite=True)]
    ['motor.toml']
    """

    def __init__(
        self, claims: Claims, estimates: Estimates, bootstrap: Bootstrap | None = None
    ) -> None:
        lines = estimates.events.lines
        self.claims: Claims = claims
        self.warnings: tuple[str, ...] = (*claims.cautions, *warnings_of(estimates))
        self.laws: dict[str, FittedLaw] = dict(zip(lines, estimates.laws, strict=False))
        self.ranking = dict(zip(lines, estimates.rankings, strict=False))
        self.estimates, self._source = estimates, claims.source
        self._bootstrap, self._tables = bootstrap, study_tables(estimates, bootstrap)
        self._model, self._proposal = self._tables.model, propose(estimates, bootstrap)

    @functools.cached_property
    def study(self) -> Study:
        """The study, for `simulate`. It gives the same numbers as the saved file."""
        tables = self._tables
        # A model that names random parameters can be read only once the study has declared them.
        makers = {name: _maker(self._model | case) for name, case in tables.cases.items()}
        study = Study(
            makers or (_maker(self._model) if tables.random else Model.read(self._model, {})),
            random=tables.random or None,
            baseline={"case": WITHOUT} if makers else None,
            **dataclasses.asdict(self._proposal),
            seed=1,
            replicates=0 if makers else None,
        )
        study.text = "" if self._is_long else self.text
        return study

    @functools.cached_property
    def text(self) -> str:
        """The study file, with all resampled claims in it."""
        return self._text(self._model)

    def summary(self) -> dict[str, Any]:
        """Return the fit as plain data, as `ruindist fit --json` prints it."""
        estimates, events = self.estimates, self.estimates.events
        return self.claims.summary() | {
            "notes": [*self.claims.notes, *events.notes],
            "years": events.period.years,
            "threshold": events.threshold,
            "loading": estimates.loading if estimates.premium is None else None,
            "loadings": descriptions.loadings(estimates),
            "premium": dict(zip(events.lines, estimates.premiums, strict=True)),
            "rates": descriptions.rate_rows(estimates),
            "laws": {line: fitted.name for line, fitted in self.laws.items()},
            "ranking": {line: [law.summary() for law in x] for line, x in self.ranking.items()},
            "copulas": list(map(dataclasses.asdict, estimates.copulas)),
            "policy_terms": descriptions.terms_rows(estimates) or None,
            "inflation": descriptions.inflation_rows(estimates) or None,
            "overdispersion": descriptions.factor_rows(estimates),
            "bootstrap": self._bootstrap
            and {
                "draws": len(self._bootstrap.draws),
                "seed": self._bootstrap.seed,
                "failures": self._bootstrap.failures,
                "parameters": descriptions.draw_rows(self._tables),
            },
            **dataclasses.asdict(self._proposal),
            "warnings": list(self.warnings),
        }

    def save(self, path: Location, *, overwrite: bool = False) -> list[Any]:
        """Write the study file, and beside it NAME.claims.csv if the resampled claims are many.

        Parameters
        ----------
        path : str or path
            The study file, which may be an fsspec URL.
        overwrite : bool, default False
            Whether to replace existing files. The file of claims itself is never replaced.

        Returns
        -------
        list
            The files written, as paths or as URLs.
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
        estimates = self.estimates
        parts = [
            "\n".join(map(printable, descriptions.reading(self.claims, estimates))),
            descriptions.totals_table(self.claims),
            descriptions.rates_table(estimates),
            "\n".join(descriptions.overdispersion(estimates)),
            "\n".join(descriptions.inflation(estimates)),
            "\n".join([*descriptions.sizes(estimates), *descriptions.policy_terms(estimates)]),
            *descriptions.ranking_tables(estimates),
            descriptions.income(estimates),
        ]
        if self._bootstrap:
            parts.append("\n".join(descriptions.uncertainty(estimates, self._bootstrap)))
            parts.append(descriptions.draws_table(self._tables))
        return "\n\n".join(filter(None, parts))

    @property
    def _is_long(self) -> bool:
        is_in_rows = not self.laws and "claims" in self._model
        return is_in_rows and self.estimates.events.amounts.size > MOST_INLINE

    def _text(self, model: Table) -> str:
        opening = [
            f"Fitted by ruindist to {self._source.name if self._source else 'a table of claims'}",
            "",
            *descriptions.reading(self.claims, self.estimates),
            *(text for warning in self.warnings for text in ("", f"WARNING. {warning}")),
        ]
        tables = dataclasses.replace(self._tables, model=model)
        return study_text(opening, self.estimates, self._proposal, tables, self._bootstrap)

    def _write_rows(self, draft: Path, name: str) -> str:
        """Write the resampled claims to `draft`, and return the text of a study that reads them.

        The columns are numbered, since a line's own name might be misread as data.
        """
        amounts = self.estimates.events.amounts
        columns = [f"line{number + 1}" for number in range(amounts.shape[1])]
        row = ",".join(["%r"] * len(columns)) + "\n"
        with draft.open("w", encoding="ascii", newline="\n") as file:
            file.write(",".join(columns) + "\n")
            for first in range(0, len(amounts), _ROWS_AT_ONCE):
                block = amounts[first : first + _ROWS_AT_ONCE]
                file.write(row * len(block) % tuple(block.ravel().tolist()))
        claims = {"type": "empirical", "file": name, "columns": columns, "decimal": "."}
        return self._text(self._model | {"claims": claims})


def _maker(table: Table) -> Callable[[], Model]:
    return lambda: Model.read(table, {})


def refuse_input(output: Location, source: Location | None) -> None:
    if source and is_same_file(output, source):
        raise RuindistError(f"{output} holds the claims themselves; choose another name")
