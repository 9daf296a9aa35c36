"""`or` and `and` from the lines' own probabilities, where no event hits two of them."""

import functools
from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.formulas.answers import Horizons, Values
from ruindist.model.arrivals.base import CommonShock
from ruindist.model.claim_number import depends_on_n
from ruindist.model.model import Model


def are_independent(model: Model, spans: Horizons) -> bool:
    """A count of events, like anything in n, ties the lines together."""
    if spans.is_counted or depends_on_n(model) or not isinstance(model.arrivals, CommonShock):
        return False
    return all(len(shock.lines) == 1 for shock in model.arrivals.shocks if shock.rate)


def product_ruin(kind: str, by_line: Sequence[Values]) -> Values:
    def joined(side: str) -> Doubles:
        chances = (np.clip(getattr(own, side), 0, 1) for own in by_line)
        return functools.reduce(
            np.multiply if kind == "and" else lambda p, q: p + q * (1 - p), chances
        )

    value = joined("value")
    error = np.maximum(joined("upper") - value, value - joined("lower"))
    reason = "the lines are independent, but one has no formula"
    return Values.of(value, error + 2 * len(by_line) * EPSILON * value, "independent lines", reason)
