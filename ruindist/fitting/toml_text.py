"""Values and comments as TOML, such that no name can end a string or a comment."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from ruindist.core.labels import printable

WIDTH = 100


def comment(text: str) -> list[str]:
    indents: dict[str, Any] = {"initial_indent": "# ", "subsequent_indent": "#   "}
    return textwrap.wrap(printable(text), WIDTH, break_on_hyphens=False, **indents)


def inline(value: Any) -> str:
    """Return a value as TOML. The keys of tables are ours, and need no quotes."""
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {inline(x)}" for key, x in value.items()) + " }"
    if isinstance(value, np.ndarray):  # Even within an inline table, an array may span lines.
        rows = textwrap.wrap(", ".join(map(inline, value.tolist())), WIDTH - 4)
        return "[" + "\n    ".join(rows if len(rows) == 1 else ["", *rows]) + "]"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline, value)) + "]"
    return repr(float(value)).removesuffix(".0")


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08X}"


def entry(key: str, value: Any) -> list[str]:
    """Return the rows of `key = value`, with a long list over several of them."""
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(items, list):
        return [f"{key} = {inline(items)}"]
    texts = list(map(inline, items))
    if len(short := f"{key} = [{', '.join(texts)}]") <= WIDTH:
        return [short]
    rows = [" "]
    for text in texts:
        if rows[-1] != " " and (len(rows[-1]) + len(text) + 2 > WIDTH or text.startswith("{")):
            rows.append(" ")
        rows[-1] += f" {text},"
    return [f"{key} = [", *rows, "]"]


def entries(table: Mapping[str, Any]) -> list[str]:
    return [row for key, value in table.items() for row in entry(key, value)]
