"""What all ways to start or reach a dask cluster share: connecting, and cleaning up afterwards."""

import contextlib
import importlib.util
import ipaddress
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

import distributed

from ruindist.core import readers
from ruindist.core.readers import Positive, optional, read_by, whole
from ruindist.core.spec import Spec
from ruindist.errors import ClusterError, RuindistError, missing_extra
from ruindist.execution.cluster import DEFAULT_WAIT, ClusterPool
from ruindist.execution.monitor import close_quietly

LOOPBACK_PORT = "127.0.0.1:0"

_Text = Annotated[str | None, read_by(optional(readers.name))]


@dataclass
class Launch:
    """One use of a cluster: what the run asks of it, and what must be undone afterwards."""

    tell: Callable[[str], None]
    dashboard: bool = False
    pool: ClusterPool | None = None
    # What would outlive this process, such as jobs and key files. It is always waited for.
    release: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    # What ends with this process anyway, and can hang if the network has failed.
    cleanup: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    # These two are passed on to `ClusterPool`.
    check: Callable[[], None] = lambda: None
    reconnect: Callable[[], Any] | None = None

    def client(self, target: Any, **options: Any) -> Any:
        client = distributed.Client(target, set_as_default=False, **options)
        self.cleanup.callback(client.close)
        return client

    def client_of_own(self, cluster: Any) -> Any:
        """Connect to a cluster whose scheduler is in this process, and announce its dashboard."""
        if self.dashboard:
            port = cluster.scheduler.http_server.port
            self.tell(f"the dashboard is at http://127.0.0.1:{port}/status")
        return self.client(cluster)


def require_dashboard() -> None:
    if not importlib.util.find_spec("bokeh"):
        raise missing_extra("dashboard", "the dashboard")


@contextlib.contextmanager
def open_pool(
    connect: Callable[[Launch], Any], wait: float, tell: Callable[[str], None], dashboard: bool
) -> Iterator[ClusterPool]:
    """Open a pool on the client that `connect` returns, and undo what it registers."""
    launch, timeout = Launch(tell, dashboard), 30.0
    try:
        client = connect(launch)
        # A signal can end the process right after the pool is closed, so that releases the rest.
        launch.pool = ClusterPool(
            client,
            wait,
            tell,
            reconnect=launch.reconnect,
            check=launch.check,
            on_close=launch.release.close,
        )
        yield launch.pool
    except (KeyboardInterrupt, ClusterError):
        timeout = 1.0  # any workers left behind stop once they miss their scheduler
        raise
    finally:
        (launch.pool or launch.release).close()
        closing = threading.Thread(target=close_quietly, args=[launch.cleanup], daemon=True)
        closing.start()
        closing.join(timeout)


def local_threads(threads: int, launch: Launch) -> Any:
    """Start a cluster inside this process, whose only ports are for HTTP on loopback."""
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=threads,
        processes=False,
        memory_limit=None,
        dashboard_address=LOOPBACK_PORT,
        worker_dashboard_address=LOOPBACK_PORT,
    )
    return launch.client_of_own(launch.cleanup.enter_context(cluster))


class Recipe(Spec):
    wait: Positive = DEFAULT_WAIT

    def connect(self, launch: Launch) -> Any:
        """Return a client, and register with `launch` whatever was started."""
        raise NotImplementedError

    def open_pool(
        self, wait: float | None, tell: Callable[[str], None], dashboard: bool = False
    ) -> contextlib.AbstractContextManager[ClusterPool]:
        return open_pool(self._connect, wait or self.wait, tell, dashboard)

    def _connect(self, launch: Launch) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                return self.connect(launch)
        except RuindistError:
            raise
        except Exception as error:  # each back end has its own
            cause = f"{error} ({error.__cause__})" if error.__cause__ else error
            raise ClusterError(f"cannot start the {self.type} cluster: {cause}") from error


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class OwnScheduler(Recipe):
    """The scheduler runs inside the driver, under a certificate made for this one run."""

    host: _Text = None  # the address at which workers reach this machine
    interface: _Text = None  # or the network to use, such as ib0
    port: Annotated[int, read_by(whole(0, 65535))] = 0

    def scheduler_options(self, dashboard: bool) -> dict[str, Any]:
        options = {"port": self.port, "dashboard": dashboard, "dashboard_address": LOOPBACK_PORT}
        if self.interface:
            return options | {"interface": self.interface}
        if self.host:
            return options | {"host": self.host}
        return options  # dask then listens on every interface, and gives out its main address
