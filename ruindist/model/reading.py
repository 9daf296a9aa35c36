"""Read whatever stands for a law: one of ours, a table, or a frozen scipy.stats distribution."""

from typing import Any

from ruindist.errors import StudyError
from ruindist.model.law import Distribution, Law
from ruindist.model.spec import typed


def read_distribution(value: Any, parameters: Any) -> Any:
    if not isinstance(value, Distribution) and all(
        hasattr(value, x) for x in ("cdf", "support", "mean")
    ):
        value = {"type": "scipy", "distribution": value}
    return typed(Distribution, "a law", value, parameters)


def read_law(value: Any, parameters: Any) -> Law:
    law = read_distribution(value, parameters)
    if not isinstance(law, Law):
        raise StudyError(f"must be the law of one amount, but this {law.type} is a joint law")
    return law
