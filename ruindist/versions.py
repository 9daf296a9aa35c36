"""The versions that every result records, and a fingerprint of the code."""

import functools
import hashlib
from pathlib import Path

PACKAGE_VERSION = "0.1.0"

# The layout of a stored result; see docs/result.md.
FORMAT_VERSION = 2

# Each is raised whenever the same study and seed would give other paths by that method.
STREAM_VERSION = 1  # of plain simulation
IMPORTANCE_STREAM_VERSION = 3  # of both weighted estimators


def stream_version(estimator: str) -> int:
    return STREAM_VERSION if estimator == "crude" else IMPORTANCE_STREAM_VERSION


@functools.cache
def source_digest() -> str:
    """Differs between two copies whose code differs, even under one version number."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
