"""A labelled result as plain arrays, so that the command line need not wait for xarray to load."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.results.averages import averaged
from ruindist.results.variables import VARIABLES, long_name
from ruindist.simulation.tallies import Tallies
from ruindist.simulation.work import plan_of
from ruindist.study.study import Study
from ruindist.study.thresholds import Coordinates
from ruindist.versions import FORMAT_VERSION, PACKAGE_VERSION, STREAM_VERSION

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Cube:
    coordinates: Coordinates
    variables: dict[str, np.ndarray]
    axes: dict[str, tuple[str, ...]]  # of each variable
    attributes: dict[str, Any]

    @property
    def is_complete(self) -> bool:
        return self.attributes["status"] == "complete"

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        def labelled(name: str, axes: Any, values: np.ndarray) -> tuple[Any, ...]:
            return axes, values, {"long_name": long_name(name)}

        return xarray.Dataset(
            {
                name: labelled(name, self.axes[name], values)
                for name, values in self.variables.items()
            },
            {name: labelled(name, *along) for name, along in self.coordinates.items()},
            self.attributes,
        )


def build_cube(study: Study, tallies: Tallies, is_complete: bool) -> Cube:
    shared = study.grid.coordinates() | study.thresholds.coordinates()
    sizes = {axis: len(labels) for axis, labels in shared.values()}
    coordinates = {"ruin": ("ruin", np.array(study.thresholds.kinds, object))} | shared
    estimates = tallies.estimates(study)
    groups = [(estimates, {"ruin": len(study.thresholds.kinds)} | sizes)]
    if study.capital_law:
        without = {axis: size for axis, size in groups[0][1].items() if axis != "capital"}
        groups.append((averaged(estimates, study), without))
    if study.penalties:
        coordinates["penalty"] = ("penalty", np.array(study.penalties, object))
        by_penalty = {"penalty": len(study.penalties)} | sizes
        groups.append((tallies.penalty_estimates(study), by_penalty))
        inner = dict(zip(("moment", "digit"), tallies.sums.shape[-2:], strict=True))
        groups.append(({"penalty_sums": tallies.sums}, by_penalty | inner))
    variables, axes = {}, {}
    for name in VARIABLES:
        for values, shape in (group for group in groups if name in group[0]):
            variables[name] = np.array(values.pop(name).swapaxes(0, 1), order="C").reshape(
                *shape.values()
            )
            axes[name] = tuple(shape)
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
    if method := plan_of(study).ultimate_method:
        attributes["ultimate_method"] = method
    if warnings := plan_of(study).warnings:
        attributes["warnings"] = "\n".join(warnings)
    if study.text:
        attributes["study_file"] = study.text
    return Cube(coordinates, variables, axes, attributes)
