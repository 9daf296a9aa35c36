"""Each line's surplus along some paths."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ruindist.reporting.plots.frame import Frame
from ruindist.reporting.plots.layout import MOST_PANELS
from ruindist.reporting.plots.replaying import MOST_PATHS
from ruindist.reporting.plots.style import COLOURS, GREY

if TYPE_CHECKING:
    from xarray import Dataset


def draw_paths(found: "Dataset", fixed: str, notes: list[str], ax: Axes | None) -> Figure:
    shown = found.isel(line=slice(1 if ax else MOST_PANELS), path=slice(MOST_PATHS))
    frame, count = Frame(shown.sizes["line"], ax, share_y=False), shown.sizes["path"]
    times = np.repeat(shown["time"].transpose("path", "event").values, 2, axis=1)
    for own, line in zip(frame.axes, shown["line"].values, strict=True):
        panel = shown.sel(line=line).transpose("path", "event", ...)
        before, after = panel["surplus_before"].values, panel["surplus"].values
        ruined = _draw_line(own, times, np.stack([before, after], axis=-1).reshape(times.shape))
        frame.name_panel(own, f"{line}: {ruined} of {count} ruined")
    if ax:
        fixed = ", ".join(filter(None, [f"line = {shown['line'].item()}", fixed]))
    frame.add_series("not ruined", color=COLOURS[0], linewidth=0.8)
    frame.add_series("ruined, at the cross", color=COLOURS[1], marker="x", markeredgecolor="black")
    frame.notes.append("Each path ends at its last claim, and is drawn straight between claims.")
    frame.notes += notes
    frame.notes += [
        f"Shown: the first {shown.sizes[axis]} of {found.sizes[axis]:,} {axis}s."
        for axis in ("line", "path")
        if shown.sizes[axis] < found.sizes[axis]
    ]
    title = f"Surplus along {count} path{'s' * (count != 1)}"
    return frame.finish(title, fixed, "time", "surplus")


def _draw_line(ax: Axes, times: np.ndarray, surpluses: np.ndarray) -> int:
    """Returns how many of the paths are ruined."""
    ax.axhline(0, color=GREY, linewidth=1)
    is_ruined = (surpluses < 0).any(axis=1)
    faint = float(np.clip(2 / np.sqrt(len(times)), 0.2, 1))
    for time, surplus in zip(times[~is_ruined], surpluses[~is_ruined], strict=True):
        ax.plot(time, surplus, color=COLOURS[0], linewidth=0.8, alpha=faint)
    for time, surplus in zip(times[is_ruined], surpluses[is_ruined], strict=True):
        first = np.argmax(surplus < 0)
        ax.plot(time, surplus, color=COLOURS[1], linewidth=1)
        ax.plot(time[first], surplus[first], "x", color="black", zorder=3)
    return int(is_ruined.sum())
