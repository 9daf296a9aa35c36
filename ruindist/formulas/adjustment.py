"""The adjustment coefficient of a line or the sum."""

from ruindist.formulas.answers import NoFormula
from ruindist.model.model import Model


def adjustment_coefficient(model: Model, kind: str) -> float:
    """Raises NoFormula, with the reason, where none exists or none is known."""
    raise NoFormula("not written yet")
