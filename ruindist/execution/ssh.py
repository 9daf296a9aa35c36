"""Start workers over ssh.

The TLS key is sent on ssh's standard input, so that no file or command line holds it.
"""

import contextlib
import json
import logging
import os
import shlex
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any


@contextlib.contextmanager
def worker(
    host: str,
    options: Sequence[str],
    python: str,
    scheduler: str,
    security: Any,
    threads: int,
    on_exit: Callable[[str], None],
) -> Iterator[None]:
    """Run a worker on `host`. If it ends by itself, `on_exit` is given a message that says why."""
    home, path = ("~/", python[2:]) if python.startswith("~/") else ("", python)
    remote = f"{home}{shlex.quote(path)} -m ruindist.execution.ssh"
    command = ["ssh", "-T", "-o", "BatchMode=yes", *options, "--", host, remote]
    names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
    keys = {name: getattr(security, name) for name in names}
    settings = {"scheduler": scheduler, "keys": keys, "threads": threads}
    # In a session of its own, so that Ctrl-C reaches only the driver.
    process = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
    )
    assert process.stdin is not None
    is_wanted = True

    def watch() -> None:
        assert process.stderr is not None
        with process.stderr:
            said = b"".join(deque(process.stderr, maxlen=5)).decode(errors="replace").strip()
        status = process.wait()
        if is_wanted:
            on_exit(f"the worker on {host} ended with status {status}" + (said and f": {said}"))

    threading.Thread(target=watch, daemon=True).start()
    try:
        with contextlib.suppress(BrokenPipeError):  # `watch` says why
            process.stdin.write(json.dumps(settings).encode() + b"\n")
        yield
    finally:
        is_wanted = False
        process.stdin.close()
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _exit_with_the_driver() -> None:
    sys.stdin.read()
    os._exit(0)


def _serve() -> None:
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_exit_with_the_driver, daemon=True).start()
    logging.disable(logging.ERROR)  # it would bury the reason for an exit

    import asyncio

    import distributed
    from distributed.comm import addressing

    async def work() -> None:
        async with distributed.Worker(
            settings["scheduler"],
            security=distributed.Security(require_encryption=True, **settings["keys"]),
            host=distributed.utils.get_ip(addressing.get_address_host(settings["scheduler"])),
            protocol="tls",
            nthreads=settings["threads"] or None,
            dashboard_address="127.0.0.1:0",
            death_timeout=60,
        ) as running:
            await running.finished()

    asyncio.run(work())


if __name__ == "__main__":
    try:
        _serve()
    except Exception as error:
        print(error, error.__cause__ or "", file=sys.stderr, flush=True)
        os._exit(1)
    os._exit(0)
