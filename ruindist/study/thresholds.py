"""What counts as ruin: the kinds, capitals and horizons, and the axes that they give a result."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np

from ruindist.core import limits, readers, spec
from ruindist.core.arrays import Doubles
from ruindist.core.readers import Reader, distinct, is_list, read_list, require_length
from ruindist.errors import StudyError, unknown, within
from ruindist.model.model import JOINT_KINDS, KINDS_OF_SEVERAL

Coordinates = dict[str, tuple[str, np.ndarray]]  # by name: the axis that it lies along, its labels


def capital_axis(line: str, in_list: bool = False) -> str:
    """Characters that a file name cannot hold are written as in a URL; so are spaces, for a
    coordinate that zarr keeps in a list."""
    unsafe = '%/\\:*?"<>|'
    escaped = (f"%{ord(c):02X}" if c in unsafe or ord(c) < 32 else c for c in line)
    escaped = (quote(c) if in_list and c.isspace() else c for c in escaped)
    return f"capital_{''.join(escaped)}"


def _written_out(reader: Reader) -> Reader:
    def read(value: Any, parameters: Any) -> Any:
        if isinstance(value, str) and value != "inf":
            raise StudyError(f"must be a number, not {value!r}; only a model takes expressions")
        return reader(value, {})

    return read


def _axis(value: Any, reader: Reader) -> tuple[Any, ...]:
    return distinct(read_list(value, {}, reader)) if is_list(value) else (reader(value, {}),)


_capital = _written_out(readers.non_negative)
_horizon = _written_out(readers.number(0, math.inf))


@dataclass(frozen=True)
class Capitals:
    """Exactly one of: numbers that every line gets, vectors, or a list for each line."""

    lines: tuple[str, ...]
    common: tuple[float, ...] = ()
    vectors: tuple[tuple[float, ...], ...] = ()
    by_line: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def read(cls, value: Any, lines: tuple[str, ...]) -> "Capitals":
        if isinstance(value, Mapping):
            for line in value:
                if line not in lines:
                    raise StudyError(unknown("line", line, lines), str(line))
            by_line = []
            for line in lines:
                with within(line):
                    if line not in value:
                        raise StudyError("every line needs its list of capitals")
                    by_line.append(_axis(value[line], _capital))
            return cls(lines, by_line=tuple(by_line))
        if is_list(value) and (getattr(value, "ndim", 1) > 1 or any(map(is_list, value))):
            vectors = distinct(read_list(value, {}, readers.list_of(_capital)))
            for index, vector in enumerate(vectors):
                require_length(vector, len(lines), "lines", index)
            return cls(lines, vectors=vectors)
        return cls(lines, common=_axis(value, _capital))

    @property
    def size(self) -> int:
        return len(self.common or self.vectors) or math.prod(map(len, self.by_line))

    @functools.cached_property
    def points(self) -> Doubles:
        """As [point, line], with the last line's capital varying fastest in a product."""
        if self.common:
            return np.broadcast_to(np.array(self.common)[:, None], (self.size, len(self.lines)))
        if self.vectors:
            return np.array(self.vectors)
        return np.column_stack([x.ravel() for x in np.meshgrid(*self.by_line, indexing="ij")])

    def coordinates(self) -> Coordinates:
        axes = [capital_axis(line, bool(self.vectors)) for line in self.lines]
        if self.common:
            return {"capital": ("capital", np.array(self.common))}
        if self.vectors:
            along = {
                axis: ("point", values) for axis, values in zip(axes, self.points.T, strict=True)
            }
            return {"point": ("point", np.arange(self.size)), **along}
        return {
            axis: (axis, np.array(values)) for axis, values in zip(axes, self.by_line, strict=True)
        }

    def describe(self) -> Any:
        by_line = dict(zip(self.lines, self.by_line, strict=False))
        return spec.described(self.common or self.vectors or by_line)


@dataclass(frozen=True)
class Thresholds:
    kinds: tuple[str, ...]
    capitals: Capitals
    horizon: tuple[float, ...]  # empty when it is not an axis
    events: tuple[int, ...]

    @classmethod
    def read(
        cls, lines: Sequence[str], capital: Any, horizon: Any, events: Any, kinds: Any
    ) -> "Thresholds":
        every_kind = (*JOINT_KINDS, *lines) if len(lines) > 1 else tuple(lines)
        with within("kinds"):
            kinds = every_kind if kinds is None else _axis(kinds, readers.name)
            for index, kind in enumerate(kinds):
                if kind not in every_kind:
                    raise StudyError(unknown("kind of ruin", kind, every_kind), index)
        with within("capital"):
            if capital is None:
                raise StudyError("this key is required")
            capitals = Capitals.read(capital, tuple(lines))
        with within("events"):
            events = () if events is None else _axis(events, readers.whole(1, 1e15))
        with within("horizon"):
            horizon = (
                (() if events else (math.inf,)) if horizon is None else _axis(horizon, _horizon)
            )
        thresholds = cls(kinds, capitals, horizon, events)
        thresholds._check_size()
        return thresholds

    def _check_size(self) -> None:
        if self.size > limits.CELL_ENTRIES:
            raise StudyError(
                f"kinds x horizons x capitals come to {self.size:,}; the limit is {limits.CELL_ENTRIES:,}"
            )
        if self.capitals.by_line and len(self.capitals.lines) > limits.CAPITAL_AXES:
            raise StudyError(
                f"a table gives each line an axis, up to {limits.CAPITAL_AXES}; give vectors instead",
                "capital",
            )
        if not self.capitals.common and set(self.kinds).intersection(KINDS_OF_SEVERAL):
            distinct = sum(np.unique(column).size for column in self.capitals.points.T)
            if distinct * self.capitals.size > 8 * limits.POINT_TABLE_BYTES:
                raise StudyError(
                    f"{self.capitals.size:,} points times {distinct:,} distinct capitals is above the "
                    f"limit of {8 * limits.POINT_TABLE_BYTES:,}",
                    "capital",
                )

    @property
    def times(self) -> tuple[float, ...]:
        return self.horizon or (math.inf,)

    @property
    def counts(self) -> tuple[float, ...]:
        return self.events or (math.inf,)

    @property
    def is_ultimate(self) -> bool:
        return not self.events and math.inf in self.horizon

    @property
    def orders(self) -> tuple[np.ndarray, np.ndarray]:
        """The rank of each horizon, and of each event count, among the others."""
        return np.argsort(np.argsort(self.times)), np.argsort(np.argsort(self.counts))

    def as_listed(self, rising: np.ndarray, axis: int) -> np.ndarray:
        """From rising horizons on this axis, and rising counts on the next, to the study's order."""
        for offset, order in enumerate(self.orders):
            if (np.diff(order) < 0).any():
                rising = rising.take(order, axis + offset)
        return rising

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Of one cell's numbers: by kind, horizon, event count and capital point."""
        return len(self.kinds), len(self.times), len(self.counts), self.capitals.size

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def coordinates(self) -> Coordinates:
        """All but `ruin`, in the order of `shape`."""
        spans = {"horizon": self.horizon, "events": self.events}
        given = {axis: (axis, np.array(values)) for axis, values in spans.items() if values}
        return given | self.capitals.coordinates()

    def describe(self) -> dict[str, Any]:
        keys = {
            "kinds": self.kinds,
            "capital": self.capitals,
            "horizon": self.horizon,
            "events": self.events,
        }
        return spec.described({key: value for key, value in keys.items() if value})
