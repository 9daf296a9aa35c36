"""A TLS cluster across network namespaces, through faults of the network and of its hosts.

The short form runs with RUINDIST_TEST_NETWORK=1, and both forms with RUINDIST_TEST_SYSTEM=1.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import time

import pytest
from namespaces import Network
from processes import DASK
from support import COMMAND, ROOT, stored_paths, wait_for, write
from xarray.testing import assert_equal

import ruindist as rd

LONG = os.environ.get("RUINDIST_TEST_SYSTEM") == "1"
SHORT = LONG or os.environ.get("RUINDIST_TEST_NETWORK") == "1"
OPTIONS = ["--tls-ca-file", "tls/tls.crt", "--tls-cert", "tls/tls.crt", "--tls-key", "tls/tls.key"]
OPTIONS += ["--protocol", "tls", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A driver, a scheduler and workers, each on a host with its own copy of the certificate."""

    def __init__(self, network, workers, study):
        self.network = network
        try:
            self.driver = network.add_host()
        except OSError as error:
            pytest.skip(str(error))
        self.scheduler, *self.workers = (network.add_host() for _ in range(workers + 1))
        self.address, self.store = f"tls://{self.scheduler.address}:8786", self.driver.files / "out"
        script, tls = ROOT / "cluster" / "make-certificate.sh", study.parent / "tls"
        subprocess.run([script, tls], check=True, capture_output=True)
        for host in network.hosts:
            shutil.copytree(tls, host.files / "tls")
        recipe = (ROOT / "cluster" / "scheduler.toml").read_text()
        recipe = recipe.replace("tls://scheduler.example.org:8786", self.address)
        write(self.driver.files / "cluster.toml", recipe)
        shutil.copy(study, self.driver.files)

    def start(self, workers):
        """Start the scheduler and workers. A dask worker never outlives its scheduler."""
        self.scheduler.start(DASK, "scheduler", "--host", self.scheduler.address, *OPTIONS)
        for host in workers:
            host.start(
                *(DASK, "worker", self.address, "--host", host.address, *OPTIONS),
                *("--no-nanny", "--nthreads", 1),
            )
        wait_for(lambda: "Scheduler at" in self.scheduler.log)

    def run(self, paths):
        words = ["run", "study.toml", "-o", "out", "--cluster", "cluster.toml", "--paths", paths]
        return self.driver.start(COMMAND, *words, "--wait", 120)

    def advance(self, running):
        """Wait until the driver has stored more paths than it has now."""
        done = self.paths()

        def has_advanced():
            time.sleep(0.3)  # Reading the store takes the router's processor time.
            return running.poll() is not None or self.paths() > done

        wait_for(has_advanced, 180)
        assert running.poll() is None, self.driver.log

    def result(self):
        # Opening the store in place would resolve its path to this host's folder of that name.
        copy = self.network.folder / "copy"
        shutil.rmtree(copy, ignore_errors=True)
        return shutil.copytree(self.store, copy)

    def paths(self):
        with contextlib.suppress(OSError):  # It is absent, or a checkpoint is being written.
            return stored_paths(self.result())
        return 0

    def wait_until_dropped(self, host):
        removal = f"Remove worker addr: tls://{host.address}:"
        wait_for(lambda: removal in self.scheduler.log, 180)


@pytest.fixture
def network(tmp_path):
    if not all(map(shutil.which, ("ip", "unshare", "nsenter", "openssl"))):
        pytest.skip("needs iproute2, util-linux and openssl")
    with contextlib.closing(Network(tmp_path)) as made:
        yield made


def assert_ends_with_the_local_result(cluster, running, study):
    running.send_signal(signal.SIGINT)
    assert running.wait(60) == 130, cluster.driver.log
    cube = rd.open_result(cluster.result())
    paths = int(cube.paths.min())
    assert paths > 0
    assert_equal(cube, rd.simulate(rd.load_study(study), paths=paths))


@pytest.mark.skipif(not SHORT, reason="makes network namespaces")
def test_a_lossy_network_a_partition_and_a_killed_host_change_no_bit(network, study):
    cluster = Cluster(network, 2, study)
    network.loss, network.delay = 0.02, 0.002
    cluster.start(cluster.workers)
    running = cluster.run(10**11)
    wait_for(lambda: all("Registered to" in host.log for host in cluster.workers))
    cluster.advance(running)
    network.cut_off = {cluster.workers[0]}
    wait_for(lambda: network.blocked > 2)
    network.cut_off = set()
    cluster.workers[1].kill()
    cluster.wait_until_dropped(cluster.workers[1])
    cluster.advance(running)
    wait_for(lambda: network.lost and network.delayed)
    assert_ends_with_the_local_result(cluster, running, study)


@pytest.mark.skipif(not LONG, reason="takes minutes")
def test_ten_hosts_give_the_local_bits_through_every_fault(network, study):
    cluster = Cluster(network, 8, study)
    workers = cluster.workers
    cluster.start(workers)
    running = cluster.run(10**11)
    wait_for(lambda: all("Registered to" in host.log for host in workers))

    def go_on():
        # Paths are stored in order, so storing more shows that lost blocks were run again.
        # The first checkpoint may hold work from before the fault.
        cluster.advance(running)
        cluster.advance(running)

    go_on()
    for host in workers:  # The router and the scheduler share the cores with all of them.
        os.setpriority(os.PRIO_PROCESS, host.started[0].pid, 8)
    assert [host for host in network.hosts if (host.files / "out").exists()] == [cluster.driver]

    network.loss, network.delay = 0.05, 0.05
    go_on()
    wait_for(lambda: network.lost > 50)
    network.loss, network.delay = 0.01, 0.005

    for side in (set(workers[:3]), {cluster.driver}):  # two partitions that heal
        network.cut_off, enough = side, network.blocked + 12 * len(side)
        wait_for(lambda enough=enough: network.blocked > enough)
        network.cut_off = set()
        go_on()

    network.cut_off = set(workers[:2])  # one that does not
    for host in workers[:2]:
        cluster.wait_until_dropped(host)
    go_on()

    workers[2].kill()
    cluster.wait_until_dropped(workers[2])
    go_on()

    for host in (cluster.scheduler, *workers[3:]):
        host.kill()
    wait_for(lambda: "no answer from its scheduler" in cluster.driver.log)
    cluster.start(workers[3:])
    go_on()
    assert_ends_with_the_local_result(cluster, running, study)
