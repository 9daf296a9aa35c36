"""Ruin within so many events, one event at a time, on the lattice of a fluid flow.

This gives the transform of Peralta and Simon's 3.1 and 3.2 with work in proportion to the number of
claims, where their blocks take its cube.
"""

import math
from collections.abc import Sequence

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import EPSILON, UNDERFLOW, Doubles
from ruindist.formulas.answers import TooManyEvents, TooMuchCapital
from ruindist.formulas.fluid.flow import Fluid, Wait, inverse_of_outflow
from ruindist.numerics.matrix_exponential import poisson_weights
from ruindist.numerics.special_functions import special

_TOLERANCE = 1e-12  # of the value, for the lattice's top
_AT_ONCE = 2_000_000  # numbers in an array


def _filtered(inputs: np.ndarray, step: np.ndarray) -> np.ndarray:
    """x[k] = inputs[k] + x[k - 1] @ step along the axis before the last, by pairing neighbours."""
    size = inputs.shape[-2]
    if size == 1:
        return inputs
    even, odd = inputs[..., 0::2, :], inputs[..., 1::2, :]
    outputs = np.empty_like(inputs)
    outputs[..., 0, :] = inputs[..., 0, :]
    outputs[..., 1::2, :] = _filtered(odd + even[..., : size // 2, :] @ step, step @ step)
    outputs[..., 2::2, :] = even[..., 1:, :] + outputs[..., 1:-1:2, :] @ step
    return outputs


class CountedRuin:
    """Event n has `fluids[n - 1]` and `worths[n - 1]`; the last of each serves on.

    The lattice is cut at a top. A walk that leaves it there is safe, or is held at the top; the truth
    lies between the two, and the top is raised until they agree.
    """

    def __init__(
        self,
        fluids: Sequence[Fluid],
        worths: Sequence[Doubles],
        counts: Sequence[int],
        capitals: Doubles,
    ) -> None:
        self._fluids, self._worths, self._counts = fluids, worths, list(counts)
        self._pace = max(fluid.pace for fluid in fluids)
        self._means = self._pace * capitals
        self._is_alike = len(fluids) == len(worths) == 1

    def transform(self, discounts: np.ndarray) -> tuple[np.ndarray, Doubles]:
        """As [discount, count, capital], with a bound on the error as [count, capital]. The first
        discount is the real part of them all."""
        highest = self._means.max()
        needed, margin = highest + 12 * math.sqrt(highest), 64 + 4 * self._claim_length()
        while True:
            size = math.ceil(needed + margin)
            self._require_affordable(size, discounts.size)
            safe, held = self._walk(size, discounts[:1].real, is_probability=True)[:, 0]
            if (held - safe <= _TOLERANCE * safe + UNDERFLOW / 8).all():
                break
            margin = 2 * margin + needed / 2
        if discounts.size == 1 and all((worth == 1).all() for worth in self._worths):
            values = safe[None]
        else:
            rows = max(_AT_ONCE // (size * self._fluids[0].phases * self._passes), 1)
            pieces = (discounts[start : start + rows] for start in range(0, discounts.size, rows))
            values = np.concatenate([self._walk(size, piece, False)[0] for piece in pieces])
        steps = np.array(self._counts)[:, None] * (self._fluids[0].phases + self._claim_length())
        cut = np.abs(held - safe) * max(worth.max(initial=0) for worth in self._worths)
        return values, cut + 16 * EPSILON * (size + steps) * np.abs(values[0])

    @property
    def _passes(self) -> int:
        return 1 if self._is_alike else len(self._counts)

    def _claim_length(self) -> float:
        """In points, roughly."""
        ends = (self._fluids[0].within, self._fluids[-1].within)
        return self._pace * max(np.linalg.solve(-x, np.ones(len(x))).max(initial=0) for x in ends)

    def _require_affordable(self, size: int, discounts: int) -> None:
        phases = self._fluids[0].phases
        events = max(self._counts) if self._is_alike else sum(self._counts)
        each = size * (phases + 12) ** 2 * (8 + 3 * (discounts - 1))
        if events * (each + 2e6) > limits.FORMULA_WORK or size * phases * self._passes > 5e7:
            raise (TooMuchCapital if self._means.max() > 10 * events else TooManyEvents)(
                f"{events:,} events on a lattice of {size:,} points and {phases:,} phases would "
                "take too long"
            )

    def _walk(self, size: int, discounts: np.ndarray, is_probability: bool) -> np.ndarray:
        """As [safe or held, discount, count, capital]; only a probability is also held."""
        last, found = max(self._counts), {}
        ways = 1 + is_probability
        states = len(self._fluids[0].initial)
        ruin = np.zeros((0, ways, discounts.size, size, states), discounts.dtype)
        begun, wait = [], None
        for number in range(last, 0, -1):
            if number == last or (number in self._counts and not self._is_alike):
                ruin = np.concatenate([ruin, np.zeros((1, *ruin.shape[1:]))])
                begun.append(number)
            fluid = self._fluids[min(number, len(self._fluids)) - 1]
            worth = self._worths[min(number, len(self._worths)) - 1]
            if wait is None or len(self._fluids) > 1:
                wait = fluid.wait(self._pace, discounts)
            ruin = self._one_more(ruin, fluid, wait, 1.0 if is_probability else worth)
            if self._is_alike and (count := last + 1 - number) in self._counts:
                found[count] = ruin[0] @ self._fluids[0].initial
        if not self._is_alike:
            found = dict(zip(begun, ruin @ self._fluids[0].initial, strict=True))
        return self._at_capitals(np.stack([found[count] for count in self._counts], axis=2))

    def _one_more(
        self, ruin: np.ndarray, fluid: Fluid, wait: Wait, worth: Doubles | float
    ) -> np.ndarray:
        """`ruin` is [pass, safe or held, discount, points covered, state], from one event later."""
        go_on, end = fluid.claim_step(self._pace)
        claiming = np.empty((*ruin.shape[:-1], len(go_on)), ruin.dtype)
        claiming[..., 0, :], claiming[..., 1:, :] = worth, ruin[..., :-1, :] @ end.T
        waiting = _filtered(claiming, go_on.T) @ wait.claim.mT + ruin @ wait.free.mT
        if ruin.shape[1] == 2:
            leaving = wait.claim.sum(axis=-1) + wait.free.sum(axis=-1) + wait.lost[..., 0]
            # A phase that no event can follow has nothing to add, and would never be left.
            stay = inverse_of_outflow(wait.rise, np.where(wait.is_barren, 1, leaving))
            waiting[:, 1, :, -1:] = waiting[:, 1, :, -1:] @ stay.mT
        return _filtered(waiting[..., ::-1, :], wait.rise.mT)[..., ::-1, :] @ fluid.enter.T

    def _at_capitals(self, ruin: np.ndarray) -> np.ndarray:
        size = ruin.shape[-1]
        pieces = np.array_split(self._means, math.ceil(self._means.size * size / _AT_ONCE))
        values = np.concatenate([ruin @ poisson_weights(x, size).T for x in pieces], axis=-1)
        values[1:] += ruin[1:, ..., -1:] * special().pdtrc(size - 1, self._means)
        return values
