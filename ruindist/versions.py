"""The three versions that every result records, and a fingerprint of the code."""

import functools
import hashlib
from pathlib import Path

PACKAGE_VERSION = "0.1.0"

# The layout of a stored result; see docs/result.md.
FORMAT_VERSION = 1

# Raised whenever the same study and seed would give other paths.
STREAM_VERSION = 1


@functools.cache
def source_digest() -> str:
    """Differs between two copies whose code differs, even under one version number."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
