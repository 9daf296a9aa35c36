"""ruindist run"""

from typing import Any

import click

from ruindist.cli.options import Count, output_option, overwrite_option, plugin_option, read_study


@click.command()
@click.argument("study")
@output_option("Folder or URL for the result; a run that it holds is resumed.")
@click.option("--paths", type=Count(), help="Paths a cell, in place of the study's.")
@click.option("--seed", type=int, help="Seed, in place of the study's.")
@click.option(
    "--method", type=click.Choice(["crude", "importance"]), help="In place of the study's."
)
@click.option(
    "--precision", type=float, help="Run until each interval's half-width is at most this."
)
@click.option("--relative-precision", type=float, help="The same, as a share of the estimate.")
@click.option("--max-paths", type=Count(), help="Where to give up on a precision.")
@overwrite_option
@click.option(
    "--workers", type=click.IntRange(1, 10_000), metavar="N", help="Threads; by default one a core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster.")
@click.option(
    "--cluster", metavar="FILE", help="Start or reach the cluster that this file describes."
)
@click.option(
    "--wait",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="How long a cluster may be without workers.",
)
@click.option("--insecure", is_flag=True, help="Allow a scheduler on another machine without TLS.")
@plugin_option
def run(
    study: str,
    output: str | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    cluster: str | None,
    wait: float | None,
    insecure: bool,
    **settings: Any,
) -> None:
    """Simulate a study, store the result and print it."""
    checked = read_study(study, **settings)

    from ruindist.execution.choice import pool_source
    from ruindist.results.table import format_cube
    from ruindist.runner import run_study

    open_pool = pool_source(
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        wait=wait,
        insecure=insecure,
        tell=_tell,
    )
    try:
        cube = run_study(checked, open_pool, output, overwrite, tell=_tell)
    except KeyboardInterrupt as interrupt:
        if output:
            interrupt.add_note(f"; the work so far is in {output}, and the same command resumes it")
        raise
    click.echo(format_cube(cube))


def _tell(message: str) -> None:
    click.echo(message, err=True)
