"""The package is laid out as docs/architecture.md says."""

import ast
import graphlib
import re
import subprocess
import sys

from support import ROOT

PACKAGE = ROOT / "ruindist"


def documented_rows():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.split("| In `ruindist/` |")[1].split("\n\n")[0]
    cells = [line.split("|")[1] for line in table.splitlines()[2:]]
    return {
        name.replace("/", "."): row
        for row, cell in enumerate(cells)
        for name in re.findall(r"`([\w/]+)(?:/|\.py)`", cell)
    }


def module_of(file):
    return ".".join(file.relative_to(PACKAGE).with_suffix("").parts)


MODULES = {module_of(file): file for file in PACKAGE.rglob("*.py")}


def part_of(module):
    return ".".join(module.split(".")[: 2 if module.startswith("io.") else 1])


def run_time_nodes(node):
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from (child, *run_time_nodes(child))


def own_imports(walk=ast.walk):
    """Each module with a dotted name that it takes from the package, even inside a function."""
    for module, file in MODULES.items():
        for node in walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{file} has a relative import"
                stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = (stem + alias.name for alias in node.names)
                yield from (
                    (module, x.removeprefix("ruindist."))
                    for x in names
                    if x.startswith("ruindist.")
                )


def test_the_table_lists_every_part():
    assert documented_rows().keys() == set(map(part_of, MODULES)) - {"io.__init__"}


def test_imports_run_down_the_table():
    rows = documented_rows()
    pairs = {(part_of(module), part_of(name)) for module, name in own_imports()}
    assert ("model", "kernels") in pairs
    assert not [(a, b) for a, b in pairs if a != b and rows[b] <= rows[a]]


def test_no_modules_import_each_other():
    graph = graphlib.TopologicalSorter()
    for module, name in own_imports(run_time_nodes):
        graph.add(module, name if name in MODULES else name.rpartition(".")[0])
    assert len(list(graph.static_order())) > 200  # a cycle raises an error that lists it


def test_no_private_name_is_imported():
    assert not [(file, name) for file, name in own_imports() if "._" in name]


def test_a_plain_run_loads_no_other_method():
    probe = """
import sys, ruindist as rd, ruindist.runner
from ruindist.execution.choice import pool_source
model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=2)
cube = ruindist.runner.run_study(rd.Study(model, capital=50, horizon=1, paths=100), pool_source())
assert "importance" in cube.attributes["advice"]
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    others = {"ruindist.simulation.importance.plan", "ruindist.formulas.cell", "pandas"}
    assert not others.intersection(done.stdout.split())
