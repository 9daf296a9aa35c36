"""What is drawn, and words for its axes.

Estimates are a Dataset of `__value`, `__lower`, `__upper` and `__doubtful`, names that no
parameter can have.
"""

import contextlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import numpy as np

from ruindist.core.labels import printable
from ruindist.errors import StudyError, unknown, within
from ruindist.results import selection
from ruindist.results.contrasts import difference
from ruindist.study.thresholds import capital_axis

if TYPE_CHECKING:
    from xarray import Dataset

SPANS = ("horizon", "events")


def probabilities(cube: "Dataset") -> "Dataset":
    is_exact = "error" in selection.require_result(cube)
    lower, upper = ("bound_lower", "bound_upper") if is_exact else ("lower", "upper")
    names = {"probability": "__value", lower: "__lower", upper: "__upper"}
    found = cube[list(names)].rename(names)
    if not is_exact:
        found = found.where(cube["paths"] > 0)
    return found.assign(__doubtful=_doubtful(cube))


def differences(cube: "Dataset", baseline: Mapping[str, Any] | None) -> "Dataset":
    """Return the differences from `baseline`, or by default from the study's own baseline."""
    doubtful = _doubtful(cube)
    if baseline:
        gaps = difference(cube, {}, baseline)
        value, lower, upper = gaps["difference"], gaps["lower"], gaps["upper"]
    elif "error" in cube:
        value, error = cube["difference"], cube["difference_error"]
        lower, upper = value - error, value + error
    else:
        value, lower, upper = (cube[f"difference{end}"] for end in ("", "_lower", "_upper"))
    against = {k: x for k, x in (baseline or baseline_of(cube)).items() if k in cube.coords}
    if "trusted" in cube:
        with contextlib.suppress(StudyError):  # the baseline may have been selected away
            doubtful = doubtful | narrowed(doubtful, against).squeeze(drop=True)
    found = value.to_dataset(name="__value").assign_attrs(cube.attrs)
    return found.assign(__lower=lower, __upper=upper, __doubtful=doubtful)


def _doubtful(cube: "Dataset") -> Any:
    if "trusted" in cube:
        return ~cube["trusted"]
    return cube["probability"].copy(data=np.zeros(cube["probability"].shape, bool))


def baseline_of(cube: "Dataset") -> dict[str, Any]:
    return json.loads(cube.attrs.get("study", "{}")).get("baseline", {})


def lines_of(cube: "Dataset") -> list[str]:
    return json.loads(cube.attrs.get("study", "{}")).get("model", {}).get("lines", ["total"])


def narrowed(labelled: Any, where: Mapping[str, Any] | None) -> Any:
    """Keep only these coordinates, each one value or a list, without dropping any axis."""
    with within("where"):
        if isinstance(where, Mapping):
            where = {coordinate(labelled, name): wanted for name, wanted in where.items()}
        return selection.narrowed(labelled, {} if where is None else where, several=True)


def coordinate(labelled: Any, name: str) -> str:
    """Return the coordinate that `name` means. A line's name stands for its capital."""
    line = str(name).removeprefix("capital_")
    for spelling in (name, capital_axis(line), capital_axis(line, in_list=True)):
        if spelling in labelled.coords:
            return spelling
    raise StudyError(unknown("axis", name, labelled.coords))


def is_capital(axis: Any) -> bool:
    return axis in ("capital", "point") or axis.startswith("capital_")


def varied(labelled: Any) -> list[str]:
    return [str(axis) for axis, size in labelled.sizes.items() if size > 1]


def grid_axes(labelled: Any) -> list[str]:
    """The cases and parameters that have several values."""
    return [x for x in varied(labelled) if x not in ("ruin", *SPANS) and not is_capital(x)]


def is_numeric(labelled: Any, axis: str) -> bool:
    return labelled[axis].dtype.kind in "fiu"


def axis_name(axis: str) -> str:
    if axis.startswith("capital_"):
        return f"capital of {unquote(axis.removeprefix('capital_'))}"
    return "capitals" if axis == "point" else axis


def vectors(labelled: Any) -> np.ndarray:
    """The capitals along `point`, as [point, line] in the lines' order."""
    names = [capital_axis(line, in_list=True) for line in lines_of(labelled)]
    if not all(name in labelled.coords for name in names):
        names = [name for name in labelled.coords if name.startswith("capital_")] or ["point"]
    return np.column_stack([np.atleast_1d(labelled[name].values) for name in names])


def labels(labelled: Any, axis: str) -> list[str]:
    if axis == "point":
        rows = vectors(labelled).tolist()
        return [f"({', '.join(map(label, row[:5]))}{', ...' * (len(row) > 5)})" for row in rows]
    values = np.atleast_1d(labelled[axis].values).tolist()
    short = list(map(label, values))
    return short if len(set(short)) == len(short) else list(map(printable, values))


def label(value: Any) -> str:
    if isinstance(value, float):
        if 1e4 <= abs(value) < 1e15:
            return f"{value:.0f}" if value.is_integer() or abs(value) >= 1e6 else f"{value:.7g}"
        whole = printable(value).replace("inf", "∞")
        return whole if len(whole) <= 8 else f"{value:.4g}"
    return "∞" if value == "inf" else printable(value)
