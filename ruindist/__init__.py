"""Ruin probabilities by distributed Monte Carlo, with coupled comparisons."""

import importlib.util
from typing import TYPE_CHECKING, Any

from ruindist.versions import PACKAGE_VERSION

if TYPE_CHECKING:
    from ruindist.public import *  # noqa: F403
    from ruindist.public_tools import *  # noqa: F403

__version__ = PACKAGE_VERSION

_PUBLIC = ("ruindist.public", "ruindist.public_tools")


def __getattr__(name: str) -> Any:
    """The public names load on first use, so that `ruindist --help` is instant."""
    modules = map(importlib.import_module, _PUBLIC)
    if name == "__all__":
        return [each for module in modules for each in module.__all__]
    is_module = importlib.util.find_spec(f"ruindist.{name}") if name.isidentifier() else None
    if not (name.startswith("_") or is_module):
        for module in modules:
            if name in module.__all__:
                return getattr(module, name)
    raise AttributeError(f"module 'ruindist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
