"""Trial splits of the capital around the best one, from which each share gets a range.

As in a profile likelihood, a line's *profile* moves its share from 0 to 1, while the other lines take
up the change in the way that raises the fitted quadratic least. Any other way would make the range too
narrow. The range covers every trial whose ruin is not significantly above the optimum's. The other local
optima that the search found are tried too.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.decisions.search import Optimum, on_simplex

_GROWTH = 0.2  # of the distance from the optimum, from one split to the next


@dataclass(frozen=True)
class Trials:
    shares: Doubles  # [split, line]; the first is the optimum
    along: Longs  # the line on whose profile each lies, or -1

    @classmethod
    def around(cls, optimum: Optimum) -> "Trials":
        lines = range(optimum.shares.size)
        groups = [optimum.shares[None], *(_profile(optimum, x) for x in lines), optimum.rivals]
        return cls(np.vstack(groups), np.repeat([-1, *lines, -1], [len(x) for x in groups]))

    def ranges(self, is_tied: np.ndarray) -> Doubles:
        """The range of each share among the trials that tie with the optimum, as [side, line]. It is
        widened to the next trial on that line's profile, since nothing between was tested."""
        limits = []
        for line, shares in enumerate(self.shares.T):
            steps, tied = shares[self.along == line], shares[is_tied]
            below, above = steps[steps < tied.min() - 1e-12], steps[steps > tied.max() + 1e-12]
            limits.append([below.max(initial=0), above.min(initial=1)])
        return np.array(limits).T


def _profile(optimum: Optimum, line: int) -> Doubles:
    """As [split, line], with this line's share rising from 0 to 1."""
    centre, lines = optimum.shares, optimum.shares.size
    distances, longest = [np.sqrt(optimum.covariance[line, line]) / 20], 0.01 * min(lines, 5)
    while distances[-1] < 1:
        distances.append(distances[-1] + min(max(_GROWTH * distances[-1], distances[0]), longest))
    own = centre[line] + np.concatenate([np.negative(distances), [0], distances])
    own = np.unique(np.clip(own, 0, 1))
    others = np.maximum(centre + np.outer(own - centre[line], _direction(optimum, line)), 0)
    others[others.sum(axis=1) - others[:, line] < 1e-12] = 1
    others[:, line] = 0
    splits = others * ((1 - own) / others.sum(axis=1))[:, None]
    splits[:, line] = own
    return on_simplex(splits)


def _direction(optimum: Optimum, line: int) -> Doubles:
    """Lines that get nothing at the optimum stay so, unless no other is left."""
    covariance = optimum.covariance
    idle = [x for x in np.flatnonzero(optimum.shares == 0) if x != line]
    for other in idle if len(idle) < len(covariance) - 1 else []:
        if covariance[other, other] > 0:
            covariance = covariance - np.outer(*[covariance[other]] * 2) / covariance[other, other]
    if not covariance[line, line] > 0:  # lost to rounding
        covariance = optimum.covariance
    return covariance[line] / covariance[line, line]
