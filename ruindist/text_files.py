"""Read text as any editor may have saved it."""

import codecs
import contextlib
import tomllib
from pathlib import Path
from typing import Any

from ruindist.errors import StudyError

_LARGEST_FILE = 1000 * 2**20


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text, and its tables."""
    text = read_text(path)
    try:
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return text, tomllib.loads(text)
        return text, tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        raise StudyError(f"{path} is not valid TOML: {error}") from None


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > _LARGEST_FILE:
        raise StudyError(f"{path} is larger than {_LARGEST_FILE >> 20} MB")
    text = _decode(raw, path).lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, path: Path) -> str:
    encoding = "utf-8"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    # Only names and comments hold other letters than ASCII's, so the wrong code page alters no number.
    for attempt in (encoding, "cp1252") if encoding == "utf-8" else (encoding,):
        try:
            return raw.decode(attempt)
        except UnicodeDecodeError:
            continue
    raise StudyError(f"{path} is not text in a known encoding; save it as UTF-8")
