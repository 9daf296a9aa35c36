"""ruindist show"""

import click


@click.command()
@click.argument("result")
@click.option(
    "--where", multiple=True, metavar="AXIS=VALUE", help="Only the rows with this coordinate."
)
@click.option("--all", "every_row", is_flag=True, help="Every row, however many.")
def show(result: str, where: tuple[str, ...], every_row: bool) -> None:
    """Print a stored result, finished or not."""
    if not all("=" in condition for condition in where):
        raise click.UsageError("--where takes AXIS=VALUE, such as horizon=10.")
    from ruindist.results.table import DEFAULT_ROWS, format_cube
    from ruindist.store.store import read_cube

    conditions = dict(condition.split("=", 1) for condition in where)
    click.echo(format_cube(read_cube(result), conditions, None if every_row else DEFAULT_ROWS))
