"""Pick entries of a result by their labels, with errors that say what there is."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.core.spec import brief
from ruindist.errors import StudyError, unknown

if TYPE_CHECKING:
    import xarray


def require_result(cube: Any) -> "xarray.Dataset":
    names = set(getattr(cube, "data_vars", ()))
    if not ({"probability", "paths", "stderr"} <= names or {"probability", "error"} <= names):
        raise StudyError(
            f"must be a result, such as rd.simulate returns, not {brief(cube)}", "cube"
        )
    return cube


def places_of(cube: "xarray.Dataset") -> "xarray.DataArray":
    """Each entry's number, with the entry's labels."""
    like = cube["probability"]
    return like.copy(data=np.arange(like.size).reshape(like.shape)).drop_attrs(deep=False)


def is_label(label: Any, wanted: Any) -> bool:
    """A number may be given as text, and need only be near: numpy.linspace leaves 0.30000000000000004."""
    try:
        if isinstance(label, str):
            return label == wanted
        return math.isclose(label, float(wanted), rel_tol=1e-11)
    except (ValueError, TypeError):
        return False


def selected(array: Any, labels: Mapping[str, Any]) -> Any:
    """Of a Dataset or DataArray. An axis on which one entry is left is dropped."""
    if not isinstance(labels, Mapping):
        raise StudyError(f"must be coordinates, such as {{'premium': 1.1}}, not {brief(labels)}")
    kept: dict[str, np.ndarray] = {}
    for name, wanted in labels.items():
        if name not in array.coords:
            raise StudyError(unknown("axis", name, array.coords))
        known = np.atleast_1d(array[name].values).tolist()
        (axis,) = array[name].dims or ("",)
        kept[axis] = kept.get(axis, True) & np.array([is_label(label, wanted) for label in known])
        if not kept[axis].any():
            raise StudyError(unknown(f"value of {name}", wanted, known))
    places = {axis: np.flatnonzero(flags).squeeze() for axis, flags in kept.items() if axis}
    return array.isel(places, drop=True)
