"""scipy's special functions, imported on first use."""

from typing import Any


def special() -> Any:
    """Return `scipy.special`, whose import would otherwise slow every start."""
    import scipy.special

    return scipy.special
