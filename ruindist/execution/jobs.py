"""Keep a batch system's queue supplied with the jobs that a run can use.

dask-jobqueue writes the job scripts. Its own scaling knows a job only by its workers, so it never
learns of one that was refused or ended before they connected. Here the queue itself is asked.
"""

import contextlib
import itertools
import re
import shlex
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from ruindist.errors import ClusterError

_COMMAND_SECONDS = 60.0
_RESTART_SECONDS = 30.0  # allowed to a running job for restarting its workers
_LISTING_SECONDS = 2.0, 30.0  # the least and the most between two questions to the queue
_MOST_FAILURES = 5  # in a row, before a run with no job left gives up


@dataclass
class _Job:
    number: str  # the batch system's
    last_seen: float | None = None  # when it last had a worker


def _run(words: Sequence[str]) -> str:
    try:
        # In a session of its own, so that Ctrl-C cannot lose the number of a submitted job.
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ClusterError(f"cannot run {words[0]}: {error}") from None
    if done.returncode:
        raise ClusterError(f"{words[0]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


class JobKeeper:
    """Holds `wanted()` jobs in the queue for a dask-jobqueue cluster, from `start` until `close`.

    `listing` is a command that prints the user's unfinished jobs, one to a line.
    """

    def __init__(
        self,
        cluster: Any,
        listing: Sequence[str],
        wanted: Callable[[], int],
        tell: Callable[[str], None],
    ) -> None:
        self._cluster, self._listing, self._wanted, self._tell = cluster, listing, wanted, tell
        self._names = (f"ruindist-{n}" for n in itertools.count())
        self._template = self._describe("template")
        self._jobs: dict[str, _Job] = {}
        self._has_warned = False
        self._absent: set[str] = set()
        self._failures, self._last_failure = 0, ""
        self._next_submission = self._listed = self._changed = time.monotonic()
        self._lock, self._closed = threading.Lock(), threading.Event()

    def start(self) -> None:
        """Submit the first job at once, so that a refusal is an error now."""

        def submit() -> None:
            with self._lock:
                self._submit()

        with ThreadPoolExecutor(1) as thread:  # which Ctrl-C does not interrupt
            thread.submit(submit).result()
        threading.Thread(target=self._keep, daemon=True).start()

    def check(self) -> None:
        if self._failures >= _MOST_FAILURES and not self._jobs:
            raise ClusterError(
                f"no job is left after {self._failures} failures in a row. "
                f"The last was that {self._last_failure}"
            )

    def _describe(self, name: str) -> Any:
        spec = self._cluster.new_spec
        return spec["cls"](self._cluster.scheduler_address, name=name, **spec["options"])

    def _submit(self) -> None:
        name = next(self._names)
        with self._describe(name).job_file() as script:
            printed = _run([*shlex.split(self._template.submit_command), script])
        if not (number := self._number(printed)):
            raise ClusterError(f"the batch system gave no job number, but said: {printed.strip()}")
        self._jobs[name] = _Job(number)

    def _number(self, text: str) -> str | None:
        found = re.search(self._template.job_id_regexp, text)
        return found["job_id"] if found else None

    def _cancel(self, names: Sequence[str]) -> None:
        if numbers := [self._jobs.pop(name).number for name in names]:
            _run([*shlex.split(self._template.cancel_command), *numbers])

    def _keep(self) -> None:
        while not self._closed.wait(0.5):
            with self._lock:
                try:
                    self._drop_ended()
                    self._resize()
                except Exception as error:  # The thread must outlive any one fault.
                    self._fail(str(error))

    def _fail(self, reason: str) -> None:
        if reason != self._last_failure:
            self._tell(f"{reason}; trying again")
        self._failures, self._last_failure = self._failures + 1, reason
        self._next_submission = time.monotonic() + 2 ** min(self._failures, 6)

    def _queued(self) -> set[str | None] | None:
        """The jobs in the queue, or None if it cannot be asked or was asked too recently."""
        now, (least, most) = time.monotonic(), _LISTING_SECONDS
        if now - self._listed < min(max((now - self._changed) / 4, least), most):
            return None
        self._listed = now
        try:
            return set(map(self._number, _run(self._listing).splitlines()))
        except ClusterError as error:
            if not self._has_warned:
                self._tell(f"jobs that end before they start may go unnoticed, as {error}")
            self._has_warned = True
            return None

    def _drop_ended(self) -> None:
        now = time.monotonic()
        workers = [str(worker.name) for worker in list(self._cluster.scheduler.workers.values())]
        # The processes of a job have its name, followed by a number if there are several.
        connected = {*workers, *(name.rpartition("-")[0] for name in workers)}
        for name in connected & self._jobs.keys():
            if self._jobs[name].last_seen is None:
                self._failures, self._last_failure = 0, ""
            self._jobs[name].last_seen = now
        absent = {name: job for name, job in self._jobs.items() if name not in connected}
        if absent.keys() != self._absent:
            self._absent, self._changed = set(absent), now
        queued = self._queued() if absent else None
        ended = {
            name: job
            for name, job in absent.items()
            if (queued is not None and job.number not in queued)
            or (job.last_seen is not None and now - job.last_seen > _RESTART_SECONDS)
        }
        if early := [job.number for job in ended.values() if job.last_seen is None]:
            logs = self._template.log_directory or "the working folder"
            self._fail(f"job {', '.join(early)} ended before a worker connected (see {logs})")
        with contextlib.suppress(ClusterError):  # Most of them have gone already.
            self._cancel(list(ended))

    def _resize(self) -> None:
        wanted = self._wanted()
        pending = [name for name, job in self._jobs.items() if job.last_seen is None]
        with contextlib.suppress(ClusterError):
            self._cancel(pending[::-1][: max(len(self._jobs) - wanted, 0)])
        if time.monotonic() >= self._next_submission:
            while len(self._jobs) < wanted and not self._closed.is_set():
                self._submit()

    def close(self) -> None:
        """Cancel every job with one command, and wait for that."""
        self._closed.set()
        with self._lock:
            numbers = " ".join(job.number for job in self._jobs.values())
            try:
                self._cancel(list(self._jobs))
            except ClusterError as error:
                self._tell(f"jobs {numbers} may be left in the queue, as {error}")
