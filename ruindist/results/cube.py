"""A labelled result as plain arrays, so that the command line need not wait for xarray to load."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.results.advice import advice, doubts
from ruindist.results.averages import averaged
from ruindist.results.variables import VARIABLES, axes_of, long_name
from ruindist.simulation.tallies import Tallies
from ruindist.simulation.work import plan_of
from ruindist.study.study import Study
from ruindist.study.thresholds import Coordinates
from ruindist.versions import FORMAT_VERSION, PACKAGE_VERSION, stream_version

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

    @property
    def is_exact(self) -> bool:
        return self.attributes.get("answer") == "exact"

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


def assembled(
    study: Study,
    found: dict[str, np.ndarray],
    attributes: dict[str, Any],
    more_coordinates: Coordinates | None = None,
) -> Cube:
    """From variables as [cell, kind or penalty, horizon, event count, capital point, ...]. It
    empties `found` as it goes, so that a large cube is not held twice."""
    coordinates = {"ruin": ("ruin", np.array(study.thresholds.kinds, object))}
    coordinates |= study.grid.coordinates() | study.thresholds.coordinates()
    if study.penalties:
        coordinates["penalty"] = ("penalty", np.array(study.penalties, object))
    coordinates |= more_coordinates or {}
    sizes = {axis: len(labels) for axis, labels in coordinates.values()}
    inner = list(dict.fromkeys(axis for axis, _ in study.thresholds.coordinates().values()))
    variables, axes = {}, {}
    for name in [name for name in VARIABLES if name in found]:
        values, axes[name] = found.pop(name), axes_of(name, list(study.grid.axes), inner)
        shape = [sizes[axis] for axis in axes[name] if axis in sizes]
        shape += values.shape[values.ndim - len(axes[name]) + len(shape) :]
        variables[name] = np.array(values.swapaxes(0, 1), order="C").reshape(shape)
    shared: dict[str, Any] = {"format_version": FORMAT_VERSION, "ruindist_version": PACKAGE_VERSION}
    shared |= {"study": json.dumps(study.describe(), allow_nan=False, ensure_ascii=False)}
    shared |= {"study_file": study.text} if study.text else {}
    return Cube(coordinates, variables, axes, attributes | shared)


def build_cube(study: Study, tallies: Tallies, is_complete: bool) -> Cube:
    found = tallies.estimates(study)
    if study.capital_law:
        found |= averaged(found, study)
    if study.penalties:
        found |= tallies.penalty_estimates(study) | {"penalty_sums": tallies.sums}
    if study.settings.is_weighted:
        found["weight_sums"] = tallies.sums
    if (replicates := np.moveaxis(tallies.replicates, 1, -2)).size:
        if study.settings.is_weighted:
            found["replicate_sums"] = replicates
        else:
            found["replicate_ruined"] = replicates[..., 0]
    attributes = {
        "answer": "simulated",
        "stream_version": stream_version(study.settings.method),
        "status": "complete" if is_complete else "partial",
        "total_paths": sum(tallies.paths.tolist()),
        "seed": study.settings.seed,
        "confidence": study.settings.confidence,
    }
    if method := plan_of(study).ultimate_method:
        attributes["ultimate_method"] = method
    if warnings := [*plan_of(study).warnings, *doubts(found)]:
        attributes["warnings"] = "\n".join(warnings)
    if is_complete and (text := advice(found, study)):
        attributes["advice"] = text
    return assembled(study, found, attributes)
