"""For each kind of ruin of a model: how importance sampling finds it, or why it cannot."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.kernels.tallies.records import AND, OR, SIM
from ruindist.kernels.tiles import TIE
from ruindist.model.model import KINDS_OF_SEVERAL, Model
from ruindist.simulation.importance.checks import checks_for
from ruindist.simulation.importance.chernoff import Goal
from ruindist.simulation.importance.estimates import Checks
from ruindist.simulation.importance.graph import Graph, graph_of
from ruindist.simulation.importance.ladders import ladder_graph
from ruindist.simulation.importance.mixture import choose_mixture, ruinous_claims
from ruindist.simulation.importance.scope import SCOPE
from ruindist.simulation.importance.tilted_paths import Sampler
from ruindist.simulation.layout import Layout
from ruindist.theory.claim_surplus import ClaimSurplus, are_ruined_at_once, claim_surplus
from ruindist.theory.ladder_heights import has_ladder_heights

_KINDS = {"and": AND, "sim": SIM}
_LONG_PATH = 1e4  # steps, from which ladder heights are tried in place of claims
_SAME_EXPONENT = 0.03  # a difference in the exponent of a bound that is of no account


@dataclass(frozen=True)
class Part:
    """One kind of ruin at some of the horizons, by their places in rising order. With no `sampler`,
    nothing need be drawn: the probability is `known`.

    If it `shares_paths`, its sampler's paths are those of the next part, cut short at its own horizon.
    """

    kind: str
    horizons: slice
    sampler: Sampler | None = None
    checks: Checks | None = None
    known: float = 0.0
    shares_paths: bool = False

    @property
    def steps(self) -> float:
        """What it adds to the work of a path."""
        return self.sampler.mixture.steps if self.sampler and not self.shares_paths else 0.0


def plan_parts(model: Model, layout: Layout) -> Iterator[Part]:
    if refusal := SCOPE.refusal(model):
        raise StudyError(f'{refusal}. Use method = "crude"')
    thresholds = layout.thresholds
    first = int(min(thresholds.times) == 0)
    end = len(thresholds.times) - (np.inf in thresholds.times)
    groups = [
        x
        for x in (slice(0, first), slice(first, end), slice(end, len(thresholds.times)))
        if x.stop > x.start
    ]
    for kind in thresholds.kinds:
        try:
            parts: list[Part] = []
            for horizons in reversed(groups):
                parts.insert(0, _part(model, layout, kind, horizons, parts[0] if parts else None))
            yield from parts
        except StudyError as error:
            others = ", or leave it out of ruin.kinds" * (len(thresholds.kinds) > 1)
            raise StudyError(
                f"importance sampling cannot estimate ruin of the kind {kind!r}: {error.cause}. "
                f'Use method = "crude"{others}'
            ) from None


def _part(model: Model, layout: Layout, kind: str, horizons: slice, later: Part | None) -> Part:
    """`later` is the part for the same kind of ruin at the next horizons, if there is one."""
    thresholds = layout.thresholds
    times = np.sort(thresholds.times)[horizons]
    is_ultimate = thresholds.is_ultimate and times[0] == np.inf
    losses = [
        claim_surplus(model, x) for x in (model.lines if kind in KINDS_OF_SEVERAL else [kind])
    ]
    paying = [loss for loss in losses if _has_claims(loss)]
    if not (times[0] and paying) or (kind != "or" and paying != losses):
        return Part(kind, horizons)
    losses = paying
    if is_ultimate:
        doubtful = [loss for loss in losses if not loss.is_ruin_certain]
        if any(loss.loading == 0 for loss in doubtful):
            raise StudyError("it has no loading, and may have no spread either")
        if len(doubtful) < len(losses) if kind == "or" else not doubtful:
            if kind == "sim" and not are_ruined_at_once(losses):
                raise StudyError("several lines have no loading, and may offset each other")
            return Part(kind, horizons, known=1.0)
        losses = losses if kind == "sim" else doubtful
    question = _Question(
        losses,
        _KINDS.get(kind, OR) if len(losses) > 1 else OR,
        _capitals(model, losses, thresholds.capitals.points),
        times * (1 + TIE),
        layout.counts.astype(float),
    )
    sampler, premiums = _ultimate(question) if is_ultimate else question.by_claims()
    shared = _on_paths_of(later.sampler, sampler) if later and later.sampler else None
    sampler = shared or sampler
    ruinous = ruinous_claims(sampler.graph(), question.thresholds, premiums)
    checks = checks_for(sampler, losses * (question.kind == OR), ruinous)
    return Part(kind, horizons, sampler, checks, shares_paths=shared is not None)


def _on_paths_of(later: Sampler, own: Sampler) -> Sampler | None:
    """Return `own` with the mixture of `later`, which has no horizon in time, if the two are much the same.

    That is so if the tilted paths tend to be ruined within the horizons anyway, so that the tilts do not
    depend on time. A ruin has the same weight whatever the horizon, so the same bounds hold. Equal
    bounds on the weights would not be enough, since different mixtures can have equal bounds, and cells
    that chose differently would lose their coupling.
    """
    if later.graph() is not own.graph():  # It has ladder heights, or fewer lines.
        return None
    by_time = -own.times[-1] * sum(x.share * x.tilt.slopes[-2] for x in own.mixture.components)
    bounds = np.tile(later.mixture.weight_bounds, own.times.size)
    is_as_tight = np.allclose(bounds, own.mixture.weight_bounds, _SAME_EXPONENT, 0)
    if by_time > _SAME_EXPONENT or not is_as_tight:
        return None
    return replace(own, mixture=replace(later.mixture, weight_bounds=bounds))


def _has_claims(loss: ClaimSurplus) -> bool:
    """In a state that can be reached."""
    if loss.has_no_claims or not loss.model.arrivals.state_count:
        return not loss.has_no_claims
    return bool(graph_of(loss.model, (loss.lines,), False).typical_steps[0])


def _capitals(model: Model, losses: list[ClaimSurplus], points: Doubles) -> Doubles:
    columns = ([model.positions[line] for line in loss.lines] for loss in losses)
    capitals = np.column_stack([points[:, each].sum(axis=1) for each in columns])
    return capitals + TIE * (capitals + model.tie_scale())


@dataclass(frozen=True)
class _Question:
    """The ruin of some totals' losses. Its methods return a sampler, with the totals' premium rates
    in the process that it samples."""

    losses: list[ClaimSurplus]
    kind: int
    capitals: Doubles
    times: Doubles
    counts: Doubles

    @property
    def thresholds(self) -> Doubles:
        spans = np.array(list(itertools.product(self.times, self.counts)))
        return np.hstack(
            [np.tile(self.capitals, (len(spans), 1)), spans.repeat(len(self.capitals), axis=0)]
        )

    @property
    def goals(self) -> list[Goal]:
        totals = tuple(range(len(self.losses)))
        if self.kind == OR:
            return [Goal((total,)) for total in totals]
        if self.kind == AND and len(totals) > limits.TILTED_ORDERS:
            raise StudyError(
                f"it needs a tilt for each set of the lines, so takes at most {limits.TILTED_ORDERS}"
            )
        unloaded = tuple(total for total in totals if self.losses[total].loading <= 0)
        return [Goal(totals, self.kind == AND, unloaded, self._plain_steps)]

    @property
    def _plain_steps(self) -> float:
        if all(loss.loading > 0 for loss in self.losses):
            return 0
        arrivals, horizon = self.losses[0].model.arrivals, self.times[-1]
        events = min(
            arrivals.expected_events(horizon) if horizon < np.inf else np.inf, self.counts[-1]
        )
        return max(events, 1) if events < np.inf else 0

    def by_claims(self) -> tuple[Sampler, Doubles]:
        totals, counts_events = tuple(x.lines for x in self.losses), self.counts[0] < np.inf
        graph = functools.partial(graph_of, self.losses[0].model, totals, bool(counts_events))
        return self._sampler(graph, np.array([loss.premiums.max() for loss in self.losses]))

    def by_ladder_heights(self) -> tuple[Sampler, Doubles]:
        graph = functools.partial(ladder_graph, self.losses[0], self.capitals.max())
        return self._sampler(graph, np.zeros(1))

    def _sampler(self, graph: Callable[[], Graph], premiums: Doubles) -> tuple[Sampler, Doubles]:
        mixture = choose_mixture(graph(), self.goals, self.thresholds, premiums)
        if mixture.steps > limits.TILTED_PATH:
            raise StudyError(
                f"a path would take about {mixture.steps:.1e} steps; the limit is {limits.TILTED_PATH:.0e}"
            )
        return Sampler(graph, self.kind, self.capitals, self.times, self.counts, mixture), premiums


def _ultimate(question: _Question) -> tuple[Sampler, Doubles]:
    """Tilted claims where the tails are light and the paths short, and otherwise ladder heights."""
    losses = question.losses
    has_ladders = len(losses) == 1 and has_ladder_heights(losses[0])
    try:
        if not all(loss.is_light for loss in losses):
            raise StudyError(
                "its claims are heavy-tailed, or not known to be light. That needs a finite "
                "ruin.horizon or ruin.events, except for ultimate ruin of a line, or of a sum of independent "
                "claims, under Poisson arrivals"
            )
        found = question.by_claims()
        if not has_ladders or found[0].mixture.steps < _LONG_PATH:
            return found
    except StudyError:
        if not has_ladders:
            raise
    return question.by_ladder_heights()
