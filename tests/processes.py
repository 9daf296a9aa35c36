"""Real servers on loopback, each ended by its own process id."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil
from support import wait_for

DASK = str(Path(sys.executable).with_name("dask"))
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening_on(pid):
    process = psutil.Process(pid)
    sockets = [s for each in [process, *process.children(True)] for s in each.net_connections()]
    return {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN}


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *words, **variables):
        with (self.folder / f"{len(self.started)}.log").open("w") as log:
            environment = os.environ | variables
            process = subprocess.Popen(
                list(map(str, words)), stdout=log, stderr=log, env=environment, cwd=self.folder
            )
        process.log = Path(log.name)
        self.started.append(process)
        return process

    def scheduler(self, *options):
        """The process and its address."""
        file = self.folder / f"scheduler-{len(self.started)}.json"
        process = self.start(
            DASK, "scheduler", *LOCAL, "--port", 0, "--scheduler-file", file, *options
        )
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        return process, json.loads(file.read_text())["address"]

    def worker(self, address, *options, **variables):
        process = self.start(
            DASK, "worker", address, *LOCAL, "--no-nanny", "--nthreads", 1, *options, **variables
        )
        wait_for(lambda: "Registered to" in process.log.read_text())
        return process

    def close(self):
        for process in self.started:
            process.kill()
            process.wait()
