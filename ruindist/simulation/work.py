"""How far each cell's paths go, how much work that is, and whether it can be done."""

import functools
import math
import weakref
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ruindist.core import limits
from ruindist.core.failures import naming_failures
from ruindist.errors import StudyError, within
from ruindist.model.arrivals.base import Arrivals
from ruindist.model.claim_number import depends_on_n, versions_at
from ruindist.model.model import Model
from ruindist.simulation import ultimate
from ruindist.simulation.exact_sums import SIZE
from ruindist.simulation.heavy_penalties import check_moments
from ruindist.simulation.layout import Layout
from ruindist.study.grid import Cell
from ruindist.study.penalties import Penalty
from ruindist.study.study import Study
from ruindist.study.thresholds import Thresholds

if TYPE_CHECKING:
    from ruindist.simulation.importance.plan import Part

SECONDS_PER_CLAIM = 3e-9  # for one line and event on one core; it varies by a factor of 3 or so
_SECONDS_PER_TILTED_STEP = 4e-8
_PATH_OVERHEAD = 8  # in events
_REPLICATES = 64
_DENSE = 4096  # estimates in a cell, from which so many replicates would slow a run


@dataclass(frozen=True)
class CellPlan:
    name: str
    model: Model
    penalties: dict[str, Penalty]
    events: float  # a path, roughly
    ultimate: ultimate.Ultimate | None
    warnings: tuple[str, ...]
    parts: tuple["Part", ...] = ()  # under importance sampling

    @property
    def seconds_per_path(self) -> float:
        if self.parts:
            return (self.events + _PATH_OVERHEAD) * _SECONDS_PER_TILTED_STEP
        steps = self.events * (len(self.model.lines) + self.model.arrivals.steps_per_event - 1)
        return (steps + _PATH_OVERHEAD * len(self.model.lines)) * SECONDS_PER_CLAIM


@dataclass(frozen=True)
class Plan:
    cells: list[CellPlan]
    ultimate_method: str  # empty where every horizon is finite

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for cell in self.cells for warning in cell.warnings))


@functools.lru_cache(maxsize=1024)
def _expected_events(arrivals: Arrivals, horizon: float) -> float:
    horizon = max(horizon, 1 / limits.MAGNITUDE)
    if not depends_on_n(arrivals):
        return math.inf if math.isinf(horizon) else arrivals.expected_events(horizon)
    numbers, time = np.unique(np.round(2 ** np.arange(0, 32, 0.25))), 0.0
    by_number = versions_at(arrivals, numbers[:-1].astype(int))
    for number, count, version in zip(numbers, np.diff(numbers), by_number, strict=False):
        rate = version.expected_events(horizon) / horizon if horizon < math.inf else math.inf
        if (time := time + (count / rate if rate else math.inf)) > horizon:
            return float(number)
    return math.inf if len(by_number) == len(numbers) - 1 else float(numbers[len(by_number)])


def events_per_path(model: Model, thresholds: Thresholds) -> float:
    """Within the finite horizons."""
    times = [t for t in thresholds.times if t < math.inf or not thresholds.is_ultimate]
    return (
        min(_expected_events(model.arrivals, max(times)), max(thresholds.counts)) if times else 0.0
    )


def likely_events(events: float, thresholds: Thresholds) -> int:
    """A number of events that few paths pass."""
    return math.ceil(min(events + 4 * math.sqrt(events) + 4, max(thresholds.counts)))


_plans: weakref.WeakKeyDictionary[Study, Plan] = weakref.WeakKeyDictionary()


@naming_failures("model")
def plan_of(study: Study) -> Plan:
    """Refuses a study that could not be held, would never finish, or has no honest answer."""
    if study not in _plans:
        _check_size(study)
        _plans[study] = plan = _plan(study)
        total = study.settings.least_paths * sum(cell.events + 1 for cell in plan.cells)
        if total > limits.TOTAL_EVENTS:
            del _plans[study]
            raise StudyError(
                f"the study would take about {total:.1e} claim events; the limit is "
                f"{limits.TOTAL_EVENTS:.0e}",
                "run",
                "paths",
            )
    return _plans[study]


def _tallies_by_replicate(study: Study) -> int:
    return (
        len(study.grid.cells) * study.thresholds.size * (SIZE if study.settings.is_weighted else 1)
    )


def replicates_of(study: Study) -> int:
    if study.settings.replicates is not None:
        return study.settings.replicates
    usual = _REPLICATES // (2 if study.thresholds.size > _DENSE else 1)
    return usual * (_tallies_by_replicate(study) <= limits.REPLICATED_ENTRIES)


def _check_size(study: Study) -> None:
    study.require_room()
    if replicates_of(study) * _tallies_by_replicate(study) > limits.REPLICATE_TALLIES:
        raise StudyError(
            "so many would not fit in memory with a cube of this size", "run", "replicates"
        )
    is_summed = study.penalties or study.settings.is_weighted
    if is_summed and study.settings.most_paths > limits.PENALTY_PATHS:
        raise StudyError(
            f"with penalties or weights, the limit is {limits.PENALTY_PATHS:.0e}", "run", "paths"
        )


def _weighted_plan(study: Study) -> Plan:
    from ruindist.simulation.importance.plan import plan_parts  # a plain run need not load it

    if study.penalties:
        raise StudyError('importance sampling takes no penalties; use "crude"', "run", "method")
    if (entries := len(study.grid.cells) * study.thresholds.size) > limits.WEIGHTED_ENTRIES:
        cause = f"takes up to {limits.WEIGHTED_ENTRIES:,} estimates, not {entries:,}"
        raise StudyError(f"importance sampling {cause}", "run", "method")
    layout, plans = Layout(study.thresholds), []
    for cell in study.grid.cells:
        with within("run", "method", cell=cell.name):
            parts = tuple(plan_parts(cell.model, layout))
        steps = sum(part.steps for part in parts)
        plans.append(CellPlan(cell.name, cell.model, {}, steps, None, (), parts))
    return Plan(plans, "")


def _plan(study: Study) -> Plan:
    if study.settings.is_weighted:
        return _weighted_plan(study)
    cells, thresholds, truncation = study.grid.cells, study.thresholds, study.settings.truncation
    if not thresholds.is_ultimate:
        return Plan([_plan_cell(cell, thresholds, None) for cell in cells], "")
    kinds, capital, stops = thresholds.kinds, thresholds.capitals.points.max(), []
    for cell in cells:
        with within("ruin", "horizon", cell=cell.name):
            every_kind = [*kinds, *(str(penalty.ruin) for penalty in cell.penalties.values())]
            stops.append(ultimate.find_stops(cell.model, every_kind, truncation, capital))
    # One method serves the whole grid, since only cells of the same method are coupled.
    pairs = list(zip(cells, stops, strict=True))
    by_ladder = any(ultimate.needs_ladder_heights(c.model, kinds, own) for c, own in pairs)
    plans = []
    for cell, own in pairs:
        with within(cell=cell.name):
            plan = ultimate.plan_ultimate(
                cell.model, kinds, cell.penalties, own, truncation, by_ladder
            )
        plans.append(_plan_cell(cell, thresholds, plan))
    return Plan(plans, "pollaczek-khinchine" if by_ladder else "lundberg")


def _plan_cell(cell: Cell, thresholds: Thresholds, plan: ultimate.Ultimate | None) -> CellPlan:
    model = cell.model
    if plan and plan.events > limits.EVENTS_PER_PATH:
        raise StudyError(
            "the loading is so small that settling ultimate ruin would take about "
            f"{plan.events:.1e} events a "
            f"path; the limit is {limits.EVENTS_PER_PATH:.0e}. Give a finite horizon",
            "ruin",
            "horizon",
            cell=cell.name,
        )
    with within("model", "arrivals", cell=cell.name):
        events = events_per_path(model, thresholds)
        _check_events(
            events, limits.NUMBERED_EVENTS if depends_on_n(model) else limits.EVENTS_PER_PATH
        )
        if not plan:
            model.arrivals.check_reach(max(thresholds.times), max(thresholds.counts))
    if depends_on_n(model) and (fault := model.valid_numbers(likely_events(events, thresholds))[1]):
        with within("model", cell=cell.name):
            raise fault
    with within(cell=cell.name):
        notes = [
            check_moments(*named, model, thresholds.is_ultimate) for named in cell.penalties.items()
        ]
    events = max(events, plan.events if plan else 0)
    return CellPlan(cell.name, model, cell.penalties, events, plan, tuple(filter(None, notes)))


def _check_events(events: float, limit: float) -> None:
    if not events <= limit:
        amount = f"about {events:.1e}" if events < 1e300 else "endless"
        raise StudyError(
            f"a path would have {amount} claim events within the horizon; the limit is "
            f"{limit:.0e}. Lower the rate, ruin.horizon or ruin.events"
        )
