"""ruindist capital"""

from typing import Any

import click

from ruindist.cli.file_kinds import file_argument, is_study_file
from ruindist.cli.options import conditions, decision_options, open_pool_for, read_study


@click.command()
@file_argument("source", "result", "study", metavar="RESULT|STUDY")
@click.option(
    "--target",
    type=float,
    multiple=True,
    default=[0.005],
    metavar="P",
    help="The probability of ruin to hold to (0.005); may be repeated.",
)
@click.option(
    "--along", metavar="LINE", help="In a table of capitals, the line whose capital is sought."
)
@click.option("--confidence", type=float, help="Of the intervals, in place of the result's.")
@decision_options
def capital(
    source: str,
    target: tuple[float, ...],
    along: str | None,
    confidence: float | None,
    where: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Find the capital that holds ruin to a target.

    It reads a stored result, or runs a study. For a study it adds capitals near the answer, which
    narrows the interval. The options from --paths on are for a study.
    """
    from ruindist.decisions.capital import capital_needed, read_targets
    from ruindist.io.store.reading import read_cube
    from ruindist.reporting.text import decisions
    from ruindist.results.selection import narrowed

    targets, chosen = read_targets(target), conditions(where)
    given = [name for name, value in options.items() if value is not None and value is not False]
    if is_study_file(source):
        from ruindist.decisions.refinement import capital_of_study

        open_pool, method = open_pool_for(options), options.pop("method")
        study = read_study(source, confidence=confidence, **options)
        found = capital_of_study(study, targets, along, method, open_pool, chosen)
    elif given:
        raise click.UsageError(f"--{given[0]} is for a study, not for a stored result.")
    else:
        cube = read_cube(source).to_xarray()
        found = narrowed(capital_needed(cube, targets, along, confidence), chosen, "--where")
    click.echo(decisions.as_json(found) if as_json else decisions.format_capitals(found))
