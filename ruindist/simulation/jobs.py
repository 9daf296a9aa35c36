"""Divide cells among jobs. The cells of one job share their random numbers and much of their work."""

import math
from collections.abc import Iterator

import numpy as np

from ruindist.simulation.job import Job
from ruindist.simulation.tallies.sums import Totals
from ruindist.simulation.work import plan_of
from ruindist.study.study import Study

_CELLS_PER_JOB = 24
_WEIGHTED_CELLS_PER_JOB = 8  # they share only their baseline, and each has large tables
_LINES_PER_JOB = 200
_ENTRIES_PER_JOB = 500_000


def most_cells(study: Study) -> int:
    most = _WEIGHTED_CELLS_PER_JOB if study.estimator.name == "importance" else _CELLS_PER_JOB
    by_lines = _LINES_PER_JOB // len(study.lines)
    return max(min(most, by_lines, _ENTRIES_PER_JOB // study.thresholds.size), 1)


def cells_by_job(study: Study, cells: list[int]) -> Iterator[list[int]]:
    for group in np.array_split(cells, math.ceil(len(cells) / most_cells(study))):
        yield group.tolist()


def job_for(totals: Totals, cells: list[int]) -> Job:
    study = totals.study
    heads = [study.grid.cells[cell].baseline or 0 for cell in cells] if study.grid.baseline else []
    needed = list(dict.fromkeys(cells + heads))
    plans = [plan_of(study).cells[cell] for cell in needed]
    baselines = [needed.index(head) for head in heads]
    kept = totals.replicates, totals.tallies, study.estimator.tilt
    return Job(study.settings.seed, study.thresholds, plans, range(len(cells)), baselines, *kept)
