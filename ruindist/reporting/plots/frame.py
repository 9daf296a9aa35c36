"""The frame of a figure: its panels, title, legend and notes."""

import math
from collections.abc import Mapping
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ruindist.core.readers import brief
from ruindist.errors import StudyError
from ruindist.reporting.plots.style import GREY, new_figure, style_axes, text

_LONGEST_NAME = 66


class Frame:
    """A new figure of panels that share their scales, or the user's own `ax`."""

    def __init__(
        self, panels: int, ax: Axes | None, share_y: bool = True, share_x: bool = True
    ) -> None:
        if not isinstance(ax, Axes | None):
            raise StudyError(f"must be matplotlib's Axes, not {brief(ax)}", "ax")
        self.notes: list[str] = []
        self._has_user_axes, self._share_y, self._share_x = ax is not None, share_y, share_x
        self._legend: list[tuple[Any, str]] = []
        self._keys: dict[str, Any] = {}
        self._columns = min(panels, 2 if panels == 4 else 3)
        rows = math.ceil(panels / self._columns)
        size = (8.0, 9.0, 10.5)[self._columns - 1], (4.8, 6.6, 8.6)[rows - 1]
        self.figure = cast(Figure, ax.get_figure(root=True) if ax else new_figure(*size))
        self.axes = [ax or self.figure.add_subplot(rows, self._columns, 1)]
        first = self.axes[0]
        shared = {"sharex": first if share_x else None, "sharey": first if share_y else None}
        for place in range(2, panels + 1):
            self.axes.append(self.figure.add_subplot(rows, self._columns, place, **shared))
        for each in self.axes:
            style_axes(each)

    def name_panel(self, ax: Axes, title: str) -> None:
        ax.set_title(text(shortened(title, 120), 90 // self._columns), fontsize=9.5)

    def add_series(self, name: str, **style: Any) -> None:
        self._legend.append((Line2D([], [], **style), name))

    def add_key(self, meaning: str, **style: Any) -> None:
        """Explain a kind of marker in the legend, once however often it is drawn."""
        style = {"color": GREY, "linestyle": ""} | style
        self._keys[meaning] = Line2D([], [], **style)

    def add_status(self, attributes: Mapping[str, Any]) -> None:
        if attributes.get("status") == "partial":
            self.notes.insert(0, "PARTIAL: the run is still going, or was interrupted.")
        if attributes.get("warnings"):
            self.notes.append("The result has warnings, which give reasons to doubt it.")

    def finish(self, title: str, fixed: str, x: str, y: str, legend_title: str = "") -> Figure:
        """Add the labels, legend and notes. The figure's own label describes it in words."""
        for place, ax in enumerate(self.axes):
            is_left, is_low = not place % self._columns, place + self._columns >= len(self.axes)
            ax.set_xlabel(text(shortened(x), 90 // self._columns) if is_low else "")
            ax.set_ylabel(text(shortened(y), 40) if is_left else "")
            ax.tick_params(labelleft=is_left or not self._share_y)
            ax.tick_params(labelbottom=is_low or not self._share_x)
        heading = "\n".join(text(shortened(part, 240), 80) for part in (title, fixed) if part)
        self._add_legend(legend_title)
        self._add_captions(heading, " ".join(dict.fromkeys(self.notes)))
        if not self._has_user_axes:
            self.figure.set_label(" ".join([f"{title}{f' ({fixed})' * bool(fixed)}.", *self.notes]))
        return self.figure

    def _add_legend(self, title: str) -> None:
        if not (entries := [*self._legend, *((mark, x) for x, mark in self._keys.items())]):
            return
        marks, names = [x for x, _ in entries], [text(shortened(x), 22) for _, x in entries]
        style: dict[str, Any] = {"frameon": False, "fontsize": 9, "alignment": "left"}
        style["title"] = text(shortened(title), 22)
        if self._has_user_axes:
            style |= {"loc": "center left", "bbox_to_anchor": (1.02, 0.5)}
            self.axes[0].legend(marks, names, **style)
        else:
            self.figure.legend(marks, names, loc="outside right center", **style)

    def _add_captions(self, heading: str, notes: str) -> None:
        ax = self.axes[0]
        small: dict[str, Any] = {"fontsize": 8.5, "color": GREY}
        if not self._has_user_axes:
            self.figure.suptitle(heading, fontsize=11.5)
            width = int(14.5 * self.figure.get_figwidth())
            self.figure.supxlabel(text(notes, width), x=0.01, ha="left", **small)
            return
        ax.set_title(heading, fontsize=10)
        below: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
        width = max(int(15 * ax.bbox.width / self.figure.dpi), 30)
        ax.annotate(text(notes, width), (0.5, 0), (0, -6), ha="center", va="top", **below, **small)


def shortened(words: str, most: int = _LONGEST_NAME) -> str:
    """Shorten a name by cutting out its middle, since long names often differ only at one end."""
    return words if len(words) <= most else f"{words[: most // 2 - 1]}…{words[-(most // 2) :]}"
