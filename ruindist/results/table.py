"""A result as text for a terminal."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ruindist.errors import StudyError, spell_cell, unknown
from ruindist.results.cube import Cube

DEFAULT_ROWS = 200


def printable(label: Any) -> str:
    """Control characters in a name would otherwise act on the terminal."""
    if isinstance(label, float):
        return f"{label:.12g}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> str:
    """Columns two spaces apart; all but the first `left` are set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    signs = ["<" if index < left else ">" for index in range(len(widths))]
    return "\n".join(
        "  ".join(
            f"{text:{sign}{width}}" for text, sign, width in zip(row, signs, widths, strict=True)
        ).rstrip()
        for row in rows
    )


def format_cube(
    cube: Cube, where: Mapping[str, str] | None = None, rows: int | None = DEFAULT_ROWS
) -> str:
    """A row for each entry whose coordinates match `where`, up to `rows`, and notes."""
    chosen = _chosen(cube, where or {})
    names = [name for name in cube.coordinates if name != "point"]
    header = [*map(printable, names), *_figure_names(cube)]
    body = []
    for index in itertools.islice(itertools.product(*chosen.values()), rows):
        at = dict(zip(cube.axes, index, strict=True))
        labels = (cube.coordinates[name][1][at[cube.coordinates[name][0]]] for name in names)
        entry = {name: values[index] for name, values in cube.variables.items()}
        body.append([*map(printable, labels), *_figures(entry, header)])
    notes = _notes(cube)
    if (total := math.prod(map(len, chosen.values()))) > len(body):
        notes.append(
            f"These are the first {len(body):,} of {total:,} rows; `ruindist show` takes --all and --where."
        )
    table = aligned([header, *body], left=1 + ("case" in names))
    return "\n".join([*notes[: not cube.is_complete], table, "", *notes[not cube.is_complete :]])


def _chosen(cube: Cube, where: Mapping[str, str]) -> dict[str, list[int]]:
    chosen = {axis: list(range(len(cube.coordinates[axis][1]))) for axis in cube.axes}
    for name, wanted in where.items():
        if name not in cube.coordinates:
            raise StudyError(unknown("axis", name, cube.coordinates), "--where")
        axis, labels = cube.coordinates[name]
        chosen[axis] = [k for k in chosen[axis] if _matches(labels[k], wanted)]
        if not chosen[axis]:
            raise StudyError(unknown(f"value of {name}", wanted, map(printable, labels)), "--where")
    return chosen


def _matches(label: Any, wanted: str) -> bool:
    try:
        return (
            label == wanted
            if isinstance(label, str)
            else math.isclose(label, float(wanted), rel_tol=1e-11)
        )
    except ValueError:
        return False


def _figure_names(cube: Cube) -> list[str]:
    interval = f"{100 * cube.attributes['confidence']:.10g}% interval"
    names = ["probability", interval]
    if "difference" in cube.variables:
        names += ["difference", interval, "variance ratio"]
    if np.ptp(cube.variables["paths"]):
        names.append("paths")
    return names + ["converged"] * ("converged" in cube.variables)


def _figures(entry: dict[str, Any], header: list[str]) -> list[str]:
    figures = _estimate(entry["probability"], entry["lower"], entry["upper"])
    if "difference" in entry:
        figures += _estimate(
            entry["difference"], entry["difference_lower"], entry["difference_upper"], "+"
        )
        figures.append(
            "" if np.isnan(entry["variance_ratio"]) else f"{entry['variance_ratio']:.1f}"
        )
    if "paths" in header:
        figures.append(f"{entry['paths']:,}")
    if "converged" in entry:
        figures.append("yes" if entry["converged"] else "NO")
    return figures


def _estimate(value: float, lower: float, upper: float, sign: str = "") -> list[str]:
    """With the digits that give the interval's width two figures."""
    if not upper > lower:
        return ["not run" if np.isnan(value) else "baseline", ""]
    digits = 1 - math.floor(math.log10(upper - lower))
    texts = [f"{x + 0.0:{sign}.{digits}f}" for x in (value, lower, upper)]
    return [texts[0], f"[{texts[1]}, {texts[2]}]"]


def _notes(cube: Cube) -> list[str]:
    study, paths = json.loads(cube.attributes["study"]), cube.variables["paths"]
    counts = " to ".join(dict.fromkeys(f"{count:,}" for count in (paths.min(), paths.max())))
    notes = [f"{counts} paths a cell, seed {cube.attributes['seed']}."]
    if not cube.is_complete:
        notes.insert(
            0, "These estimates are partial: the run is still going, or was interrupted.\n"
        )
    if study["baseline"]:
        notes.append(
            f"Differences are from {printable(spell_cell(study['baseline']))}, on the same paths."
        )
    if (
        cube.is_complete
        and "converged" in cube.variables
        and (short := (~cube.variables["converged"]).sum())
    ):
        notes.append(
            f"{short:,} of {paths.size:,} estimates fell short of the precision; see `converged`."
        )
    return notes
