"""A labelled result as plain arrays, so that the command line need not wait for xarray to load."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.results.advice import advice, doubts
from ruindist.results.averages import averaged
from ruindist.results.variables import declared_variables, long_name
from ruindist.simulation.small_claims import tables_in_words
from ruindist.simulation.tallies.registry import TALLIES
from ruindist.simulation.tallies.sums import Totals
from ruindist.simulation.work import plan_of
from ruindist.study.measures import depend_on_capital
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

    @property
    def sizes(self) -> dict[str, int]:
        shapes = ((self.axes[name], values.shape) for name, values in self.variables.items())
        return {axis: size for pair in shapes for axis, size in zip(*pair, strict=True)}

    def arrays(self) -> dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]]:
        """The axes, values and attributes of each coordinate, and then of each variable."""
        declared = declared_variables()
        return {
            name: ((axis,), labels, {"long_name": long_name(name)})
            for name, (axis, labels) in self.coordinates.items()
        } | {
            name: (self.axes[name], values, {"long_name": declared[name].long_name})
            for name, values in self.variables.items()
        }

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        arrays = self.arrays()
        coordinates = {name: arrays.pop(name) for name in self.coordinates}
        return xarray.Dataset(arrays, coordinates, self.attributes)


def assembled(
    study: Study,
    found: dict[str, np.ndarray],
    attributes: dict[str, Any],
    more_coordinates: Coordinates | None = None,
) -> Cube:
    """From variables with their `array_axes`. It
    empties `found` as it goes, so that a large cube is not held twice."""
    coordinates = {"ruin": ("ruin", np.array(study.thresholds.kinds, object))}
    coordinates |= study.grid.coordinates() | study.thresholds.coordinates()
    if study.penalties:
        coordinates["penalty"] = ("penalty", np.array(study.penalties, object))
    if "measure_value" in found:
        coordinates["measure"] = ("measure", np.array(list(study.measures), object))
    coordinates |= more_coordinates or {}
    spelt_out = {
        "cell": list(study.grid.axes),
        "point": list(
            dict.fromkeys(x for x, _ in study.thresholds.capitals.coordinates().values())
        ),
        **{axis: [] for axis in ("horizon", "events") if axis not in coordinates},
    }
    spelt_out["measure_point"] = spelt_out["point"] * depend_on_capital(study.measures)
    variables, axes = {}, {}
    for name, variable in declared_variables().items():
        if name not in found:
            continue
        values = found.pop(name).transpose(list(map(variable.array_axes.index, variable.axes)))
        sizes = {}
        for axis, size in zip(variable.axes, values.shape, strict=True):
            for own in spelt_out.get(axis, [axis]):
                sizes[own] = len(coordinates[own][1]) if axis in spelt_out else size
        axes[name] = tuple(sizes)
        variables[name] = np.array(values, order="C").reshape(list(sizes.values()))
    shared: dict[str, Any] = {"format_version": FORMAT_VERSION, "ruindist_version": PACKAGE_VERSION}
    shared |= {"study": json.dumps(study.describe(), allow_nan=False, ensure_ascii=False)}
    shared |= {"study_file": study.text} if study.text else {}
    return Cube(coordinates, variables, axes, attributes | shared)


def build_cube(totals: Totals, is_complete: bool) -> Cube:
    study, found = totals.study, {name: x for name, x in totals.sums.items() if x.size}
    with np.errstate(all="ignore"):  # A cell that has no paths yet has NaN.
        for name in totals.tallies:
            found |= TALLIES[name].estimates(totals)
    if study.capital_law:
        found |= averaged(found, study)
    attributes = {
        "answer": "simulated",
        "stream_version": stream_version(study.estimator.name),
        "status": "complete" if is_complete else "partial",
        "total_paths": sum(totals.paths.tolist()),
        "seed": study.settings.seed,
        "confidence": study.settings.confidence,
    }
    if study.settings.method == "auto" or study.estimator.tilt:
        attributes |= study.estimator.attributes()
    if method := plan_of(study).ultimate_method:
        attributes["ultimate_method"] = method
    if words := tables_in_words([cell.tables for cell in plan_of(study).cells]):
        attributes["compound_tables"] = words
    if warnings := [*plan_of(study).warnings, *doubts(found)]:
        attributes["warnings"] = "\n".join(warnings)
    if is_complete and (text := advice(found, study)):
        attributes["advice"] = text
    return assembled(study, found, attributes)
