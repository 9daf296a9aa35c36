"""Write a file, on this machine or at a URL, whole or not at all.

Every output but a result's store goes through `drafting`, which never replaces a user's own file
without permission.
"""

import contextlib
import difflib
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from ruindist.core.locations import Location, explaining, local_name, open_url
from ruindist.errors import RuindistError

SIGNATURE = "Made by ruindist, which may replace this file"


def require_suffix(location: Location, suffixes: Collection[str]) -> str:
    """Return the file's suffix in lower case, which must be one of `suffixes`."""
    if (suffix := Path(location).suffix.lower()) not in suffixes:
        nearest = difflib.get_close_matches(suffix, suffixes, 1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise RuindistError(
            f"cannot write {location}: its name must end in {' or '.join(suffixes)}{hint}"
        )
    return suffix


def drafting(
    location: Location, overwrite: bool, *, is_signed: bool = False
) -> contextlib.AbstractContextManager[Path]:
    """Give a local path to write to, with the same suffix, which becomes the file if no error occurs.

    The location is a path or an fsspec URL. Without `overwrite`, an existing file is refused on entry,
    unless files of this kind are signed and it contains `SIGNATURE`, since it can then be made again.
    """

    def require_replaceable(is_folder: bool, read: Callable[[], bytes]) -> None:
        if is_folder:
            raise RuindistError(f"cannot write {location}: it is a folder")
        if not (overwrite or (is_signed and SIGNATURE.encode() in read())):
            raise RuindistError(
                f"{location} exists; choose another name, or replace it with --overwrite "
                "(overwrite=True)"
            )

    if str(location).endswith("/"):
        require_replaceable(True, bytes)
    if (name := local_name(location)) is None:
        return _remote_draft(str(location), overwrite, require_replaceable)
    return _local_draft(Path(name), require_replaceable)


_Check = Callable[[bool, Callable[[], bytes]], None]


@contextlib.contextmanager
def _local_draft(target: Path, require_replaceable: _Check) -> Iterator[Path]:
    # A rename is atomic only within one file system, so the draft lies beside the file.
    draft = target.parent / f".{uuid.uuid4().hex[:12]}{target.suffix}"
    with explaining(f"write {target}", OSError):
        if target.exists():
            require_replaceable(
                target.is_dir(), lambda: target.read_bytes() if target.is_file() else b""
            )
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
            yield draft
            draft.replace(target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def _remote_draft(url: str, overwrite: bool, require_replaceable: _Check) -> Iterator[Path]:
    """Draft locally and then upload. An object store shows only complete uploads."""
    files, path = open_url(url)
    with explaining(f"write {url}", Exception):  # each file system raises errors of its own
        if exists := files.exists(path):
            require_replaceable(files.isdir(path), lambda: files.cat_file(path))
    with explaining(f"write {url}", OSError), tempfile.TemporaryDirectory() as folder:
        yield (draft := Path(folder, f"draft{Path(path).suffix}"))
        with explaining(f"write {url}", Exception):
            # "create" fails if someone else has written the file in the meantime.
            mode = "overwrite" if exists or overwrite else "create"
            files.pipe_file(path, draft.read_bytes(), mode=mode)
