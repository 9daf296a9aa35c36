"""Label a decision's numbers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray


def without_clashes(entries: "xarray.DataArray", names: set[str]) -> "xarray.DataArray":
    """A parameter may have a name that the answer needs, such as `share`; it then gives way."""
    return entries.rename({x: f"{x}_parameter" for x in entries.coords if x in names})


def dataset(
    entries: "xarray.DataArray",
    variables: Mapping[str, tuple[tuple[str, ...], Any, str]],
    attributes: Mapping[str, Any],
) -> "xarray.Dataset":
    """Each variable has its axes beyond those of `entries`, its values and its long name. One that
    is named after its axis is that axis's labels."""
    import xarray

    entries = without_clashes(entries, {*variables, *(x for v in variables.values() for x in v[0])})
    found = xarray.Dataset(
        coords=entries.coords, attrs={k: v for k, v in attributes.items() if v != ""}
    )
    for name, (axes, values, meaning) in variables.items():
        outer = () if axes == (name,) else entries.dims
        shaped = (
            values.reshape(entries.shape + values.shape[1:])
            if outer
            else values.reshape(values.shape[-len(axes) :])
        )
        found[name] = (*outer, *axes), shaped, {"long_name": meaning}
    return found
