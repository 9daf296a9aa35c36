"""Choose a mixture of tilts that serves every horizon and capital of one kind of ruin.

Each way to be ruined has a likeliest tilt for each threshold; a few thresholds stand for the rest.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ruindist import limits
from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.kernels.tilted import EVERY
from ruindist.simulation.importance.graph import Graph
from ruindist.simulation.importance.regions import Region, narrower_rarities
from ruindist.simulation.importance.tilts import NEGLIGIBLE, Tilted
from ruindist.simulation.importance.ways import Stage, Vector, Way, ways_of

_MOST_TRIALS = 48  # thresholds that are solved for
_MOST_IDLE = 6  # of those in a row that need no tilt of their own
_LOSS = 0.7  # in the exponent, that a threshold may suffer from another's tilt
_LEAST_SHARE = 0.1  # of the paths, for an unlikely way, against 1 for the likeliest
_GAP = 2.0  # in the exponent, from which a ruin without rare events needs its own tilt
_SIDE_SHARE = 0.4  # of the paths, for such tilts, against 1 for the main ones
_MOST_LEVELS = 4  # at which paths change to flat potentials
_UNEVEN = 2.5  # between the states' logarithmic potentials
_MOST_OVERSHOOT = 300.0


@dataclass(frozen=True)
class Policy:
    stages: tuple[Stage, ...]
    caps: Vector  # by total: a larger claim is tilted as if it were this
    steps: float  # a path, roughly
    share: float = 1.0
    rarity: float = math.inf  # of the nodes that it keeps out of


def choose_policies(
    graph: Graph, kind: int, points: Doubles, spans: Doubles, premiums: Doubles
) -> list[Policy]:
    """`points` is [point, total], `spans` is [span, (horizon, count)], and `premiums` are the highest."""
    points = np.unique(points, axis=0)
    rows = np.column_stack(
        [np.repeat(points, len(spans), axis=0), np.tile(spans, (len(points), 1))]
    )
    whole = Region(graph)
    found, exponents = _mixture(whole, kind, rows, premiums, -np.inf)
    if not found:
        return [_untilted(Way(whole.graph, kind, ((0,),), rows, premiums))]
    # The best bound may be owed to a rare state or shock, and much of the ruin not.
    main = len(found)
    for rarity in narrower_rarities(graph):
        with contextlib.suppress(StudyError):  # without them there may be no ruin
            own, higher = _mixture(Region(graph, rarity), kind, rows, premiums, exponents + _GAP)
            found += [
                replace(x, share=x.share * _SIDE_SHARE) for x in own if x.steps < limits.TILTED_PATH
            ]
            if own:
                exponents = np.where(higher > exponents + _GAP, higher, exponents)
    if len(found) > main and overshoot(graph, found[:main]) > _MOST_OVERSHOOT:
        # The other tilts would make the weights look steady, while ruin by that claim went unseen.
        raise StudyError(
            "a rare claim is so large that it is like a heavy tail; give a ruin.horizon"
        )
    return _shared_out(found)


def _shared_out(policies: list[Policy]) -> list[Policy]:
    total = sum(policy.share for policy in policies)
    return [replace(policy, share=policy.share / total) for policy in policies]


def overshoot(graph: Graph, policies: Sequence[Policy]) -> float:
    """How far, in the exponent, a tilted claim that has no cap may carry a loss beyond a level.
    Most weights are then needlessly small."""
    found = 0.0
    for policy, node in itertools.product(policies, graph.nodes):
        if node.pieces and node.claim_of >= 0 and math.isinf(policy.caps[node.claim_of]):
            factor = node.directions @ policy.stages[0].tilt
            chances, rises = node.pieces.tilted(factor)[0], node.pieces.means @ factor
            found = max(found, float(chances @ rises**2 / (chances @ rises + 1e-300)))
    return found


def _mixture(
    region: Region, kind: int, rows: Doubles, premiums: Doubles, floor: Doubles | float
) -> tuple[list[Policy], Doubles]:
    """The policies whose exponent is somewhere above the floor, and the best as [way, threshold]."""
    has_claims, orders = region.graph.claim_sizes() > 0, ways_of(kind, len(premiums), len(rows))
    covers = [
        list(_cover(Way(region.graph, kind, stages, rows, premiums), rows))
        if has_claims[list(stages[0])].all()
        else []
        for stages in orders
    ]
    exponents = [np.reshape([own for _, own in cover], (-1, len(rows))) for cover in covers]
    by_way = np.array([own.max(axis=0, initial=-np.inf) for own in exponents])
    is_wanted = by_way >= floor
    by_way[np.isinf(by_way)] = NEGLIGIBLE
    found = []
    for cover, own, wanted, rarity in zip(
        covers, exponents, is_wanted, by_way - by_way.min(axis=0), strict=True
    ):
        for number, (policy, _) in enumerate(cover):
            serves = (own.argmax(axis=0) == number) & wanted
            if serves.any() or (kind == EVERY and number == 0 and wanted.all()):
                share = float(max(np.exp(-rarity[serves]).max(initial=0), _LEAST_SHARE))
                found.append(replace(policy, share=share, rarity=region.rarity))
    found = [each for policy in found for each in _versions(region, policy, rows)]
    return _shared_out(found), by_way


def _versions(region: Region, policy: Policy, rows: Doubles) -> Iterator[Policy]:
    """Perron's potentials keep a path in the most dangerous states, though ruin often comes just after
    them. So some paths go on with flat potentials, which need a weaker tilt, from halfway."""
    first = policy.stages[0]
    *factors, _, count = first.tilt
    exponent = np.dot(factors, rows.max(axis=0)[:-2]) + max(count, 0)

    def weaker(scale: float, is_flat: bool, skip: int = 0) -> tuple[Stage, ...]:
        return tuple(
            Stage(
                tuple((np.array(stage.tilt) * (1 - 1 / scale)).tolist()),
                tuple((line, level, sequel + skip) for line, level, sequel in stage.exits),
                is_flat,
            )
            for stage in policy.stages
        )

    if region.is_one_way:
        main = weaker(10 + 2 * exponent, False)
        versions = [(main, 0.2), (weaker(3 + exponent / 4, True), 0.3)]
    elif region.unevenness(policy.caps, np.array(first.tilt)) > _UNEVEN:
        versions = [(main := policy.stages, 0.5)]
    else:
        yield policy
        return
    halfway, flat = _halfway(rows[:, :-2], factors), weaker(5 + exponent, True, 1)
    for levels in halfway:
        exits = tuple((k, float(levels[k]), 1) for k in np.flatnonzero(factors).tolist())
        versions.append(((Stage(main[0].tilt, exits), *flat), 0.5 / len(halfway)))
    for stages, share in versions:
        yield replace(policy, stages=stages, share=policy.share * share)


def _halfway(points: Doubles, factors: list[float]) -> list[Doubles]:
    """Halves of a few of the points, each at least three times as far as the next."""
    found: list[Doubles] = []
    while points.size and len(found) < _MOST_LEVELS:
        distances = points @ factors
        found.append(points[distances.argmax()] / 2)
        points = points[distances < distances.max() / 3]
    return found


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
                yield Policy(stages, solved.caps, steps), exponents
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
