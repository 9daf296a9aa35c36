"""Single paths of a run, event by event."""

import math
from collections.abc import Sequence

import numpy as np

from ruindist.errors import StudyError, within
from ruindist.kernels.paths import scan
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tallies import records
from ruindist.kernels.tiles import END_OF_TIME, STEPS
from ruindist.model.claim_number import depends_on_n
from ruindist.model.draws import as_doubles
from ruindist.model.model import Model
from ruindist.simulation.layout import TIE
from ruindist.simulation.paths import draw_paths

MOST_VALUES = 50_000_000


def replay(
    model: Model, seed: int, paths: Sequence[int], horizon: float, events: float
) -> dict[str, np.ndarray]:
    """`time` and `state` as [path, event], `claim` and `loss` as [path, event, line], and `count`:
    how many events of each path lie within the horizon."""
    length, end = int(min(events, 256)), min(horizon * (1 + TIE), END_OF_TIME)
    while True:
        if length * len(paths) * (2 * len(model.lines) + 2) > MOST_VALUES:
            raise StudyError(
                f"these paths have more than {MOST_VALUES:,} values; take fewer, or shorter ones"
            )
        valid, fault = model.valid_numbers(length) if depends_on_n(model) else (length, None)
        found = _events(model, seed, paths, horizon, events, valid)
        if valid == events or (found["time"][:, -1] > end).all():
            return found | {"count": (found["time"] <= end).sum(axis=1)}
        if fault:
            with within("model"):
                raise fault
        length = int(min(4 * length, events))


def _events(
    model: Model, seed: int, paths: Sequence[int], horizon: float, events: float, length: int
) -> dict[str, np.ndarray]:
    program, first = Program(seed, 16), np.zeros(1, np.int64)
    program.horizon, program.events, program.versions = horizon, events, length
    drawn = draw_paths(program, model)
    tiles = [drawn.times, *(as_doubles(program, x) for x in drawn.flows.claims), *drawn.losses]
    if state := drawn.flows.events.state:
        tiles.append(program.tile(records.as_doubles, state.tile))
    copies = [
        program.each_tile(records.copy_out, program.path, first, length, x, New(size=length))[0]
        for x in tiles
    ]
    always = program.addresses([program.allocate(NewRow())])
    program.each_tile(
        scan.retire, program.cell, drawn.last_time, math.inf, length, 1, always, program.wanted
    )
    values = np.empty((len(paths), length, len(tiles)))
    for row, path in zip(values, paths, strict=True):
        first[0] = path
        program.run(range(path, path + 1), [STEPS])
        row[:] = np.column_stack(copies)
    lines = len(model.lines)
    found = {
        "time": values[..., 0],
        "claim": values[..., 1 : 1 + lines],
        "loss": values[..., 1 + lines : 1 + 2 * lines],
    }
    return found | ({"state": values[..., -1].astype(int)} if state else {})
