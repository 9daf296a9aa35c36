"""A column of text, and its shapes.

A cell's shape is its text with every digit made a 9. A million amounts or dates have a few dozen
shapes, so patterns are matched once a shape, and NumPy then takes the digits from known places.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

# Marks the decimals of a cell that was stored as a number, which no convention may reinterpret.
TRUE_POINT = "\u066b"
_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_LONGEST_VALUE = 64
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_FULL_WIDTH_LEAD = "\uff10".encode()[:2]


def packed(texts: Iterable[str]) -> bytes:
    """Join one or more texts, each stripped and ended by a zero byte. Results may be concatenated."""
    return "\0".join(map(str.strip, texts)).encode(errors="replace") + b"\0"


class Cells:
    """A column of text in one buffer, which is several times smaller and faster than strings."""

    def __init__(self, content: bytes) -> None:
        self.content, self.bytes = content, np.frombuffer(content, np.uint8)
        self.starts = np.r_[0, np.flatnonzero(self.bytes == 0) + 1]

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int) -> str:
        return self.content[self.starts[row] : self.starts[row + 1] - 1].decode()

    def texts(self, rows: np.ndarray | None = None) -> list[str]:
        if rows is not None and 10 * len(rows) < len(self):
            return [self[row] for row in rows.tolist()]
        texts = self.content.decode().split("\0")[:-1]
        return texts if rows is None else [texts[row] for row in rows.tolist()]

    def equal(self, text: str) -> np.ndarray:
        wanted = text.encode()
        is_equal = np.diff(self.starts) == len(wanted) + 1
        for place, byte in enumerate(wanted):
            rows = np.flatnonzero(is_equal)
            is_equal[rows] = self.bytes[self.starts[rows] + place] == byte
        return is_equal


def shown(cell: str) -> str:
    return cell.replace(TRUE_POINT, ".")


def distinct(texts: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Return each text's index among the distinct texts, and the distinct texts."""
    codes, found = pd.factorize(np.array(texts, dtype=object))
    return codes, found.tolist()


def pair_codes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of two arrays of codes from 0, in order of appearance."""
    return pd.factorize(first * (second.max() + 1) + second)[0]


class Shapes:
    def __init__(self, cells: Cells) -> None:
        if _FULL_WIDTH_LEAD in cells.content:
            cells = Cells(cells.content.decode().translate(_FULL_WIDTH).encode())
        self.cells = cells
        codes, self._shapes = distinct(cells.content.translate(_NINES).decode().split("\0")[:-1])
        self._order = np.argsort(codes.astype(np.min_scalar_type(len(self._shapes))), kind="stable")
        self._bounds = np.r_[0, np.bincount(codes).cumsum()]

    def __iter__(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each shape that is short enough to be a value, with its rows."""
        for index, shape in enumerate(self._shapes):
            if 0 < len(shape) <= _LONGEST_VALUE:
                yield shape, self._order[self._bounds[index] : self._bounds[index + 1]]

    def characters(self, shape: str, rows: np.ndarray) -> np.ndarray:
        """Return the first byte of each character of these cells, indexed [row, character]."""
        *places, size = np.cumsum([0, *(len(character.encode()) for character in shape)])
        return sliding_window_view(self.cells.bytes, size)[self.cells.starts[rows]][:, places]
