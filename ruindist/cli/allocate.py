"""ruindist allocate"""

from typing import Any

import click

from ruindist.cli.file_kinds import file_argument
from ruindist.cli.options import conditions, decision_options, open_pool_for, read_study


@click.command()
@file_argument("study")
@click.option("--total", type=float, required=True, help="The capital to split over the lines.")
@click.option("--kind", default="or", metavar="[or|and|sim]", help="The ruin to minimise (or).")
@click.option("--confidence", type=float, help="Of the intervals, in place of the study's.")
@decision_options
def allocate(
    study: str,
    total: float,
    kind: str,
    where: tuple[str, ...],
    as_json: bool,
    method: str | None,
    **options: Any,
) -> None:
    """Split a total capital over the lines so that ruin is least.

    Without --method it uses formulas where there are any, for two lines or with no horizon, and
    otherwise the study's method.
    """
    from ruindist.decisions.allocation import allocate_study
    from ruindist.reporting.text import decisions

    open_pool = open_pool_for(options)
    found = allocate_study(
        read_study(study, capital=0, **options), total, kind, method, open_pool, conditions(where)
    )
    click.echo(decisions.as_json(found) if as_json else decisions.format_allocation(found))
