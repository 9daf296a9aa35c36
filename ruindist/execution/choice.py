"""Pick the workers that the user asked for."""

import contextlib
import os
from collections.abc import Callable
from typing import Any

from ruindist.core.readers import optional, positive, whole
from ruindist.errors import StudyError, within
from ruindist.execution.pool import PoolSource


def pool_source(
    *,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    wait: float | None = None,
    insecure: bool = False,
    tell: Callable[[str], None] = lambda message: None,
) -> PoolSource:
    """Validate the options, and return a function that opens the pool that they describe.

    No worker starts until that function is called, and threads do not need `distributed` loaded.
    """
    places = {"workers": workers, "client": client, "scheduler": scheduler, "cluster": cluster}
    if len(given := [name for name, value in places.items() if value is not None]) > 1:
        raise StudyError(f"give only one of {' and '.join(given)}")
    with within("wait"):
        wait = optional(positive)(wait, {})
    if given in ([], ["workers"]):
        from ruindist.execution.threads import ThreadPool

        with within("workers"):
            threads = optional(whole(1, 10_000))(workers, {})
        return lambda: contextlib.closing(ThreadPool(threads))

    from ruindist.execution import recipes
    from ruindist.execution.cluster import DEFAULT_WAIT, ClusterPool

    if client is not None:
        return lambda: contextlib.closing(ClusterPool(client, wait or DEFAULT_WAIT, tell))
    if cluster is not None:
        recipe = recipes.load_recipe(cluster)
    else:
        recipe = recipes.Scheduler(address=str(scheduler), insecure=insecure)
    return lambda: recipe.open_pool(wait, tell)
