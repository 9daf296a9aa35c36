"""Installed away from the checkout, the package runs a bundled example."""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from support import ROOT


def run(*words, **options):
    return subprocess.run(
        list(map(str, words)), check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_an_example(tmp_path, route):
    if route == "git" and not shutil.which("git"):
        pytest.skip("needs git")
    source = tmp_path / "source"
    shutil.copytree(ROOT / "ruindist", source / "ruindist")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    # The dependencies are borrowed, so that nothing is downloaded; their .pth files are not read.
    packages = run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    with open(f"{packages}/borrowed.pth", "w") as file:
        file.write(sysconfig.get_path("purelib"))
    if route == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        for words in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=x", "-c", "user.email=x@example.org", "commit", "-m", "x"],
        ):
            run("git", *words, cwd=source)
        target = f"git+file://{source}"
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        target,
    )
    shutil.rmtree(source)
    assert run(python, "-c", "import ruindist; print(ruindist.__file__)", cwd=tmp_path).startswith(
        packages
    )
    command = python.with_name("ruindist")
    run(command, "example", "classical", "-o", "study.toml", cwd=tmp_path)
    assert run(command, "run", "study.toml", "-o", "out.zarr", cwd=tmp_path).count("total") == 9
