"""A study in brief, before it is run."""

import math
from typing import Any

from ruindist.errors import StudyError
from ruindist.model.model import Model
from ruindist.results.table import aligned, printable
from ruindist.simulation.work import check_work, events_per_path, seconds_per_path
from ruindist.study.study import Study

_ROWS = 50


def describe_study(study: Study) -> str:
    """Raises a StudyError where a run would."""
    check_work(study)
    cells, thresholds, settings = study.grid.cells, study.thresholds, study.settings
    axes = " x ".join(f"{len(labels)} {axis}" for axis, labels in study.grid.axes.items())
    events = [events_per_path(cell.model, thresholds) for cell in cells]
    seconds = settings.most_paths * sum(seconds_per_path(cell.model, thresholds) for cell in cells)
    header = [*study.grid.axes, "events a path", *(f"loading of {line}" for line in study.lines)]
    rows: list[list[Any]] = [
        [*cell.labels.values(), f"{count:,.0f}", *_loadings(cell.model)]
        for cell, count in zip(cells[:_ROWS], events, strict=False)
    ]
    most = "at most " * settings.is_sequential
    lines = [
        "The study is valid.",
        f"Grid: {_counted(len(cells), 'cell')}{f' ({axes})' * bool(axes)}, "
        f"with {_counted(thresholds.size, 'estimate')} a cell.",
        f"Work: {most}{settings.most_paths:,} paths a cell, about {settings.most_paths * sum(events):.2g} "
        f"claim events in all, roughly {_duration(seconds)} on one core.",
        "",
        aligned([list(map(printable, row)) for row in (header, *rows)]),
    ]
    if len(cells) > _ROWS:
        lines.append(f"... and {len(cells) - _ROWS:,} more cells")
    return "\n".join(lines)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _loadings(model: Model) -> list[str]:
    try:
        pairs = zip(model.loadings(), model.claim_rates(), strict=True)
    except StudyError as error:
        return [f"none: {error.cause}", *[""] * (len(model.lines) - 1)]
    return [
        "no claims"
        if not claims
        else "infinite mean"
        if math.isinf(claims)
        else f"{round(loading, 12) + 0:.4g}"
        for loading, claims in pairs
    ]


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return _counted(math.ceil(seconds), "second")
