"""A labelled result as plain arrays, so that the command line need not wait for xarray to load."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.results.variables import VARIABLES, long_name
from ruindist.simulation.tallies import Tallies
from ruindist.study.study import Study
from ruindist.study.thresholds import Coordinates
from ruindist.versions import FORMAT_VERSION, PACKAGE_VERSION, STREAM_VERSION

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Cube:
    axes: tuple[str, ...]
    coordinates: Coordinates
    variables: dict[str, np.ndarray]  # each has every axis
    attributes: dict[str, Any]

    @property
    def is_complete(self) -> bool:
        return self.attributes["status"] == "complete"

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        def labelled(name: str, axes: Any, values: np.ndarray) -> tuple[Any, ...]:
            return axes, values, {"long_name": long_name(name)}

        return xarray.Dataset(
            {name: labelled(name, self.axes, values) for name, values in self.variables.items()},
            {name: labelled(name, *along) for name, along in self.coordinates.items()},
            self.attributes,
        )


def build_cube(study: Study, tallies: Tallies, is_complete: bool) -> Cube:
    kinds = {"ruin": ("ruin", np.array(study.thresholds.kinds, object))}
    coordinates = kinds | study.grid.coordinates() | study.thresholds.coordinates()
    sizes = {axis: len(labels) for axis, labels in coordinates.values()}
    estimates = tallies.estimates(study.settings)
    variables = {
        name: np.array(estimates.pop(name).swapaxes(0, 1), order="C").reshape(*sizes.values())
        for name in VARIABLES
        if name in estimates
    }
    attributes = {
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "ruindist_version": PACKAGE_VERSION,
        "status": "complete" if is_complete else "partial",
        "total_paths": sum(tallies.paths.tolist()),
        "seed": study.settings.seed,
        "confidence": study.settings.confidence,
        "study": json.dumps(study.describe(), allow_nan=False, ensure_ascii=False),
    }
    if study.text:
        attributes["study_file"] = study.text
    return Cube(tuple(sizes), coordinates, variables, attributes)
