"""Choose a mixture of tilts that serves every horizon and capital of one kind of ruin.

Each way to be ruined has a likeliest tilt for each threshold; a few thresholds stand for the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.kernels.tilted import EVERY
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.tilts import NEGLIGIBLE, Tilted
from ruindist.simulation.importance.ways import Stage, Vector, Way, ways_of

_MOST_TRIALS = 48  # thresholds that are solved for
_MOST_IDLE = 6  # of those in a row that need no tilt of their own
_LOSS = 0.7  # in the exponent, that a threshold may suffer from another's tilt
_LEAST_SHARE = 0.1  # of the paths, for an unlikely way, against 1 for the likeliest


@dataclass(frozen=True)
class Policy:
    stages: tuple[Stage, ...]
    caps: Vector  # by total: a larger claim is tilted as if it were this
    steps: float  # a path, roughly
    share: float = 1.0


def choose_policies(
    graph: Graph, kind: int, points: Doubles, spans: Doubles, premiums: Doubles
) -> list[Policy]:
    """`points` is [point, total], `spans` is [span, (horizon, count)], and `premiums` are the highest."""
    points = np.unique(points, axis=0)
    rows = np.column_stack(
        [np.repeat(points, len(spans), axis=0), np.tile(spans, (len(points), 1))]
    )
    ways = [Way(graph, kind, stages, rows, premiums) for stages in ways_of(kind, points.shape[1])]
    covers = [cover for way in ways if (cover := list(_cover(way, rows)))]
    if not covers:
        return [_untilted(ways[0])]
    exponents = [np.array([own for _, own in cover]) for cover in covers]
    by_way = np.array([own.max(axis=0) for own in exponents])
    by_way[np.isinf(by_way)] = NEGLIGIBLE
    found = []
    for cover, own, rarity in zip(covers, exponents, by_way - by_way.min(axis=0), strict=True):
        for number, (policy, _) in enumerate(cover):
            serves = own.argmax(axis=0) == number
            if serves.any() or (kind == EVERY and number == 0):
                found.append((policy, max(np.exp(-rarity[serves]).max(initial=0), _LEAST_SHARE)))
    total = sum(share for _, share in found)
    return [replace(policy, share=float(share / total)) for policy, share in found]


def _untilted(way: Way) -> Policy:
    """For where ruin is impossible, or all but."""
    if not (way.is_timed or way.is_counted):
        raise StudyError("its ruin is impossible, or has a chance below 1e-300")
    state = Tilted(way.graph, np.zeros(way.graph.size))
    return Policy(
        (Stage(tuple(state.tilt.tolist())),), way.highest_caps, way.steps_in_horizon(state)
    )


def _cover(way: Way, rows: Doubles) -> Iterator[tuple[Policy, Doubles]]:
    """Policies, each with its exponent at every threshold.

    The first is for the furthest corner, so that `and` has one that lasts until every threshold is
    passed. Then comes always the threshold that is least like any tried so far.
    """
    places, idle = way.places(rows), 0
    distances, best = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    trial, index = rows.max(axis=0), None
    for _ in range(_MOST_TRIALS):
        if solved := way.solve(trial):
            exponents = way.exponents(solved, rows)
            idle = idle + 1 if index is not None and best[index] > exponents[index] - _LOSS else 0
            if not idle:
                stages, steps = way.stages(solved)
                yield (
                    Policy(stages, solved.caps, steps),
                    exponents,
                )
                best = np.maximum(best, exponents)
        elif index is None and way.kind == EVERY:
            yield _untilted(way), np.full(len(rows), -np.inf)
        distances = np.minimum(distances, ((places - way.places(trial)) ** 2).sum(axis=1))
        # What a wrong tilt costs grows with the square of its error, and with the exponent.
        doubts = distances * np.maximum(best, 10)
        if idle == _MOST_IDLE or (np.isfinite(best).all() and doubts.max() < _LOSS):
            return
        index = int(np.argmax(np.where(np.isinf(best) & (distances > 0), 1e6 + distances, doubts)))
        if not distances[index] and solved is None:
            return
        trial = rows[index]
