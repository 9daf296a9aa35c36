"""A model's paths as tiles: the time of each event, and each line's net loss after it."""

from dataclasses import dataclass

from ruindist.core.arrays import Doubles
from ruindist.kernels.paths import scan
from ruindist.kernels.program import New, NewRow, Program
from ruindist.model.model import Cashflows, Model


@dataclass(frozen=True)
class PathTiles:
    flows: Cashflows
    times: Doubles
    losses: list[Doubles]
    clock: Doubles  # rows with the last of each
    latest: list[Doubles]
    tie_scale: float


def draw_paths(program: Program, model: Model) -> PathTiles:
    flows = model.draw(program)
    clock, times = program.each_tile(
        scan.event_times, flows.waits.tile, flows.waits.scale, NewRow(), New()
    )
    lines = [
        program.each_tile(
            scan.net_losses, claim.tile, claim.scale, income.tile, income.scale, NewRow(), New()
        )
        for claim, income in zip(flows.claims, flows.incomes, strict=True)
    ]
    return PathTiles(
        flows,
        times,
        [tile for _, tile in lines],
        clock,
        [row for row, _ in lines],
        model.tie_scale(),
    )
