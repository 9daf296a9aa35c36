"""The estimated cost of a one-line formula, and a budget for optional bounds.

The cost is computed from the size of the problem, with constants that only roughly match measured
times. No clock is read, so a search stops at the same place, with the same answer, on any machine.
"""

import math
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula, StudyError
from ruindist.formulas.answers import Horizons, Values
from ruindist.formulas.fluid.flow import Fluid, fluid_of
from ruindist.formulas.one_line import one_line_ruin
from ruindist.model.claim_number import depends_on_n, versions
from ruindist.model.model import Model
from ruindist.theory.reductions import Reduction

_DISCOUNTS = 150  # evaluations of a transform in one Laplace inversion
_LADDER_HEIGHTS = 0.1  # seconds for the Pollaczek-Khinchine formula, for two lines


def cost_of(model: Model, reduce: Reduction, capitals: Doubles, spans: Horizons) -> float:
    """Return the cost in seconds of one core, roughly. It is infinite if no formula can apply."""
    is_numbered = depends_on_n(model)
    try:
        line = reduce(versions(model, 1)[0])
    except (NoFormula, StudyError):
        return math.inf
    if is_numbered and spans.is_ultimate:
        return math.inf
    setup = 3e-4 + 4e-5 * sum(len(regime.hit) for regime in model.regimes())
    try:
        fluid = fluid_of(line)
    except NoFormula:
        return _LADDER_HEIGHTS * len(model.lines) / 2 if spans.is_ultimate else math.inf
    setup += 1e-6 * fluid.phases**2
    total = setup
    for time in spans.times:
        discounts = _DISCOUNTS if math.isfinite(time) else 1
        if spans.is_counted or is_numbered:
            events = min(max(spans.counts), 1.5 * fluid.event_rate * time + 70)
            passes = len(spans.counts) if is_numbered else 1
            each = passes * _one_event(fluid, capitals, discounts) + is_numbered * setup
            total += events * each
        else:
            size = fluid.phases + 6
            each = 4e-9 * size**2 * (size + 2 * np.unique(capitals).size)
            total += 2e-3 + discounts * each * (1 + 2 * (discounts > 1))
    return total


def _one_event(fluid: Fluid, capitals: Doubles, discounts: int) -> float:
    """Return the cost of one event of the claim recursion."""
    if not fluid.uniformisation_rate:
        return 0.0
    longest = np.linalg.solve(-fluid.within, np.ones(len(fluid.within))).max()
    size = 100 + 2 * fluid.uniformisation_rate * (capitals.max() + 12 * longest)
    return 5e-4 + 3e-10 * size * (fluid.phases + 12) ** 2 * (1 + discounts)


@dataclass
class Budget:
    """Solves reductions of a model to one line, while the seconds that are `left` cover them."""

    model: Model
    spans: Horizons
    left: float

    def solve(self, reduce: Reduction, capitals: Doubles) -> Values | None:
        """Return the ruin probabilities, or None if they would cost too much."""
        cost = cost_of(self.model, reduce, capitals, self.spans)
        if not cost <= self.left:
            self.left -= 0.05  # the estimate has a cost too
            return None
        self.left -= cost
        try:
            return one_line_ruin(self.model, reduce, capitals, self.spans)
        except StudyError:  # the reduced model has a parameter outside the allowed range
            return None
