"""Solve the geometric program of `chernoff` by a primal-dual barrier method.

Newton's method maximises exponent / weight + sum(log margins), where each margin is the room left in
one inequality, while the weight falls towards 0. Every iterate is strictly feasible. See Boyd and
Vandenberghe (2004), sections 11.3 and 11.7.
"""

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.simulation.importance.chernoff import ChernoffProblem, Point

# How far the exponent is from its optimum at the last weight of the barrier, and at the first.
_GAP = 0.005
_FIRST_GAP = 12.0
_WEIGHT_RATIO = 8.0  # by which the weight of the barrier falls
_LEAST_RATIO = 0.05  # of a margin after a step to that before
_NEWTON_STEPS = 200


@np.errstate(all="ignore")
def optimum(problem: ChernoffProblem, enough: float) -> tuple[Point, Doubles]:
    """The best point, and the expected visits to each node as [stage, node].

    Any feasible point gives a valid bound, so it stops once the exponent is `enough`, or if rounding
    stalls it. All that is then known of a path's length is when it is killed.
    """
    point, decrement = problem.feasible_point(), np.inf
    duals = 1 / point.margins
    weight, last = (gap / np.count_nonzero(duals) for gap in (_FIRST_GAP, _GAP))
    for _ in range(_NEWTON_STEPS):
        try:
            step, own_step, decrement = _newton_step(problem, point, weight, duals)
        except np.linalg.LinAlgError:
            break
        if not decrement > 1e-5 * (weight == last) or problem.exponent(point) > enough:
            break
        if not (found := _advanced(problem, point, weight, step, own_step, decrement)):
            break
        before, after = point.margins, (point := found[0]).margins
        # Newton's update for dual * margin = 1, kept near the primal estimate 1 / margin.
        duals = duals * (2 - found[1] - after / before) + found[1] / before
        duals = np.minimum(np.fmax(duals, 0.1 / after), 100 / after)
        if decrement < 1:
            lower = max(weight / _WEIGHT_RATIO, last)
            weight, duals = lower, duals * weight / lower
    # At the optimum, visits = weight / slack. Elsewhere 1 / slack, the mean life, is an upper bound.
    scale = last if weight == last and abs(decrement) < 1 else 1
    return point, problem.with_inner_visits(point, scale / point.slack)


def _newton_step(
    problem: ChernoffProblem, point: Point, weight: float, duals: Doubles
) -> tuple[Doubles, Doubles, float]:
    """The step in the factors and ceilings, that in the potentials, and the Newton decrement.
    `duals` has a dual variable, over the weight, for each margin.

    A long path makes the slacks tiny. So the constraints' gradients border the system, rather
    than enter it divided by the squared slacks. Each stage's unknowns are eliminated first.
    """
    nodes, count, inverses = point.slack.shape[1], point.factors.size, 1 / point.margins
    visits = duals[:-count].reshape(3, -1, nodes)[0]
    pull, above, below = inverses[:-count].reshape(3, -1, nodes)
    stiffness, floor, ceiling = (duals * inverses)[:-count].reshape(3, -1, nodes)
    visits, pull = problem.with_inner_visits(point, np.array([visits, pull]))
    rows, own_rows, curve, mixed, own_curve = problem.derivatives(point, visits)
    depths, identity = np.eye(point.ceilings.size)[problem.depths], np.eye(nodes)
    slope = np.append(
        problem.targets * point.factors / weight + 1 - np.einsum("sn,snk->k", pull, rows),
        below.sum(axis=1) @ depths - 1 / weight,
    )
    own_slope = above - below - np.einsum("sn,snk->sk", pull, own_rows)
    shared = np.diag(np.append(duals[-count:] * point.factors, ceiling.sum(axis=1) @ depths))
    shared[:count, :count] += curve
    own = np.empty((len(rows), 2 * nodes, 2 * nodes))
    own[:, :nodes, :nodes] = own_curve + identity * (floor + ceiling)[:, None]
    own[:, :nodes, nodes:], own[:, nodes:, :nodes] = own_rows.mT, own_rows
    own[:, nodes:, nodes:] = -identity * (~problem.is_inner / np.maximum(stiffness, 1e-30))[:, None]
    border = np.zeros((len(own), 2 * nodes, slope.size + 1))
    border[:, :nodes, :count], border[:, nodes:, :count] = mixed, rows
    border[:, :nodes, count:-1] = -ceiling[..., None] * depths[:, None]
    border[:, :nodes, -1] = own_slope
    solved = np.linalg.solve(own, border)
    reduced = (border[..., :-1].mT @ solved).sum(axis=0)
    step = np.linalg.solve(shared - reduced[:, :-1], slope - reduced[:, -1])
    own_step = solved[:, :nodes, -1] - solved[:, :nodes, :-1] @ step
    return step, own_step, float(slope @ step + (own_slope * own_step).sum())


def _advanced(
    problem: ChernoffProblem,
    point: Point,
    weight: float,
    step: Doubles,
    own_step: Doubles,
    decrement: float,
) -> tuple[Point, float] | None:
    """Backtrack until exponent / weight + sum(log margins) rises. Also returns the step's length."""
    count, margins = point.factors.size, point.margins
    length = 0.99 / max(-step[:count].min(), step[:count].max() / 8, 0.99)
    while length > 1e-10:
        trial = problem.at(
            point.factors * (1 + length * step[:count]),
            point.log_potentials + length * own_step,
            point.ceilings + length * step[count:],
        )
        ratios = (trial.margins / margins)[margins < np.inf]
        rise = (problem.exponent(trial) - problem.exponent(point)) / weight + np.log(ratios).sum()
        is_feasible = ratios.min() > _LEAST_RATIO and not np.isnan(trial.slack).any()
        if is_feasible and rise > length * decrement / 10:
            return trial, length
        length /= 2
    return None
