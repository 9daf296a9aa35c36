"""ruindist example"""

from importlib import resources

import click

from ruindist.errors import RuindistError, unknown


def bundled_studies() -> dict[str, str]:
    files = sorted(resources.files("ruindist").joinpath("examples").iterdir(), key=str)
    return {
        f.name.removesuffix(".toml"): f.read_text("utf-8")
        for f in files
        if f.name.endswith(".toml")
    }


@click.command()
@click.argument("name", required=False)
@click.option("-o", "--output", metavar="FILE", help="Write the study here instead of printing it.")
def example(name: str | None, output: str | None) -> None:
    """List the bundled studies, or write one out."""
    studies = bundled_studies()
    if name is None:
        if output:
            raise click.UsageError(f"name the example to write: {', '.join(studies)}.")
        width = max(map(len, studies))
        for each, text in studies.items():
            click.echo(f"{each:{width}}  {text.splitlines()[0].removeprefix('# ')}")
        return
    if (text := studies.get(name.removesuffix(".toml"), "")) == "":
        raise RuindistError(unknown("example", name, studies))
    if output is None:
        click.echo(text, nl=False)
        return
    try:
        with open(output, "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise RuindistError(f"cannot write {output}: {error.strerror}") from None
