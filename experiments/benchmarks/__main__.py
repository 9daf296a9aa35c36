"""Measure the figures of docs/performance.md: python experiments/benchmarks [PART ...]

Run it on an idle machine. It stops at the first wrong answer.
"""

import logging
import os
import sys

import automatic
import book
import command_line
import dynamics
import formulas
import large_cluster
import llvmlite.binding
import rare
import reading
import rivals
import scaling
import schemes

PARTS = {
    part.__name__: part
    for part in (
        *(rivals.scalar_loops, rivals.floor, rivals.aggregate, schemes.schemes),
        *(scaling.thresholds, scaling.grids, scaling.tenfold, scaling.cores, scaling.driver),
        large_cluster.sleeping_workers,
        *(
            book.programme,
            book.attachments,
            dynamics.dynamics,
            formulas.formulas,
            rare.importance,
            automatic.precision,
            reading.reading,
        ),
        *(command_line.start_up, command_line.memory, command_line.ctrl_c),
    )
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(f"the parts are: {' '.join(PARTS)}")
    logging.getLogger("ruindist").disabled = True  # its advice on few ruins
    print(
        f"{os.cpu_count()} cores ({llvmlite.binding.get_host_cpu_name()}), Python {sys.version.split()[0]}\n"
    )
    print("| Measure | Figure |\n|---|---|")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
