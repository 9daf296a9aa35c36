"""Run every example on a page of the manual, in order, in the current folder.

A TOML block is saved under the name in its first line. Of a shell block, the `ruindist` commands
run, in this process, since starting each would take most of the time.
"""

import re
import shlex
import sys
from pathlib import Path

from ruindist.cli import commands


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run(page):
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "toml":
            Path(re.match(r"# (\S+\.toml)\n", code)[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in re.findall(r"^ruindist (.*)", code, re.M) if language == "sh" else ():
            if commands(shlex.split(line, comments=True), standalone_mode=False):
                sys.exit(f"this failed: ruindist {line}")


if __name__ == "__main__":
    run(Path(sys.argv[1]))
