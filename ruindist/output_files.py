"""Write a file whole or not at all, and never over a user's own without leave."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from ruindist.errors import RuindistError


@contextlib.contextmanager
def drafting(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Gives a path to write to, with the same suffix, which then takes the file's place."""
    target = Path(path)
    if target.is_dir():
        raise RuindistError(f"cannot write {target}: it is a folder")
    if target.exists() and not overwrite:
        raise RuindistError(
            f"{target} exists; choose another name, or replace it with --overwrite (overwrite=True)"
        )
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        draft.replace(target)
    except OSError as error:
        raise RuindistError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
