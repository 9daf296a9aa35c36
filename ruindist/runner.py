"""Drive a study to its end: hand out blocks, add up their counts, and keep the store current."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ruindist.errors import StoreError, StudyError
from ruindist.execution.pool import Pool, PoolSource
from ruindist.io.store.store import Location, StoreWriter
from ruindist.results.cube import Cube, build_cube
from ruindist.results.resume import stored_totals
from ruindist.simulation.schedule import Schedule
from ruindist.simulation.tallies.registry import empty_totals
from ruindist.simulation.tallies.sums import Totals
from ruindist.simulation.work import awaits_tilt, plan_of, replicates_of
from ruindist.study.estimator import Estimator
from ruindist.study.study import Study

FIRST_CHECKPOINT_SECONDS = 0.75
CHECKPOINT_SECONDS = 2.0


def run_study(
    study: Study,
    open_pool: PoolSource,
    store: Location | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    tell: Callable[[str], None] = lambda message: None,
) -> Cube:
    """The pool is opened last, and only if there is work, since a cluster is costly to start."""
    plan_of(study)
    with StoreWriter(store, overwrite) if store is not None else contextlib.nullcontext() as writer:
        study = with_estimator(study, writer.stored if writer else None)
        schedule = Schedule(_starting_totals(study, writer))
        if writer:
            writer.require_compatible(lambda: build_cube(schedule.totals, is_complete=False))
        if writer and writer.stored:
            done, goal = schedule.progress
            state = f"is {done / goal:.0%} done; resuming"
            state = "has all the paths asked for" if schedule.is_finished else state
            tell(f"{writer.location} {state}")
        with contextlib.nullcontext() if schedule.is_finished else open_pool() as pool:
            if pool:
                _work_through(schedule, pool, writer, progress)
            cube = build_cube(schedule.totals, is_complete=True)
            if writer:
                with _deferred_signals():
                    writer.save(cube)
        return cube


def with_estimator(study: Study, stored: Cube | None = None) -> Study:
    """Return the study with its simulation method, and any change of measure, chosen.

    A stored run keeps the choice that it was started with, so that its paths can be added to.
    """
    has_choice = study.settings.method == "auto" or awaits_tilt(study)
    if stored and (has_choice or (study.settings.is_weighted and "tilt" in stored.attributes)):
        study = study.with_estimator(
            Estimator.read(stored.attributes, "trusted" in stored.variables)
        )
        with contextlib.suppress(StudyError):  # The study is sound, so the estimator is at fault.
            plan_of(study)
            if not awaits_tilt(study):
                return study
        raise StoreError(
            f"the stored run chose the estimator {study.estimator.name!r}, which does not take this "
            "study. Choose another place, or replace it with --overwrite (overwrite=True)"
        )
    if not has_choice:
        return study
    from ruindist.simulation import choice  # a plain run need not load it

    return (
        choice.with_fitted_tilt(study) if awaits_tilt(study) else choice.with_best_estimator(study)
    )


def _starting_totals(study: Study, writer: StoreWriter | None) -> Totals:
    if not (writer and writer.stored):
        return empty_totals(study, replicates_of(study))
    try:
        return stored_totals(writer.stored, study)
    except StoreError as difference:
        raise StoreError(
            f"{writer.location} holds a different study: {difference}. "
            "Choose another place, or replace it with --overwrite (overwrite=True)"
        ) from None


def _work_through(
    schedule: Schedule, pool: Pool, writer: StoreWriter | None, progress: bool | None
) -> None:
    with (
        _deferred_signals() as signals,
        _progress_bar(schedule, progress) as show_progress,
        contextlib.closing(_Checkpoints(schedule, writer)) as checkpoints,
    ):
        try:
            while not schedule.is_finished and not signals:
                while pool.room > 0 and (
                    block := schedule.next_block(pool.workers, pool.block_seconds, pool.overhead)
                ):
                    pool.submit(block)
                for block, result in pool.collect(timeout=0.1):
                    schedule.record(block, result)
                show_progress()
                checkpoints.save_if_due()
        finally:
            if signals or not schedule.is_finished:
                with contextlib.closing(pool):  # second, since a batch system can be slow to cancel
                    checkpoints.save_now()


class _Checkpoints:
    """Writes on a thread of its own, so that a slow store leaves no worker idle."""

    def __init__(self, schedule: Schedule, writer: StoreWriter | None) -> None:
        self._schedule, self._writer = schedule, writer
        self._thread = ThreadPoolExecutor(1, "ruindist-store")
        self._writing: Future[None] | None = None
        self._saved = schedule.totals.paths.copy()
        self._due = time.monotonic() + FIRST_CHECKPOINT_SECONDS

    def _start(self) -> None:
        totals = self._schedule.totals
        if self._writer and not np.array_equal(self._saved, totals.paths):
            self._saved = totals.paths.copy()
            self._writing = self._thread.submit(
                self._write, self._writer, totals.of(np.arange(totals.paths.size))
            )

    def _write(self, writer: StoreWriter, totals: Totals) -> None:
        start = time.monotonic()
        writer.save(build_cube(totals, is_complete=False))
        end = time.monotonic()
        self._due = end + max(CHECKPOINT_SECONDS, 2 * (end - start))

    def _wait(self) -> None:
        if self._writing:
            self._writing.result()

    def save_if_due(self) -> None:
        if self._writing is None or self._writing.done():
            self._wait()
            if time.monotonic() > self._due and not self._schedule.is_finished:
                self._start()

    def save_now(self) -> None:
        self._wait()
        self._start()

    def close(self) -> None:
        self._thread.shutdown()
        self._wait()


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Hold back Ctrl-C and a batch system's SIGTERM, so that counts are never left half added."""
    received: list[int] = []
    previous: dict[int, Any] = {}

    def note(number: int, frame: Any) -> None:
        received.append(number)
        signal.signal(number, previous[number])  # a second one acts at once

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.getsignal(number)
                signal.signal(number, note)
    try:
        yield received
    finally:
        for number_, handler in previous.items():
            signal.signal(number_, handler)
    if received:
        signal.raise_signal(received[0])
        raise KeyboardInterrupt


@contextlib.contextmanager
def _progress_bar(schedule: Schedule, wanted: bool | None) -> Iterator[Callable[[], None]]:
    if not (sys.stderr.isatty() if wanted is None else wanted):
        yield lambda: None
        return
    from tqdm import tqdm

    def update() -> None:
        done, bar.total = schedule.progress
        bar.update(done - bar.n)

    done, goal = schedule.progress
    with tqdm(
        total=goal, initial=done, unit=" paths", unit_scale=True, leave=False, miniters=0
    ) as bar:
        yield update
