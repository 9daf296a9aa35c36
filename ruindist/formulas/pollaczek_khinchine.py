"""Ultimate ruin of one line under Poisson arrivals, for any claims with a mean."""

from ruindist.formulas.answers import NoFormula, Values
from ruindist.kernels.tiles import Doubles
from ruindist.model.model import Model


def pollaczek_khinchine(model: Model, capitals: Doubles) -> Values:
    """Of a model that a `Reduction` has made, as [1, 1, capital]."""
    raise NoFormula("not written yet")
