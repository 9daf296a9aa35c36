"""What a command prints of a result, simulated or exact."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ruindist.core.labels import select
from ruindist.errors import within
from ruindist.reporting.text.table import PARTIAL, simulated_tables
from ruindist.results.cube import Cube

DEFAULT_ROWS = 200
_ROWS = 130
_FEWEST, _MOST = 4, 12  # capitals shown


def format_cube(
    cube: Cube, where: Mapping[str, str] | None = None, rows: int | None = DEFAULT_ROWS
) -> str:
    """Tables with a row for each entry whose coordinates match `where`, up to `rows`, and notes."""
    tables_of = simulated_tables
    if cube.is_exact:
        from ruindist.reporting.text.exact_table import exact_tables as tables_of
    with within("--where"):
        tables, notes = tables_of(cube, select(cube.coordinates, where or {}), rows)
    for key in ("warnings", "advice"):
        notes += cube.attributes.get(key, "").splitlines()
    parts = [PARTIAL] * (not cube.is_complete) + [*map(str, tables), "\n".join(notes)]
    return "\n\n".join(parts).rstrip()


def overview(cube: Cube, output: str | None) -> str:
    """When no rows are chosen, a long table has fewer capitals, so that its end is not cut off with
    whole kinds of ruin."""
    rows = cube.variables["probability"].size
    capitals = cube.coordinates["capital"][1] if "capital" in cube.coordinates else np.zeros(1)
    count = min(max(_ROWS * capitals.size // rows, _FEWEST), _MOST)
    if rows <= DEFAULT_ROWS or capitals.size <= count:
        return format_cube(cube)
    rest = "`ruindist show --all` prints them all, and `ruindist capital` finds that for a target"
    if not output:
        rest = "with -o OUT.zarr all are kept"
    note = f"Shown: {count} of {capitals.size:,} capitals; {rest}."
    return f"{format_cube(_with_capitals(cube, _roundest(capitals, count)))}\n{note}"


def _roundest(capitals: np.ndarray, count: int) -> list[int]:
    """The places of the least, the greatest, and the roundest in each stretch between them."""
    order = np.argsort(capitals)

    def pick(stretch: np.ndarray) -> int:
        digits = [len(f"{x:.12e}".split("e")[0].rstrip("0")) for x in capitals[stretch]]
        distances = np.abs(np.arange(stretch.size) - (stretch.size - 1) / 2)
        return int(stretch[np.lexsort((distances, digits))[0]])

    return sorted([order[0], *map(pick, np.array_split(order[1:-1], count - 2)), order[-1]])


def _with_capitals(cube: Cube, places: list[int]) -> Cube:
    variables = {
        name: values.take(places, axes.index("capital")) if "capital" in axes else values
        for name, values in cube.variables.items()
        for axes in [cube.axes[name]]
    }
    capital = "capital", cube.coordinates["capital"][1][places]
    return replace(cube, variables=variables, coordinates=cube.coordinates | {"capital": capital})
