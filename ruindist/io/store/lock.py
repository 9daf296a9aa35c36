"""One writer to a store at a time, on any file system that can create a file exclusively.

Claims are numbered files, and the highest holds the store. Its owner rewrites it every few seconds.
To take over from a dead owner is to create the next number, which only one newcomer can do.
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
BEAT_SECONDS = 2.0
SILENCE_SECONDS = 15.0  # after which an owner on another machine counts as dead


def _machine() -> str:
    """Equal only where process numbers mean the same."""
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


def _parsed(claim: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(claim or b"{}"))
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
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _numbers(self) -> list[int]:
        return [int(name) for name in self._folder.names(LOCKS) if name.isdecimal()]

    def _require_dead(self, key: str) -> None:
        claim, deadline = self._folder.read(key), time.monotonic() + SILENCE_SECONDS
        owner = _parsed(claim)
        if owner.get("machine") == self._owner["machine"]:
            is_alive = _is_running(owner)
        else:  # clocks differ between machines, so watch for a beat rather than read a time
            while (latest := self._folder.read(key)) == claim:
                if claim is None or time.monotonic() >= deadline:
                    break
                time.sleep(0.25)
            is_alive, owner = latest not in (claim, None), _parsed(latest)
        if is_alive:
            raise StoreError(
                f"another run is writing to {self._folder.location} "
                f"(process {owner.get('pid')} on {owner.get('host')})"
            )

    def _is_held(self) -> bool:
        claim = _parsed(self._folder.read(self._key))
        is_latest = max(self._numbers(), default=0) == self._number
        return is_latest and claim.get("token") == self._owner["token"]

    def require_held(self) -> None:
        if not self._is_held():
            raise StoreError(
                f"another run has taken over {self._folder.location}, or it was removed"
            )

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            self._owner["beat"] += 1
            with contextlib.suppress(Exception):  # a lasting fault shows at the next checkpoint
                if self._is_held():
                    self._folder.write({self._key: json.dumps(self._owner).encode()})

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        if self._is_held():
            names = self._folder.names(LOCKS)
            for name in sorted(names, key=lambda name: name == str(self._number)):  # ours goes last
                self._folder.remove(f"{LOCKS}/{name}")
            self._folder.remove_if_empty(LOCKS)
