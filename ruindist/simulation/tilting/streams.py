"""The uniforms of a program, drawn from one component of a tilt at a time."""

import math
from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import Doubles, Floats, Ints
from ruindist.kernels.program import New, Program
from ruindist.kernels.random import choices, tilts
from ruindist.kernels.tallies import likelihoods
from ruindist.study.estimator import EVERY_SHOCK, SHOCKS, Channel, Tilt


class TiltedStreams:
    """What a `Program` asks for its uniforms. `words` has each channel's tile, for counting by bin.

    `purposes` and `shock_chances` record what the cells have asked for.
    """

    def __init__(self, program: Program, tilt: Tilt) -> None:
        """Its calls are made for `program.cell`, which must stand for all cells, as weights need them all."""
        self._program, self._tiles = program, dict[str, Floats]()
        self._tables: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in tilt.shares]
        self._shocks: tuple[Doubles, Ints] | None = None
        self.purposes: dict[str, bool] = {}  # with whether they are drawn once the shock is known
        self.shock_chances: set[tuple[float, ...]] = set()
        self.words = [
            self._choose(channel) if channel.purpose == SHOCKS else self._draw(channel)
            for channel in tilt.channels
        ]

    def use(self, component: int) -> None:
        for array, values in self._tables[component]:
            array[:] = values

    def tails(self, purpose: str) -> Floats:
        self.purposes.setdefault(purpose, bool(self.shock_chances))
        return (
            self._tiles[purpose] if purpose in self._tiles else self._program.plain_tails(purpose)
        )

    def shocks(self, rates: Sequence[float]) -> Ints | None:
        """Each event's shock, unless the tilt was made for other chances than these rates give."""
        chances = np.divide(rates, math.fsum(rates) or 1)
        self.shock_chances.add(tuple(chances.round(14).tolist()))
        if not self._shocks or chances.shape != self._shocks[0].shape:
            return None
        return self._shocks[1] if np.allclose(chances, self._shocks[0], 1e-9, 0) else None

    def _by_component(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """An array that `use` fills with one of these tables."""
        array = self._program.allocate(New(tables[0].dtype, tables[0].size))
        for own, table in zip(self._tables, tables, strict=True):
            own.append((array, table))
        return array

    def _choose(self, channel: Channel) -> Ints:
        program, cuts = self._program, zip(*map(choices.cuts, channel.chances), strict=True)
        stream = program.key(SHOCKS), program.path, program.words(SHOCKS)
        arguments = *stream, len(channel.edges), 1, *map(self._by_component, cuts)
        shocks = program.tile(choices.choose, *arguments, dtype=np.int32)
        self._shocks = np.array(channel.chances[0]), shocks
        return program.tile(likelihoods.shock_words, shocks, dtype=np.int32)

    def _draw(self, channel: Channel) -> Ints:
        program, plain = self._program, self._program.plain_tails(channel.purpose)
        tables = [_pieces(channel, own) for own in channel.chances]
        pieces = self._by_component([np.resize(x, 3 * len(channel.edges) + 1) for x in tables])
        count = self._by_component([np.array([x.size // 3]) for x in tables])
        drawn = program.tile(tilts.tilt_tails, plain, count, pieces, dtype=np.float32)
        words = program.tile(likelihoods.tail_words, drawn, dtype=np.int32)
        if channel.shock == EVERY_SHOCK:
            self._tiles[channel.purpose] = drawn
            return words
        assert self._shocks
        shocks, others = self._shocks[1], self._tiles.get(channel.purpose, plain)
        self._tiles[channel.purpose] = program.tile(
            tilts.for_shock, shocks, channel.shock, drawn, others, dtype=np.float32
        )
        shocks = program.tile(likelihoods.shock_words, shocks, dtype=np.int32)
        return program.tile(
            likelihoods.words_at_shock, words, shocks, channel.shock, dtype=np.int32
        )


def _pieces(channel: Channel, chances: Sequence[float]) -> Floats:
    """The map from plain tails to those with these chances, as `tilts.tilt_tails` takes it."""
    edges, slopes = np.array(channel.edges), np.divide(channel.chances[0], chances)
    zero = channel.edges.index(0)
    below, above = np.cumsum(chances[zero - 1 :: -1]), np.cumsum(chances[zero:])
    starts = np.concatenate([-below[::-1], [0], above])
    # Each piece is fixed at its end that is nearer to 0, where precision matters most.
    near = np.arange(edges.size) + (edges < 0)
    bases = edges[near] - slopes * starts[near]
    is_new = np.append(True, ~np.isclose(slopes[1:], slopes[:-1], 1e-12, 0))
    table = np.column_stack([starts[:-1], bases * (np.abs(bases) > 1e-15), slopes])[is_new]
    return np.append(table, starts[-1]).astype(np.float32)
