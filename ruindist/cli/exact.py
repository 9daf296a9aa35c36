"""ruindist exact"""

import click

from ruindist.cli.file_kinds import check_output, file_argument
from ruindist.cli.options import output_option, overwrite_option, plugin_option, read_study


@click.command()
@file_argument("study")
@output_option("Folder or URL for the result.")
@overwrite_option
@click.option(
    "--all-bounds", is_flag=True, help="Every named bound, even where the value is known."
)
@plugin_option
def exact(study: str, output: str | None, overwrite: bool, all_bounds: bool) -> None:
    """Work out a study by formulas and bounds, with no simulation."""
    check_output(output, "result")
    checked = read_study(study)

    from ruindist.reporting.text.result import overview
    from ruindist.solver import solve_study

    click.echo(overview(solve_study(checked, all_bounds, output, overwrite), output))
