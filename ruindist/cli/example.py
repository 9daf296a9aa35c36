"""ruindist example"""

from importlib import resources

import click

from ruindist.cli.options import output_option
from ruindist.core.output_files import drafting
from ruindist.errors import RuindistError, unknown

_CLAIMS = "Generated claims for `ruindist fit` (CSV): three lines hit by common events, ten years"


def bundled_studies() -> dict[str, str]:
    names = sorted(file.name for file in resources.files("ruindist").joinpath("examples").iterdir())
    return {name.removesuffix(".toml"): _read(name) for name in names if name.endswith(".toml")}


def _read(name: str) -> str:
    return resources.files("ruindist").joinpath(f"examples/{name}").read_text("utf-8")


@click.command()
@click.argument("name", required=False)
@output_option("Write it here instead of printing it.", "FILE")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def example(name: str | None, output: str | None, overwrite: bool) -> None:
    """List the bundled studies and claims file, or write one out."""
    examples = bundled_studies()
    titles = {each: text.splitlines()[0].removeprefix("# ") for each, text in examples.items()}
    titles["claims"] = _CLAIMS
    examples["claims"] = _read("claims.csv")
    if name is None:
        if output:
            raise click.UsageError(f"name the example to write: {', '.join(examples)}.")
        width = max(map(len, examples))
        for each, title in titles.items():
            click.echo(f"{each:{width}}  {title}")
        return
    if (text := examples.get(name.removesuffix(".toml").removesuffix(".csv"), "")) == "":
        raise RuindistError(unknown("example", name, examples))
    if output is None:
        click.echo(text, nl=False)
        return
    with drafting(output, overwrite) as draft:
        draft.write_text(text, encoding="utf-8")
