"""The probability of ruin over the capitals of two lines."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ruindist.reporting.plots.estimates import axis_name
from ruindist.reporting.plots.frame import Frame
from ruindist.reporting.plots.layout import arrange
from ruindist.reporting.plots.style import COLOURS, GREY

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_PANELS = 6
_MOST_LEVELS = 12
_HOLLOW = {"mfc": "none", "color": GREY, "linestyle": ""}


def draw_contours(found: "Dataset", x: str, y: str, target: float, ax: Axes | None) -> Figure:
    most = 1 if ax else _MOST_PANELS
    layout = arrange(found.sortby([x, y]), [x, y], has_colours=False, most_panels=most)
    frame, levels = Frame(layout.size, ax), _levels(layout.shown["__value"].values)
    shades = colormaps["Blues"](np.linspace(0.08, 0.85, levels.size - 1))
    for own, (title, panel) in zip(frame.axes, layout.panels(), strict=True):
        frame.name_panel(own, title)
        own.grid(False)
        grid, value = np.meshgrid(panel[x], panel[y]), panel["__value"].transpose(y, x).values
        logs = np.ma.log10(np.nan_to_num(value))
        if logs.count():
            own.contourf(*grid, logs, np.log10(levels), colors=shades)
        if logs.count() and logs.min() < np.log10(target) < logs.max():
            own.contour(*grid, logs, [np.log10(target)], colors=COLOURS[1], linestyles="solid")
            frame.add_key(f"ruin = {target:g}", color=COLOURS[1], linestyle="-")
        doubtful = panel["__doubtful"].transpose(y, x).values & (value > 0)
        marks = {
            "estimate 0": (value == 0, "v"),
            "no estimate": (np.isnan(value), "x"),
            "the weights cannot be trusted": (doubtful, "o"),
        }
        for meaning, (flags, marker) in marks.items():
            if flags.any():
                style: dict[str, Any] = dict(_HOLLOW, marker=marker)
                size = np.clip(50 / max(value.shape), 1, 4)
                own.plot(grid[0][flags], grid[1][flags], ms=size, clip_on=False, **style)
                frame.add_key(meaning, **style)
    colours = ScalarMappable(BoundaryNorm(levels, len(shades)), ListedColormap(shades))
    bar = frame.figure.colorbar(colours, ax=frame.axes, ticks=levels, format="{x:.3g}", aspect=30)
    bar.set_label("probability of ruin")
    bar.minorticks_off()
    sizes = " by ".join(f"{found.sizes[axis]:,}" for axis in (x, y))
    frame.notes.append(f"Interpolated between {sizes} capitals; intervals are not shown.")
    frame.notes += layout.notes
    frame.add_status(found.attrs)
    title = "Probability of ruin over two lines' capitals"
    return frame.finish(title, layout.fixed, axis_name(x), axis_name(y))


def _levels(values: np.ndarray) -> np.ndarray:
    """Round probabilities that span the positive ones."""
    positive = values[values > 0]
    low, high = (positive.min(), positive.max()) if positive.size else (0.1, 1)
    if high < 4 * low:
        return np.array(MaxNLocator(8).tick_values(0.99 * low, high))
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    if powers.size > 5:
        step = -(-powers.size // _MOST_LEVELS)
        return 10.0 ** np.arange(powers[-1], powers[0] - step, -step)[::-1]
    levels = np.outer(10.0**powers, [1, 2, 5] if high > 40 * low else [1, 1.5, 2, 3, 5, 7]).ravel()
    return levels[max((levels <= low).sum() - 1, 0) : (levels < high).sum() + 1]
