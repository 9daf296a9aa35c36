"""Label a decision's numbers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray


def dataset(
    entries: "xarray.DataArray",
    variables: Mapping[str, tuple[tuple[str, ...], Any, str]],
    attributes: Mapping[str, Any],
) -> "xarray.Dataset":
    """Each variable has its axes beyond those of `entries`, its values and its long name. One that
    is named after its axis is that axis's labels."""
    import xarray

    # A parameter may have a name that the answer needs, such as `share`; it then gives way.
    names = {*variables, *(axis for axes, _, _ in variables.values() for axis in axes)}
    entries = entries.rename({x: f"{x}_parameter" for x in entries.coords if x in names})
    found = xarray.Dataset(
        coords=entries.coords, attrs={k: v for k, v in attributes.items() if v != ""}
    )
    for name, (axes, values, meaning) in variables.items():
        outer = () if axes == (name,) else entries.dims
        shape = entries.shape + values.shape[1:] if outer else values.shape[-len(axes) :]
        found[name] = (*outer, *axes), values.reshape(shape), {"long_name": meaning}
    return found
