"""Which bounds hold for a kind of ruin."""

from collections.abc import Callable

from ruindist.formulas.answers import Bound, Spans, Values
from ruindist.kernels.tiles import Doubles
from ruindist.model.model import Model

Known = Callable[[str, Spans], Values]  # a kind's exact values at the same points, remembered


def bounds_on(model: Model, kind: str, points: Doubles, spans: Spans, known: Known) -> list[Bound]:
    return []
