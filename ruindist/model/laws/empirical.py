"""Claims resampled from data, one value or one row at a time."""

import functools
import hashlib
import os
import warnings
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import ValidationInfo, model_validator

from ruindist.core import limits, readers
from ruindist.core.arrays import Doubles, Floats, Reals
from ruindist.core.readers import is_list, read_by, require_length
from ruindist.core.spec import Spec
from ruindist.errors import StudyError, within
from ruindist.io.claims.options import NAMES, Options
from ruindist.io.claims.vocabulary import folded
from ruindist.kernels.program import Program
from ruindist.kernels.random import choices, inverse
from ruindist.model.dependence.base import JointLaw, Lines, claim_stream
from ruindist.model.draws import Amounts, Outcomes, constant, scaled
from ruindist.model.laws.base import Law, as_atoms

data_folder: ContextVar[Path | None] = ContextVar("data_folder", default=None)  # a study file's own
_MOST_DESCRIBED = 1000
_FILE_KEYS = ("file", "columns", *NAMES)


class Sample:
    """Rows of amounts, in rising order of their totals, and compared by content alone."""

    def __init__(
        self, rows: Doubles, source: Mapping[str, Any] | None = None, found: Sequence[str] = ()
    ) -> None:
        self.found = tuple(found)  # the columns' names, if the user did not choose their order
        self.rows = rows[np.lexsort([*rows.T, rows.sum(axis=1)])] + 0.0
        self.rows.flags.writeable = False
        self.digest = hashlib.sha256(self.rows.astype("<f8").tobytes()).hexdigest()[:32]
        self._source = dict(source or {})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sample) and (other.digest, other.rows.shape) == (
            self.digest,
            self.rows.shape,
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{len(self.rows):,} rows>"

    def describe(self) -> Any:
        if self._source or self.rows.size > _MOST_DESCRIBED:
            return self._source | {"digest": self.digest, "rows": len(self.rows)}
        return (self.rows if self.rows.shape[1] > 1 else self.rows[:, 0]).tolist()


def _read_sample(value: Any, parameters: Any) -> Sample:
    if isinstance(value, Sample):
        return value
    if np.ma.is_masked(value):
        raise StudyError("some values are masked; leave them out with .compressed()")
    if len(getattr(value, "shape", ())) == 2 and value.shape[1] > 1:
        readers.refuse_labels(value[:1])  # the order of the rows does not matter
    if (
        hasattr(value, "__array__")
        and (array := np.asarray(value)).dtype.kind in "fiu"
        and array.size
        and array.ndim in (1, 2)
    ):
        rows = array.reshape(len(array), -1).astype(float)
        if ((rows >= 0) & (rows <= limits.MAGNITUDE)).all():
            return Sample(rows)
        value = array
    listed = readers.read_list(value, parameters, readers.one_or_list_of(readers.non_negative))
    for index, row in enumerate(listed):
        if any(
            isinstance(x, readers.FunctionOfN) for x in (row if isinstance(row, tuple) else [row])
        ):
            raise StudyError("cannot depend on n", index)
        require_length(np.ravel(row).tolist(), np.size(listed[0]), "columns", index)
    return Sample(np.array([np.ravel(row) for row in listed]))


@functools.lru_cache(maxsize=16)
def _sample_in(path: Path, name: str, options: Options, stamp: Any) -> Sample:
    from ruindist.io.claims.reader import read  # pandas takes long to import

    claims = read(path, options, needs_dates=False)
    for caution in claims.cautions:
        warnings.warn(f"{name}: {caution}", stacklevel=1)
    given = options.given()
    source = {"file": name, "columns": given.pop("lines", [])} | given
    return Sample(claims.amounts, source, () if options.lines else claims.lines)


def _sample_of_file(keys: Mapping[str, Any]) -> Sample:
    if "values" in keys or "file" not in keys:
        raise StudyError("give either values, or a file and its columns")
    if "columns" in keys and "lines" in keys:
        raise StudyError("give either columns or lines; they mean the same")
    given = {key: keys[key] for key in NAMES if key in keys}
    for key in {"columns", "lines"} & keys.keys():
        with within(key):
            given["lines"] = readers.names([keys[key]] if isinstance(keys[key], str) else keys[key])
    options = Options.checked(**given)
    with within("file"):
        name = str(keys["file"])
        path = _located(name)
        stamp = (path.stat().st_mtime_ns, path.stat().st_size) if os.path.exists(path) else None
        return _sample_in(path, name, options, stamp)


def _located(name: str) -> Path:
    """A study that was written on Windows works elsewhere too."""
    folder = data_folder.get() or Path.cwd()
    path, portable = (folder / os.path.expanduser(x) for x in (name, name.replace("\\", "/")))
    return path if os.path.exists(path) else portable


class _Data(Spec):
    values: Annotated[Sample, read_by(_read_sample)]

    @classmethod
    def other_keys(cls) -> tuple[str, ...]:
        return _FILE_KEYS

    @model_validator(mode="wrap")
    @classmethod
    def _read_file(cls, keys: Any, build: Any, info: ValidationInfo) -> Any:
        if not isinstance(keys, Mapping) or keys.keys().isdisjoint(_FILE_KEYS):
            return build(keys)
        rest = {key: keys[key] for key in keys if key not in _FILE_KEYS}
        return build(rest | {"values": _sample_of_file(keys)})


class Empirical(_Data, Law):
    """A value resampled from data: P(X > x) is the share of the values above x.

    With several columns it is a joint law, which resamples whole rows. The options of `read_claims`
    are keys too.

    Parameters
    ----------
    values : array
        The amounts, or a row of them for each event. Give either these or a file.
    file : str
        A claims file. In a study file, the path starts from that file's folder.
    columns : list of str
        The file's columns, in the order of the model's lines.
    deductible, limit, share : float
        The layer: share * min(max(X - deductible, 0), limit) is paid. `cdf`, `sf`, `ppf`, `isf` and
        `expectation` describe X before it. The same methods of `paid` describe the payment.

    Examples
    --------
    >>> import ruindist as rd
    >>> rd.Empirical(values=[1, 2, 6]).expectation()
    3.0
    """

    type: ClassVar[str] = "empirical"

    @classmethod
    def key_parameters(cls) -> list[Parameter]:
        values, *others = super().key_parameters()
        return [values.replace(default=None), *others]  # a file may stand in for them

    @classmethod
    def class_for(cls, keys: Mapping[str, Any]) -> Any:
        values = _sample_of_file(keys) if "file" in keys else keys.get("values")
        values = values.rows if isinstance(values, Sample) else values
        values = np.asarray(values) if hasattr(values, "__array__") else values
        first = values[0] if values is not None and is_list(values) and len(values) else ()
        return EmpiricalRows if is_list(first) and len(first) > 1 else cls

    @property
    def _sorted(self) -> Doubles:
        return self.values.rows[:, 0]

    def cdf(self, x: Doubles) -> Doubles:
        return np.searchsorted(self._sorted, x, "right") / self._sorted.size

    def sf(self, x: Doubles) -> Doubles:
        return (self._sorted.size - np.searchsorted(self._sorted, x, "right")) / self._sorted.size

    def ppf(self, p: Doubles) -> Doubles:
        return self._sorted.take(np.ceil(p * self._sorted.size).astype(int) - 1, mode="clip")

    def isf(self, p: Doubles) -> Doubles:
        return self._sorted.take(
            self._sorted.size - 1 - (p * self._sorted.size).astype(int), mode="clip"
        )

    def expectation(self) -> float:
        return float(self._sorted.mean())

    def atoms(self) -> Sequence[float]:
        return _atoms(self.values)

    def is_discrete(self) -> bool:
        return True

    def is_light(self) -> bool:
        return True

    def draw_standard(self, program: Program, tails: Floats) -> tuple[Reals, float]:
        values = program.shared(self.values, lambda: program.constant(self._sorted))
        if values.size == 1:
            return constant(program, 1).tile, values.item()
        return program.tile(inverse.resampled, tails, values.size, values), 1.0


@functools.lru_cache(maxsize=16)
def _atoms(sample: Sample) -> Sequence[float]:
    return as_atoms(sample.rows)


class EmpiricalRows(_Data, JointLaw):
    """A whole row at a time, so that the lines keep the dependence that the data has."""

    def describe(self) -> dict[str, Any]:
        return {"type": "empirical"} | super().describe()

    def check(self, lines: Lines) -> None:
        if (count := self.values.rows.shape[1]) != len(lines):
            raise StudyError(f"has {count} columns, but there are {len(lines)} lines")
        found = list(map(folded, self.values.found))
        if any(folded(line) in found and found[i] != folded(line) for i, line in enumerate(lines)):
            raise StudyError(
                f"the file has its lines in the order {list(self.values.found)}, unlike the model;"
                " list them in the model's order in `columns`"
            )

    def line_laws(self, lines: Lines) -> list[Law]:
        return [Empirical(values=column) for column in self.values.rows.T]

    def sample_rows(self) -> Doubles:
        return self.values.rows

    def mgf(self, lines: Lines, weights: Sequence[float]) -> float:
        layers = zip(self.values.rows.T, self.layers(lines), weights, strict=True)
        total = sum(
            w * x["share"] * np.clip(column - x["deductible"], 0, x["limit"])
            for column, x, w in layers
        )
        with np.errstate(over="ignore"):
            return float(np.exp(total).mean())

    def draw(self, program: Program, lines: Lines) -> list[Amounts]:
        count, words = len(self.values.rows), program.words(f"{claim_stream(*lines.values())} row")
        rows = Outcomes(program.tile(choices.any_row, words, count, dtype=np.int32), count)
        return [
            scaled(program, constant(program, 1), rows, column) for column in self.values.rows.T
        ]
