"""Read text as any editor may have saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ruindist.core import limits
from ruindist.core.locations import Location, local_name
from ruindist.errors import StudyError

FALLBACK_ENCODING = "cp1252"
_SAMPLED_BYTES = 2**20
# As in browsers, the five bytes that this code page leaves undefined stand for control characters.
_WINDOWS_1252 = "".join(
    bytes([x]).decode(FALLBACK_ENCODING, "ignore") or chr(x) for x in range(256)
)
_FILE_KEY = re.compile(r'(\bfile\s*=\s*")((?:[^"\\\n]|\\.)*)"')
_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})|(\\)')
_NO_URLS = "only a stored result can be read from a URL; give the path of a copy on this machine"
_URL_IN_PATH = re.compile(r"(?:^|/)([a-z][a-z0-9]+):/(.*)")  # as pathlib leaves it
_TYPOGRAPHY = {
    "\u201c\u201d\u201e\u2018\u2019\xab\xbb": 'a curly quotation mark; type a straight one (")',
    "\u2013\u2014\u2212": "a dash; type a hyphen (-)",
}


def input_path(location: Location) -> Path:
    """The path of a file to read, which may be given under `~` or as a file:// URL."""
    if (name := local_name(location)) is None:
        raise StudyError(f"cannot read {location}: {_NO_URLS}")
    return Path(name)


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """Return the text of a TOML file and its parsed tables."""
    text = _FILE_KEY.sub(_with_backslashes_kept, read_text(path))
    too_deep = StudyError(f"{path} is nested too deeply; the limit is {limits.NESTING} levels")
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            tables = tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise StudyError(f"{path} is not valid TOML: {error}{_hint(text, error)}") from None
    level: list[Any] = [tables]
    for _ in range(limits.NESTING):
        inner = (x for own in level for x in (own.values() if isinstance(own, dict) else own))
        level = [x for x in inner if isinstance(x, dict | list)]
    if level:
        raise too_deep
    return text, tables


def _with_backslashes_kept(key: re.Match[str]) -> str:
    r"""Escape the backslashes of a Windows path, so that "data\new.csv" holds no line break."""
    is_literal = any(escape[1] for escape in _ESCAPE.finditer(key[2]))
    return key[1] + (key[2].replace("\\", "\\\\") if is_literal else key[2]) + '"'


def _hint(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0]
    for marks, advice in _TYPOGRAPHY.items():
        if found := [mark for mark in line if mark in marks]:
            return f"; {found[0]} is {advice}"
    return "; if it was copied with its ``` fence, remove that" * line.startswith("```")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        if url := _URL_IN_PATH.search(path.as_posix()):
            raise StudyError(f"cannot read {url[1]}://{url[2]}: {_NO_URLS}") from None
        raise StudyError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > limits.FILE_BYTES:
        raise StudyError(f"{path} is larger than {limits.FILE_BYTES >> 20:,} MB")
    return raw


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)[0]


def decode(
    raw: bytes, path: Path, encoding: str | None = None, remedy: str = ""
) -> tuple[str, str]:
    """Return the text, with Unix line ends, and its encoding.

    A byte-order mark overrules `encoding`.
    """
    # Only names and comments hold other letters than ASCII's, so the wrong code page alters no number.
    known = _marked_encoding(raw) or encoding
    for attempt in (known,) if known else ("utf-8", FALLBACK_ENCODING):
        try:
            text = _decoded(raw, attempt).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError:
            continue
        except LookupError:
            raise StudyError(f"unknown encoding {attempt!r}; try utf-8, cp1250 or cp932") from None
        return text.replace("\r\n", "\n").replace("\r", "\n"), attempt
    raise StudyError(
        f"{path} is not text in {known or 'a known encoding'}; save it as UTF-8 {remedy}".strip()
    )


def _decoded(raw: bytes, encoding: str) -> str:
    """Decode the bytes. Text that is mostly valid UTF-8 has its few invalid bytes replaced."""
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding == FALLBACK_ENCODING:
            return codecs.charmap_decode(raw, "strict", _WINDOWS_1252)[0]
        text = raw[:_SAMPLED_BYTES].decode("utf-8", "replace")
        foreign = len(text) - len(text.encode("ascii", "ignore"))
        if encoding != "utf-8" or foreign < max(1, 3 * text.count("\ufffd")):
            raise
        return raw.decode("utf-8", "replace")


def _marked_encoding(raw: bytes) -> str | None:
    if raw.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return None
