"""ruindist path"""

import click

from ruindist.cli.file_kinds import file_argument
from ruindist.cli.options import conditions, plugin_option, read_study


@click.command()
@file_argument("study")
@click.argument("number", type=click.IntRange(0), default=0)
@click.option(
    "--where", multiple=True, metavar="AXIS=VALUE", help="The cell; one for each axis of the grid."
)
@click.option("--horizon", type=float, help="In place of the study's longest.")
@click.option("--seed", type=int, help="Seed, in place of the study's.")
@plugin_option
def path(
    study: str, number: int, where: tuple[str, ...], horizon: float | None, seed: int | None
) -> None:
    """Replay one path of a study, event by event."""
    checked = read_study(study, seed=seed)

    from ruindist.core.labels import printable
    from ruindist.reporting.text.table import aligned
    from ruindist.results.sample_paths import sample_paths

    found = sample_paths(checked, number, cell=conditions(where), horizon=horizon).isel(path=0)
    columns = {x: found[x].values for x in ("event", "time", "state") if x in found.variables}
    for line in checked.lines:
        for name in ("claim", "surplus"):
            columns[f"{name} of {line}"] = found[name].sel(line=line).values
    rows = (
        [f"{x:.6g}" if isinstance(x, float) else x for x in row]
        for row in zip(*columns.values(), strict=True)
    )
    click.echo(aligned([list(map(printable, row)) for row in (columns, *rows)]))
