"""Collect one paper's tables and figures as a Markdown page, and hold them to what is claimed."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


@dataclass
class Page:
    """With `quick`, a script uses fewer paths and coarser curves, but makes the same checks."""

    name: str
    folder: Path
    quick: bool
    parts: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def paths(self, full, quick):
        return quick if self.quick else full

    def say(self, text):
        self.parts.append(text)

    def table(self, title, header, rows):
        lines = [header, ["---"] * len(header), *rows]
        self.say(f"## {title}\n\n" + "\n".join(f"| {' | '.join(map(_text, x))} |" for x in lines))

    def figure(self, title, file, panels=1):
        """Use as `with page.figure(...) as axes`; `axes` has one entry for each panel."""
        return _Drawing(self, title, f"{self.name}-{file}.png", panels)

    def require(self, claim, holds):
        if not (np.size(holds) and np.all(holds)):
            self.faults.append(claim)

    def require_close(self, claim, values, references, tolerance):
        gaps = np.abs(np.asarray(values, float) - np.asarray(references, float))
        self.require(claim, gaps <= tolerance)
        self.say(f"{claim}: the largest gap is {gaps.max():.2g}.")

    def require_simulated(self, claim, shares, truths, paths, reference_paths=math.inf):
        """Shares of so many paths, against truths that are exact or simulated too."""
        shares, truths = np.asarray(shares, float), np.asarray(truths, float)
        weight = 1 / paths + 1 / reference_paths
        pooled = truths + (shares - truths) * (paths / (paths + reference_paths))
        errors = np.abs(shares - truths) / (np.sqrt(pooled * (1 - pooled) * weight) + weight)
        self.require(claim, errors <= 4.5)
        self.say(
            f"{claim}: the largest of {errors.size} gaps is {errors.max():.1f} standard errors."
        )


class _Drawing:
    def __init__(self, page, title, file, panels):
        self._page, self._title, self._file = page, title, file
        self._figure = Figure(figsize=(5.5 * panels, 4))
        self._axes = self._figure.subplots(1, panels, squeeze=False)[0]

    def __enter__(self):
        return self._axes

    def __exit__(self, kind, error, trace):
        if kind is None:
            self._page.say(f"## {self._title}\n\n![{self._title}]({self._file})")
            if not self._page.quick:
                self._figure.savefig(self._page.folder / self._file, dpi=110, bbox_inches="tight")


def _text(value):
    value = getattr(value, "item", lambda: value)()
    return f"{value:.7g}" if isinstance(value, float) else str(value)
