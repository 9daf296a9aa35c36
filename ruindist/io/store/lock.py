"""Allow one writer to a store at a time, on any file system that can create a file exclusively.

Lock files are numbered, and the owner of the highest holds the lock. It rewrites that file every
few seconds as a heartbeat. A new writer takes over from a dead owner by creating the next number,
which only one writer can do.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from ruindist.errors import StoreError
from ruindist.io.store.folder import Folder

LOCKS = ".ruindist-lock"
HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 15.0  # after which an owner on another machine counts as dead


def _machine() -> str:
    """Identify the namespace of process ids: two processes can compare ids only if it is equal."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _is_running(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        is_zombie = process.status() == psutil.STATUS_ZOMBIE
        return not is_zombie and abs(process.create_time() - owner["started"]) < 5
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _parsed(content: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(content or b"{}"))
    except (ValueError, TypeError):
        return {}


class Lock:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._released = folder, threading.Event()
        self._owner: dict[str, Any] = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "token": uuid.uuid4().hex,
            "beat": 0,
        }
        last = max(self._numbers(), default=0)
        if last:
            self._require_dead(f"{LOCKS}/{last}")
        self._number = last + 1
        self._key = f"{LOCKS}/{self._number}"
        if not folder.create(self._key, json.dumps(self._owner).encode()):
            raise StoreError(f"another run has just begun writing to {folder.location}")
        self._heartbeat = threading.Thread(target=self._send_heartbeats, daemon=True)
        self._heartbeat.start()

    def _numbers(self) -> list[int]:
        return [int(name) for name in self._folder.names(LOCKS) if name.isdecimal()]

    def _require_dead(self, key: str) -> None:
        content, deadline = self._folder.read(key), time.monotonic() + SILENCE_SECONDS
        owner = _parsed(content)
        if owner.get("machine") == self._owner["machine"]:
            is_alive = _is_running(owner)
        else:  # clocks differ between machines, so watch for a heartbeat rather than read a time
            while (latest := self._folder.read(key)) == content:
                if content is None or time.monotonic() >= deadline:
                    break
                time.sleep(0.25)
            is_alive, owner = latest not in (content, None), _parsed(latest)
        if is_alive:
            raise StoreError(
                f"another run is writing to {self._folder.location} "
                f"(process {owner.get('pid')} on {owner.get('host')})"
            )

    def _is_held(self) -> bool:
        content = _parsed(self._folder.read(self._key))
        is_latest = max(self._numbers(), default=0) == self._number
        return is_latest and content.get("token") == self._owner["token"]

    def require_held(self) -> None:
        if not self._is_held():
            raise StoreError(
                f"another run has taken over {self._folder.location}, or it was removed"
            )

    def _send_heartbeats(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            self._owner["beat"] += 1
            with contextlib.suppress(Exception):  # a lasting fault shows at the next checkpoint
                if self._is_held():
                    self._folder.write({self._key: json.dumps(self._owner).encode()})

    def release(self) -> None:
        self._released.set()
        self._heartbeat.join()
        if self._is_held():
            names = self._folder.names(LOCKS)
            for name in sorted(names, key=lambda name: name == str(self._number)):  # ours goes last
                self._folder.remove(f"{LOCKS}/{name}")
            self._folder.remove_if_empty(LOCKS)
