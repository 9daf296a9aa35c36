"""The lattice walk's answers."""

from ruindist.formulas.answers import NoFormula, Spans, Values
from ruindist.kernels.tiles import Doubles
from ruindist.model.model import Model
from ruindist.study.penalties import Penalty


def lattice_ruin(
    model: Model, kind: str, lines: tuple[str, ...], points: Doubles, spans: Spans
) -> Values:
    """Of the kind `or`, `and` or `sim` among these lines; `points` is [point, line of the model]."""
    raise NoFormula("not written yet")


def lattice_penalty(model: Model, penalty: Penalty, points: Doubles, spans: Spans) -> Values:
    raise NoFormula("not written yet")
