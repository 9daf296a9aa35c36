"""A column of text, and its shapes.

A cell's shape is its text with every digit made a 9. A million amounts or dates have a few dozen
shapes, so patterns are matched once a shape, and NumPy then takes the digits from known places.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

TEXT = np.dtypes.StringDType()
# Marks the decimals of a cell that was stored as a number, which no convention may reinterpret.
TRUE_POINT = "\u066b"
_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_LONGEST_VALUE = 64
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def as_cells(texts: Sequence[str]) -> np.ndarray:
    return np.strings.strip(np.array(texts, dtype=TEXT))


def shown(cell: str) -> str:
    return cell.replace(TRUE_POINT, ".")


def distinct(texts: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Each text's place among the distinct ones, and those."""
    codes, found = pd.factorize(np.array(texts, dtype=object))
    return codes, found.tolist()


class Shapes:
    def __init__(self, cells: np.ndarray) -> None:
        joined = "\0".join(cells.tolist())
        if not joined.isascii() and any(chr(0xFF10 + digit) in joined for digit in range(10)):
            joined = joined.translate(_FULL_WIDTH)
            cells = as_cells(joined.split("\0"))
        self.cells = cells
        nines = joined.encode().translate(_NINES).decode()
        codes, self._shapes = distinct(nines.split("\0")[: len(cells)])
        self._order = np.argsort(codes, kind="stable")
        self._bounds = np.r_[0, np.bincount(codes).cumsum()]

    def __iter__(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each shape that is short enough to be a value, and its rows."""
        for index, shape in enumerate(self._shapes):
            if 0 < len(shape) <= _LONGEST_VALUE:
                yield shape, self._order[self._bounds[index] : self._bounds[index + 1]]

    def characters(self, shape: str, rows: np.ndarray) -> np.ndarray:
        """Code points, as [row, place]."""
        return self.cells[rows].astype(f"U{len(shape)}").view(np.uint32).reshape(len(rows), -1)
