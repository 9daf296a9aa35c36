"""Take up a stored result's counts, if it is a part of the study now being run."""

import functools
import itertools
import json
from typing import Any

import numpy as np

from ruindist.core.readers import brief
from ruindist.core.spec import described
from ruindist.errors import StoreError, spell_cell, spell_place
from ruindist.results.cube import Cube
from ruindist.simulation.replicates import merged, replicate_length
from ruindist.simulation.small_claims import tables_in_words
from ruindist.simulation.tallies.measures import scales_of
from ruindist.simulation.tallies.registry import empty_totals
from ruindist.simulation.tallies.sums import Totals
from ruindist.simulation.work import plan_of, replicates_of
from ruindist.study.measures import Amount, Measure, amounts_of
from ruindist.study.study import Study, cell_table, changes
from ruindist.versions import stream_version


def stored_totals(cube: Cube, study: Study) -> Totals:
    """The study's tallies, filled in for the cells that the cube has. Else names the difference."""
    if cube.is_exact:
        raise StoreError("it has exact values, not a simulation")
    old, new = json.loads(cube.attributes["study"]), study.describe()
    for key in ("seed", "method"):
        _require_same(old["run"][key], new["run"][key], "run", key)
    streams, ours = cube.attributes["stream_version"], stream_version(study.estimator.name)
    if streams != ours:
        raise StoreError(
            f"its random streams are of version {streams}, and ours of {ours}, so it can be read "
            "but not extended"
        )
    if study.thresholds.is_ultimate and not study.estimator.is_weighted:
        _require_same(old["run"]["truncation"], new["run"]["truncation"], "run", "truncation")
    _require_same(old["model"].get("lines"), new["model"].get("lines"), "model", "lines")
    _require_same(old["ruin"], new["ruin"], "ruin")
    _require_same(old["baseline"], new["baseline"], "compare", "baseline")
    _require_own_layout(cube, old, study)
    cells = _positions(old["axes"], new["axes"])
    for before, now in enumerate(cells):
        name = study.grid.cells[now].name
        _require_same(cell_table(old, before), study.cell_tables[now], cell=name)
    _require_same(list(old["penalties"]), list(new["penalties"]), "penalties")
    _require_same_tables(cube, study, cells)
    _require_same_amounts(cube, old, study, cells)
    _require_same(
        cube.attributes.get("ultimate_method", ""),
        plan_of(study).ultimate_method,
        "the method for ultimate ruin",
    )

    return _filled(cube, study, cells)


def _require_own_layout(cube: Cube, old: dict[str, Any], study: Study) -> None:
    """A result that was sorted, cut or transposed, and then saved by xarray, still has its old
    description."""
    expected = {"ruin": list(study.thresholds.kinds)} | old["axes"]
    expected |= {
        name: described(x.tolist()) for name, (_, x) in study.thresholds.coordinates().items()
    }
    for name, labels in expected.items():
        if name not in cube.coordinates or described(cube.coordinates[name][1].tolist()) != labels:
            raise StoreError(
                f"its axis {name} is not that of its own study, so it can be read but not extended"
            )
    order = ["ruin", *old["axes"], *(axis for axis, _ in study.thresholds.coordinates().values())]
    if list(cube.axes["paths"]) != list(dict.fromkeys(order)):
        raise StoreError("its axes have been transposed, so it can be read but not extended")


def _require_same_tables(cube: Cube, study: Study, cells: list[int]) -> None:
    was = cube.attributes.get("compound_tables", "")
    if was != (now := tables_in_words([plan_of(study).cells[cell].tables for cell in cells])):
        was, now = (" ".join(x.splitlines()) or "Every claim is an event." for x in (was, now))
        raise StoreError(f"its small claims were drawn in another way. Then: {was} Now: {now}")


def _require_same_amounts(cube: Cube, old: dict[str, Any], study: Study, cells: list[int]) -> None:
    """The statistics and levels of the measures may change, since the same histograms serve them."""
    had = amounts_of({name: Measure.read(keys) for name, keys in old.get("measures", {}).items()})
    if had != amounts_of(study.measures):
        was, now = (
            ", ".join(map(_spelt, own)) or "nothing" for own in (had, amounts_of(study.measures))
        )
        raise StoreError(f"the measures were of {was}, and are now of other amounts: {now}")
    if had and not np.array_equal(
        cube.variables["measure_scales"].ravel(), scales_of(study, cells).ravel()
    ):
        raise StoreError("its histograms have other bins, so it can be read but not extended")


def _spelt(amount: Amount) -> str:
    line = f"{' due to' if amount.is_part else ' of'} {amount.line!r}" * bool(amount.line)
    return amount.of + line + f" discounted at {amount.discount:g}" * bool(amount.discount)


def _filled(cube: Cube, study: Study, cells: list[int]) -> Totals:
    """Replicates can be merged but not split, so there are never more than were stored."""
    had = cube.sizes.get("replicate", 0)
    totals = empty_totals(study, kept := min(had, replicates_of(study)), cube.variables)
    totals.paths[cells] = cube.variables["paths"][0].reshape(len(cells), -1)[:, 0]
    for name, sums in totals.sums.items():
        if not sums.size:
            continue
        axes, order = totals.variables[name].axes, totals.variables[name].array_axes
        sizes = dict(zip(order, sums.shape, strict=True), cell=len(cells), replicate=had)
        stored = cube.variables[name].reshape([sizes[axis] for axis in axes])
        for cell, own in zip(cells, stored.transpose(list(map(axes.index, order))), strict=True):
            if "replicate" in axes:
                old, new = (replicate_length(int(totals.paths[cell]), x) for x in (had, kept))
                own = merged(own, new // old, kept, totals.variables[name].add)
            sums[cell] = own
    return totals


def _positions(old: dict[str, list[Any]], new: dict[str, list[Any]]) -> list[int]:
    """Where each stored cell lies in the new grid."""
    if old.keys() != new.keys():
        raise StoreError(f"the grid's axes were {list(old)}, and are now {list(new)}")
    for axis, labels in old.items():
        for label in set(labels).difference(new[axis]):
            raise StoreError(f"it has {spell_cell({axis: label})}, which the study no longer has")
    position = {labels: k for k, labels in enumerate(itertools.product(*new.values()))}
    stored = (dict(zip(old, labels, strict=True)) for labels in itertools.product(*old.values()))
    return [position[tuple(labels[axis] for axis in new)] for labels in stored]


def _require_same(old: Any, new: Any, *table: str, cell: str = "") -> None:
    for place, after in changes(old, new):
        before = functools.reduce(lambda holder, key: holder[key], place, old)
        if isinstance(before, dict) and isinstance(after, dict):  # name a key that one side lacks
            key = (
                "type"
                if before.get("type") != after.get("type")
                else min(before.keys() ^ after.keys())
            )
            place, before, after = [*place, key], before.get(key), after.get(key)
        was, now = ("not given" if value is None else brief(value) for value in (before, after))
        at = f" (at {cell})" if cell else ""
        raise StoreError(f"{spell_place([*table, *place])}{at} was {was}, and is now {now}")
