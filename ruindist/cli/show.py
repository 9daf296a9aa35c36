"""ruindist show"""

import click

from ruindist.cli.file_kinds import file_argument
from ruindist.cli.options import conditions, where_option


@click.command()
@file_argument("result")
@where_option
@click.option("--all", "every_row", is_flag=True, help="Every row, however many.")
def show(result: str, where: tuple[str, ...], every_row: bool) -> None:
    """Print a stored result, finished or not."""
    from ruindist.io.store.reading import read_cube
    from ruindist.reporting.text.result import DEFAULT_ROWS, format_cube, overview

    cube, rows = read_cube(result), None if every_row else DEFAULT_ROWS
    is_chosen = where or every_row
    click.echo(format_cube(cube, conditions(where), rows) if is_chosen else overview(cube, result))
