"""Notes on how a file was read: what was used, what was skipped, and why."""

from collections.abc import Iterable

import numpy as np

_MOST_LISTED = 30


class Notes:
    def __init__(self) -> None:
        self.facts: list[str] = []
        self.cautions: list[str] = []  # choices and omissions that change the result


def quoted(names: Iterable[str]) -> str:
    shown = [repr(name if len(name) <= 60 else name[:57] + "...") for name in names]
    return ", ".join(shown[:_MOST_LISTED]) + ", ..." * (len(shown) > _MOST_LISTED)


def spell_places(word: str, numbers: np.ndarray) -> str:
    """Format line or row numbers as ranges, such as "lines 3, 7-9"."""
    breaks = np.flatnonzero(np.diff(numbers) != 1)
    firsts, lasts = numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]
    runs = zip(firsts[:_MOST_LISTED], lasts[:_MOST_LISTED], strict=True)
    listed = ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in runs)
    more = f", ... ({len(numbers):,} in all)" * (len(firsts) > _MOST_LISTED)
    return f"{word}{'s' * (len(numbers) > 1)} {listed}{more}"
