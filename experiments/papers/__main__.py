"""Reproduce the five papers: python experiments/papers [--quick] [-o FOLDER] [PAPER ...]

Writes a Markdown page for each, with its figures, and exits 1 if any claim on a page fails.
"""

import argparse
import importlib
import sys
from pathlib import Path

from reporting import Page

PAPERS = ("almaraz_luengo", "gong", "heilpern", "peralta_simon", "zhou")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=" ".join(PAPERS))
    parser.add_argument("--quick", action="store_true", help="fewer paths, and no pictures")
    parser.add_argument("-o", "--output", type=Path, default=Path("reproductions"))
    options, faults = parser.parse_args(), []
    if not set(options.papers) <= set(PAPERS):
        parser.error(f"the papers are: {' '.join(PAPERS)}")
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.papers or PAPERS:
        page = Page(name, options.output, options.quick)
        importlib.import_module(name).reproduce(page)
        text = "\n\n".join(page.parts) + "\n"
        (options.output / f"{name}.md").write_text(text, encoding="utf-8")
        print(text)
        faults += [f"{name}: FAILED: {claim}" for claim in page.faults]
    return "\n".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main())
