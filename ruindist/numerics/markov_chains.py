"""Communicating classes and stationary laws of finite Markov chains."""

import numpy as np

from ruindist.core.arrays import Doubles


def reachable(moves: Doubles) -> np.ndarray:
    """Whether state j can be reached from state i, in any number of moves."""
    reach = (moves > 0) | np.eye(len(moves), dtype=bool)
    while not np.array_equal(reach, further := reach.astype(float) @ reach > 0):
        reach = further
    return reach


def stationary_laws(moves: Doubles, initial: Doubles) -> list[Doubles]:
    """One for each closed class that the chain can end up in. `moves` has probabilities or rates."""
    reach = reachable(moves)
    recurrent = (reach <= reach.T).all(axis=1) & reach[initial > 0].any(axis=0)
    laws = []
    for members in np.unique(reach[recurrent], axis=0):
        law = np.zeros(len(moves))
        law[members] = _stationary(moves[np.ix_(members, members)])
        laws.append(law)
    return laws


def _stationary(moves: Doubles) -> Doubles:
    """Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    moves, law = moves.astype(float), np.ones(len(moves))
    for last in range(len(moves) - 1, 0, -1):
        moves[:last, last] /= moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
    for state in range(1, len(moves)):
        law[state] = np.sum(law[:state] * moves[:state, state])
    return law / law.sum()


def classes_of(links: np.ndarray, used: np.ndarray) -> list[np.ndarray]:
    """The largest sets of states that all lead to each other, among those `used`."""
    reach = reachable(links * 1.0)
    return [np.flatnonzero(row) for row in np.unique((reach & reach.T)[used], axis=0)]
