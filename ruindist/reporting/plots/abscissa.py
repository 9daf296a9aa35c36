"""The positions and ticks of a panel's horizontal axis."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, NullLocator

from ruindist.reporting.plots import estimates
from ruindist.reporting.plots.estimates import axis_name, is_numeric, label, labels
from ruindist.reporting.plots.frame import shortened
from ruindist.reporting.plots.style import text
from ruindist.results.variables import AXES

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_VECTORS = 8  # that are spelt out
_GAP = 0.15  # between the last number and infinity, as a share of the numbers' range


@dataclass(frozen=True)
class Abscissa:
    meaning: str
    values: np.ndarray
    is_curve: bool = True  # whether neighbours may be joined
    names: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, found: "Dataset", axis: str) -> "Abscissa":
        if axis == "point" and (along := _along_vectors(found)):
            return along
        meaning = AXES.get(axis, axis_name(axis)) if axis != "point" else "capitals of the lines"
        if axis == "capital" and len(estimates.lines_of(found)) == 1:
            meaning = "initial capital"
        values = found[axis].values
        if axis != "point" and is_numeric(found, axis) and np.isfinite(values).sum() > 1:
            return cls(meaning, values.astype(float))
        return cls(meaning, np.arange(values.size, dtype=float), False, labels(found, axis))

    @property
    def is_log(self) -> bool:
        """Whether to use a log scale, because most values would otherwise crowd at the left."""
        finite = self.values[np.isfinite(self.values)]
        return self.is_curve and finite.min() > 0 and np.median(finite) <= 0.1 * finite.max()

    @property
    def places(self) -> np.ndarray:
        finite = self.values[np.isfinite(self.values)]
        low, high = finite.min(), finite.max()
        beyond = high * (high / low) ** _GAP if self.is_log else high + _GAP * (high - low)
        return np.where(np.isinf(self.values), beyond, self.values)

    def mark(self, ax: Axes, panels: int) -> None:
        if self.names:
            self._mark_names(ax, panels)
            return
        low, high = self.places.min(), self.places.max()
        if self.is_log:
            ax.set_xscale("log")
            ax.set_xlim(low / (high / low) ** 0.04, high * (high / low) ** 0.04)
            ax.xaxis.set_minor_locator(NullLocator())
        else:
            ax.set_xlim(low - 0.04 * (high - low), high + 0.04 * (high - low))
        finite = np.sort(self.values[np.isfinite(self.values)])
        ticks = self._ticks(finite, 8 if panels == 1 else 5)
        ticks = ticks[(ticks >= low - 0.04 * (high - low)) & (ticks <= finite[-1] * (1 + 1e-9))]
        infinity = high if np.isinf(self.values).any() else None
        ax.xaxis.set_major_locator(FixedLocator([*ticks, *[high] * (infinity is not None)]))
        ax.xaxis.set_major_formatter(lambda x, _: "∞" if x == infinity else _number(x, finite[-1]))

    def _ticks(self, finite: np.ndarray, most: int) -> np.ndarray:
        gaps = np.diff(np.log(finite) if self.is_log else finite)
        if finite.size <= most and gaps.min() > gaps.sum() / (1.5 * most):
            return finite
        if self.is_log:
            powers = 10.0 ** np.arange(np.ceil(np.log10(finite[0])), np.log10(finite[-1]) + 1e-9)
            return powers[:: powers.size // most + 1] if powers.size > 1 else finite[[0, -1]]
        is_whole = bool((finite == finite.round()).all())
        locator = MaxNLocator(most - (finite[-1] >= 1e4), steps=[1, 2, 5, 10], integer=is_whole)
        return np.array(locator.tick_values(finite[0], finite[-1]))

    def _mark_names(self, ax: Axes, panels: int) -> None:
        ax.set_xlim(-0.5, len(self.names) - 0.5)
        ax.xaxis.set_major_locator(FixedLocator(self.values.tolist()))
        ax.xaxis.set_major_formatter(FixedFormatter([text(shortened(x, 24)) for x in self.names]))
        ax.grid(False, axis="x")
        if len(self.names) * (max(map(len, self.names)) + 2) * min(panels, 3) > 60:
            ax.tick_params(axis="x", labelrotation=90, labelsize=8)


def _number(x: float, greatest: float) -> str:
    if 1e6 <= abs(x) < 1e15:
        power = min(int(np.log10(abs(x))) // 3, 4)
        return f"{x / 1000**power:.6g}{('m', 'bn', 'tn')[power - 2]}"
    if 1e3 <= abs(x) < 1e6 and greatest >= 1e5:
        return f"{x / 1000:.6g}k"
    return label(float(x)) if abs(x) >= 1e4 else f"{x:.6g}"


def _along_vectors(found: "Dataset") -> Abscissa | None:
    """Choose a horizontal axis for vectors of capitals, or None to label each vector.

    Vectors that increase in every line are drawn against their total. Splits of one total over two
    lines are drawn against the first line's capital. Many other vectors are drawn by number.
    """
    points = estimates.vectors(found)
    totals = points.sum(axis=1)
    if len(points) > 2 and (np.diff(points[np.argsort(totals)], axis=0) >= 0).all():
        return Abscissa("total initial capital", totals)
    if len(points) > 2 and points.shape[1] == 2 and np.allclose(totals, totals[0], atol=0):
        return Abscissa(f"capital of the first line, out of {label(totals[0])}", points[:, 0])
    if len(points) > _MOST_VECTORS:
        return Abscissa(AXES["point"], found["point"].values.astype(float), False)
    return None
