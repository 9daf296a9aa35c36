"""Narrow the bracket of a root, for a rising function that may jump to infinity.

Lundberg's equation is of this kind: a moment generating function can end before it reaches 1. scipy's
solvers do not report such a jump, and importing them would slow every run of ultimate ruin.
"""

import math
from collections.abc import Callable

_PRECISION = 1e-14


def narrow_bracket(
    rising: Callable[[float], float], low: float, high: float, most_steps: int = 1000
) -> tuple[float, float]:
    """Given rising(low) <= 0 < rising(high), return a narrower pair for which the same holds.

    The method is false position with the Illinois rule (Dowell and Jarratt 1971). It bisects at every
    fourth step, and wherever the value at an end is 0 or not yet known to be finite.
    """
    below, above, last_side = 0.0, math.inf, 0
    for step in range(1, most_steps + 1):
        if high - low <= _PRECISION * high:
            break
        middle, margin = (low + high) / 2, _PRECISION / 3 * high
        if below < 0 and math.isfinite(above) and step % 4:
            middle = low + below / (below - above) * (high - low)
        middle = min(max(middle, low + margin), high - margin)
        if (value := rising(middle)) <= 0:
            low, below, above, last_side = middle, value, above / (1 + (last_side < 0)), -1
        else:
            high, above, below, last_side = middle, value, below / (1 + (last_side > 0)), 1
    return low, high
