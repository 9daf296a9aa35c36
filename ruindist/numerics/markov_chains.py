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


def block_diagonal(*blocks: Doubles) -> Doubles:
    """As `scipy.linalg.block_diag`, which is slow to import."""
    whole = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = column = 0
    for block in blocks:
        whole[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return whole


def solved_if_transient(matrix: Doubles, columns: Doubles) -> Doubles | None:
    """matrix^-1 columns, for a matrix with no positive entry off its diagonal. It is None unless the
    matrix is a nonsingular M-matrix, whose inverse has no negative entry, as for a transient chain."""
    try:
        found = np.linalg.solve(matrix, np.column_stack([np.abs(matrix.diagonal()), columns]))
    except np.linalg.LinAlgError:
        return None
    return found[:, 1:] if (found[:, 0] > 0).all() and np.isfinite(found).all() else None


def superharmonic_ratio(matrix: Doubles) -> float:
    """max h / min h for h = (I - matrix)^-1 1, if it is positive with matrix @ h < h; else infinite."""
    found = solved_if_transient(np.eye(len(matrix)) - matrix, np.ones(len(matrix)))
    if found is None or not ((found > 0) & (matrix @ found < found * (1 - 1e-12))).all():
        return np.inf
    return float(found.max() / found.min())
