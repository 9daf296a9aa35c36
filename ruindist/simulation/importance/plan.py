"""For each kind of ruin of a model: how importance sampling finds it, or why it cannot."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ruindist import limits
from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.kernels.tilted import AT_ONCE, EVERY, SOME
from ruindist.model.losses import Loss, are_ruined_at_once, loss_of
from ruindist.model.model import KINDS_OF_SEVERAL, Model
from ruindist.model.numbering import varies
from ruindist.simulation.importance.graph import graph_of
from ruindist.simulation.importance.ladders import Ladders
from ruindist.simulation.importance.policies import choose_policies, overshoot
from ruindist.simulation.importance.tilted_paths import Tilting
from ruindist.simulation.ladder_heights import has_ladder_heights
from ruindist.simulation.layout import TIE, Layout

_KINDS = {"and": EVERY, "sim": AT_ONCE}
_FAR_OVERSHOOT = 10.0  # from which ladder heights do better than tilted claims


@dataclass(frozen=True)
class Part:
    """One kind of ruin at some of the horizons, by their places in rising order. Each part has its
    own paths. With no `way`, nothing need be drawn: the probability is `known`."""

    kind: str
    horizons: slice
    way: Tilting | Ladders | None = None
    known: float = 0.0


def plan_parts(model: Model, layout: Layout) -> Iterator[Part]:
    if varies(model):
        raise StudyError(_refusal("a model that depends on n", "its tilt would have to as well"))
    thresholds = layout.thresholds
    first = int(min(thresholds.times) == 0)
    end = len(thresholds.times) - (np.inf in thresholds.times)
    groups = [
        x
        for x in (slice(0, first), slice(first, end), slice(end, len(thresholds.times)))
        if x.stop > x.start
    ]
    for kind, horizons in itertools.product(thresholds.kinds, groups):
        try:
            yield _part(model, layout, kind, horizons)
        except StudyError as error:
            others = ", or leave it out of ruin.kinds" * (len(thresholds.kinds) > 1)
            raise StudyError(_refusal(f"ruin of the kind {kind!r}", error.cause) + others) from None


def _refusal(subject: str, cause: str) -> str:
    return f'importance sampling cannot estimate {subject}: {cause}. Use method = "crude"'


def _part(model: Model, layout: Layout, kind: str, horizons: slice) -> Part:
    thresholds = layout.thresholds
    times = np.sort(thresholds.times)[horizons]
    is_ultimate = thresholds.is_ultimate and times[0] == np.inf
    losses = [loss_of(model, x) for x in (model.lines if kind in KINDS_OF_SEVERAL else [kind])]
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
    capitals = _capitals(model, losses, thresholds.capitals.points)
    has_ladders = is_ultimate and len(losses) == 1 and has_ladder_heights(losses[0])
    try:
        if is_ultimate and not all(loss.is_light for loss in losses):
            raise StudyError(
                "its claims are heavy-tailed, or not known to be light. That needs a finite "
                "ruin.horizon or ruin.events, except for ultimate ruin of a line, or of a sum of independent "
                "claims, under Poisson arrivals"
            )
        way = _tilting(model, layout, kind, losses, capitals, times)
        if not (has_ladders and overshoot(way.graph(), way.policies) > _FAR_OVERSHOOT):
            return Part(kind, horizons, way)
    except StudyError:
        if not has_ladders:
            raise
    return Part(kind, horizons, Ladders.of(losses[0], capitals[:, 0]))


def _has_claims(loss: Loss) -> bool:
    """In a state that can be reached."""
    if loss.has_no_claims or not loss.model.arrivals.state_count:
        return not loss.has_no_claims
    return bool(graph_of(loss.model, (loss.lines,)).claim_sizes().any())


def _capitals(model: Model, losses: list[Loss], points: Doubles) -> Doubles:
    columns = ([model.positions[line] for line in loss.lines] for loss in losses)
    capitals = np.column_stack([points[:, each].sum(axis=1) for each in columns])
    return capitals + TIE * (capitals + model.grain())


def _tilting(
    model: Model, layout: Layout, kind: str, losses: list[Loss], capitals: Doubles, times: Doubles
) -> Tilting:
    if kind == "and" and len(losses) > limits.TILTED_ORDERS:
        raise StudyError(
            f"it needs a tilt for each set of the lines, so takes at most {limits.TILTED_ORDERS}"
        )
    totals, code = tuple(loss.lines for loss in losses), _KINDS.get(kind, SOME)
    code, counts = code if len(totals) > 1 else SOME, layout.counts.astype(float)
    spans = np.array(list(itertools.product(times, counts)))
    premiums = np.array([loss.premiums.max() for loss in losses])
    graph = functools.partial(graph_of, model, totals)
    policies = choose_policies(graph(), code, capitals, spans, premiums)
    if (steps := max(policy.steps for policy in policies)) > limits.TILTED_PATH:
        raise StudyError(
            f"a path would take about {steps:.1e} steps; the limit is {limits.TILTED_PATH:.0e}"
        )
    return Tilting(graph, code, capitals, times * (1 + TIE), counts, policies)
