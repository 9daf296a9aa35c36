"""Bounds on ruin by a sequence of phase-type claims (Peralta and Simon 2023, Proposition 3.6).

Whatever came before, a claim is stochastically no smaller than an exponential one at the highest rate of
exit, and no larger than an Erlang one with as many phases at the slowest rate of decay. So ruin lies
between that of two models with independent claims, for any arrivals, premium and horizon.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.core.expressions import evaluate
from ruindist.core.readers import FunctionOfN
from ruindist.formulas.answers import Bound, Horizons, Values
from ruindist.formulas.bounds.ranges import range_from
from ruindist.formulas.one_line import total_ruin
from ruindist.model.claim_number import depends_on_n, versions_at
from ruindist.model.dependence.sequences import (
    ClaimSequence,
    PhaseTypeSequence,
    StagedSequence,
    SwitchingSequence,
)
from ruindist.model.features import Scope
from ruindist.model.laws.base import Law
from ruindist.model.laws.parametric import Exponential, Gamma
from ruindist.model.model import Model
from ruindist.numerics.markov_chains import classes_of

_SCOPE = Scope("the bound on a sequence", "non_poisson", "by_state", "sequence", "claim_number")
_ONE_BY_ONE = 500  # claim numbers; the rest are enclosed all at once
_MOST_PHASES = 100  # beyond which the Erlang bound is slow, and says nothing


def sequence_bounds(model: Model, points: Doubles, spans: Horizons) -> list[Bound]:
    """`points` is [point, line]. The list is empty unless the claims are a sequence."""
    if not ((sequence := model.sequence) and _SCOPE.covers(model)):
        return []
    fastest, slowest = _extreme_rates(sequence, max(spans.counts))
    (layer,), phases = sequence.layers(model.positions), len(sequence.blocks()[0])
    lower = upper = np.full(spans.shape(len(points)), np.nan)
    if 1e-100 < fastest < 1e100:
        lower = _ruin_with(model, Exponential(rate=fastest, **layer), points, spans).lower
    if 1e-100 < slowest < 1e100 and phases <= _MOST_PHASES:
        upper = _ruin_with(model, Gamma(shape=phases, rate=slowest, **layer), points, spans).upper
    return [] if np.isnan([lower, upper]).all() else [Bound("peralta-simon", lower, upper)]


def _ruin_with(model: Model, claims: Law, points: Doubles, spans: Horizons) -> Values:
    keys: dict[str, object] = {"claims": claims, "loading": None}
    if model.loading is not None:
        keys["premium"] = model.premium_rates().item()
    other = model.model_copy(update=keys)
    return total_ruin(other, other.lines[0], points, spans)


@functools.lru_cache(maxsize=16)
def _extreme_rates(sequence: ClaimSequence, count: float) -> tuple[float, float]:
    """The highest rate of exit and the slowest of decay in so many claims; NaN where unproved."""
    if type(sequence) is StagedSequence:  # a subclass may have other blocks
        lows, highs = _ranges(sequence.rate, count)
        return float(highs.max()), float(lows.min())
    exits, decays = [], []
    for low, high in _rate_ranges(sequence, count):
        exits.append(-low.sum(axis=1).min())
        decays.append(_decay(high) if len(high) <= _MOST_PHASES else math.nan)
    return float(np.max(exits)), float(np.min(decays))


def _ranges(number: float, count: float) -> tuple[Doubles, Doubles]:
    """The least and greatest value, for each of the first claims and then for all the rest."""
    numbers = np.arange(1.0, max(min(count, _ONE_BY_ONE), 1) + 1)
    if not isinstance(number, FunctionOfN):
        return (np.full(numbers.size + (count > _ONE_BY_ONE), number),) * 2
    values = evaluate(number.text, {"n": numbers}, strict=False)
    if count <= _ONE_BY_ONE:
        return values, values
    low, high = range_from(number.text, _ONE_BY_ONE + 1, count)
    return np.append(values, low), np.append(values, high)


def _rate_ranges(sequence: ClaimSequence, count: float) -> Iterator[tuple[Doubles, Doubles]]:
    """Pairs of matrices, between one of which lie the rates within each claim."""
    rates = sequence.blocks()[1]
    moving = sequence.rates if type(sequence) is PhaseTypeSequence else sequence
    if type(sequence) is SwitchingSequence or not depends_on_n(moving):
        yield rates, rates
    elif type(sequence) is PhaseTypeSequence:
        places = [(i, j) for i, j in np.ndindex(*rates.shape) if depends_on_n(sequence.rates[i][j])]
        ranges = np.array([_ranges(sequence.rates[i][j], count) for i, j in places])
        for ends in np.unique(ranges.T, axis=0):
            pair = np.array([rates, rates])
            pair[(slice(None), *np.transpose(places))] = ends
            yield pair[0], pair[1]
    elif count <= _ONE_BY_ONE:
        for each in versions_at(sequence, np.arange(1, max(int(count), 1) + 1)):
            yield (each.blocks()[1],) * 2
    else:
        yield rates * np.nan, rates * np.nan


def _decay(rates: Doubles) -> float:
    """At most minus the dominant eigenvalue, which rises with every entry. Any positive vector gives
    such a bound (Collatz and Wielandt), so the eigensolver's error cannot break it."""
    if not np.isfinite(rates).all():
        return math.nan
    found = []
    for members in classes_of(rates > 0, np.ones(len(rates), bool)):
        block = rates[np.ix_(members, members)]
        values, vectors = np.linalg.eig(block)
        vector = np.maximum(np.abs(vectors[:, values.real.argmax()]), 1e-150)
        found.append((-block @ vector / vector).min())
    return float(min(found))
