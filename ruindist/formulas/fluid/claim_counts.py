"""Ruin within n events, by a recursion over events on the lattice of `flow`.

The surplus is measured by the number k of Poisson points, of rate q, that it covers. Let f_n(k) be
the expected discounted penalty of ruin within n events, as a vector over the states between events,
with f_0 = 0. Let c(k) be the same during a claim, by claim phase, and v(k) during a wait:

    c(0) = w,    c(k) = go_on c(k - 1) + end f_(n-1)(k - 1),
    v(k) = rise v(k + 1) + claim c(k) + free f_(n-1)(k),    f_n(k) = enter v(k).

Here w is the mean penalty by the phase in which the surplus crosses 0, and the matrices are those
of `Fluid` and `Wait`. At the capital u, the answer is the mean of initial f_n(K) for a Poisson K of
mean q u. It is the transform of Peralta and Simon (2023), Propositions 3.1 and 3.2. The recursion
is our own; its work on a given lattice is linear in n, where that of their blocks is cubic.

The lattice is cut at a top level. Counting a path that passes the top as safe gives a lower bound
on the probability of ruin, and holding it at the top gives an upper bound. The top is raised until
they agree. The error is their gap times the largest penalty, plus an allowance for rounding.
"""

import math
from collections.abc import Sequence

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import EPSILON, UNDERFLOW, Doubles
from ruindist.formulas.answers import TooManyEvents, TooMuchCapital
from ruindist.formulas.fluid.flow import Fluid, Wait, inverse_of_outflow
from ruindist.numerics.chunks import in_chunks
from ruindist.numerics.matrix_exponential import poisson_weights
from ruindist.numerics.special_functions import special

_TOLERANCE = 1e-12  # on the relative gap between the two bounds
_AT_ONCE = 2_000_000  # numbers in an array


def _linear_recurrence(inputs: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Solve x[k] = inputs[k] + x[k - 1] @ step, where k runs along the last axis but one.

    Odd-even reduction does this in a logarithmic number of array operations.
    """
    size = inputs.shape[-2]
    if size == 1:
        return inputs
    even, odd = inputs[..., 0::2, :], inputs[..., 1::2, :]
    outputs = np.empty_like(inputs)
    outputs[..., 0, :] = inputs[..., 0, :]
    outputs[..., 1::2, :] = _linear_recurrence(odd + even[..., : size // 2, :] @ step, step @ step)
    outputs[..., 2::2, :] = even[..., 1:, :] + outputs[..., 1:-1:2, :] @ step
    return outputs


class CountedRuin:
    """Ruin within each of `counts` events, from each of `capitals`.

    Event n has the flow `fluids[n - 1]` and w = `penalties[n - 1]`. The last of each list holds
    for all later events.
    """

    def __init__(
        self,
        fluids: Sequence[Fluid],
        penalties: Sequence[Doubles],
        counts: Sequence[int],
        capitals: Doubles,
    ) -> None:
        self._fluids, self._penalties, self._counts = fluids, penalties, list(counts)
        self._rate = max(fluid.uniformisation_rate for fluid in fluids)
        self._means = self._rate * capitals
        self._is_homogeneous = len(fluids) == len(penalties) == 1

    def transform(self, discounts: np.ndarray) -> tuple[np.ndarray, Doubles]:
        """Return the values as [discount, count, capital], and their error as [count, capital].

        The discounts share a real part, which is the first of them.
        """
        highest = self._means.max()
        needed, margin = highest + 12 * math.sqrt(highest), 64 + 4 * self._claim_length()
        while True:
            size = math.ceil(needed + margin)
            self._require_affordable(size, discounts.size)
            lower, upper = self._recursion(size, discounts[:1].real, is_probability=True)[:, 0]
            if (upper - lower <= _TOLERANCE * lower + UNDERFLOW / 8).all():
                break
            margin = 2 * margin + needed / 2
        if discounts.size == 1 and all((w == 1).all() for w in self._penalties):
            values = lower[None]
        else:
            rows = max(_AT_ONCE // (size * self._fluids[0].phases * self._passes), 1)
            values = in_chunks(lambda x: self._recursion(size, x, False)[0], discounts, rows=rows)
        steps = np.array(self._counts)[:, None] * (self._fluids[0].phases + self._claim_length())
        gap = np.abs(upper - lower) * max(w.max(initial=0) for w in self._penalties)
        return values, gap + 16 * EPSILON * (size + steps) * np.abs(values[0])

    @property
    def _passes(self) -> int:
        """The number of recursions. If events differ, each count needs its own."""
        return 1 if self._is_homogeneous else len(self._counts)

    def _claim_length(self) -> float:
        """Return the largest mean number of points that a claim covers, roughly."""
        ends = (self._fluids[0].within, self._fluids[-1].within)
        return self._rate * max(np.linalg.solve(-x, np.ones(len(x))).max(initial=0) for x in ends)

    def _require_affordable(self, size: int, discounts: int) -> None:
        phases = self._fluids[0].phases
        events = max(self._counts) if self._is_homogeneous else sum(self._counts)
        each = size * (phases + 12) ** 2 * (8 + 3 * (discounts - 1))
        if events * (each + 2e6) > limits.FORMULA_WORK or size * phases * self._passes > 5e7:
            raise (TooMuchCapital if self._means.max() > 10 * events else TooManyEvents)(
                f"{events:,} events on a lattice of {size:,} points and {phases:,} phases would "
                "take too long"
            )

    def _recursion(self, size: int, discounts: np.ndarray, is_probability: bool) -> np.ndarray:
        """Run the recursion on `size` levels, and return [bound, discount, count, capital].

        A probability gets both the lower and the upper bound, and a penalty only the lower.
        """
        last, found = max(self._counts), {}
        bounds = 1 + is_probability
        states = len(self._fluids[0].initial)
        ruin = np.zeros((0, bounds, discounts.size, size, states), discounts.dtype)
        begun, wait = [], None
        for number in range(last, 0, -1):
            if number == last or (number in self._counts and not self._is_homogeneous):
                ruin = np.concatenate([ruin, np.zeros((1, *ruin.shape[1:]))])
                begun.append(number)
            fluid = self._fluids[min(number, len(self._fluids)) - 1]
            w = self._penalties[min(number, len(self._penalties)) - 1]
            if wait is None or len(self._fluids) > 1:
                wait = fluid.wait(self._rate, discounts)
            ruin = self._add_event(ruin, fluid, wait, 1.0 if is_probability else w)
            if self._is_homogeneous and (count := last + 1 - number) in self._counts:
                found[count] = ruin[0] @ self._fluids[0].initial
        if not self._is_homogeneous:
            found = dict(zip(begun, ruin @ self._fluids[0].initial, strict=True))
        return self._at_capitals(np.stack([found[count] for count in self._counts], axis=2))

    def _add_event(
        self, ruin: np.ndarray, fluid: Fluid, wait: Wait, w: Doubles | float
    ) -> np.ndarray:
        """Return f_n from f_(n-1); both are [pass, bound, discount, level, state]."""
        go_on, end = fluid.claim_step(self._rate)
        claiming = np.empty((*ruin.shape[:-1], len(go_on)), ruin.dtype)
        claiming[..., 0, :], claiming[..., 1:, :] = w, ruin[..., :-1, :] @ end.T
        waiting = _linear_recurrence(claiming, go_on.T) @ wait.claim.mT + ruin @ wait.free.mT
        if ruin.shape[1] == 2:
            leaving = wait.claim.sum(axis=-1) + wait.free.sum(axis=-1) + wait.lost[..., 0]
            # A phase that no event can follow has nothing to add, and would never be left.
            stay = inverse_of_outflow(wait.rise, np.where(wait.is_eventless, 1, leaving))
            waiting[:, 1, :, -1:] = waiting[:, 1, :, -1:] @ stay.mT
        return _linear_recurrence(waiting[..., ::-1, :], wait.rise.mT)[..., ::-1, :] @ fluid.enter.T

    def _at_capitals(self, ruin: np.ndarray) -> np.ndarray:
        """Average over the Poisson level. The upper bound puts its tail at the top."""
        size = ruin.shape[-1]
        pieces = np.array_split(self._means, math.ceil(self._means.size * size / _AT_ONCE))
        values = np.concatenate([ruin @ poisson_weights(x, size).T for x in pieces], axis=-1)
        values[1:] += ruin[1:, ..., -1:] * special().pdtrc(size - 1, self._means)
        return values
