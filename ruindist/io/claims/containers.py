"""Take a table out of a compressed file or an archive, which is known by its content and not its name."""

import bz2
import functools
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ruindist.core import limits
from ruindist.errors import StudyError
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import option
from ruindist.io.claims.vocabulary import folded

_STREAMS: dict[bytes | tuple[bytes, ...], Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_UNREAD = {b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR"}
_WORKBOOK_PARTS = ("[Content_Types].xml", "xl/", "mimetype", "content.xml")
_DOCUMENTS = (".md", ".pdf", ".doc", ".docx", ".html")
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


def unpacked(path: Path, raw: bytes, sheet: str | None, notes: Notes) -> tuple[bytes, str | None]:
    """Return the innermost file, and `sheet` unless it has served to choose among an archive's files."""
    for _ in range(limits.ARCHIVE_DEPTH + 1):
        try:
            if not (members := _members(path, raw)):
                return raw, sheet
            name, sheet = _chosen(path, list(members), sheet)
            raw = members[name]().read(limits.FILE_BYTES + 1)
        except _DAMAGE as error:
            raise StudyError(f"{path} is damaged, or has a password ({error})") from None
        if len(raw) > limits.FILE_BYTES:
            raise StudyError(
                f"{path} holds over {limits.FILE_BYTES >> 20:,} MB, which is the limit"
            )
        notes.facts += [f"Read {name!r} from the archive."] * bool(name)
    raise StudyError(
        f"{path} is packed more than {limits.ARCHIVE_DEPTH} times over; unpack it first"
    )


def _members(path: Path, raw: bytes) -> dict[str, Callable[[], Any]]:
    """Return a function that opens each file within, by its name. A plain table has none."""
    for mark, opener in _STREAMS.items():
        if raw.startswith(mark):
            return {"": lambda: opener(io.BytesIO(raw))}  # noqa: B023
    for mark, kind in _UNREAD.items():
        if raw.startswith(mark):
            raise StudyError(
                f"{path} is compressed by {kind}; unpack it, or use gzip, bzip2, xz or zip"
            )
    if raw[257:263] in (b"ustar\0", b"ustar "):
        tar = tarfile.TarFile(fileobj=io.BytesIO(raw))
        return {x.name: functools.partial(tar.extractfile, x) for x in tar if x.isfile()}
    if raw.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(raw)):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        names = archive.namelist()
        if not any(name.startswith(_WORKBOOK_PARTS) for name in names):
            return {x: functools.partial(archive.open, x) for x in names if not x.endswith("/")}
    return {}


def _chosen(path: Path, names: list[str], wanted: str | None) -> tuple[str, str | None]:
    """Return the name of the table, and `wanted` if it was not needed."""
    tables = [name for name in names if not _is_by_product(PurePosixPath(name))] or names
    if len(tables) == 1:
        return tables[0], wanted
    for name in tables:
        if wanted and folded(wanted) in map(folded, (name, PurePosixPath(name).name)):
            return name, None
    raise StudyError(
        f"{path} holds several files; choose among {quoted(tables)} with {option('sheet')}"
    )


def _is_by_product(name: PurePosixPath) -> bool:
    """Whether it is a description, or a hidden file such as macOS adds."""
    is_described = name.suffix.lower() in _DOCUMENTS or name.stem.lower() in (
        "readme",
        "license",
        "licence",
    )
    return is_described or name.name.startswith(".") or "__MACOSX" in name.parts
