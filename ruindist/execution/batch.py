"""Cluster files for batch systems, whose workers are jobs in a queue."""

import contextlib
import getpass
import importlib
import math
import os
import signal
import threading
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from ruindist.core.readers import Positive, read_by, whole
from ruindist.errors import StudyError, missing_extra, within
from ruindist.execution import tls
from ruindist.execution.jobs import JobKeeper
from ruindist.execution.launch import LOOPBACK_PORT, Launch, OwnScheduler, is_loopback

_SHORTEST_JOB = 30.0  # seconds of work that justify a batch job
_importing = threading.Lock()


def _import_jobqueue() -> Any:
    """Import dask-jobqueue without the handler for Ctrl-C that it would install.

    That handler exits with status 0, and installing it is an error off the main thread.
    """
    with _importing:
        install, importer = signal.signal, threading.current_thread()

        def unless_importing(*arguments: Any) -> Any:
            return None if threading.current_thread() is importer else install(*arguments)

        signal.signal = unless_importing  # type: ignore[assignment]
        try:
            return importlib.import_module("dask_jobqueue")
        finally:
            signal.signal = install


class _Batch(OwnScheduler):
    """Jobs in a batch system's queue: as many as the work left can use, up to `max_jobs`."""

    cluster_class: ClassVar[str]
    listing: ClassVar[tuple[str, ...]]  # with a user's name, it prints their unfinished jobs
    wait: Positive = 6 * 3600.0
    max_jobs: Annotated[int, read_by(whole(1, 10**6))]
    job: dict[str, Any]  # dask-jobqueue's arguments

    def connect(self, launch: Launch) -> Any:
        cluster = self._start_scheduler(launch)
        client = launch.client_of_own(cluster)

        def wanted() -> int:
            work_left = launch.pool.work_left if launch.pool else 0.0
            useful = math.ceil(work_left / float(self.job["cores"]) / _SHORTEST_JOB)
            return min(max(useful, 1), self.max_jobs)

        keeper = JobKeeper(cluster, [*self.listing, getpass.getuser()], wanted, launch.tell)
        launch.release.callback(keeper.close)
        launch.check = keeper.check
        keeper.start()
        return client

    @contextlib.contextmanager
    def cluster(self) -> Iterator[Any]:
        """Give the dask-jobqueue cluster, without submitting a job."""
        launch = Launch(tell=lambda message: None)
        with launch.release, launch.cleanup:
            yield self._start_scheduler(launch)

    def _start_scheduler(self, launch: Launch) -> Any:
        try:
            cluster_class = getattr(_import_jobqueue(), self.cluster_class)
        except ImportError:
            raise missing_extra("cluster", f"a {self.type} cluster") from None
        extra = ["--no-dashboard", "--dashboard-address", LOOPBACK_PORT]
        if self.host and is_loopback(self.host):
            extra += ["--host", self.host]
        options = {"processes": 1, "interface": self.interface} | self.job
        options["worker_extra_args"] = [*extra, *self.job.get("worker_extra_args", [])]
        scheduler = self.scheduler_options(launch.dashboard)
        scheduler.pop("interface", None)
        shared = os.path.expanduser(os.path.expandvars(self.job.get("shared_temp_directory", ".")))
        security = launch.release.enter_context(tls.security_in_files(shared))
        return launch.cleanup.enter_context(
            cluster_class(
                protocol="tls://", security=security, scheduler_options=scheduler, **options
            )
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("cores", "memory"):
            if key not in self.job:
                raise StudyError("this key is required", "job", key)
        with within("job", "cores"):
            whole(1)(self.job["cores"], {})
        return self


class Slurm(_Batch):
    type: ClassVar[str] = "slurm"
    cluster_class: ClassVar[str] = "SLURMCluster"
    listing: ClassVar[tuple[str, ...]] = ("squeue", "--all", "--noheader", "--format=%i", "--user")


class Pbs(_Batch):
    type: ClassVar[str] = "pbs"
    cluster_class: ClassVar[str] = "PBSCluster"
    listing: ClassVar[tuple[str, ...]] = ("qselect", "-s", "EHQRTW", "-u")
