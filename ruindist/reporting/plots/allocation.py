"""Ruin against each line's share of a total capital."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ruindist.reporting.plots.curves import Series, SeriesPlotter, intervals_note, series_style
from ruindist.reporting.plots.estimates import label
from ruindist.reporting.plots.frame import Frame
from ruindist.reporting.plots.layout import MOST_PANELS, arrange

if TYPE_CHECKING:
    from xarray import Dataset


def draw_allocation(best: "Dataset", log: bool, ax: Axes | None) -> Figure:
    most = 1 if ax else MOST_PANELS
    layout = arrange(best, ["line", "tried"], has_colours=False, most_panels=most)
    frame, lines = Frame(layout.size, ax), best["line"].values.tolist()
    if len(lines) == 2 and np.allclose(best["share"].sum("line"), 1):
        lines = lines[:1]  # the other's curve is its mirror image
    tried = layout.shown["tried_along"].isin(lines).values
    plotter = SeriesPlotter(frame, _series(layout.shown, tried), log)
    for own, (title, panel) in zip(frame.axes, layout.panels(), strict=True):
        frame.name_panel(own, title if panel["trusted"] else f"{title} (in doubt)".strip())
        own.set_xlim(-0.02, 1.02)
        for number, line in enumerate(lines):
            _draw_profile(own, plotter, panel.sel(line=line), number)
    for number, line in enumerate(lines if len(lines) > 1 else []):
        frame.add_series(line, **series_style(number))
    frame.add_key("optimum", marker="*", markersize=11, color="black")
    frame.add_key(
        "shares that cannot be told apart from it", linestyle="-", linewidth=8, alpha=0.25
    )
    frame.notes += [*intervals_note(best.attrs), *plotter.notes(), *layout.notes]
    if len(lines) > 1:
        frame.notes.append("As one line's share moves, the others adjust in the best way found.")
    frame.add_status(best.attrs)
    title = f"Ruin of the kind “{best.attrs['kind']}” as a total of {label(best.attrs['total'])} is split"
    x = f"share of {lines[0] if len(lines) == 1 else 'the line'}"
    return frame.finish(title, layout.fixed, x, "probability of ruin", "line" * (len(lines) > 1))


def _series(best: "Dataset", places: np.ndarray) -> Series:
    names = ("tried_probability", "tried_lower", "tried_upper")
    value, lower, upper = (best[name].values[places] for name in names)
    return Series(value, lower, upper, np.zeros(value.shape, bool))


def _draw_profile(ax: Axes, plotter: SeriesPlotter, own: "Dataset", number: int) -> None:
    places = np.flatnonzero(own["tried_along"].values == own["line"].item())
    places = places[np.argsort(own["tried_share"].values[places])]
    shares, colour = own["tried_share"].values[places], series_style(number)["color"]
    plotter.draw(ax, shares, _series(own, places), number, np.ones(places.size, bool))
    ax.axvspan(own["share_lower"].item(), own["share_upper"].item(), color=colour, alpha=0.15, lw=0)
    height = own["probability"].item() or own["upper"].item()
    ax.plot(own["share"].item(), height, "*", color="black", markersize=11, markeredgewidth=0)
