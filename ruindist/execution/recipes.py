"""Cluster files: how to start or reach a dask cluster. Whatever leaves the machine uses TLS."""

import contextlib
import ipaddress
import math
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import distributed
from distributed.comm import addressing
from pydantic import StrictBool, model_validator

from ruindist.core import readers, spec
from ruindist.core.readers import Positive, optional, read_by, whole
from ruindist.core.spec import Spec
from ruindist.core.text_files import read_toml
from ruindist.errors import ClusterError, RuindistError, StudyError, missing_extra, within
from ruindist.execution import ssh
from ruindist.execution.cluster import DEFAULT_WAIT, ClusterPool

CONNECT_SECONDS = 10.0
_LOOPBACK_PORT = "127.0.0.1:0"
_SHORTEST_JOB = 30.0  # seconds of work that justify a batch job

_Count = Annotated[int, read_by(whole(1, 10**6))]
_Text = Annotated[str | None, read_by(optional(readers.name))]


class Recipe(Spec):
    wait: Positive = DEFAULT_WAIT

    def connect(self, cleanup: contextlib.ExitStack, work_left: Callable[[], float]) -> Any:
        """Return a client, and register with `cleanup` whatever was started."""
        raise NotImplementedError

    @contextlib.contextmanager
    def open_pool(self, wait: float | None, tell: Callable[[str], None]) -> Iterator[ClusterPool]:
        cleanup, timeout = contextlib.ExitStack(), 30.0
        pools: list[ClusterPool] = []
        try:
            client = self._connect(cleanup, lambda: pools[0].work_left if pools else 0.0)
            pools.append(ClusterPool(client, wait or self.wait, tell))
            cleanup.callback(pools[0].close)
            yield pools[0]
        except (KeyboardInterrupt, ClusterError):
            timeout = 1.0  # any workers left behind stop once they miss their scheduler
            raise
        finally:
            closing = threading.Thread(target=_close_quietly, args=[cleanup], daemon=True)
            closing.start()
            closing.join(timeout)

    def _connect(self, cleanup: contextlib.ExitStack, work_left: Callable[[], float]) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                return self.connect(cleanup, work_left)
        except RuindistError:
            raise
        except Exception as error:  # each back end has its own
            cause = f"{error} ({error.__cause__})" if error.__cause__ else error
            raise ClusterError(f"cannot start the {self.type} cluster: {cause}") from error


def _close_quietly(cleanup: contextlib.ExitStack) -> None:
    with contextlib.suppress(Exception):
        cleanup.close()


def _client(cleanup: contextlib.ExitStack, target: Any, **options: Any) -> Any:
    return cleanup.enter_context(distributed.Client(target, set_as_default=False, **options))


def _temporary_security() -> Any:
    try:
        return distributed.Security.temporary()
    except ImportError:
        raise missing_extra("cluster", "making TLS certificates") from None


class Tls(Spec):
    """PEM files: the authority that signed the cluster's certificates, and our own pair."""

    ca_file: str
    cert: str
    key: str

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, file in self:
            if not os.access(file, os.R_OK):
                raise StudyError(f"cannot read {file}", key)
        return self


class Scheduler(Recipe):
    """A cluster that is already running. Without `tls`, dask's configuration gives certificates."""

    type: ClassVar[str] = "scheduler"
    address: str
    tls: Annotated[Tls | None, read_by(optional(Tls.read))] = None
    insecure: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            scheme, place = addressing.parse_address(self._address)
            host, port = addressing.parse_host_port(place, 8786)
            if scheme not in ("tcp", "tls") or not host or not 0 < int(port) < 2**16:
                raise ValueError
        except ValueError:
            raise StudyError(
                f"{self.address!r} is not an address such as tls://host:8786"
            ) from None
        if scheme == "tcp" and self.tls:
            raise StudyError("must start with tls:// where certificates are given", "address")
        if scheme == "tcp" and not (self.insecure or _is_loopback(host)):
            raise StudyError(
                f"{self.address} would send the study off this machine without TLS. "
                "Use a tls:// address, or accept that with --insecure (insecure = true)"
            )
        return self

    @property
    def _address(self) -> str:
        return f"tls://{self.address}" if self.tls and "://" not in self.address else self.address

    def connect(self, cleanup: contextlib.ExitStack, work_left: Callable[[], float]) -> Any:
        files: dict[str, Any] = {}
        if tls := self.tls:
            files.update(tls_ca_file=tls.ca_file, tls_client_cert=tls.cert, tls_client_key=tls.key)
        try:
            security: Any = distributed.Security(**files)
            if self._address.startswith("tls://") and not security.tls_ca_file:
                raise OSError(
                    "no TLS certificates are set; give them in a cluster file's [tls] table"
                )
            return _client(cleanup, self._address, security=security, timeout=CONNECT_SECONDS)
        except Exception as error:
            raise ClusterError(
                f"cannot connect to the scheduler at {self.address}: {error}"
            ) from error


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class _OwnScheduler(Recipe):
    """The scheduler runs inside the driver, under a certificate made for this one run."""

    host: _Text = None  # the address at which workers reach this machine
    interface: _Text = None  # or the network to use, such as ib0
    port: Annotated[int, read_by(whole(0, 65535))] = 0

    def scheduler_options(self) -> dict[str, Any]:
        options = {"port": self.port, "dashboard": False, "dashboard_address": _LOOPBACK_PORT}
        if self.interface:
            return options | {"interface": self.interface}
        if self.host:
            return options | {"host": self.host}
        return options  # dask then listens on every interface, and gives out its main address


class Ssh(_OwnScheduler):
    """A worker on each of `hosts`, started through the `ssh` command and so with its settings."""

    type: ClassVar[str] = "ssh"
    hosts: Annotated[Sequence[str], read_by(readers.list_of(readers.name))]
    python: str = "python3"
    threads: Annotated[int, read_by(whole(0, 10**4))] = 0  # 0 is one a core
    ssh_options: Annotated[Sequence[str], read_by(readers.list_of(readers.name))] = ()

    def connect(self, cleanup: contextlib.ExitStack, work_left: Callable[[], float]) -> Any:
        security = _temporary_security()
        options = self.scheduler_options() | {"protocol": "tls", "security": security}
        scheduler = {"cls": distributed.Scheduler, "options": options}
        cluster = distributed.SpecCluster(scheduler=scheduler, security=security)
        cleanup.enter_context(cluster)
        for host in self.hosts:
            launch = (host, self.ssh_options, self.python, cluster.scheduler_address)
            cleanup.enter_context(ssh.worker(*launch, security, self.threads))
        return _client(cleanup, cluster)


class _Batch(_OwnScheduler):
    """Jobs in a batch system's queue: as many as the work left can use, up to `max_jobs`."""

    cluster_class: ClassVar[str]
    wait: Positive = 6 * 3600.0
    max_jobs: _Count
    job: dict[str, Any]  # dask-jobqueue's arguments

    def connect(self, cleanup: contextlib.ExitStack, work_left: Callable[[], float]) -> Any:
        cluster = cleanup.enter_context(self.cluster())
        threads = self.job["cores"] / self.job.get("processes", 1)

        class ByWorkLeft(distributed.Adaptive):
            """Scales by the remaining work. Dask's default would count only the submitted tasks."""

            async def target(self) -> int:
                return max(math.ceil(work_left() / threads / _SHORTEST_JOB), len(self.observed))

        async def submit_one() -> None:
            cluster.scale(jobs=1)
            await cluster  # so that a refused job is an error now

        cluster.sync(submit_one)
        cluster.adapt(Adaptive=ByWorkLeft, minimum_jobs=1, maximum_jobs=self.max_jobs)
        return _client(cleanup, cluster)

    def cluster(self) -> Any:
        """Create the dask-jobqueue cluster, without submitting a job."""
        on_ctrl_c = signal.getsignal(signal.SIGINT)
        try:
            import dask_jobqueue
        except ImportError:
            raise missing_extra("cluster", f"a {self.type} cluster") from None
        if signal.getsignal(signal.SIGINT) is not on_ctrl_c:  # the import makes Ctrl-C exit with 0
            signal.signal(signal.SIGINT, on_ctrl_c)
        extra = ["--no-dashboard", "--dashboard-address", _LOOPBACK_PORT]
        if self.host and _is_loopback(self.host):
            extra += ["--host", self.host]
        options = {"processes": 1, "interface": self.interface} | self.job
        options["worker_extra_args"] = [*extra, *self.job.get("worker_extra_args", [])]
        scheduler = {k: v for k, v in self.scheduler_options().items() if k != "interface"}
        options.setdefault("shared_temp_directory", os.getcwd())  # where jobs find the certificate
        cluster = getattr(dask_jobqueue, self.cluster_class)
        security = _temporary_security()
        return cluster(protocol="tls://", security=security, scheduler_options=scheduler, **options)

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


class Pbs(_Batch):
    type: ClassVar[str] = "pbs"
    cluster_class: ClassVar[str] = "PBSCluster"


def load_recipe(path: str | os.PathLike[str]) -> Recipe:
    _, table = read_toml(Path(path))
    if isinstance(files := table.get("tls"), dict):
        table["tls"] = {
            key: str(Path(path).parent / os.path.expanduser(str(x))) for key, x in files.items()
        }
    try:
        return spec.typed(Recipe, "a cluster", table, {})
    except StudyError as error:
        raise StudyError(f"in {path}, {error}") from None
