"""What has been counted so far, and what that says."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ruindist.kernels.tiles import Longs
from ruindist.simulation.intervals import tango, wilson
from ruindist.study.settings import Settings
from ruindist.study.study import Study

COUNTS = ("ruined", "only_here", "only_baseline")  # the last two where there is a baseline


@dataclass
class Tallies:
    """Cell c has been through paths 0 to `paths[c]` - 1, and its baseline through the same ones."""

    paths: Longs
    counts: Longs  # [cell, one of COUNTS, *thresholds.shape]
    is_baseline: NDArray[np.bool_]

    @classmethod
    def empty(cls, study: Study) -> "Tallies":
        cells, tallies = study.grid.cells, len(COUNTS) if study.grid.baseline else 1
        counts = np.zeros((len(cells), tallies, *study.thresholds.shape), np.int64)
        is_baseline = np.array([cell.baseline == index for index, cell in enumerate(cells)])
        return cls(np.zeros(len(cells), np.int64), counts, is_baseline)

    def of(self, cells: list[int] | NDArray[np.intp]) -> "Tallies":
        """A copy, for these cells."""
        return Tallies(self.paths[cells], self.counts[cells], self.is_baseline[cells])

    def estimates(self, settings: Settings) -> dict[str, np.ndarray]:
        """The result's variables, as [cell, *thresholds.shape]; NaN where no path has been run."""
        values = dict(zip(COUNTS, np.moveaxis(self.counts, 1, 0), strict=False))
        ruined, paths = values["ruined"], self.paths.reshape(-1, 1, 1, 1, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            p = ruined / paths
            lower, upper = wilson(ruined, paths, settings.confidence)
            upper[self.paths == 0] = np.nan
            values |= {"probability": p, "stderr": np.sqrt(p * (1 - p) / paths)}
            values |= {"lower": lower, "upper": upper, "paths": np.broadcast_to(paths, p.shape)}
            if "only_here" in values:
                values |= self._differences(values, settings.confidence)
        if settings.is_sequential:
            values["converged"] = self._converged(values, settings)
        return values

    def _differences(
        self, values: dict[str, np.ndarray], confidence: float
    ) -> dict[str, np.ndarray]:
        here, there, paths = values["only_here"], values["only_baseline"], values["paths"]
        difference, p = (here - there) / paths, values["probability"]
        baseline = (values["ruined"] - here + there) / paths
        coupled = np.maximum((here + there) / paths - difference**2, 0)
        lower, upper = tango(here, there, paths, confidence)
        exact = self.is_baseline & (self.paths > 0)
        lower[exact] = upper[exact] = 0
        ratio = (p * (1 - p) + baseline * (1 - baseline)) / coupled
        return {
            "difference": difference,
            "difference_stderr": np.sqrt(coupled / paths),
            "difference_lower": lower,
            "difference_upper": upper,
            "variance_ratio": np.where(coupled > 0, ratio, np.nan),
        }

    def _converged(self, values: dict[str, np.ndarray], settings: Settings) -> NDArray[np.bool_]:
        """Whether ruin has been seen, and the interval's half-width is within both precisions."""
        compared = "difference" in values
        prefix, estimate = ("difference_", "difference") if compared else ("", "probability")
        half_width = (values[f"{prefix}upper"] - values[f"{prefix}lower"]) / 2
        converged = values["ruined"] > 0
        if settings.precision:
            converged &= half_width <= settings.precision
        if settings.relative_precision:
            converged &= half_width <= settings.relative_precision * np.abs(values[estimate])
        return converged
