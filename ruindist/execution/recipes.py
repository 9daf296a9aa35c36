"""Cluster files: how to start or reach a dask cluster. Whatever leaves the machine uses TLS."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import distributed
from distributed.comm import addressing
from pydantic import StrictBool, model_validator

from ruindist.core import readers, spec
from ruindist.core.readers import optional, read_by, whole
from ruindist.core.spec import Spec
from ruindist.core.text_files import read_toml
from ruindist.errors import ClusterError, StudyError
from ruindist.execution import batch, ssh, tls  # noqa: F401 (batch registers its types)
from ruindist.execution.launch import Launch, OwnScheduler, Recipe, is_loopback

CONNECT_SECONDS = 10.0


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
        if scheme == "tcp" and not (self.insecure or is_loopback(host)):
            raise StudyError(
                f"{self.address} would send the study off this machine without TLS. "
                "Use a tls:// address, or accept that with --insecure (insecure = true)"
            )
        return self

    @property
    def _address(self) -> str:
        return f"tls://{self.address}" if self.tls and "://" not in self.address else self.address

    def connect(self, launch: Launch) -> Any:
        files: dict[str, Any] = {}
        if pem := self.tls:
            files.update(tls_ca_file=pem.ca_file, tls_client_cert=pem.cert, tls_client_key=pem.key)
        try:
            security: Any = distributed.Security(**files)
            if self._address.startswith("tls://") and not security.tls_ca_file:
                raise OSError(
                    "no TLS certificates are set; give them in a cluster file's [tls] table"
                )
            launch.reconnect = functools.partial(
                launch.client, self._address, security=security, timeout=CONNECT_SECONDS
            )
            return launch.reconnect()
        except Exception as error:
            raise ClusterError(
                f"cannot connect to the scheduler at {self.address}: {error}"
            ) from error


class Ssh(OwnScheduler):
    """A worker on each of `hosts`, started through the `ssh` command and so with its settings."""

    type: ClassVar[str] = "ssh"
    hosts: Annotated[Sequence[str], read_by(readers.list_of(readers.name))]
    python: str = "python3"
    threads: Annotated[int, read_by(whole(0, 10**4))] = 0  # 0 is one a core
    ssh_options: Annotated[Sequence[str], read_by(readers.list_of(readers.name))] = ()

    def connect(self, launch: Launch) -> Any:
        security = tls.security_in_memory()
        options = self.scheduler_options(launch.dashboard)
        options |= {"protocol": "tls", "security": security}
        scheduler = {"cls": distributed.Scheduler, "options": options}
        cluster = distributed.SpecCluster(scheduler=scheduler, security=security)
        launch.cleanup.enter_context(cluster)
        endings: list[str] = []

        def note(ending: str) -> None:
            endings.append(ending)
            launch.tell(ending)

        def check() -> None:
            if len(endings) == len(self.hosts):
                raise ClusterError(f"no host is left: {endings[-1]}")

        launch.check = check
        for host in self.hosts:
            place = (host, self.ssh_options, self.python, cluster.scheduler_address)
            launch.cleanup.enter_context(ssh.worker(*place, security, self.threads, note))
        return launch.client_of_own(cluster)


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
