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
    from ruindist.cli.overview import overview
    from ruindist.io.store.store import read_cube
    from ruindist.reporting.text.exact_table import format_exact
    from ruindist.reporting.text.table import DEFAULT_ROWS, format_cube

    cube = read_cube(result)
    if not (where or every_row):
        click.echo(overview(cube, result))
        return
    formatted = format_exact if cube.is_exact else format_cube
    click.echo(formatted(cube, conditions(where), None if every_row else DEFAULT_ROWS))
