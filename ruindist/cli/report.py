"""ruindist report"""

from pathlib import Path

import click

from ruindist.cli.file_kinds import file_argument
from ruindist.cli.options import output_option, tell


@click.command()
@file_argument("result")
@output_option("The page to write; by default RESULT.html.", "FILE.html")
@click.option("--title", help="The page's heading.")
@click.option("--overwrite", is_flag=True, help="Replace a file that ruindist did not make.")
def report(result: str, output: str | None, title: str | None, overwrite: bool) -> None:
    """Write a result as one page of HTML: the model, tables, plots and how to reproduce it."""
    import ruindist.reporting.html.page as page
    from ruindist.io.store.reading import read_cube

    cube = read_cube(result).to_xarray()
    output = output or f"{Path(result).stem or 'report'}.html"
    page.report(cube, output, title=title, overwrite=overwrite)
    for warning in page.warnings_of(cube):
        tell(warning)
    tell(f"Wrote {output}")
