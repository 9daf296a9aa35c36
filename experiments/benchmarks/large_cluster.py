"""How busy one driver keeps a large cluster, whose blocks sleep in place of computing.

The driver, its schedule, its pool and its checkpoints are the product's. The scheduler is in the
driver's process, as with a cluster file, and the workers are real `distributed.Worker` objects
under TLS on loopback. Many of them share a process, to save memory. Each block sleeps for a time in
proportion to its paths and returns counts of zero, so the probabilities mean nothing.
"""

import asyncio
import dataclasses
import logging
import multiprocessing
import tempfile
import threading
import time

import dask
import distributed
import numpy as np
from timing import report

import ruindist as rd
from ruindist.execution import task, tls
from ruindist.simulation.block import BlockResult, simulate_block
from ruindist.simulation.work import plan_of

PROCESSES = 4
SECONDS_A_WORKER = 180
LOOPBACK = {"host": "127.0.0.1", "protocol": "tls", "dashboard_address": "127.0.0.1:0"}
# So many workers on one machine would spend its cores on watching themselves.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def model(premium):
    return rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=premium)


def _serve(address, security, count, slept):
    empty, lock = {}, threading.Lock()

    def sleep_block(job, paths, on_pause):
        with lock:  # One real block for each process gives the shapes of the counts.
            if job.token not in empty:
                empty[job.token] = simulate_block(job, range(16)).found
        seconds = len(paths) * sum(plan.seconds_per_path for plan in job.plans)
        time.sleep(seconds)
        with slept.get_lock():
            slept.value += seconds
        return BlockResult(_zeroed(empty[job.token]), seconds)

    async def work():
        options = {"security": security, "nthreads": 1, "memory_limit": 0} | LOOPBACK
        workers = [await distributed.Worker(address, **options) for _ in range(count)]
        await asyncio.gather(*(worker.finished() for worker in workers))

    logging.disable(logging.ERROR)
    rd.simulate(**_study(), paths=16, workers=1)  # loads the kernels
    task.simulate_block = sleep_block
    with dask.config.set(QUIET):
        asyncio.run(work())


def _zeroed(found):
    def zeros(sums):
        return {name: np.zeros_like(values) for name, values in sums.items()}

    parts = tuple((first, zeros(sums)) for first, sums in found.parts)
    return dataclasses.replace(found, sums=zeros(found.sums), parts=parts)


def _study():
    premiums = np.linspace(1, 2, 24)
    return {"model": model, "parameters": {"premium": premiums}, "capital": [5, 10], "horizon": 200}


def sleeping_workers(workers=200):
    cost = sum(plan.seconds_per_path for plan in plan_of(rd.Study(**_study())).cells)
    paths = round(workers * SECONDS_A_WORKER / cost)
    security, spawn = tls.security_in_memory(), multiprocessing.get_context("spawn")
    slept = spawn.Value("d")
    scheduler = {
        "cls": distributed.Scheduler,
        "options": {"security": security, "dashboard": False} | LOOPBACK,
    }
    logging.disable(logging.ERROR)
    with (
        distributed.SpecCluster(scheduler=scheduler, security=security) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        share = (cluster.scheduler_address, security, workers // PROCESSES, slept)
        hosts = [spawn.Process(target=_serve, args=share, daemon=True) for _ in range(PROCESSES)]
        try:
            for host in hosts:
                host.start()
            client.wait_for_workers(workers, timeout=300)
            start, processor = time.perf_counter(), time.process_time()
            cube = rd.simulate(**_study(), paths=paths, client=client, store=f"{folder}/out")
            seconds, processor = time.perf_counter() - start, time.process_time() - processor
        finally:
            for host in hosts:
                host.kill()
    logging.disable(logging.NOTSET)
    # A block that ran twice would count as busy time, so the sleep must be that of the paths.
    if (cube.paths != paths).any() or not np.isclose(slept.value, paths * cost):
        raise SystemExit(f"the workers slept for {slept.value:g} s, not {paths * cost:g} s")
    label = f"{workers} workers whose blocks sleep, over {seconds:.0f} s"
    report(f"{label}: time busy", f"{slept.value / workers / seconds:.1%}")
    report(f"{label}: driver and scheduler", f"{processor / seconds:.2f} cores")
