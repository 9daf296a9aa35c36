"""ruindist fit"""

import contextlib
import json
import re
import shlex
import warnings
from typing import Any

import click

from ruindist.cli.file_kinds import check_output, file_argument
from ruindist.cli.options import output_option, tell
from ruindist.core.locations import is_same_file


class _Command(click.Command):
    """Lets --inflation stand alone. Click's own optional values cannot be negative numbers."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [
            "--inflation=estimate"
            if word == "--inflation"
            and not re.fullmatch(r"estimate|[-+]?[\d.,]+(e-?\d+)?%?", after)
            else word
            for word, after in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, words)


@click.command(cls=_Command)
@file_argument("claims")
@output_option("The study file to write; without it, the fit is only printed.", "STUDY.toml")
@click.option("--date", metavar="COLUMN", help="The column of dates.")
@click.option("--lines", metavar="A,B", help="The columns of amounts, where each line has its own.")
@click.option("--line", metavar="COLUMN", help="The column that names each row's line.")
@click.option(
    "--amount", metavar="COLUMN", help="The column of amounts, or a sum: 'Paid + Reserve'."
)
@click.option("--event", metavar="COLUMN", help="The column that tells which rows are one event.")
@click.option(
    "--repeats",
    metavar="sum|latest|separate",
    help="Add up a claim's rows, take its latest, or read each as a claim.",
)
@click.option(
    "--valuation", metavar="COLUMN", help="The dates by which a claim's latest row is chosen."
)
@click.option(
    "--duplicates", metavar="drop|keep", help="For rows that repeat another in every column."
)
@click.option(
    "--where",
    multiple=True,
    metavar="CONDITION",
    help="Only rows such as Status=Closed or 'Amount>=1000'.",
)
@click.option(
    "--units",
    metavar="convert|keep",
    help="keep reads the amounts as written, in one currency and unit.",
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or '*' for all.")
@click.option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
@click.option("--date-order", metavar="ORDER", help="dmy, mdy or ymd.")
@click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1250.")
@click.option(
    "--bad-rows",
    metavar="skip|zero",
    help="Leave out rows with a missing, negative or text value, or read such amounts as 0.",
)
@click.option(
    "--limits", metavar="COLUMN|AMOUNT", help="Each row's policy limit. Amounts at it are censored."
)
@click.option(
    "--deductibles",
    metavar="COLUMN|AMOUNT",
    help="Each row's deductible. The amounts are net of it.",
)
@click.option("--years", type=float, help="How long claims were observed; by default as dated.")
@click.option("--start", metavar="DATE", help="The first day or year observed.")
@click.option("--end", metavar="DATE", help="The last day or year observed.")
@click.option(
    "--law",
    metavar="NAME",
    help="empirical, which resamples (the default); best, by AIC; splice, of the data's body and a "
    "generalised Pareto tail; or exponential, gamma, weibull, lognormal, pareto, pareto1, "
    "loglogistic or burr.",
)
@click.option(
    "--tail-from",
    metavar="AMOUNT",
    help="Where a splice's tail starts, or A,B by line; by default it is chosen.",
)
@click.option("--threshold", type=float, help="The amount below which claims were not reported.")
@click.option("--copula", metavar="NAME", help="best, gaussian, t, clayton, gumbel or fgm.")
@click.option("--overdispersion", is_flag=True, help="Put a random yearly factor on the rates.")
@click.option(
    "--inflation",
    metavar="[RATE]",
    help="Trend the sizes: estimate (the default), a yearly rate such as 5%, or a force such as 0.05.",
)
@click.option(
    "--bootstrap",
    type=int,
    metavar="N",
    help="Add a case with N draws of the parameters, such as 200.",
)
@click.option("--seed", type=int, help="The seed of the bootstrap (1).")
@click.option("--loading", type=float, help="The loading to assume (0.2).")
@click.option(
    "--premium",
    metavar="AMOUNT",
    help="A year's actual premium in all, or A,B or motor=A,fire=B by line.",
)
@click.option("--plot", metavar="FILE.png", help="Draw the diagnostics, as PNG, SVG or PDF.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@click.option("--overwrite", is_flag=True, help="Replace the output files if they exist.")
def fit(
    claims: str,
    output: str | None,
    plot: str | None,
    as_json: bool,
    overwrite: bool,
    **options: Any,
) -> None:
    """Make a study from a CSV, TSV, xlsx or Parquet file of claims."""
    check_output(output, "study")
    if plot and output and is_same_file(plot, output):
        raise click.UsageError("--plot and --output name the same file.")
    from ruindist.core.labels import printable
    from ruindist.fitting import fit as fitting
    from ruindist.fitting.result import refuse_input

    given = {key: value for key, value in options.items() if value not in (None, ())}
    if "lines" in given:
        given["lines"] = _names(given["lines"])
    for key in given.keys() & {"premium", "tail_from"}:
        given[key] = _amounts(given[key], f"--{key.replace('_', '-')}")
    # The figure is drafted first and put in place last, so a refusal of either file writes neither.
    with contextlib.ExitStack() as stack:
        if plot is not None:
            from ruindist.fitting.diagnostics import plot_fit
            from ruindist.reporting.plots.files import drafting_figure

            refuse_input(plot, claims)
            save_figure = stack.enter_context(drafting_figure(plot, overwrite, dpi=110))
        with warnings.catch_warnings(action="ignore", category=fitting.FitWarning):
            found = fitting.fit(claims, **given)
        if plot:
            save_figure(plot_fit(found))
        written = found.save(output, overwrite=overwrite) if output else []
    written += [plot] if plot else []
    click.echo(json.dumps(found.summary(), indent=2, allow_nan=False) if as_json else found)
    for warning in found.warnings:
        tell(f"warning: {printable(warning)}")
    if written:
        tell(printable(f"Wrote {', '.join(map(str, written))}."))
    if not output:
        tell("No study was written; name one with -o STUDY.toml.")
    elif given.get("bootstrap"):
        command = f"ruindist capital {shlex.quote(output)}"
        tell(printable(f"For the capital with and without the error of the fit, run: {command}"))


def _amounts(text: str, option: str) -> float | list[float] | dict[str, float]:
    """Read one amount, a list of them, or a list of NAME=AMOUNT."""
    parts = [part.rpartition("=") for part in _names(text)]
    names = [name.strip() for name, _, _ in parts]
    try:
        amounts = [float(amount) for _, _, amount in parts]
    except ValueError:
        amounts = []
    if not amounts or (any(names) and len(set(filter(None, names))) < len(names)):
        raise click.UsageError(
            f"{option} must be an amount, or one for each line as 120,80 or motor=120,fire=80."
        )
    if re.search(r",0\d", text):
        raise click.UsageError(f"{option} takes amounts without thousands separators.")
    if any(names):
        return dict(zip(names, amounts, strict=True))
    return amounts if len(amounts) > 1 else amounts[0]


def _names(text: str) -> list[str]:
    """Split a list of names at commas. As in CSV, a name with a comma goes in double quotes."""
    import csv

    return [name.strip() for row in csv.reader([text], skipinitialspace=True) for name in row]
