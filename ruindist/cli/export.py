"""ruindist export"""

from pathlib import Path

import click

from ruindist.cli.file_kinds import file_argument
from ruindist.cli.options import output_option


@click.command()
@file_argument("result")
@output_option("A .csv, .xlsx, .parquet or .nc file.", "FILE", required=True)
@click.option(
    "--table", metavar="VARIABLE", help="Another table than the main one: gerber_shiu, say."
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def export(result: str, output: str, table: str | None, overwrite: bool) -> None:
    """Write a result as a tidy table, or whole as netCDF."""
    from ruindist.io.exports import files
    from ruindist.io.exports.tidy import table_names
    from ruindist.io.store.reading import read_cube
    from ruindist.reporting.text.table import PARTIAL

    cube = read_cube(result).to_xarray()
    files.export(cube, output, table=table, overwrite=overwrite)
    others = list(table_names(cube))[1:]
    if others and not table and Path(output).suffix.lower() in (".csv", ".parquet"):
        click.echo(f"This is the main table; --table also takes {', '.join(others)}.", err=True)
    if warnings := cube.attrs.get("warnings"):
        click.echo(warnings, err=True)
    if cube.attrs["status"] != "complete":
        click.echo(PARTIAL, err=True)
