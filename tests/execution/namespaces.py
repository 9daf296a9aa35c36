"""Hosts in network namespaces, joined by a router that can lose and delay their packets.

Each host has a TUN device, and the router carries IP packets between those. It needs no netem,
which some kernels lack, and adds nothing to the machine's own network. The namespaces have no
names, so they vanish with their processes.
"""

import heapq
import itertools
import os
import random
import select
import socket
import subprocess
import sys
import threading
import time

# Runs in the new namespaces. It hands its TUN device to the router, and lives as long as that does.
_HOLDER = """
import fcntl, os, socket, struct, subprocess, sys
router, address, folder = socket.socket(fileno=int(sys.argv[1])), *sys.argv[2:]
device = os.open("/dev/net/tun", os.O_RDWR)
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x1, 0x1000
fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", b"tun0", IFF_TUN | IFF_NO_PI))
for step in ("link set lo up", f"address add {address}/24 dev tun0", "link set tun0 up"):
    subprocess.run(["ip", *step.split()], check=True)
subprocess.run(["mount", "-t", "tmpfs", "private", folder], check=True)
socket.send_fds(router, [b"."], [device])
router.recv(1)
"""


class Host:
    """Has its own address, and an empty file system of its own in place of `folder`."""

    def __init__(self, address, folder):
        self.address, self.folder, self.started = address, folder, []
        self._link, theirs = socket.socketpair()
        with theirs:
            words = [sys.executable, "-Sc", _HOLDER, str(theirs.fileno()), address, folder]
            self._holder = subprocess.Popen(
                ["unshare", "--net", "--mount", *words], pass_fds=[theirs.fileno()]
            )
        _, devices, *_ = socket.recv_fds(self._link, 1, 1)
        if not devices:
            self._holder.wait()
            raise OSError("cannot make a network namespace with a TUN device")
        self.device = devices[0]
        self.files = type(folder)(f"/proc/{self._holder.pid}/root{folder}")  # as seen from outside

    def start(self, *words, **variables):
        enter = ["nsenter", f"--target={self._holder.pid}", "--net", "--mount"]
        own = {"HOME": str(self.folder), "TMPDIR": str(self.folder)}
        with (self.files / "log").open("a") as log:
            process = subprocess.Popen(
                [
                    *enter,
                    "setpriv",
                    "--pdeathsig=KILL",
                    "env",
                    f"--chdir={self.folder}",
                    *map(str, words),
                ],
                env=os.environ | own | variables,
                stdout=log,
                stderr=log,
            )
        self.started.append(process)
        return process

    @property
    def log(self):
        return (self.files / "log").read_text()

    def kill(self):
        for process in self.started:
            process.kill()
            process.wait()

    def close(self):
        self.kill()
        self._link.close()
        self._holder.wait()
        os.close(self.device)


class Network:
    def __init__(self, folder):
        self.folder, self.hosts = folder, []
        self.cut_off = set()  # hosts that can reach only each other
        self.loss, self.delay = 0.0, 0.0  # a probability, and a mean in seconds
        self.lost = self.delayed = self.blocked = 0  # packets
        self._is_open = True
        self._router = threading.Thread(target=self._route, daemon=True)
        self._router.start()

    def add_host(self):
        self.hosts.append(Host(f"10.77.0.{len(self.hosts) + 1}", self.folder))
        return self.hosts[-1]

    def _route(self):
        chance, order, held = random.Random(1), itertools.count(), []
        while self._is_open:
            by_device = {host.device: host for host in self.hosts}
            by_address = {socket.inet_aton(host.address): host for host in by_device.values()}
            pause = max(held[0][0] - time.monotonic(), 0) if held else 0.05
            for device in select.select(by_device, [], [], min(pause, 0.05))[0]:
                packet = os.read(device, 65536)
                if packet[0] >> 4 != 4 or not (target := by_address.get(packet[16:20])):
                    continue
                if (by_device[device] in self.cut_off) != (target in self.cut_off):
                    self.blocked += 1
                elif chance.random() < self.loss:
                    self.lost += 1
                else:
                    self.delayed += self.delay > 0
                    due = time.monotonic() + self.delay * chance.uniform(0.5, 1.5)
                    heapq.heappush(held, (due, next(order), target.device, packet))
            while held and held[0][0] <= time.monotonic():
                os.write(*heapq.heappop(held)[2:])

    def close(self):
        self._is_open = False
        self._router.join()
        for host in self.hosts:
            host.close()
