"""Read whatever stands for a law: one of ours, a table, or a frozen scipy.stats distribution."""

from typing import Any

from ruindist.core.spec import typed
from ruindist.errors import StudyError
from ruindist.model.laws.base import Distribution, Law


def _read(value: Any, parameters: Any) -> Any:
    if not isinstance(value, Distribution) and all(
        hasattr(value, x) for x in ("cdf", "support", "mean")
    ):
        value = {"type": "scipy", "distribution": value}
    return typed(Distribution, "a law", value, parameters)


def read_distribution(value: Any, parameters: Any) -> Any:
    if isinstance(law := _read(value, parameters), Law):
        law.require_non_negative()
    return law


def read_signed_law(value: Any, parameters: Any) -> Law:
    """A law that may have negative values, because it may yet be truncated."""
    law = _read(value, parameters)
    if not isinstance(law, Law):
        raise StudyError(f"must be the law of one amount, but this {law.type} is a joint law")
    if law.is_layered:
        law.require_non_negative()
    return law


def read_law(value: Any, parameters: Any) -> Law:
    law = read_signed_law(value, parameters)
    law.require_non_negative()
    return law
