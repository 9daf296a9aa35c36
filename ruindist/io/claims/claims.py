"""The claims that were read from a table, by event and line."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Claims:
    lines: tuple[str, ...]
    dates: np.ndarray | None  # datetime64[D], one an event, sorted; None if the file has none
    amounts: np.ndarray  # [event, line]; 0 where the line was not hit
    notes: tuple[str, ...]  # what was read and how, and what was passed over and why
    cautions: tuple[str, ...] = ()  # the notes on choices and omissions that change the result
    date_precision: str = "day"  # or month, quarter or year: then each date is the period's first
    options: Mapping[str, Any] = field(default_factory=dict)  # give the same reading, with no guess
    source: Path | None = None  # the file that they were read from, if any

    def summary(self) -> dict[str, Any]:
        first, last = (None, None) if self.dates is None else map(str, self.dates[[0, -1]])
        return {
            "events": len(self.amounts),
            "first_date": first,
            "last_date": last,
            "lines": list(self.lines),
            "totals": dict(zip(self.lines, self.amounts.sum(axis=0).tolist(), strict=True)),
            "counts": dict(zip(self.lines, (self.amounts > 0).sum(axis=0).tolist(), strict=True)),
            "notes": list(self.notes),
        }
