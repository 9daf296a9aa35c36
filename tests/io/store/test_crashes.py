"""Whatever stops a run, its store holds a whole checkpoint, and resuming gives the same bits."""

import json
import os
import resource
import signal
import subprocess
import sys
import threading
import time

import pytest
import xarray as xr
from processes import listening_on
from soak import soak
from support import COMMAND, assert_refused, command, stored_paths, study_text, wait_for, write
from xarray.testing import assert_equal, assert_identical

import ruindist as rd
from ruindist.io.store import lock
from ruindist.io.store.folder import LocalFolder


def assert_resumes(study, store, uninterrupted):
    done = stored_paths(store)
    partial = rd.open_result(store)
    assert partial.attrs["status"] == "partial"
    assert_equal(partial, uninterrupted(done))
    assert_equal(partial, xr.open_zarr(store))
    assert_identical(
        rd.simulate(rd.load_study(study), paths=done + 999, store=store), uninterrupted(done + 999)
    )


def test_kill_9_at_random_moments(tmp_path):
    assert soak(tmp_path, kills=5, seed=1)["kills"] == 5


@pytest.mark.parametrize("premiums", ["[1.05, 1.1, 1.2]", "[1, 1.05, 1.1, 1.2]"])
def test_a_crash_before_any_one_file_operation_leaves_the_old_result_or_the_new(
    tmp_path, study, premiums, monkeypatch
):
    later = rd.load_study(write(tmp_path / "later.toml", study_text(premiums))).replace(paths=200)
    old, new = (
        rd.simulate(rd.load_study(study), paths=100, store=tmp_path / "out"),
        rd.simulate(later),
    )
    seen, write_files, remove = [], LocalFolder.write, LocalFolder.remove

    def look():
        """What a crash just now would leave."""
        cube = xr.open_zarr(tmp_path / "out", chunks=None).load()
        assert cube.equals(old) or cube.equals(new)
        seen.append(cube.equals(new))

    def write_one_by_one(folder, files):
        for key, content in files.items():
            write_files(folder, {key: content})
            if not key.startswith(lock.LOCKS):
                look()

    monkeypatch.setattr(LocalFolder, "write", write_one_by_one)
    monkeypatch.setattr(LocalFolder, "remove", lambda *arguments: (remove(*arguments), look()))
    rd.simulate(later, store=tmp_path / "out")
    assert len(seen) > 50
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (False, True)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_running_store_shows_refuses_a_second_writer_and_is_saved_on_a_signal(
    tmp_path, study, endless_run, uninterrupted, stop
):
    out = tmp_path / "out"
    running = endless_run(out, "--workers", 1)
    first = wait_for(lambda: stored_paths(out))
    assert listening_on(running.pid) == set()
    assert "partial" in command("show", out).stdout
    for options in ([], ["--overwrite"]):
        assert_refused(
            command("run", study, "-o", out, *options), "another run is writing", str(running.pid)
        )
    running.send_signal(stop)
    _, said = running.communicate(timeout=60)
    assert (running.returncode, "Traceback" in said, "resumes" in said) == (128 + stop, False, True)
    assert stored_paths(out) > first
    assert_resumes(study, out, uninterrupted)


def test_ctrl_c_stops_even_a_single_very_long_path(tmp_path):
    study = rd.load_study(write(tmp_path / "s.toml", study_text(horizon=9e8)))
    signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # a background job starts with it ignored
    threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        rd.simulate(study, paths=10_000)
    wait_for(
        lambda: not any(thread.name.startswith("ruindist") for thread in threading.enumerate()), 20
    )


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_a_write_that_fails_half_way_leaves_the_last_checkpoint(
    tmp_path, study, endless_run, uninterrupted
):
    running = endless_run(tmp_path / "out", "--workers", 1)
    wait_for(lambda: stored_paths(tmp_path / "out"))
    resource.prlimit(
        running.pid, resource.RLIMIT_FSIZE, (3000, 3000)
    )  # room for chunks, not the root
    _, said = running.communicate(timeout=60)
    assert (running.returncode, "Traceback" in said, "cannot write" in said) == (2, False, True)
    assert_resumes(study, tmp_path / "out", uninterrupted)


def test_a_full_disk_leaves_the_last_result(tmp_path, study, uninterrupted):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    mount = "mkdir -p disk; mount -t tmpfs -o size=1m tmpfs disk"
    if sys.platform != "linux" or subprocess.run([*private, mount], cwd=tmp_path).returncode:
        pytest.skip("cannot mount a small disk")
    script = f"""{mount}
        "$0" run study.toml -o disk/out --paths 100
        cat /dev/zero > disk/filler 2> /dev/null || truncate -s -20000 disk/filler
        "$0" run study.toml -o disk/out --paths 200 || echo "exit $?"
        cp -r disk/out copy"""
    done = subprocess.run([*private, script, COMMAND], cwd=tmp_path, capture_output=True, text=True)
    assert "exit 2" in done.stdout
    assert "No space left" in done.stderr
    assert_identical(
        rd.open_result(tmp_path / "copy"), uninterrupted(stored_paths(tmp_path / "copy"))
    )
    assert_identical(
        rd.simulate(rd.load_study(study), paths=200, store=tmp_path / "copy"), uninterrupted(200)
    )


def test_a_lock_from_another_machine_holds_only_while_it_beats(tmp_path, study, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 2)
    folder, stop = LocalFolder(str(tmp_path / "out")), threading.Event()

    def beat():
        while not stop.wait(0.05):
            claim = {"host": "elsewhere", "machine": "other", "pid": 1, "beat": time.time()}
            folder.write({f"{lock.LOCKS}/1": json.dumps(claim).encode()})

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    wait_for(lambda: folder.read(f"{lock.LOCKS}/1"))
    with pytest.raises(rd.StoreError, match="on elsewhere"):
        rd.simulate(rd.load_study(study), paths=10, store=tmp_path / "out")
    stop.set()
    heart.join()
    assert rd.simulate(rd.load_study(study), paths=10, store=tmp_path / "out").paths.max() == 10


def test_a_writer_that_was_taken_over_stops_writing(tmp_path, endless_run):
    running = endless_run(tmp_path / "out", "--workers", 1)
    wait_for(lambda: stored_paths(tmp_path / "out"))
    write(tmp_path / "out" / lock.LOCKS / "2", "{}")
    assert "taken over" in running.communicate(timeout=60)[1]


def test_a_store_on_s3_is_locked_killed_and_resumed(bucket, study, endless_run, uninterrupted):
    out = f"{bucket}/folder/out.zarr"
    running = endless_run(out, "--workers", 1)
    wait_for(lambda: stored_paths(out))
    assert_refused(command("run", study, "-o", out), "another run is writing")
    running.kill()
    running.wait()
    assert_resumes(study, out, uninterrupted)
    assert command("show", out).stdout.count("total") == 6
    assert_refused(command("run", study, "-o", f"{bucket}/folder"), "something other")
    assert_refused(command("run", study, "-o", "s3://no-such-bucket/out"), "no-such-bucket")
