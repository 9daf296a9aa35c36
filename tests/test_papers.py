import subprocess
import sys

import pytest
from support import ROOT

PAPERS = ["almaraz_luengo", "gong", "heilpern", "peralta_simon", "zhou"]


@pytest.mark.parametrize("paper", PAPERS)
def test_the_quick_reproduction_holds(paper, tmp_path):
    words = [sys.executable, ROOT / "experiments" / "papers", "--quick", "-o", tmp_path, paper]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "| ---" in (tmp_path / f"{paper}.md").read_text(encoding="utf-8")
