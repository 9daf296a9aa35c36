import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from support import DATA, command
from xarray.testing import assert_identical

import ruindist as rd
from ruindist.kernels.compiler import kernel as native
from ruindist.kernels.compiler import lowering as compiler
from ruindist.simulation.schedule import Schedule
from ruindist.simulation.simulator import Simulator
from ruindist.simulation.tallies.registry import empty_totals

STUDIES = ["common-shock", "markov-waits", "theorem-1"]
on_x86 = pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="names x86 features"
)


@on_x86
def test_every_loop_over_events_is_vector_code():
    kernels = set()
    for name in STUDIES:
        schedule = Schedule(empty_totals(rd.load_study(DATA / "acceptance" / f"{name}.toml"), 0))
        while block := schedule.next_block(1, 1e6):
            steps = Simulator(block.job).program._steps.values()
            kernels |= {(step.call.kernel, step.call.signature) for step in steps}
    assert len(kernels) >= 18
    target = native.target_machine() and native.llvm.Target.from_default_triple()
    machine = target.create_target_machine(cpu="haswell")
    for kernel, signature in kernels:
        assembly = machine.emit_assembly(
            compiler.to_module(kernel.function, signature, native.HELPERS)
        )
        wide = len(re.findall(r"^\s+v(?!mov|broadcast|pbroadcast)\w+\s.*%ymm", assembly, re.M))
        scalar = len(re.findall(r"^\s+v(add|sub|mul|fmadd\d+|max|min)s[sd]\s", assembly, re.M))
        assert wide > scalar, kernel
        assert "call" not in assembly, kernel


@on_x86
def test_a_cpu_without_avx_or_fma_gives_the_same_bits(tmp_path):
    plain = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    for name in [*STUDIES, "hundred-claims"]:
        study = DATA / "acceptance" / f"{name}.toml"
        assert (
            command("run", study, "-o", tmp_path / name, "--paths", 3000, env=plain).returncode == 0
        )
        assert_identical(
            rd.open_result(tmp_path / name), rd.simulate(rd.load_study(study), paths=3000)
        )


PROBE = """
import sys, numpy as np
from ruindist.kernels import tiles
from ruindist.kernels.tallies import tally
values = np.ones(16, np.int32)
tally.clear(np.zeros(1, tiles.BATCH), 16, values)
print(values.sum(), "numba" in sys.modules)
"""


def probe(cache):
    environment = os.environ | {"RUINDIST_CACHE": str(cache)}
    return subprocess.check_output(
        [sys.executable, "-c", PROBE], env=environment, text=True
    ).strip()


def test_the_cache_spares_numba_and_survives_damage(tmp_path):
    assert [probe(tmp_path), probe(tmp_path)] == ["0 True", "0 False"]
    (file,) = tmp_path.glob("*/*")
    file.write_bytes(file.read_bytes()[:-9])
    assert [probe(tmp_path), probe(tmp_path)] == ["0 True", "0 False"]


def test_kernels_run_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    assert probe(tmp_path / "file" / "cache") == "0 True"


def test_a_kernel_refuses_an_array_of_another_type():
    from ruindist.kernels import tiles
    from ruindist.kernels.tallies import tally

    with pytest.raises(TypeError, match="int32"):
        tally.clear(np.zeros(1, tiles.BATCH), 16, np.ones(16))


def test_a_numba_whose_internals_have_changed_is_named(tmp_path):
    broken = "import numba.core.typing.templates as t; del t.AbstractTemplate" + PROBE
    environment = os.environ | {"RUINDIST_CACHE": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", broken], env=environment, capture_output=True, text=True
    )
    assert "cannot compile its kernels with numba" in done.stderr.splitlines()[-1]
