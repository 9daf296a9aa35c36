"""Which of a result's many axes become colours and panels, and what is left out."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.core.labels import matches
from ruindist.model.model import JOINT_KINDS
from ruindist.reporting.plots import estimates
from ruindist.reporting.plots.estimates import SPANS, axis_name, is_capital, is_numeric, labels

if TYPE_CHECKING:
    from xarray import Dataset

MOST_COLOURS = 7
MOST_PANELS = 9
_SAMPLED_NUMBERS = 6  # values shown of a numeric axis that has too many


@dataclass(frozen=True)
class Layout:
    shown: "Dataset"
    colour: str | None
    panel_axes: list[str]
    fixed: str  # the coordinates that the whole figure has
    notes: list[str]

    @property
    def size(self) -> int:
        return math.prod(self.shown.sizes[axis] for axis in self.panel_axes)

    def panels(self) -> Iterator[tuple[str, "Dataset"]]:
        names = [enumerate(labels(self.shown, axis)) for axis in self.panel_axes]
        for choice in itertools.product(*names):
            pairs = list(zip(self.panel_axes, choice, strict=True))
            title = ", ".join(f"{axis_name(axis)} = {name}" for axis, (_, name) in pairs)
            yield title, self.shown.isel({axis: place for axis, (place, _) in pairs})


def arrange(
    found: "Dataset",
    drawn: Sequence[str],
    *,
    has_colours: bool,
    most_panels: int,
    avoided: dict[str, Any] | None = None,
) -> Layout:
    """Assign the axes other than `drawn` to colours and panels, and fix the rest at one label.

    `drawn` are the axes within a panel. An axis is never fixed at its label in `avoided`.
    """
    others = sorted((x for x in estimates.varied(found) if x not in drawn), key=_rank)
    colour, places = None, {}
    panel_axes: list[str] = []
    if has_colours and others:
        colour = others.pop(-1 if others[-1] == "ruin" and most_panels == 1 else 0)
        places[colour] = sample(found, colour, MOST_COLOURS)
    for axis in sorted(others, key=lambda axis: axis != "ruin"):
        size = found.sizes[axis]
        if most_panels > 1 and (size <= most_panels or not panel_axes):
            places[axis] = sample(found, axis, most_panels)
            most_panels //= len(places[axis])
            panel_axes.append(axis)
        else:
            places[axis] = [_typical(found, axis, (avoided or {}).get(axis))]
    cuts = [
        f"{len(kept)} of {found.sizes[axis]:,} {_values_of(axis, found, kept)}"
        for axis, kept in places.items()
        if len(kept) < found.sizes[axis]
    ]
    shown = found.isel(places)
    shown = shown.squeeze([x for x in shown.dims if shown.sizes[x] == 1 and x not in drawn])
    notes = [f"Shown: {'; '.join(cuts)}. Choose others with --where (where=)."] if cuts else []
    return Layout(shown, colour, panel_axes, fixed_coordinates(shown), notes)


def _rank(axis: str) -> int:
    """Order the axes: cases and parameters, then horizons, then capitals, then kinds of ruin."""
    return 3 if axis == "ruin" else 2 if is_capital(axis) else 1 if axis in SPANS else 0


def _values_of(axis: str, found: "Dataset", kept: list[int]) -> str:
    if axis != "ruin":
        return f"values of {axis_name(axis)}"
    has_lines = len(kept) > 1 and not set(found[axis].values[kept]) <= set(JOINT_KINDS)
    return "kinds of ruin" + " (of the lines, those with the largest values)" * has_lines


def sample(found: "Dataset", axis: str, most: int) -> list[int]:
    """Choose at most `most` positions on an axis: evenly over numbers, or the first names.

    Of the kinds of ruin, the joint kinds come first and then the lines with the largest values.
    """
    size = found.sizes[axis]
    if is_numeric(found, axis):
        order = np.argsort(found[axis].values)
        return order[spread(size, size if size <= most else min(most, _SAMPLED_NUMBERS))].tolist()
    if axis != "ruin" or size <= most:
        return list(range(min(size, most)))
    sizes = abs(found["__value"]).fillna(0).transpose(axis, ...).values.reshape(size, -1).mean(1)
    sizes[np.isin(found[axis].values, JOINT_KINDS)] = np.inf
    return sorted(np.argsort(-sizes, kind="stable")[:most].tolist())


def spread(size: int, count: int) -> list[int]:
    """Return `count` evenly spaced positions, including both ends. A single one is the last."""
    return sorted(np.linspace(size - 1, 0, count).round().astype(int).tolist())


def _typical(found: "Dataset", axis: str, avoided: Any) -> int:
    """Return the position of the longest horizon, the median number or the first name."""
    values = found[axis].values.tolist()
    places = sorted(set(range(len(values))).difference(matches(values, avoided)))
    if not is_numeric(found, axis):
        return places[0]
    places.sort(key=values.__getitem__)
    return places[-1 if axis in SPANS else (len(places) - 1) // 2]


def fixed_coordinates(shown: "Dataset") -> str:
    scalars = [str(name) for name, values in shown.coords.items() if not values.dims]
    if "point" in scalars:
        scalars = [name for name in scalars if not name.startswith("capital_")]
    scalars.sort(key=lambda name: (_rank(name) + 1) % 4)
    return ", ".join(f"{axis_name(name)} = {labels(shown, name)[0]}" for name in scalars)
