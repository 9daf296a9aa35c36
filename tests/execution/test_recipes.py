"""The files in cluster/. SSH and SLURM run for real where RUINDIST_TEST_SYSTEM=1 allows installing them."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib

import kubernetes_validate
import psutil
import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker
from processes import free_port, listening_on
from support import ROOT, assert_refused, command, stored_paths, wait_for, write
from xarray.testing import assert_equal

import ruindist as rd
from ruindist.cli.run import run
from ruindist.execution.recipes import Scheduler, load_recipe

CLUSTER = ROOT / "cluster"
opt_in = pytest.mark.skipif(
    os.environ.get("RUINDIST_TEST_SYSTEM") != "1", reason="installs system packages"
)


def local(name, tmp_path, *replacements):
    text = 'host = "127.0.0.1"\n' + (CLUSTER / name).read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return write(tmp_path / name, text)


@pytest.mark.parametrize(
    ("name", "directive"),
    [("slurm.toml", "#SBATCH --cpus-per-task=16"), ("pbs.toml", "#PBS -l select=1:ncpus=16")],
)
def test_a_batch_recipe_gives_a_job_script_whose_worker_uses_tls(
    tmp_path, monkeypatch, name, directive
):
    monkeypatch.chdir(tmp_path)
    with load_recipe(local(name, tmp_path)).cluster() as cluster:
        script = cluster.job_script()
        assert listening_on(os.getpid()) == {"127.0.0.1"}
        words = shlex.split(script.strip().splitlines()[-1])
        worker = dask_worker.main.make_context("worker", words[3:]).params
        assert os.stat(worker["tls_key"]).st_mode & 0o077 == 0
    assert directive in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    assert worker["scheduler"].startswith("tls://127.0.0.1")
    assert (worker["nthreads"], worker["dashboard_address"]) == (16, "127.0.0.1:0")


def test_the_kubernetes_manifest_is_valid_and_its_commands_parse():
    commands = {
        "dask scheduler": dask_scheduler.main,
        "dask worker": dask_worker.main,
        "ruindist run": run,
    }
    for resource in yaml.safe_load_all((CLUSTER / "kubernetes" / "cluster.yaml").read_text()):
        kubernetes_validate.validate(resource, "1.33", strict=True)
        for container in (
            resource.get("spec", {}).get("template", {}).get("spec", {}).get("containers", [])
        ):
            words = container["command"]
            options, *_ = (
                commands.pop(" ".join(words[:2]))
                .make_parser(run.make_context("run", ["x"]))
                .parse_args(words[2:])
            )
            assert options.get("cluster") or (
                options["tls_key"] and "127.0.0.1" in options["dashboard_address"]
            )
        if "data" in resource:
            recipe = tomllib.loads(resource["data"]["cluster.toml"])
            assert recipe.keys() - {"type"} <= Scheduler.model_fields.keys()
    assert not commands


def test_another_machine_needs_tls_unless_that_is_waived():
    address = "tcp://scheduler.example.org:8786"  # only checked, never contacted
    with pytest.raises(rd.StudyError, match="without TLS"):
        Scheduler(address=address)
    assert Scheduler(address=address, insecure=True).insecure


def test_mistakes_in_a_cluster_file(tmp_path, study):
    misspelt = local("slurm.toml", tmp_path, ("max_jobs", "max_job"))
    assert_refused(
        command("run", study, "--cluster", misspelt), "slurm.toml", "did you mean 'max_jobs'"
    )
    assert_refused(command("run", study, "--cluster", misspelt, "--workers", 2), "only one of")
    if not shutil.which("qsub"):
        assert_refused(
            command("run", study, "--cluster", local("pbs.toml", tmp_path), cwd=tmp_path), "qsub"
        )


def install(program, *packages):
    if not shutil.which(program):
        subprocess.run(["apt-get", "update"], check=True)
        subprocess.run(["apt-get", "install", "--yes", *packages], check=True)


def over_ssh(tmp_path, processes, python):
    """Start a real sshd, and return it with a cluster file for two hosts behind it."""
    install("sshd", "openssh-server")
    os.makedirs("/run/sshd", exist_ok=True)
    key, port = tmp_path / "key", free_port()
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    settings = [
        f"ListenAddress=127.0.0.1:{port}",
        f"AuthorizedKeysFile={key}.pub",
        "StrictModes=no",
        "PidFile=none",
    ]
    server = processes.start(
        shutil.which("sshd"), "-De", "-f", "/dev/null", "-h", key, *(f"-o{x}" for x in settings)
    )
    wait_for(lambda: listening_on(server.pid))
    known = write(tmp_path / "known", f"[127.0.0.1]:{port} {key.with_suffix('.pub').read_text()}")
    recipe = local(
        "ssh.toml",
        tmp_path,
        ('"node1.example.org", "node2.example.org"', '"127.0.0.1", "127.0.0.1"'),
        ("~/ruindist/.venv/bin/python", str(python)),
        (
            "# threads = 8",
            f'threads = 1\nssh_options = ["-p{port}", "-i{key}", "-oUserKnownHostsFile={known}"]',
        ),
    )
    return server, recipe


@opt_in
def test_an_ssh_host_whose_clock_is_behind_joins(tmp_path, study, processes, uninterrupted):
    install("faketime", "faketime")
    late = f'#!/bin/sh\nexec faketime -f -1h env PYTHONPATH="{ROOT}" "{sys.executable}" "$@"\n'
    write(tmp_path / "python", late).chmod(0o755)
    _, recipe = over_ssh(tmp_path, processes, tmp_path / "python")
    assert_equal(rd.simulate(rd.load_study(study), paths=5000, cluster=recipe), uninterrupted(5000))


@opt_in
def test_ssh_hosts_that_cannot_start_a_worker_say_why(tmp_path, study, processes):
    _, recipe = over_ssh(tmp_path, processes, tmp_path / "absent")
    with pytest.raises(rd.ClusterError, match=r"no host is left.*127\.0\.0\.1.*absent"):
        rd.simulate(rd.load_study(study), cluster=recipe)


@opt_in
def test_ssh_workers_run_and_end_with_the_driver(tmp_path, processes, endless_run, uninterrupted):
    python = f'#!/bin/sh\nPYTHONPATH="{ROOT}" exec "{sys.executable}" "$@"\n'
    write(tmp_path / "python", python).chmod(0o755)
    server, recipe = over_ssh(tmp_path, processes, tmp_path / "python")
    running = endless_run(tmp_path / "out", "--cluster", recipe)
    wait_for(lambda: stored_paths(tmp_path / "out"))
    assert listening_on(running.pid) | listening_on(server.pid) == {"127.0.0.1"}
    workers = [
        p for p in psutil.Process(server.pid).children(True) if "ruindist" in " ".join(p.cmdline())
    ]
    running.kill()
    assert len(workers) >= 2
    assert psutil.wait_procs(workers, 60)[1] == []
    assert_equal(rd.open_result(tmp_path / "out"), uninterrupted(stored_paths(tmp_path / "out")))


def on_slurm(tmp_path, commands, *replacements):
    """Run shell commands beside a real one-node SLURM, with slurm.toml made small."""
    install("slurmctld", "slurmctld", "slurmd", "slurm-client", "munge", "iproute2")
    small = ("cores = 16", "cores = 1"), ("max_jobs = 20", "max_jobs = 1"), ("4GB", "2GB")
    local("slurm.toml", tmp_path, *small, *replacements)
    environment = os.environ | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    alone = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    words = [*alone, "bash", ROOT / "tests" / "execution" / "one-node-slurm.sh", commands]
    done = subprocess.run(
        words, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    assert not keys_in(tmp_path)


def keys_in(folder):
    return [x for x in folder.rglob("*") if x.is_file() and b"PRIVATE KEY" in x.read_bytes()]


@opt_in
def test_slurm_runs_the_driver_and_replaces_a_job_of_several_processes(
    tmp_path, study, uninterrupted
):
    paths, script = 30_000_000, shlex.quote(str(CLUSTER / "driver.sbatch"))
    commands = f"""
        driver=$(sbatch --parsable {script} study.toml out slurm.toml --paths {paths})
        await '[ -e out/zarr.json ]'
        lost=$(workers)
        scancel "$lost"
        ruindist show out | grep partial
        await '[ -n "$(workers | grep -vx "$lost")" ]'
        await '[ -z "$(squeue --noheader --jobs "$driver" --states R,PD,CG)" ]'
        scontrol show job "$driver" | grep ExitCode=0:0
        test -z "$(workers)"
    """
    on_slurm(tmp_path, commands, ("cores = 1", "cores = 2\nprocesses = 2"))
    assert_equal(rd.open_result(tmp_path / "out"), uninterrupted(paths))


# While the partition is down jobs wait, and while it drains sbatch refuses them.
START_AND_LOSE_A_WAITING_JOB = """
    scontrol update PartitionName=all State=DOWN
    ruindist run study.toml -o out --cluster slurm.toml --paths 100000 2> said &
    driver=$!
    await '[ -n "$(workers)" ]'
    scontrol update PartitionName=all State={state}
    lost=$(workers)
    scancel "$lost"
"""


@opt_in
@pytest.mark.parametrize(
    ("state", "shown"), [("DOWN", "ended before a worker connected"), ("DRAIN", "sbatch: error")]
)
def test_slurm_replaces_a_job_that_never_ran_or_was_refused(
    tmp_path, study, uninterrupted, state, shown
):
    commands = (
        START_AND_LOSE_A_WAITING_JOB.format(state=state)
        + f"""
        await 'grep -q "{shown}" said'
        scontrol update PartitionName=all State=UP
        wait $driver
        test -z "$(workers)"
    """
    )
    on_slurm(tmp_path, commands)
    assert_equal(rd.open_result(tmp_path / "out"), uninterrupted(100_000))


@opt_in
def test_slurm_that_goes_on_refusing_jobs_ends_the_run_with_its_error(tmp_path, study):
    commands = START_AND_LOSE_A_WAITING_JOB.format(state="DRAIN") + "wait $driver || test $? = 2"
    on_slurm(tmp_path, commands)
    last = (tmp_path / "said").read_text().splitlines()[-1]
    assert "no job is left" in last
    assert "sbatch: error" in last


@pytest.fixture
def slow_queue(tmp_path, monkeypatch):
    """Stand-ins for SLURM's commands. No job starts, and cancelling one takes two seconds."""
    (folder := tmp_path / "bin").mkdir()
    scripts = {
        "sbatch": "echo 7 > queue; echo Submitted batch job 7",
        "squeue": "cat queue",
        "scancel": 'sleep 2; test "$1" = 7 && rm queue',
    }
    for name, text in scripts.items():
        write(folder / name, f"#!/bin/sh\n{text}\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "queue"


def test_ctrl_c_waits_for_jobs_to_be_cancelled_and_leaves_no_key(tmp_path, slow_queue, endless_run):
    running = endless_run(tmp_path / "out", "--cluster", local("slurm.toml", tmp_path))
    assert "no workers" in running.stderr.readline()
    assert slow_queue.exists()
    assert keys_in(tmp_path)
    running.send_signal(signal.SIGINT)
    assert running.wait(60) == 130
    assert not slow_queue.exists()
    assert not keys_in(tmp_path)


def test_a_batch_cluster_starts_off_the_main_thread(tmp_path):
    script = """
import concurrent.futures, sys
from ruindist.execution.recipes import load_recipe
def start():
    with load_recipe(sys.argv[1]).cluster() as cluster:
        return cluster.scheduler_address
print(concurrent.futures.ThreadPoolExecutor().submit(start).result())
"""
    words = [sys.executable, "-c", script, local("slurm.toml", tmp_path)]
    assert subprocess.check_output(words, cwd=tmp_path, text=True).startswith("tls://127.0.0.1")


def test_a_batch_cluster_leaves_ctrl_c_as_it_was(tmp_path):
    script = """
import signal, sys
from ruindist.execution.recipes import load_recipe
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
with load_recipe(sys.argv[1]).cluster():
    print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    words = [sys.executable, "-c", script, local("pbs.toml", tmp_path)]
    assert subprocess.check_output(words, cwd=tmp_path, text=True).strip() == "True"
