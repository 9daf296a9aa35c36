"""Pick the workers that the user asked for."""

import contextlib
import functools
import logging
import os
import sys
from collections.abc import Callable
from typing import Any

from ruindist.core.readers import optional, positive, whole
from ruindist.errors import StudyError, within
from ruindist.execution.pool import Pool, PoolSource

_LOG = logging.getLogger("ruindist")


def pool_source(
    *,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    wait: float | None = None,
    insecure: bool = False,
    dashboard: bool = False,
    tell: Callable[[str], None] = _LOG.warning,
) -> PoolSource:
    """Validate the options, and return a function that opens the pool that they describe.

    No worker starts until that function is called, and threads do not need `distributed` loaded.
    """
    places = {"workers": workers, "client": client, "scheduler": scheduler, "cluster": cluster}
    if len(given := [name for name, value in places.items() if value is not None]) > 1:
        raise StudyError(f"give only one of {' and '.join(given)}")
    with within("wait"):
        wait = optional(positive)(wait, {})
    with within("workers"):
        threads = optional(whole(1, 10_000))(workers, {})
    is_local = given in ([], ["workers"])
    if is_local and not dashboard:
        return lambda: contextlib.closing(_unnamed_pool(threads, wait))

    from dask.system import CPU_COUNT

    from ruindist.execution import launch, recipes
    from ruindist.execution.cluster import DEFAULT_WAIT, ClusterPool

    if client is not None:
        return lambda: contextlib.closing(ClusterPool(client, wait or DEFAULT_WAIT, tell))
    if is_local:
        launch.require_dashboard()
        connect = functools.partial(launch.local_threads, threads or CPU_COUNT)
        return lambda: launch.open_pool(connect, wait or DEFAULT_WAIT, tell, dashboard)
    if cluster is not None:
        recipe = recipes.load_recipe(cluster)
    else:
        recipe = recipes.Scheduler(address=str(scheduler), insecure=insecure)
    if dashboard:
        if isinstance(recipe, recipes.Scheduler):
            raise StudyError(
                "a scheduler that is already running serves its own dashboard; leave out --dashboard"
            )
        launch.require_dashboard()
    return lambda: recipe.open_pool(wait, tell, dashboard)


def _unnamed_pool(threads: int | None, wait: float | None) -> Pool:
    """Open the active dask client's workers, unless there is none or `threads` is given."""
    from ruindist.execution.threads import ThreadPool

    if threads is None and "distributed" in sys.modules:  # Otherwise no client can exist.
        from ruindist.execution.default_client import FallbackPool, active_client

        if (client := active_client()) is not None:
            return FallbackPool(client, wait)
    return ThreadPool(threads)
