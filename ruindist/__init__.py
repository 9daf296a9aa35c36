"""Ruin probabilities by distributed Monte Carlo, with coupled comparisons."""

import importlib.util
from typing import TYPE_CHECKING, Any

from ruindist.versions import PACKAGE_VERSION

if TYPE_CHECKING:
    from ruindist.public import *  # noqa: F403

__version__ = PACKAGE_VERSION


def __getattr__(name: str) -> Any:
    """The names in `public` load on first use, so that `ruindist --help` is instant."""
    is_module = importlib.util.find_spec(f"ruindist.{name}") if name.isidentifier() else None
    if name == "__all__" or not (name.startswith("_") or is_module):
        public = importlib.import_module("ruindist.public")
        if name == "__all__" or name in public.__all__:
            return getattr(public, name)
    raise AttributeError(f"module 'ruindist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
