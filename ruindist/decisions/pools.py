"""Share one pool of workers among the several runs that a decision takes."""

import contextlib
import functools
from collections.abc import Iterator

from ruindist.execution.pool import PoolSource


@contextlib.contextmanager
def kept_open(open_pool: PoolSource) -> Iterator[PoolSource]:
    """A source that opens its pool at most once, on first use, since a cluster is costly to start."""
    with contextlib.ExitStack() as stack:
        pool = functools.cache(lambda: stack.enter_context(open_pool()))
        yield lambda: contextlib.nullcontext(pool())
