"""Arguments that several commands take."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ruindist.execution.pool import PoolSource
    from ruindist.study.study import Study


class Count(click.ParamType):
    name = "n"

    def convert(self, value: Any, parameter: Any, context: Any) -> int:
        try:
            number = float(value)
        except ValueError:
            number = 0.5
        if not number.is_integer() or number < 1:
            self.fail(f"{value!r} is not a positive whole number, such as 200000 or 2e5.")
        return int(number)


def _load_plugins(context: Any, parameter: Any, names: tuple[str, ...]) -> None:
    for name in names:
        from ruindist.extending import load_plugin

        load_plugin(name)


plugin_option = click.option(
    "--plugin",
    multiple=True,
    metavar="FILE.py",
    expose_value=False,
    callback=_load_plugins,
    help="A file or module with laws or arrivals of your own.",
)


def _not_empty(context: Any, parameter: Any, value: str | None) -> str | None:
    if value == "":
        raise click.UsageError("--output is empty.")
    return value


def output_option(meaning: str, example: str = "OUT.zarr", **keys: Any) -> Any:
    return click.option(
        "-o", "--output", metavar=example, help=meaning, callback=_not_empty, **keys
    )


overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace the result that the output holds."
)


where_option = click.option(
    "--where", multiple=True, metavar="AXIS=VALUE", help="Only the rows with this coordinate."
)


def _together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def sampling_options(*methods: str) -> Callable[[Any], Any]:
    return _together(
        click.option("--paths", type=Count(), help="Paths a cell, in place of the study's."),
        click.option("--seed", type=int, help="Seed, in place of the study's."),
        click.option("--method", type=click.Choice(methods), help="In place of the study's."),
    )


pool_options = _together(
    click.option(
        "--workers",
        type=click.IntRange(1, 10_000),
        metavar="N",
        help="Threads; by default one a core.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster."),
    click.option(
        "--cluster", metavar="FILE", help="Start or reach the cluster that this file describes."
    ),
    click.option(
        "--wait",
        type=click.FloatRange(0, min_open=True),
        metavar="SECONDS",
        help="How long a cluster may be without workers.",
    ),
    click.option(
        "--insecure", is_flag=True, help="Allow a scheduler on another machine without TLS."
    ),
    click.option("--dashboard", is_flag=True, help="Serve dask's dashboard on this machine."),
)


# Those of `capital` and `allocate`.
decision_options = _together(
    where_option,
    click.option("--json", "as_json", is_flag=True, help="Print JSON in place of a table."),
    sampling_options("exact", "crude", "importance", "auto"),
    pool_options,
    plugin_option,
)


def tell(message: str) -> None:
    click.echo(message, err=True)


def open_pool_for(options: dict[str, Any]) -> "PoolSource":
    """Remove the `pool_options` from a command's options, and return their pool source."""
    from ruindist.execution.choice import pool_source

    names = ("workers", "scheduler", "cluster", "wait", "insecure", "dashboard")
    return pool_source(**{name: options.pop(name) for name in names}, tell=tell)


def conditions(where: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in condition for condition in where):
        raise click.UsageError("--where takes AXIS=VALUE, such as premium=1.1.")
    found = dict(condition.split("=", 1) for condition in where)
    if len(found) < len(where):
        raise click.UsageError("--where takes one value for each axis.")
    return found


def read_study(path: str, capital: float | None = None, **settings: Any) -> "Study":
    """Load a study file, and override its settings with those given on the command line."""
    from ruindist.study.file import load_study

    given = {key: value for key, value in settings.items() if value is not None}
    return load_study(path, capital=capital).replace(**given)
