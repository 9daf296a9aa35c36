"""A graph under an exponential tilt, and the tilt that is likeliest to lead to a given ruin.

A tilt is a vector: a factor for each total's loss, then for time, then for the count of events.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ruindist.errors import StudyError
from ruindist.kernels.tiles import Doubles
from ruindist.simulation.importance.graph import Graph

NEGLIGIBLE = 690.0  # a ruin whose exponent is above this has a chance below 1e-300
_UNSOLVED = "its states are too nearly cut off from each other to tilt"


def tilted_steps(graph: Graph, tilt: Doubles) -> tuple[list[Doubles], Doubles]:
    """The chances of each node's pieces, and the logarithm of each edge's tilted weight."""
    drawn = [
        node.pieces.tilted(node.directions @ tilt) if node.pieces else (np.ones(1), 0.0)
        for node in graph.nodes
    ]
    gains = np.array([gain for _, gain in drawn])
    logs = gains[graph.origins] + np.log(graph.chances) + tilt[-1] * graph.ends
    return [chances for chances, _ in drawn], logs


def by_pair(graph: Graph, by_edge: Doubles) -> Doubles:
    """As [origin, target]."""
    count = len(graph.nodes)
    flat = np.bincount(graph.origins * count + graph.targets, by_edge, count * count)
    return np.asarray(flat, float).reshape(count, count)


class Tilted:
    """`growth` is the logarithm of the spectral radius of one step. Where it is 0,
    exp(tilt . totals) * potential(node) is a martingale, and so a likelihood ratio."""

    def __init__(self, graph: Graph, tilt: Doubles) -> None:
        self.graph, self.tilt = graph, tilt
        self.piece_chances, self._logs = tilted_steps(graph, tilt)
        self.rounding = 2e-15 * (5 + np.abs(self._logs).max())
        self.growth, self.log_potentials = self._perron(self._first_guess())

    def _edge_logs(self, log_potentials: Doubles) -> Doubles:
        return self._logs + log_potentials[self.graph.targets] - log_potentials[self.graph.origins]

    def _first_guess(self) -> Doubles:
        """A strong tilt would underflow; some rounds of damped power iteration even it out."""
        guess = np.zeros(len(self.graph.nodes))
        if np.ptp(self._logs) > 60:
            firsts = np.searchsorted(self.graph.origins, np.arange(guess.size))
            for _ in range(100):
                guess += np.logaddexp.reduceat(self._edge_logs(guess), firsts) / 2
                guess -= guess[0]
        return guess

    def _perron(self, guess: Doubles) -> tuple[float, Doubles]:
        """Of the matrix balanced by a guess, so that a second round mends the small entries."""
        logs = self._edge_logs(guess)
        roots, vectors = np.linalg.eig(by_pair(self.graph, np.exp(logs - logs.max())))
        best = np.argmax(roots.real)
        growth = np.log(max(roots[best].real, 1e-300)) + logs.max()
        return float(growth), guess + np.log(np.maximum(np.abs(vectors[:, best]), 1e-300))

    @functools.cached_property
    def edge_chances(self) -> Doubles:
        """Also makes the potentials good to nearly every digit."""
        for _ in range(4):
            chances = np.exp(np.minimum(self._edge_logs(self.log_potentials) - self.growth, 100))
            totals = np.bincount(self.graph.origins, chances)
            if np.abs(totals - 1).max() < 100 * self.rounding:
                return chances / totals[self.graph.origins]
            self.growth, self.log_potentials = self._perron(self.log_potentials)
            for _ in range(3):  # LAPACK neglects nodes that are hardly ever reached
                chances = np.exp(
                    (self._edge_logs(self.log_potentials) - self.growth).clip(-700, 100)
                )
                self.log_potentials += np.log(np.bincount(self.graph.origins, chances))
        raise StudyError(_UNSOLVED)

    def refined_potentials(self) -> Doubles:
        _ = self.edge_chances
        return self.log_potentials

    @functools.cached_property
    def moments(self) -> tuple[Doubles, Doubles]:
        """The long-run mean and covariance of a step: the gradient and Hessian of `growth`."""
        graph, chances = self.graph, self.edge_chances
        count = len(graph.nodes)
        means, spreads = np.zeros((count, graph.size)), np.zeros((count, graph.size, graph.size))
        for k, (node, own) in enumerate(zip(graph.nodes, self.piece_chances, strict=True)):
            if node.pieces:
                gaps = node.pieces.means - (mean := own @ node.pieces.means)
                means[k] = mean @ node.directions
                spreads[k] = node.directions.T @ (gaps.T * own @ gaps) @ node.directions
        try:
            fundamental = np.linalg.inv(np.eye(count) - by_pair(graph, chances) + 1 / count)
        except np.linalg.LinAlgError:
            raise StudyError(_UNSOLVED) from None
        visits = np.maximum(fundamental.mean(axis=0), 0)
        flows, steps = visits[graph.origins] * chances, means[graph.origins]
        steps[:, -1] += graph.ends
        steps -= (drift := flows @ steps)
        expected = np.zeros_like(means)
        np.add.at(expected, graph.origins, chances[:, None] * steps)
        ahead = fundamental @ expected
        steps += ahead[graph.targets] - ahead[graph.origins]
        return drift, np.tensordot(visits, spreads, 1) + steps.T * flows @ steps

    @property
    def leans_on_a_tail(self) -> bool:
        """Whether it reaches the end of a table, which happens where no tilt of the law exists."""
        return any(
            node.pieces and node.pieces.has_tail and chances[-chances.size // 20 :].sum() > 0.02
            for node, chances in zip(self.graph.nodes, self.piece_chances, strict=True)
        )


def balanced(graph: Graph, tilt: Doubles, direction: Doubles) -> Tilted | None:
    """The tilt moved along a direction to the furthest point at which its growth is 0."""
    state = Tilted(graph, tilt)
    for _ in range(100):
        drift, spread = state.moments
        slope, curve = drift @ direction, direction @ spread @ direction
        if abs(state.growth) < state.rounding and slope > 0:
            return state
        reach = slope + np.sqrt(np.maximum(slope**2 - 2 * curve * state.growth, 0))
        if slope > 0:
            step = -2 * state.growth / reach
        elif curve > 0 and state.growth < state.rounding:
            step = (reach - 2 * slope) / curve
        else:
            return None
        # The quadratic may not see the wall that a law's transform has.
        while (moved := Tilted(graph, state.tilt + step * direction)).growth > max(
            state.growth, 0.1
        ):
            step /= 2
        state = moved
    return None


def likeliest(
    graph: Graph, stages: Sequence[Doubles], gains: Doubles, start: Doubles
) -> Doubles | None:
    """The positive factors that maximise gains . factors, while the tilt that each of `stages` makes
    of them has no growth: the best of Chernoff's bounds. None if the ruin is out of all reach.

    It is Newton's method on a logarithmic barrier, which no choice of units affects.
    """
    for _ in range(200):
        if all(state.growth < 0 for state in (Tilted(graph, x @ start) for x in stages)):
            break
        start = start / 2
    else:
        raise StudyError("no tilt was found that leads to ruin")
    factors, states = start, [Tilted(graph, stage @ start) for stage in stages]

    def merit(at: Doubles, own: Sequence[Tilted], barrier: float) -> float:
        room = np.append(at, [-state.growth for state in own])
        return gains @ at / barrier + np.log(room).sum() if (room > 0).all() else -np.inf

    for barrier in (4, 0.3, 0.02):
        for _ in range(200):
            slope, curve = gains * factors / barrier + 1, np.eye(factors.size)
            for stage, state in zip(stages, states, strict=True):
                (drift, spread), scaled = state.moments, stage * factors
                pull = drift @ scaled / state.growth
                slope = slope + pull
                curve = curve + np.outer(pull, pull) - scaled.T @ spread @ scaled / state.growth
            step = np.linalg.solve(curve, slope)
            if (rise := slope @ step) < 0.05:
                break
            now = merit(factors, states, barrier)
            length = 0.9 / max(-step.min(), step.max() / 8, 0.9)
            while length > 1e-12:
                trial = factors * (1 + length * step)
                moved = [Tilted(graph, stage @ trial) for stage in stages]
                if merit(trial, moved, barrier) > now + length * rise / 4:
                    factors, states = trial, moved
                    break
                length /= 2
            else:
                break
            if gains @ factors > NEGLIGIBLE:
                return None
    return factors
