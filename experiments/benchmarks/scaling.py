"""How the cost grows with thresholds, cells, paths, horizon, lines and cores."""

import functools
import time

import distributed
import numpy as np
from rivals import HERE
from timing import best_times, report, require_agreement, require_same

import ruindist as rd
from ruindist.execution.cluster import ClusterPool

UNIT = rd.Exponential(mean=1)


def lines(count=1, premium=1.1, rate=1, shape=1):
    claims = rd.Gamma(shape=shape, rate=shape)
    names = [f"line{k}" for k in range(count)]
    return rd.Model(lines=names, arrivals=rd.Poisson(rate=rate), claims=claims, premium=premium)


def run(model, **keys):
    return functools.partial(
        rd.simulate, model, **({"horizon": 200, "paths": 10**6, "workers": 1} | keys)
    )


def thresholds():
    """The single threshold is the largest, so both sides follow the same paths equally far."""
    many = {"capital": np.linspace(0, 50, 1000), "horizon": np.linspace(10, 200, 20)}
    (one, grid), cubes = best_times(run(lines(), capital=50), run(lines(), **many))
    require_same("thresholds", cubes[0].ruined, cubes[1].ruined.sel(capital=50, horizon=200))
    report("1,000 capitals by 20 horizons, over one threshold", f"{grid / one:.2f}x")
    shocks = rd.load_study(HERE / "studies" / "common_shock.toml").grid.cells[0].model
    for name, model, horizon in (
        ("common shocks", shocks, 133),
        ("both lines hit by every event", lines(2), 200),
    ):
        table = dict.fromkeys(model.lines, np.arange(1, 51))
        (one, grid), cubes = best_times(
            *(run(model, capital=c, horizon=horizon) for c in (50, table))
        )
        require_same(name, cubes[0].ruined, cubes[1].ruined[..., -1, -1])
        report(f"50 by 50 capitals, all kinds, over one threshold: {name}", f"{grid / one:.2f}x")


def grids():
    for name, low, high in (("premium", 1, 1.2), ("rate", 0.9, 1.1), ("shape", 2, 3)):
        values = np.linspace(low, high, 101)[:100]
        keys, middle = {"capital": [10, 80], "paths": 200_000}, {name: values[50]}
        sweep = run(lines, parameters={name: values}, baseline=middle, **keys)
        (one, hundred), cubes = best_times(run(lines(**middle), **keys), sweep, rounds=2)
        require_same(name, cubes[0].ruined, cubes[1].ruined.sel(middle))
        report(
            f"a cell of 100 with a baseline, over one alone: {name}", f"{hundred / 100 / one:.2f}x"
        )


def tenfold():
    """No path reaches the last capital, so none stops early."""

    def sweep(cells):
        return run(
            lines, parameters={"rate": np.linspace(1, 1.01, cells)}, **(keys | {"paths": 50_000})
        )

    keys = {"capital": [10, 1e4], "paths": 200_000}
    pairs = {
        "paths": (run(lines(), **keys), run(lines(), **(keys | {"paths": 2_000_000}))),
        "horizon": (run(lines(), **keys), run(lines(), **keys, horizon=[200, 2000])),
        "cells": (sweep(10), sweep(100)),
        "lines": (run(lines(2), **keys), run(lines(20), **keys)),
    }
    for name, pair in pairs.items():
        (small, large), cubes = best_times(*pair, rounds=3)
        found = [
            (x.probability.sel(ruin="line0").values.flat[0], x.paths.values.flat[0]) for x in cubes
        ]
        require_agreement(name, *found[0], *found[1])
        report(f"ten times the {name}", f"{large / small:.1f}x the time")


def _cluster(workers):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return distributed.Client(
        n_workers=workers, threads_per_worker=1, set_as_default=False, **local
    )


def cores():
    def simulate(**where):
        return functools.partial(
            rd.simulate, lines(), capital=[10, 80], horizon=500, paths=3_000_000, **where
        )

    seconds, cubes = best_times(simulate(workers=1), simulate(workers=2), rounds=3)
    for workers in (1, 2):  # one at a time: an idle dask cluster takes a share of the cores
        with _cluster(workers) as client:
            (least,), (cube,) = best_times(simulate(client=client), rounds=3)
        seconds.append(least)
        cubes.append(cube)
    for cube in cubes[1:]:
        require_same("cores", cubes[0].ruined, cube.ruined)
    report("two threads over one", f"{seconds[0] / seconds[1]:.2f}x")
    report("two workers of a cluster over one", f"{seconds[2] / seconds[3]:.2f}x")
    report("two workers of a cluster over one thread", f"{seconds[0] / seconds[3]:.2f}x")


def driver():
    """Processor time of this process, which holds the scheduler too, with blocks made tiny."""
    blocks, submit, usual = [], ClusterPool.submit, ClusterPool.block_seconds
    job = functools.partial(
        rd.simulate,
        lines,
        parameters={"premium": np.linspace(1, 2, 24)},
        capital=[5, 10],
        horizon=200,
    )
    with _cluster(2) as client:
        job(client=client)
        ClusterPool.block_seconds = 0.01
        ClusterPool.submit = lambda pool, block, *more: (
            blocks.append(1),
            submit(pool, block, *more),
        )
        try:
            start = time.process_time()
            cube = job(client=client, paths=2_000_000)
            cost = (time.process_time() - start) / len(blocks)
        finally:
            ClusterPool.submit, ClusterPool.block_seconds = submit, usual
    require_same("driver", cube.ruined, job(paths=2_000_000).ruined)
    report("driver and scheduler, for a block of 24 cells", f"{1000 * cost:.1f} ms")
