"""Collect the bounds that hold for one kind of ruin.

They come in three stages, each of which uses only those before it: the kind's own bounds; those from other
kinds, since sim <= and <= or and sim <= sum <= or; and those from other horizons, since ruin rises with time.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.answers import Bound, Horizons, Values
from ruindist.formulas.bounds.combined_lines import extreme_bounds, recoupled_bounds
from ruindist.formulas.bounds.cost import cost_of
from ruindist.formulas.bounds.dependence import has_positive_lines
from ruindist.formulas.bounds.large_claims import large_claim_bound
from ruindist.formulas.bounds.lundberg import lundberg_bound
from ruindist.formulas.bounds.marginals import counting_bound, marginal_bounds, product_bound
from ruindist.formulas.bounds.premium_ranges import premium_ranges, with_premiums
from ruindist.formulas.bounds.sequences import sequence_bounds
from ruindist.formulas.bounds.weighted_sums import best_weighted_sum
from ruindist.formulas.one_line import total_ruin
from ruindist.model.claim_number import depends_on_n
from ruindist.model.features import Scope
from ruindist.model.model import KINDS_OF_SEVERAL, Model
from ruindist.theory.reductions import weighted, weights_of

Known = Callable[[str, Horizons], Values]  # a kind's exact values at the same points, remembered
Finder = Callable[[str, Horizons], list[Bound]]

# The bounds that compare paths: between kinds of ruin, horizons, weighted sums and premiums. Those
# of other modules have narrower scopes of their own.
_SCOPE = Scope("any bound", "non_poisson", "non_markov", "by_state", "sequence", "claim_number")
_ULTIMATE = Horizons()
_COUNTS = (1_000, 300, 100, 30, 10, 3, 1)  # of events that may stand in for all of them
_FAR_COUNT = 10_000  # of events; more may be out of the formulas' reach
_COUNTED_COST, _LONGEST_COST = 1.0, 10.0


def bounds_on(
    model: Model, kind: str, points: Doubles, spans: Horizons, known: Known
) -> list[Bound]:
    """Every bound that is proved for this model and that some formula can work out."""
    if not _SCOPE.covers(model):
        return []
    found = _bounds_of(model, np.asarray(points, float).tobytes(), known).named(kind, spans)
    return [x for x in found if not (np.isnan(x.lower).all() and np.isnan(x.upper).all())]


@functools.lru_cache(maxsize=1)  # the kinds of one cell share most of their work
def _bounds_of(model: Model, points: bytes, known: Known) -> "_Bounds":
    return _Bounds(model, np.frombuffer(points).reshape(-1, len(model.lines)), known)


class _Bounds:
    def __init__(self, model: Model, points: Doubles, known: Known) -> None:
        self._model, self._points, self._known = model, points, known
        self._own = functools.cache(lambda kind, spans: list(self._find_own(kind, spans)))
        self._range = functools.cache(self._find_range)

    def named(self, kind: str, spans: Horizons) -> list[Bound]:
        return [*self._at_horizon(kind, spans), *self._from_horizons(kind, spans, self._at_horizon)]

    def ultimate(self, kind: str) -> Bound:
        return self._tightest(kind, _ULTIMATE, self.named)

    def _at_horizon(self, kind: str, spans: Horizons) -> list[Bound]:
        return [*self._own(kind, spans), *self._from_kinds(kind, spans)]

    def _tightest(
        self, kind: str, spans: Horizons, find: Finder, is_auxiliary: bool = False
    ) -> Bound:
        """The best of all that `find` gives.

        `is_auxiliary` says that these horizons are not the study's own."""
        values = Values.none(spans.shape(len(self._points)), "")
        if not self._is_costly(kind, spans, is_auxiliary):
            values = self._known(kind, spans)
        lower, upper = np.fmax(values.lower, 0), np.fmin(values.upper, 1)
        for bound in [] if values.is_resolved.all() else find(kind, spans):
            lower, upper = np.fmax(lower, bound.lower), np.fmin(upper, bound.upper)
        return Bound(kind, lower, upper)

    def _is_costly(self, kind: str, spans: Horizons, is_auxiliary: bool) -> bool:
        """Whether its formula would take too long to be tried for the sake of a bound."""
        if kind in KINDS_OF_SEVERAL:
            return is_auxiliary and len(self._model.lines) > 2
        return kind == "sum" and _LONGEST_COST < self._cost(kind, spans) < math.inf

    def _cost(self, kind: str, spans: Horizons) -> float:
        weights = weights_of(kind, self._model.lines)
        return cost_of(self._model, weighted(weights.tolist()), self._points @ weights, spans)

    def _find_range(self, kind: str, spans: Horizons) -> Bound:
        """All that is known of a kind, without the kinds whose own bounds depend on it."""

        def find(kind: str, spans: Horizons) -> list[Bound]:
            by_horizon = (
                [] if kind in KINDS_OF_SEVERAL else self._from_horizons(kind, spans, self._own)
            )
            return [*self._own(kind, spans), *by_horizon]

        return self._tightest(kind, spans, find)

    def _by_line(self, spans: Horizons) -> tuple[Doubles, Doubles]:
        ranges = [self._range(line, spans) for line in self._model.lines]
        return np.array([x.lower for x in ranges]), np.array([x.upper for x in ranges])

    def _find_own(self, kind: str, spans: Horizons) -> Iterator[Bound]:
        model, points = self._model, self._points
        if kind in KINDS_OF_SEVERAL:
            yield from self._of_several(kind, spans)
        else:
            yield from lundberg_bound(model, kind, points, spans)
            yield from large_claim_bound(model, kind, points, spans)
        if kind == "sum":
            yield from recoupled_bounds(model, points, spans)
        yield from sequence_bounds(model, points, spans)
        if spans.is_ultimate and depends_on_n(model.premium):
            yield from self._from_constant_premiums(kind)

    def _of_several(self, kind: str, spans: Horizons) -> Iterator[Bound]:
        model, points = self._model, self._points
        lower, upper = self._by_line(spans)
        yield from marginal_bounds(kind, lower, upper)
        if kind != "sim" and has_positive_lines(model, spans):
            yield product_bound(kind, lower, upper)
        if kind == "and":
            return
        yield from extreme_bounds(model, points, spans, is_least=kind == "sim")
        side, total = "upper" if kind == "sim" else "lower", self._range("sum", spans)
        ends = upper if kind == "sim" else lower, getattr(total, side)
        best = best_weighted_sum(model, points, spans, *ends, is_upper=kind == "sim")
        yield Bound("plain sum", **{side: ends[1]})
        yield Bound("weighted sum", **{side: best})

    def _from_kinds(self, kind: str, spans: Horizons) -> Iterator[Bound]:
        """sim <= and <= or, and sim <= sum <= or."""
        if kind in ("and", "sum"):
            yield Bound("sim below", lower=self._range("sim", spans).lower)
            yield Bound("or above", upper=self._range("or", spans).upper)
        if kind == "sim":
            yield Bound("and above", upper=self._tightest("and", spans, self._at_horizon).upper)
        if kind == "and":
            yield counting_bound(kind, *self._by_line(spans), self._range("or", spans))
        if kind == "or":
            both = self._tightest("and", spans, self._at_horizon)
            yield Bound("and below", lower=both.lower)
            yield counting_bound(kind, *self._by_line(spans), both)

    def _from_horizons(self, kind: str, spans: Horizons, find: Finder) -> Iterator[Bound]:
        shape = spans.shape(len(self._points))
        if not spans.is_ultimate:
            upper = self._tightest(kind, _ULTIMATE, find, is_auxiliary=True).upper
            yield Bound("ultimate ruin", upper=np.broadcast_to(upper, shape))
        is_far = depends_on_n(self._model) if spans.is_ultimate else max(spans.counts) > _FAR_COUNT
        if is_far and not spans.is_timed and (early := self._affordable_count):
            lower = self._tightest(kind, early, find, is_auxiliary=True).lower
            is_later = np.greater_equal(spans.counts, early.counts)[:, None]
            yield Bound("early ruin", lower=np.where(is_later, lower, np.nan))

    @functools.cached_property
    def _affordable_count(self) -> Horizons | None:
        model = self._model
        for count in _COUNTS:
            spans = Horizons(counts=(count,))
            costs = [self._cost(line, spans) for line in model.lines[:20]]
            if not (costs := list(filter(math.isfinite, costs))):
                return None
            # The sum and the extreme claims cost about as much again as the lines, each.
            factor = len(model.lines) * (4 if len(model.lines) > 1 else 1)
            if factor * np.mean(costs) <= _COUNTED_COST:
                return Horizons(counts=(model.valid_numbers(count)[0],))
        return None

    def _from_constant_premiums(self, kind: str) -> Iterator[Bound]:
        """A higher premium ruins no more paths, in any sense."""
        if depends_on_n((self._model.arrivals, self._model.claims)):
            return
        lowest, highest, is_capped = self._constant_premiums
        yield Bound("lowest premium", upper=lowest.ultimate(kind).upper)
        if is_capped[self._model.positions.get(kind, slice(None))].all():
            yield Bound("highest premium", lower=highest.ultimate(kind).lower)

    @functools.cached_property
    def _constant_premiums(self) -> tuple["_Bounds", "_Bounds", np.ndarray]:
        """With the lowest and the highest rates, and by line whether there is a highest."""
        low, high = premium_ranges(self._model)
        models = (with_premiums(self._model, x) for x in (low, np.where(high < np.inf, high, low)))
        lowest, highest = (
            _Bounds(x, self._points, _one_line_values(x, self._points)) for x in models
        )
        return lowest, highest, np.asarray(high.max(axis=0) < np.inf)


def _one_line_values(model: Model, points: Doubles) -> Known:
    @functools.cache
    def known(kind: str, spans: Horizons) -> Values:
        if kind in KINDS_OF_SEVERAL:
            return Values.none(spans.shape(len(points)), "")
        return total_ruin(model, kind, points, spans)

    return known
