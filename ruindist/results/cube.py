"""A labelled result as plain arrays, so that the command line need not wait for xarray to load."""

import json
from collections.abc import Collection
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


def coordinates_of(study: Study, variables: Collection[str]) -> Coordinates:
    coordinates = {"ruin": ("ruin", np.array(study.thresholds.kinds, object))}
    coordinates |= study.grid.coordinates() | study.thresholds.coordinates()
    if study.penalties:
        coordinates["penalty"] = ("penalty", np.array(study.penalties, object))
    if "measure_value" in variables:
        coordinates["measure"] = ("measure", np.array(list(study.measures), object))
    return coordinates


def laid_out(
    study: Study, found: dict[str, np.ndarray], grid: dict[str, int]
) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]]]:
    """Return variables with the axes of a result, and those axes. `grid` has the length of each of its own.

    The variables come with their `array_axes`. `found` is emptied, so that a large cube is not held twice.
    """
    points = study.thresholds.capitals.coordinates().values()
    spelt_out = {"cell": grid, "point": {axis: len(labels) for axis, labels in points}}
    spelt_out |= {x: {} for x in ("horizon", "events") if x not in study.thresholds.coordinates()}
    spelt_out["measure_point"] = spelt_out["point"] if depend_on_capital(study.measures) else {}
    variables, axes = {}, {}
    for name, variable in declared_variables().items():
        if name not in found:
            continue
        values = found.pop(name).transpose(list(map(variable.array_axes.index, variable.axes)))
        sizes: dict[str, int] = {}
        for axis, size in zip(variable.axes, values.shape, strict=True):
            sizes |= spelt_out.get(axis, {axis: size})
        axes[name] = tuple(sizes)
        variables[name] = np.array(values, order="C").reshape(list(sizes.values()))
    return variables, axes


def described_by(study: Study) -> dict[str, Any]:
    """The attributes that every result has."""
    shared: dict[str, Any] = {"format_version": FORMAT_VERSION, "ruindist_version": PACKAGE_VERSION}
    shared |= {"study": json.dumps(study.describe(), allow_nan=False, ensure_ascii=False)}
    return shared | ({"study_file": study.text} if study.text else {})


def assembled(
    study: Study,
    found: dict[str, np.ndarray],
    attributes: dict[str, Any],
    more_coordinates: Coordinates | None = None,
) -> Cube:
    """`found` is as for `laid_out`."""
    coordinates = coordinates_of(study, found) | (more_coordinates or {})
    grid = dict(zip(study.grid.axes, study.grid.shape, strict=True))
    return Cube(coordinates, *laid_out(study, found, grid), attributes | described_by(study))


def estimates_of(totals: Totals) -> dict[str, np.ndarray]:
    """Every variable, with its `array_axes`."""
    found = {name: x for name, x in totals.sums.items() if x.size}
    with np.errstate(all="ignore"):  # A cell that has no paths yet has NaN.
        for name in totals.tallies:
            found |= TALLIES[name].estimates(totals)
    return found | (averaged(found, totals.study) if totals.study.capital_law else {})


def run_attributes(study: Study, paths: int, is_complete: bool) -> dict[str, Any]:
    """The attributes of a simulated result that do not depend on its estimates."""
    attributes = {
        "answer": "simulated",
        "stream_version": stream_version(study.estimator.name),
        "status": "complete" if is_complete else "partial",
        "total_paths": paths,
        "seed": study.settings.seed,
        "confidence": study.settings.confidence,
    }
    if study.settings.method == "auto" or study.estimator.tilt:
        attributes |= study.estimator.attributes()
    if method := plan_of(study).ultimate_method:
        attributes["ultimate_method"] = method
    if words := tables_in_words([cell.tables for cell in plan_of(study).cells]):
        attributes["compound_tables"] = words
    if warnings := plan_of(study).warnings:
        attributes["warnings"] = "\n".join(warnings)
    return attributes


def build_cube(totals: Totals, is_complete: bool) -> Cube:
    study, found = totals.study, estimates_of(totals)
    attributes = run_attributes(study, sum(totals.paths.tolist()), is_complete)
    if warnings := [*plan_of(study).warnings, *doubts(found)]:
        attributes["warnings"] = "\n".join(warnings)
    if is_complete and (text := advice(found, study)):
        attributes["advice"] = text
    return assembled(study, found, attributes)
