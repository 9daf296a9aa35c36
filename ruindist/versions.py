"""The three versions that every result records."""

PACKAGE_VERSION = "0.1.0"

# The layout of a stored result; see docs/result.md.
FORMAT_VERSION = 1

# Raised whenever the same study and seed would give other paths.
STREAM_VERSION = 1
