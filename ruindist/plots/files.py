"""Save a figure, or a page. One that ruindist made may be replaced without leave."""

import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING

from ruindist.errors import RuindistError
from ruindist.output_files import drafting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNATURE = "Made by ruindist, which may replace this file"
FIGURE_KEYS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}  # that hold the signature


def require_suffix(path: str | os.PathLike[str], suffixes: Collection[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in suffixes:
        raise RuindistError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    return suffix


def is_ours(path: str | os.PathLike[str]) -> bool:
    try:
        return Path(path).is_file() and SIGNATURE.encode() in Path(path).read_bytes()
    except OSError:
        return False


def save_figure(
    draw: Callable[[], "Figure"], path: str | os.PathLike[str], overwrite: bool
) -> None:
    """A file that cannot be written is refused before the work of drawing."""
    key = FIGURE_KEYS[require_suffix(path, FIGURE_KEYS)]
    with drafting(path, overwrite or is_ours(path)) as draft:
        draw().savefig(draft, dpi=150, metadata={key: SIGNATURE})
