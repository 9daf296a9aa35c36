"""ruindist plot"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ruindist.cli.file_kinds import file_argument, is_study_file
from ruindist.cli.options import conditions, output_option, plugin_option, read_study, tell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONS = {
    "ruin": ("along", "linear"),
    "horizon": ("along", "linear"),
    "difference": ("along", "baseline"),
    "contours": ("target",),
    "allocation": ("total", "kind", "linear"),
    "paths": ("paths",),
    "return-periods": ("measure", "statistic"),
}


@click.command()
@file_argument("source", "result", "study", metavar="RESULT")
@click.argument("what", type=click.Choice(list(_OPTIONS)), default="ruin", metavar="[WHAT]")
@output_option("A .png, .svg or .pdf file; by default RESULT-WHAT.png.", "FILE")
@click.option(
    "--where", multiple=True, metavar="AXIS=VALUE", help="Only this coordinate; may be repeated."
)
@click.option("--along", metavar="AXIS", help="The axis to draw against.")
@click.option("--linear", is_flag=True, default=None, help="Probabilities on a linear scale.")
@click.option("--baseline", multiple=True, metavar="AXIS=VALUE", help="What to compare with.")
@click.option("--target", type=float, metavar="P", help="The contour to mark (0.005).")
@click.option("--total", type=float, help="The capital to split over the lines.")
@click.option("--kind", metavar="[or|and|sim]", help="The ruin that the split minimises (or).")
@click.option("--paths", type=int, metavar="N", help="How many paths to draw (20).")
@click.option("--measure", metavar="NAME", help="The measure whose amount to draw (the first).")
@click.option("--statistic", metavar="[VaR|TVaR]", help="What to draw by return period (VaR).")
@click.option("--overwrite", is_flag=True, help="Replace a file that ruindist did not make.")
@plugin_option
def plot(
    source: str, what: str, output: str | None, where: tuple[str, ...], overwrite: bool, **rest: Any
) -> None:
    """Draw a stored result.

    \b
    WHAT is one of:
      ruin            ruin against capital (the default)
      horizon         ruin against the horizon, or the number of events
      difference      differences from a baseline, against a parameter
      contours        ruin over a table of two lines' capitals
      allocation      ruin against the split of --total; also of a study file
      paths           sample paths; also of a study file
      return-periods  VaR or TVaR of a measure's amount, by return period
    """
    options = {name: value for name, value in rest.items() if value not in (None, ())}
    for name in options.keys() - _OPTIONS[what]:
        takers = [key for key, names in _OPTIONS.items() if name in names]
        raise click.UsageError(f"--{name} is for {' or '.join(takers)}, not for {what}.")
    if what == "allocation" and "total" not in options:
        raise click.UsageError("allocation needs --total, the capital to split.")

    from ruindist.reporting.plots.files import drafting_figure

    output = output or f"{Path(source).stem or 'result'}-{what}.png"
    if options.pop("linear", False):
        options["log"] = False
    if "baseline" in options:
        options["baseline"] = conditions(options["baseline"])
    with drafting_figure(output, overwrite) as save:
        save(_figure(_read(source, what), what, where, options))
    tell(f"Wrote {output}")


def _read(source: str, what: str) -> Any:
    from ruindist.io.store.reading import read_cube

    if not is_study_file(source):
        return read_cube(source).to_xarray()
    if what not in ("allocation", "paths"):
        raise click.UsageError(
            f"{what} is drawn from a result, not from a study file; make one with `ruindist run -o`."
        )
    return read_study(source)


def _figure(source: Any, what: str, where: tuple[str, ...], options: dict[str, Any]) -> "Figure":
    from ruindist.reporting.plots import api

    if what == "allocation":
        total, kind = options.pop("total"), options.pop("kind", "or")
        source, where = _allocation(source, total, kind, conditions(where)), ()
    if warnings := getattr(source, "attrs", {}).get("warnings"):
        tell(warnings)
    lists: dict[str, list[str]] = {}
    for condition in where:
        for axis, value in conditions((condition,)).items():
            lists.setdefault(axis, []).append(value)
    return getattr(api, f"plot_{what.replace('-', '_')}")(source, where=lists, **options)


def _allocation(source: Any, total: float, kind: str, where: dict[str, str]) -> Any:
    from ruindist.decisions.allocation import allocate_study
    from ruindist.execution.choice import pool_source
    from ruindist.study.stored import stored_study
    from ruindist.study.study import Study

    study = source if isinstance(source, Study) else stored_study(source.attrs)
    return allocate_study(study, total, kind, None, pool_source(), where)
