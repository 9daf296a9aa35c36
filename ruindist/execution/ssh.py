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
from collections.abc import Iterator, Sequence
from typing import Any


@contextlib.contextmanager
def worker(
    host: str, options: Sequence[str], python: str, scheduler: str, security: Any, threads: int
) -> Iterator[None]:
    home, path = ("~/", python[2:]) if python.startswith("~/") else ("", python)
    remote = f"{home}{shlex.quote(path)} -m ruindist.execution.ssh"
    command = ["ssh", "-T", "-o", "BatchMode=yes", *options, "--", host, remote]
    names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
    keys = {name: getattr(security, name) for name in names}
    settings = {"scheduler": scheduler, "keys": keys, "threads": threads}
    # In a session of its own, so that Ctrl-C reaches only the driver.
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0, start_new_session=True
    )
    assert process.stdin is not None
    try:
        with contextlib.suppress(BrokenPipeError):  # ssh has said why
            process.stdin.write(json.dumps(settings).encode() + b"\n")
        yield
    finally:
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
    logging.disable(logging.ERROR)  # it would land on the driver's terminal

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
    _serve()
    os._exit(0)
