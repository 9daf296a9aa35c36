"""What has been counted so far, and what that says."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ruindist.core.arrays import Longs
from ruindist.kernels.tallies import weights
from ruindist.numerics.confidence_intervals import tango, wilson
from ruindist.simulation import exact_sums, gerber_shiu
from ruindist.simulation.importance.estimates import Checks, weighted_estimates
from ruindist.simulation.replicates import merged, plus, replicate_length
from ruindist.simulation.work import plan_of, replicates_of
from ruindist.study.settings import Settings
from ruindist.study.study import Study

COUNTS = ("ruined", "only_here", "only_baseline")  # the last two where there is a baseline


@dataclass(frozen=True)
class PartialTally:
    """What some paths of some cells add to their tallies."""

    counts: np.ndarray
    sums: Longs
    stretches: tuple[tuple[int, np.ndarray], ...] = ()  # each one's first path, and its own tallies

    def __add__(self, other: "PartialTally") -> "PartialTally":
        counts, sums = self.counts.astype(np.int64), exact_sums.added(self.sums, other.sums)
        return PartialTally(counts + other.counts, sums, self.stretches + other.stretches)


@dataclass
class Tallies:
    """Cell c has been through paths 0 to `paths[c]` - 1, and its baseline through the same ones."""

    paths: Longs
    counts: Longs  # [cell, one of COUNTS, *thresholds.shape]
    sums: Longs  # [cell, penalty, ...]; see `gerber_shiu.moment_sums`. Or weights, by kind
    replicates: Longs  # [cell, replicate, *thresholds.shape, a count or an exact sum of weights]
    cells: Longs  # their positions in the grid

    @classmethod
    def empty(cls, study: Study, replicates: int | None = None) -> "Tallies":
        cells = len(study.grid.cells)
        compared = bool(study.grid.baseline)
        shape = study.thresholds.shape
        counts = np.zeros((cells, len(COUNTS) if compared else 1, *shape), np.int64)
        each = (*shape[1:], len(gerber_shiu.MOMENTS) if compared else 3) if study.penalties else ()
        sums = np.zeros((cells, len(study.penalties), *each, exact_sums.SIZE), np.int64)
        digits, kept = 1, replicates_of(study) if replicates is None else replicates
        if study.settings.is_weighted:
            digits = exact_sums.SIZE
            sums = np.zeros(
                (cells, *shape, len(weights.MOMENTS) if compared else 3, digits), np.int64
            )
        by_replicate = np.zeros((cells, kept, *shape, digits), np.int64)
        return cls(np.zeros(cells, np.int64), counts, sums, by_replicate, np.arange(cells))

    def of(self, cells: list[int] | NDArray[np.intp]) -> "Tallies":
        """A copy, for these cells."""
        return Tallies(*(values[cells] for values in vars(self).values()))

    def add(self, cells: list[int], found: PartialTally, paths: int) -> None:
        if found.stretches:
            self._add_stretches(cells, found, paths)
        total = PartialTally(self.counts[cells], self.sums[cells]) + found
        self.counts[cells], self.sums[cells], self.paths[cells] = total.counts, total.sums, paths

    def _add_stretches(self, cells: list[int], found: PartialTally, paths: int) -> None:
        count = self.replicates.shape[1]
        before, length = (replicate_length(x, count) for x in (int(self.paths[cells[0]]), paths))
        for cell in cells if length > before and self.paths[cells[0]] else ():
            self.replicates[cell] = merged(self.replicates[cell], length // before, count)
        for start, own in found.stretches:
            self.replicates[cells, start // length] = plus(
                self.replicates[cells, start // length], own
            )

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
        paths = self.paths.reshape(-1, 1, 1, 1, 1)
        values["paths"] = np.broadcast_to(paths, values["ruined"].shape)
        with np.errstate(all="ignore"):
            if settings.is_weighted:
                checks = _checks(study, self.cells), _checks(study, self._baselines(study))
                values |= weighted_estimates(
                    self.sums, paths, *checks, self._is_baseline(study), settings.confidence
                )
            else:
                values |= self._shares(values, study)
        if study.thresholds.is_ultimate:
            self._allow_for_truncation(values, study)
        if settings.is_sequential:
            values["converged"] = self._converged(values, settings)
        return values

    def _shares(self, counts: dict[str, np.ndarray], study: Study) -> dict[str, np.ndarray]:
        p, paths = counts["ruined"] / counts["paths"], self.paths.reshape(-1, 1, 1, 1, 1)
        lower, upper = wilson(counts["ruined"], paths, study.settings.confidence)
        upper[self.paths == 0] = np.nan
        values = {"probability": p, "stderr": np.sqrt(p * (1 - p) / paths)}
        values |= {"lower": lower, "upper": upper}
        return values | (self._differences(counts | values, study) if "only_here" in counts else {})

    def _allow_for_truncation(self, values: dict[str, np.ndarray], study: Study) -> None:
        """Intervals reach as much further as stopping paths may have missed."""

        def bias(cells: Longs) -> np.ndarray:
            plans = (plan_of(study).cells[cell].ultimate for cell in cells)
            by_kind = [
                [plan.bias(kind, study.lines) if plan else 0.0 for kind in study.thresholds.kinds]
                for plan in plans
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
        converged = values["trusted"].copy() if settings.is_weighted else values["ruined"] > 0
        if settings.precision:
            converged &= half_width <= settings.precision
        if settings.relative_precision:
            converged &= half_width <= settings.relative_precision * np.abs(values[estimate])
        return converged


def _checks(study: Study, cells: Longs) -> Checks:
    """Those of importance sampling, as [cell, *thresholds.shape]."""
    thresholds = study.thresholds
    by_part = [
        part.checks or np.zeros((3, len(thresholds.times[part.horizons]), *thresholds.shape[2:]))
        for cell in cells
        for part in plan_of(study).cells[cell].parts
    ]
    joined = np.concatenate(by_part, axis=1).reshape(3, len(cells), *thresholds.shape)
    return Checks(*thresholds.as_listed(joined, 3))
