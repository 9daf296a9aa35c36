"""Pick entries of a result by their labels, with errors that say what there is."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.core.labels import select
from ruindist.core.readers import brief
from ruindist.errors import StudyError, within
from ruindist.study.thresholds import Coordinates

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


def coordinates_of(labelled: Any) -> Coordinates:
    """Of a Dataset or DataArray. One that has been selected down to a single label has the axis ""."""
    named = {str(name): labelled[name] for name in (*labelled.coords, *labelled.dims)}
    return {name: ((*x.dims, "")[0], np.atleast_1d(x.values)) for name, x in named.items()}


def narrowed(labelled: Any, where: Any, *place: str, several: bool = False) -> Any:
    """A Dataset or DataArray with only these labels; its axes stay. A mistake is put at `place`."""
    with within(*place):
        kept = select(coordinates_of(labelled), where, several)
    return labelled.isel({x: kept[x] for x, size in labelled.sizes.items() if len(kept[x]) < size})


def selected(labelled: Any, where: Any, *place: str) -> Any:
    """As `narrowed`, but a named axis on which one entry is left is dropped."""
    left = narrowed(labelled, where, *place)
    axes = {axis for name in where for axis in left[name].dims if left.sizes[axis] == 1}
    return left.isel(dict.fromkeys(axes, 0), drop=True)
