"""What has been counted so far, and what that says."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ruindist.kernels.tiles import Longs
from ruindist.simulation import exact_sums, gerber_shiu
from ruindist.simulation.intervals import tango, wilson
from ruindist.simulation.work import plan_of
from ruindist.study.settings import Settings
from ruindist.study.study import Study

COUNTS = ("ruined", "only_here", "only_baseline")  # the last two where there is a baseline


@dataclass(frozen=True)
class Found:
    """What some paths of some cells add to their tallies."""

    counts: np.ndarray
    sums: Longs

    def __add__(self, other: "Found") -> "Found":
        return Found(
            self.counts.astype(np.int64) + other.counts, exact_sums.added(self.sums, other.sums)
        )


@dataclass
class Tallies:
    """Cell c has been through paths 0 to `paths[c]` - 1, and its baseline through the same ones."""

    paths: Longs
    counts: Longs  # [cell, one of COUNTS, *thresholds.shape]
    sums: Longs  # [cell, penalty, ...]; see `gerber_shiu.moment_sums`
    cells: Longs  # their positions in the grid

    @classmethod
    def empty(cls, study: Study) -> "Tallies":
        cells, compared, shape = (
            len(study.grid.cells),
            bool(study.grid.baseline),
            study.thresholds.shape,
        )
        counts = np.zeros((cells, len(COUNTS) if compared else 1, *shape), np.int64)
        each = (*shape[1:], len(gerber_shiu.MOMENTS) if compared else 3) if study.penalties else ()
        sums = np.zeros((cells, len(study.penalties), *each, exact_sums.SIZE), np.int64)
        return cls(np.zeros(cells, np.int64), counts, sums, np.arange(cells))

    def of(self, cells: list[int] | NDArray[np.intp]) -> "Tallies":
        """A copy, for these cells."""
        return Tallies(self.paths[cells], self.counts[cells], self.sums[cells], self.cells[cells])

    def add(self, cells: list[int], found: Found, paths: int) -> None:
        total = Found(self.counts[cells], self.sums[cells]) + found
        self.counts[cells], self.sums[cells], self.paths[cells] = total.counts, total.sums, paths

    def _baselines(self, study: Study) -> Longs:
        return np.array([study.grid.cells[cell].baseline or 0 for cell in self.cells])

    def _is_baseline(self, study: Study) -> NDArray[np.bool_]:
        return (self._baselines(study) == self.cells) & (self.paths > 0) & bool(study.grid.baseline)

    def penalty_estimates(self, study: Study) -> dict[str, np.ndarray]:
        """As [cell, penalty, *thresholds.shape[1:]]."""
        paths, thresholds = self.paths.reshape(-1, 1, 1, 1, 1), study.thresholds

        def missed(cells: Longs) -> np.ndarray:
            bounds = np.zeros((len(cells), len(study.penalties), 1, 1, 1, 2))
            for row, cell in zip(bounds, (plan_of(study).cells[k] for k in cells), strict=True):
                for place, penalty in enumerate(cell.penalties.values()):
                    row[place] = cell.ultimate.missed(penalty, study.lines) if cell.ultimate else 0
            return bounds * np.isinf(thresholds.times)[:, None, None, None]

        bounds = missed(self.cells), missed(self._baselines(study))
        with np.errstate(divide="ignore", invalid="ignore"):
            return gerber_shiu.estimates(
                self.sums,
                paths,
                thresholds.orders,
                self._is_baseline(study),
                bounds,
                study.settings.confidence,
            )

    def estimates(self, study: Study) -> dict[str, np.ndarray]:
        """The result's variables, as [cell, *thresholds.shape]; NaN where no path has been run."""
        settings = study.settings
        values = dict(zip(COUNTS, np.moveaxis(self.counts, 1, 0), strict=False))
        ruined, paths = values["ruined"], self.paths.reshape(-1, 1, 1, 1, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            p = ruined / paths
            lower, upper = wilson(ruined, paths, settings.confidence)
            upper[self.paths == 0] = np.nan
            values |= {"probability": p, "stderr": np.sqrt(p * (1 - p) / paths)}
            values |= {"lower": lower, "upper": upper, "paths": np.broadcast_to(paths, p.shape)}
            if "only_here" in values:
                values |= self._differences(values, study)
        if study.thresholds.is_ultimate:
            self._allow_for_truncation(values, study)
        if settings.is_sequential:
            values["converged"] = self._converged(values, settings)
        return values

    def _allow_for_truncation(self, values: dict[str, np.ndarray], study: Study) -> None:
        """Intervals reach as much further as stopping paths may have missed."""

        def bias(cells: Longs) -> np.ndarray:
            plans = (plan_of(study).cells[cell].ultimate for cell in cells)
            by_kind = [
                [plan.bias(kind, study.lines) for kind in study.thresholds.kinds]
                for plan in plans
                if plan
            ]
            return np.multiply.outer(by_kind, np.isinf(study.thresholds.times))[..., None, None]

        own = values["truncation_bias"] = np.broadcast_to(bias(self.cells), values["upper"].shape)
        values["upper"] = np.minimum(values["upper"] + own, 1)
        if "difference" in values:
            compared = ~self._is_baseline(study).reshape(-1, 1, 1, 1, 1)
            values["difference_upper"] += own * compared
            values["difference_lower"] -= bias(self._baselines(study)) * compared

    def _differences(self, values: dict[str, np.ndarray], study: Study) -> dict[str, np.ndarray]:
        here, there, paths = values["only_here"], values["only_baseline"], values["paths"]
        difference, p = (here - there) / paths, values["probability"]
        baseline = (values["ruined"] - here + there) / paths
        coupled = np.maximum((here + there) / paths - difference**2, 0)
        lower, upper = tango(here, there, paths, study.settings.confidence)
        exact = self._is_baseline(study)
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
