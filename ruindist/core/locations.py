"""Interpret the name of a file or store: a path, a path under `~`, or an fsspec URL."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruindist.errors import RuindistError, StoreError, missing_extra

Location = str | os.PathLike[str]

_LOCAL_SCHEME = re.compile(r"^(file|local)://(localhost(?=/))?")
# pathlib reduces "s3://bucket" to "s3:/bucket", which would name a local folder "s3:".
_COLLAPSED_URL = re.compile(r"[a-z][a-z0-9]+:/(?!/)")


def local_name(location: Location) -> str | None:
    """The path on this machine that a location names, with `~` expanded; None for a remote URL."""
    text = _LOCAL_SCHEME.sub("", os.fspath(location))
    if "://" in text:
        return None
    if _COLLAPSED_URL.match(text) and not os.path.isdir(text.partition("/")[0]):
        raise RuindistError(
            f"{text} looks like a URL that has lost a slash; give a URL as a string, not as a Path"
        )
    if Path(text := os.path.expanduser(text)).parts[:1] == ("~",):
        raise RuindistError(f"{text} is in the home folder, but there is none; give a full path")
    return text


def is_same_file(first: Location, second: Location) -> bool:
    """Whether two locations name one file, which need not exist yet."""
    one, other = local_name(first), local_name(second)
    if one is None or other is None:
        return os.fspath(first) == os.fspath(second)
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


@contextlib.contextmanager
def explaining(
    action: str, faults: type[Exception], kind: type[RuindistError] = RuindistError
) -> Iterator[None]:
    """Raise a file system's `faults` as an error of this `kind`: "cannot <action>: <cause>"."""
    try:
        yield
    except kind:
        raise
    except faults as error:
        raise kind(f"cannot {action}: {getattr(error, 'strerror', None) or error}") from error


def open_url(url: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path in it. Credentials come from fsspec's settings."""
    import fsspec

    try:
        return fsspec.core.url_to_fs(url, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        if url.startswith("s3://") and isinstance(error, ImportError):
            raise missing_extra("s3", "a store or file on S3") from None
        raise StoreError(f"cannot open {url}: {error}") from error
