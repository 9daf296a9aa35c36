"""Build the dask graph of a simulation, and the Dataset of its arrays."""

import functools
import itertools
import math
import uuid
from collections.abc import Mapping
from typing import Any

import dask.array
import numpy as np
import xarray
from dask.highlevelgraph import HighLevelGraph

from ruindist import versions
from ruindist.core.grid_chunks import chunk_lengths
from ruindist.core.readers import brief
from ruindist.errors import StudyError, unknown
from ruindist.lazy import tasks
from ruindist.results.cube import (
    Cube,
    coordinates_of,
    described_by,
    estimates_of,
    laid_out,
    run_attributes,
)
from ruindist.simulation.groups import POOL
from ruindist.simulation.jobs import most_cells
from ruindist.simulation.work import Plan, plan_of, replicates_of
from ruindist.study.study import Study

_BLOCK_SECONDS = 0.25  # at least, so that a task's overhead does not count
# Beyond these numbers, blocks grow longer in place of more numerous.
_MOST_BLOCKS, _MOST_BLOCKS_IN_CHUNK = 20_000, 2048
_ALWAYS_ALLOWED = 4  # blocks in a chunk, however many chunks there are
_FAN_IN = 8  # sums that one task adds


def lazy_dataset(study: Study, chunks: Any) -> xarray.Dataset:
    """Return the study's results as dask arrays, which simulate their cells when they are computed.

    The study must have passed through `with_estimator`, so that all tasks use the same method.
    """
    lengths, token = _lengths(study, chunks), uuid.uuid4().hex
    positions = np.arange(len(study.grid.cells)).reshape(study.grid.shape)
    ends = [np.cumsum([0, *own]).tolist() for own in lengths.values()]
    by_index = {
        index: positions[tuple(slice(*own[k : k + 2]) for own, k in zip(ends, index, strict=True))]
        for index in np.ndindex(*map(len, lengths.values()))
    }
    pieces = {index: _chunk(study, cells, f"{token} {index}") for index, cells in by_index.items()}
    variables, axes, summed = _first_cell(study)
    graph, estimated = _graph(pieces, summed, token), f"ruindist-estimate-{token}"
    arrays = {
        name: _array(graph, estimated, name, values, axes[name], lengths)
        for name, values in variables.items()
    }
    attributes = run_attributes(study, len(study.grid.cells) * study.settings.least_paths, True)
    dataset = Cube(
        coordinates_of(study, arrays), arrays, axes, attributes | described_by(study)
    ).to_xarray()
    for variable in dataset.variables.values():
        # Otherwise a chunk that `to_zarr` never wrote could not be told from one that is all 0.
        variable.encoding["write_empty_chunks"] = True
    return dataset


def _lengths(study: Study, chunks: Any) -> dict[str, tuple[int, ...]]:
    """Return the lengths of the chunks along each axis of the grid. As in xarray, an axis not named is
    whole."""
    grid = dict(zip(study.grid.axes, study.grid.shape, strict=True))
    if not isinstance(chunks, Mapping):
        if chunks != "auto" and not grid:
            _cut("", 1, chunks)  # This only checks it.
        chunks = dict.fromkeys(grid, chunks)
    lengths: dict[str, tuple[int, ...]] = {axis: (size,) for axis, size in grid.items()}
    for axis, wanted in chunks.items():
        if axis in grid:
            if wanted != "auto":
                lengths[axis] = _cut(axis, grid[axis], wanted)
        elif axis not in coordinates_of(study, ["measure_value"] * bool(study.measures)):
            raise StudyError(unknown("axis of the grid", axis, grid), "chunks")
        elif wanted not in (-1, None, "auto"):
            raise StudyError(
                f"one set of paths serves every {axis}, so only the axes of the grid can be chunked"
                f" ({', '.join(grid) or 'this study has none'})",
                "chunks",
            )
    free = {axis: size for axis, size in grid.items() if chunks.get(axis) == "auto"}
    room = most_cells(study) // math.prod(max(lengths[axis]) for axis in grid if axis not in free)
    return lengths | {
        axis: _cut(axis, grid[axis], x) for axis, x in chunk_lengths(free, room).items()
    }


def _cut(axis: str, size: int, wanted: Any) -> tuple[int, ...]:
    try:
        if isinstance(wanted, bool | str) or not np.all(np.equal(np.mod(wanted or 1, 1), 0)):
            raise ValueError
        (lengths,) = dask.array.core.normalize_chunks((wanted,), (size,))
        if min(lengths) < 1:
            raise ValueError
    except (ValueError, TypeError, ZeroDivisionError):
        cause = f'must be a whole number, -1, "auto" or lengths that add up to {size}, not {brief(wanted)}'
        raise StudyError(cause, "chunks", *[axis] * bool(axis)) from None
    return tuple(map(int, lengths))


def _chunk(study: Study, cells: np.ndarray, name: str) -> tasks.Chunk:
    own, plan = np.ravel(cells).tolist(), plan_of(study)
    baselines = (study.grid.cells[cell].baseline for cell in own)
    needed = list(dict.fromkeys([*own, *(x for x in baselines if x is not None)]))
    return tasks.Chunk(
        name,
        dict(zip(study.grid.axes, np.shape(cells), strict=False)),
        study.with_cells(needed),
        Plan([plan.cells[cell] for cell in needed], plan.ultimate_method),
        replicates_of(study),
        versions.source_digest(),
    )


def _first_cell(study: Study) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]], Any]:
    """Return the variables of one cell with no paths, their axes, and the declarations of the sums."""
    plans = plan_of(study).cells
    # A cell with tables has the most variables.
    cell = next((k for k, plan in enumerate(plans) if plan.tables), 0)
    totals = _chunk(study, np.array(cell), "").empty_totals()
    found = {name: values[:1] for name, values in estimates_of(totals).items()}
    summed = {name: totals.variables[name] for name in totals.sums}
    return *laid_out(study, found, dict.fromkeys(study.grid.axes, 1)), summed


def _blocks(chunk: tasks.Chunk, most: int) -> list[range]:
    paths, plans = chunk.study.settings.least_paths, chunk.plan.cells
    seconds = paths * sum(plan.seconds_per_path for plan in plans)
    unit = POOL if any(plan.groups for plan in plans) else 16
    size = math.ceil(paths / min(math.ceil(seconds / _BLOCK_SECONDS), most) / unit) * unit
    return [range(start, min(start + size, paths)) for start in range(0, paths, size)]


def _graph(chunks: dict[tuple[int, ...], tasks.Chunk], summed: Any, token: str) -> HighLevelGraph:
    data, simulated, added, estimated = (
        f"ruindist-{x}-{token}" for x in ("cells", "simulate", "add", "estimate")
    )
    layers: dict[str, dict[Any, Any]] = {name: {} for name in (data, simulated, added, estimated)}
    most = min(max(_MOST_BLOCKS // len(chunks), _ALWAYS_ALLOWED), _MOST_BLOCKS_IN_CHUNK)
    add = functools.partial(tasks.add, summed)
    for index, chunk in chunks.items():
        layers[data][(source := (data, *index, 0))], keys = chunk, []
        for number, paths in enumerate(_blocks(chunk, most)):
            keys.append((simulated, *index, number))
            layers[simulated][keys[-1]] = (functools.partial(tasks.simulate, paths), source)
        for depth in itertools.count():
            if len(keys) == 1:
                break
            parts = [keys[k : k + _FAN_IN] for k in range(0, len(keys), _FAN_IN)]
            keys = [(added, *index, depth, k) for k in range(len(parts))]
            layers[added] |= {key: (add, part) for key, part in zip(keys, parts, strict=True)}
        layers[estimated][estimated, *index, 0] = (tasks.estimate, source, keys[0])
    needs = {
        data: set(),
        simulated: {data},
        added: {simulated},
        estimated: {data, simulated, added},
    }
    return HighLevelGraph(layers, needs)


def _array(
    graph: HighLevelGraph,
    estimated: str,
    name: str,
    first: np.ndarray,
    axes: tuple[str, ...],
    lengths: dict[str, tuple[int, ...]],
) -> Any:
    """`first` has the variable's values for one cell."""
    chunks = tuple(lengths.get(axis, (size,)) for axis, size in zip(axes, first.shape, strict=True))
    key, layer = estimated.replace("ruindist-estimate", name), dict[Any, Any]()
    places = [axes.index(axis) for axis in lengths]
    take = functools.cache(lambda shape: functools.partial(tasks.take, name, shape))
    for block, shape in zip(np.ndindex(*map(len, chunks)), itertools.product(*chunks), strict=True):
        layer[key, *block] = (take(shape), (estimated, *(block[k] for k in places), 0))
    whole = HighLevelGraph({**graph.layers, key: layer}, {**graph.dependencies, key: {estimated}})
    return dask.array.Array(whole, key, chunks, meta=np.empty((0,) * first.ndim, first.dtype))
