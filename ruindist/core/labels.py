"""Find a label on an axis. Baselines, contrasts, tables and plots all choose their entries here."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ruindist.core import readers
from ruindist.errors import StudyError, unknown

# Both are relative. The first admits eight typed digits, and a number that has been a float32.
TOLERANCE = 1e-7
_ROUNDING = 1e-11  # Labels this close, such as 0.3 and 0.1 + 0.2, are the same label.


def printable(label: Any) -> str:
    """Format a label, escaping control characters so that they do not act on the terminal."""
    if isinstance(label, float):
        return f"{label:.12g}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def matches(labels: Sequence[Any], wanted: Any) -> list[int]:
    """The positions of the label that is meant, the best first; none if there is no such label.

    A name must be equal. A number may also be text, such as "4/3", and means the nearest label
    within `TOLERANCE`.
    """
    with contextlib.suppress(ValueError, TypeError, OverflowError, StudyError):
        if any(isinstance(label, str) for label in labels):
            return [k for k, label in enumerate(labels) if label == wanted]
        number = _number(wanted)
        near = [k for k, x in enumerate(labels) if math.isclose(x, number, rel_tol=TOLERANCE)]
        near.sort(key=lambda k: 0 if labels[k] == number else abs(labels[k] - number))
        return [k for k in near if math.isclose(labels[k], labels[near[0]], rel_tol=_ROUNDING)]
    return []


def _number(wanted: Any) -> float:
    try:
        return float(wanted)
    except ValueError:
        return float(readers.number(high=math.inf)(wanted, {}))


def find(name: str, labels: Sequence[Any], wanted: Any) -> list[int]:
    """Return the `matches` of a label of the coordinate `name`, and raise if there are none."""
    if not (places := matches(labels, wanted)):
        raise StudyError(unknown(f"value of {name}", wanted, map(printable, labels)))
    return places


def select(
    coordinates: Mapping[str, tuple[str, np.ndarray]], where: Any, several: bool = False
) -> dict[str, list[int]]:
    """The positions on each axis that `where` keeps, given each coordinate's axis and labels.

    `where` gives a label for some coordinates, or with `several` a label or a list of them.
    """
    if not isinstance(where, Mapping):
        raise StudyError(
            f"must be coordinates, such as {{'horizon': 10}}, not {readers.brief(where)}"
        )
    kept = {axis: list(range(len(labels))) for axis, labels in coordinates.values()}
    for name, wanted in where.items():
        if name not in coordinates:
            raise StudyError(unknown("axis", name, coordinates))
        axis, labels = coordinates[name]
        left = labels[kept[axis]].tolist()
        choices = wanted if several and isinstance(wanted, list | tuple | np.ndarray) else [wanted]
        kept[axis] = sorted({kept[axis][k] for each in choices for k in find(name, left, each)})
        if not kept[axis]:
            raise StudyError("must not be empty", name)
    return kept
