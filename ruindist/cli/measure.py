"""ruindist measure"""

from typing import Any

import click

from ruindist.cli.file_kinds import file_argument
from ruindist.cli.options import conditions, output_option, tell, where_option

_PLAIN = ("mean", "sd")  # the statistics that have no level


@click.command()
@file_argument("result")
@click.argument("names", nargs=-1, metavar="[MEASURE]...")
@click.option(
    "--statistic",
    type=click.Choice([*_PLAIN, "VaR", "TVaR", "contribution"], case_sensitive=False),
    metavar="[mean|sd|VaR|TVaR|contribution]",
    multiple=True,
    help="By default VaR and TVaR; may be repeated.",
)
@click.option(
    "--level", type=float, multiple=True, metavar="P", help="Such as 0.99; may be repeated."
)
@click.option(
    "--return-period",
    type=float,
    multiple=True,
    metavar="T",
    help="The level 1 - 1 / T (2 to 1000); may be repeated.",
)
@click.option("--confidence", type=float, help="Of the intervals, in place of the result's.")
@where_option
@output_option("Also write a .csv, .xlsx, .parquet or .nc file.", "FILE")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def measure(
    result: str,
    names: tuple[str, ...],
    statistic: tuple[str, ...],
    level: tuple[float, ...],
    return_period: tuple[float, ...],
    confidence: float | None,
    where: tuple[str, ...],
    output: str | None,
    overwrite: bool,
) -> None:
    """Give other statistics or levels of a stored result's measures, without a new run.

    By default it gives the VaR and TVaR of each measured amount, by return period.
    """
    is_plain = bool(set(statistic).intersection(_PLAIN))
    if is_plain and (level or return_period or set(statistic).difference(_PLAIN)):
        raise click.UsageError("mean and sd have no level; ask for them by themselves.")

    from ruindist.errors import StudyError
    from ruindist.io.exports.files import export
    from ruindist.io.store.reading import read_cube
    from ruindist.reporting.measures import cautions, statistics_of
    from ruindist.reporting.text.measures import format_statistics
    from ruindist.results.measures import RETURN_PERIODS
    from ruindist.results.selection import narrowed

    cube = read_cube(result).to_xarray()
    if "measure_method" in cube:
        raise StudyError(f"{result} is exact; `ruindist show` prints its measures")
    if "measure_histograms" not in cube:
        raise StudyError(f"{result} has no measures; add [measures] to its study, and run that")
    periods = return_period or (() if level or is_plain else RETURN_PERIODS)
    given = {"level": level, "return_period": periods}
    keys: dict[str, Any] = {key: list(dict.fromkeys(x)) for key, x in given.items() if x}
    chosen = conditions(where)
    if "measure" in chosen and not names:  # It may share its amount with an earlier measure.
        names = (chosen["measure"],)
    found = statistics_of(cube, names, statistic, confidence=confidence, **keys)
    found = narrowed(found, chosen, "--where")  # only now, so that the baseline was still there
    warnings = [*cube.attrs.get("warnings", "").splitlines(), *cautions(found)]
    found.attrs["warnings"] = "\n".join(dict.fromkeys(warnings))
    if output:
        export(found, output, overwrite=overwrite)
    click.echo(format_statistics(found, cube))
    if output:
        tell(f"Wrote {output}")
