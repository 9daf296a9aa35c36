"""Ultimate ruin under heavy tails, by Asmussen and Kroese's (2006) conditional Monte Carlo.

The highest loss ever is a sum of ladder heights. All its terms but one are drawn, and the chance that
this one is the largest and brings ruin is worked out. A ladder height of X1 + X2 is one of X1, or X1
plus one of X2, so a shock that hits several lines gives a height of several terms.
"""

import math
from dataclasses import dataclass

import numpy as np

from ruindist import limits
from ruindist.errors import StudyError
from ruindist.kernels import tilted
from ruindist.kernels.tiles import Doubles, Longs
from ruindist.model.law import Law
from ruindist.model.losses import Loss
from ruindist.simulation.importance.pieces import picker, pieces_of
from ruindist.simulation.importance.tilted_paths import Weigh, random_room
from ruindist.simulation.ladder_heights import Height, ladder_streams

_DEEPEST = 40.0  # no uniform reaches further into a tail
_SMALLEST = 1e-300
_TIE = 1e-12


@dataclass(frozen=True)
class BigJumps:
    # Of heights: the chance that the next is one, and its terms.
    kinds: list[tuple[float, list[Law]]]
    capitals: Doubles
    most: int  # heights

    @classmethod
    def of(cls, loss: Loss, capitals: Doubles) -> "BigJumps":
        kinds = [
            (
                rate * (mean := law.paid.expectation()),
                [*laws[:k], Height(laws=(law,), rates=(1 / mean,))],
            )
            for rate, laws in ladder_streams(loss)
            for k, law in enumerate(laws)
        ]
        at_once = sum(chance * terms[-1].sf(capitals.max(keepdims=True)) for chance, terms in kinds)
        # More heights than this are a billion times rarer than ruin by the first.
        most = math.log(1e-9 * max(float(np.max(at_once)), _SMALLEST)) / -math.log1p(loss.loading)
        if most > limits.LADDER_HEIGHTS:
            raise StudyError(
                f"its loading is so small that a path may need {most:.1e} ladder heights"
            )
        return cls(kinds, capitals, math.ceil(most))

    def count_laws(self) -> tuple[Doubles, Doubles]:
        """How often 1, 2, ... heights are drawn, and the weight of each.

        Mostly they follow the size-biased law, which suits ruin by one big jump. The rest reach far
        beyond it, to where many ordinary heights bring ruin; else that share would go unseen.
        """
        load, counts = math.fsum(chance for chance, _ in self.kinds), np.arange(1, self.most + 1)
        worth, broad = counts * (1 - load) * load**counts, 1 / (counts + 1 / (1 - load))
        drawn = 0.8 * worth / worth.sum() + 0.2 * broad / broad.sum()
        return drawn, worth / drawn

    @property
    def steps(self) -> float:
        terms = [len(terms) for _, terms in self.kinds]
        return (
            float(self.count_laws()[0] @ np.arange(self.most)) * max(terms)
            + 20 * sum(terms) * self.capitals.size
        )

    def sampler(self, key: int) -> Weigh:
        return _BigJumpPaths(self, key).weigh


class _BigJumpPaths:
    def __init__(self, plan: BigJumps, key: int) -> None:
        self._plan, self._key = plan, key
        drawn, self._count_weights = plan.count_laws()
        chances = np.array([chance for chance, _ in plan.kinds])
        self._chances, lengths = chances / chances.sum(), [len(terms) for _, terms in plan.kinds]
        self._first_terms = np.cumsum([0, *lengths])
        self._pieces = [pieces_of(law, _DEEPEST) for _, terms in plan.kinds for law in terms]
        self._pickers = [picker(np.exp(each.log_chances)) for each in self._pieces]
        self._arguments = [
            *(picker(drawn), chances.size, np.cumsum(self._chances), self._first_terms),
            np.array([each.table.ctypes.data for each in self._pieces]),
            np.array([each.ctypes.data for each in self._pickers]),
            *(1 + max(lengths), *random_room(1 + max(lengths))),
        ]

    def weigh(self, paths: range) -> tuple[Doubles, Longs]:
        out = np.empty((len(paths), 4 + len(self._pieces)))
        tilted.climb_all_but_one(self._key, paths.start, paths.stop, *self._arguments, out)
        weights = np.zeros((len(paths), self._plan.capitals.size))
        for chance, first, (_, terms) in zip(
            self._chances, self._first_terms, self._plan.kinds, strict=False
        ):
            last_height = out[:, 4 + first : 4 + first + len(terms)]
            for place, law in enumerate(terms):
                weights += chance * self._wins(law, out, np.delete(last_height, place, axis=1))
        weights *= self._count_weights[out[:, :1].astype(int)]
        return np.maximum(weights, _SMALLEST), np.where(weights > _SMALLEST, 0, -1)

    def _wins(self, law: Law, out: Doubles, beside: Doubles) -> Doubles:
        """The chance that a term of this law is the largest and brings ruin; ties are shared."""
        total, largest, ties = out[:, 1:2], out[:, 2:3], out[:, 3:4]
        top = np.hstack([largest, beside]).max(axis=1, keepdims=True)
        ties = ties * (largest == top) + (beside == top).sum(axis=1, keepdims=True)
        short = self._plan.capitals - total - beside.sum(axis=1, keepdims=True)

        def beyond(amounts: Doubles) -> Doubles:
            with np.errstate(all="ignore"):
                return law.paid.sf(amounts.ravel()).reshape(amounts.shape)

        chances = beyond(np.maximum(short, top * (1 + _TIE)))
        if any(law.paid.atoms()):
            atom = beyond(top * (1 - _TIE)) - beyond(top * (1 + _TIE))
            chances += (top > short) * atom / (ties + 1)
        return chances
