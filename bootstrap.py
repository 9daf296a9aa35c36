"""Install ruindist into .venv, then run an example study or the tests.

python3 bootstrap.py demo
python3 bootstrap.py test [PYTEST ARGUMENT ...]
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PROGRAMS = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
TASKS = {
    "demo": (".", ["ruindist", "run", "ruindist/examples/common-shock.toml", "-o", "demo.zarr"]),
    "test": (".[test]", ["pytest", "--numprocesses=auto", "--maxprocesses=4"]),
}


def python(*words: str) -> int:
    return subprocess.call([str(PROGRAMS / "python"), "-m", *words], cwd=ROOT)


def main(task: str = "", *more: str) -> "int | str":
    if task not in TASKS:
        return __doc__
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ROOT / ".venv", with_pip=True)
    package, command = TASKS[task]
    print("Installing into .venv; the first time takes a minute or two.", file=sys.stderr)
    install = ["pip", "install", "--quiet", "--disable-pip-version-check", "--editable", package]
    return python(*install) or python(*command, *more)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
