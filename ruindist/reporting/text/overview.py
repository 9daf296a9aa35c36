"""A study in brief, before it is run."""

import math
from typing import Any

from ruindist.core.labels import printable
from ruindist.errors import StudyError
from ruindist.model.arrivals.base import Poisson
from ruindist.model.model import Model
from ruindist.model.random.grouping import grouped_sources
from ruindist.reporting.text.dynamics import dynamics_table
from ruindist.reporting.text.expectations import expectation_tables
from ruindist.reporting.text.table import aligned
from ruindist.simulation.small_claims import tables_in_words
from ruindist.simulation.work import awaits_tilt, plan_of
from ruindist.study.study import Study
from ruindist.theory.order_theorems import check_order

_ROWS = 50
_RULES = {
    "bound": "paths stop where a bound makes later ruin unlikely",
    "ladder": "by Pollaczek and Khinchine's ladder heights",
    "certain": "proved to be certain, so that no path is needed for it",
}


def describe_study(study: Study) -> str:
    """Raises a StudyError where a run would."""
    plans = plan_of(study).cells
    cells, thresholds, settings = study.grid.cells, study.thresholds, study.settings
    axes = " x ".join(f"{len(labels)} {axis}" for axis, labels in study.grid.axes.items())
    events = [plan.events for plan in plans]
    seconds = settings.most_paths * sum(plan.seconds_per_path for plan in plans)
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
    if rules := {
        stop.rule for plan in plans if plan.ultimate for stop in plan.ultimate.stops.values()
    }:
        lines.insert(
            3,
            f"Ultimate ruin: {'; '.join(text for rule, text in _RULES.items() if rule in rules)}.",
        )
    if settings.method == "auto":
        lines.insert(3, "That is the work of plain paths; the run may choose a quicker estimator.")
    if awaits_tilt(study):
        lines.insert(3, "Importance sampling: the run first fits a tilt to these paths.")
    elif study.estimator.is_weighted:
        lines.insert(
            3,
            "Importance sampling: each kind of ruin has its own paths; their steps count as events.",
        )
    lines[3:3] = map(printable, tables_in_words([plan.tables for plan in plans]).splitlines())
    lines += dynamics_table(study)
    notes = [*_shared_events(study), *_pooled_draws(study), *plan_of(study).warnings]
    return "\n".join(
        [*lines, *expectation_tables(study), *[""] * bool(notes), *notes, *_orders(study)]
    )


def _shared_events(study: Study) -> list[str]:
    """Users often take one rate to mean a separate stream for each line."""
    models = (cell.model for cell in study.grid.cells)
    if len(study.lines) == 1 or not any(isinstance(x.arrivals, Poisson) for x in models):
        return []
    rates = ", ".join(f"{printable(line)} = ..." for line in study.lines[:2])
    return [
        "With one poisson rate, each event brings a claim to every line at once. For independent "
        f"streams, give each line its own: rate = {{ {rates}{', ...' * (len(study.lines) > 2)} }}."
    ]


def _pooled_draws(study: Study) -> list[str]:
    labels = dict.fromkeys(x for cell in study.grid.cells for x in grouped_sources(cell.model))
    return [
        f"The random parameter {label!r} stands in a key that the kernels cannot vary, so each of its "
        "draws is set up as a model of its own. That makes the run slower."
        for label in labels
    ]


def _orders(study: Study) -> list[str]:
    """Whether a theorem orders each cell and its baseline."""
    cells, thresholds, lines = study.grid.cells, study.thresholds, []
    reach = {"horizon": max(thresholds.times), "events": max(thresholds.counts)}
    for cell in cells[:_ROWS]:
        if cell.baseline is None or (baseline := cells[cell.baseline]) is cell:
            continue
        names, models = (printable(cell.name), "the baseline"), (cell.model, baseline.model)
        orders = [check_order(one, other, **reach) for one, other in (models, models[::-1])]
        claims = [f"{one} is ruined no later than {other}" for one, other in (names, names[::-1])]
        if held := [
            f"{claim}: {order}." for claim, order in zip(claims, orders, strict=True) if order
        ]:
            lines.append(held[0])
            continue
        lines.append(f"No theorem orders {names[0]} and the baseline.")
        if len(causes := {x for order in orders for x in order.failures.values()}) == 1:
            lines[-1] += f" Each fails for one reason: {printable(causes.pop())}."
            continue
        for claim, order in zip(claims, orders, strict=True):
            lines += [
                f"  To show that {claim}:",
                *(f"    {printable(x)}" for x in str(order).splitlines()),
            ]
    return ["", "Order:", *lines] if lines else []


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
