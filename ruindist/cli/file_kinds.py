"""Check that a command was given the right kind of file: claims, a study or a result."""

import os
from pathlib import Path
from typing import Any

import click

from ruindist.core.locations import local_name
from ruindist.errors import StudyError

_NAMES = {"claims": "a file of claims", "study": "a study file", "result": "a stored result"}
_TABLES = (".csv", ".tsv", ".xlsx", ".xls")
_NEXT = {
    "claims": "`ruindist fit CLAIMS -o STUDY.toml` makes a study of claims",
    "study": "`ruindist run STUDY -o OUT.zarr` makes a result of a study",
    "result": "`ruindist show` prints a result",
}
_OTHER_OUTPUTS = {
    **dict.fromkeys((*_TABLES, ".parquet", ".nc"), "export"),
    **dict.fromkeys((".png", ".svg", ".pdf"), "plot"),
    **dict.fromkeys((".html", ".htm"), "report"),
}


def _kind_of(name: str) -> str | None:
    """Return the kind of file that the suffix implies, or None if it implies none."""
    suffix = Path(name).suffix.lower()
    return "claims" if suffix in _TABLES else {".toml": "study", ".zarr": "result"}.get(suffix)


def file_argument(name: str, *kinds: str, **keys: Any) -> Any:
    """Declare an argument that accepts these kinds of file, by default the kind `name`."""
    kinds = kinds or (name,)

    def check(context: click.Context, parameter: Any, value: str) -> str:
        kind = _kind_of(value)
        is_there = os.path.isdir if kind == "result" else os.path.isfile
        if kind and kind not in kinds and is_there(local_name(value) or ""):
            wanted = " or ".join(_NAMES[x] for x in kinds)
            raise StudyError(
                f"{context.info_name} takes {wanted}, and {value} looks like {_NAMES[kind]}; "
                f"{_NEXT[kind]}"
            )
        return value

    return click.argument(name, callback=check, **keys)


def check_output(output: str | None, kind: str) -> None:
    """Refuse a new output whose suffix belongs to another kind of file."""
    command = _OTHER_OUTPUTS.get(Path(output or "").suffix.lower())
    is_new = output and not os.path.exists(local_name(output) or "")
    if output and is_new and (command or _kind_of(output) not in (None, kind)):
        example = "STUDY.toml" if kind == "study" else "OUT.zarr"
        advice = f"; `ruindist {command}` writes such files from a result" * bool(command)
        raise StudyError(
            f"names {_NAMES[kind]}, such as {example}, not {output}{advice}", "--output"
        )


def is_study_file(source: str) -> bool:
    """Return whether the source is a study file. A result is a folder or a URL instead."""
    return source.lower().endswith(".toml") or os.path.isfile(local_name(source) or "")
