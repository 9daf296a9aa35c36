"""How far each cell's paths go, how much work that is, and whether it can be done."""

import bisect
import math
import weakref
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ruindist.core import limits
from ruindist.core.failures import naming_failures
from ruindist.errors import StudyError, within
from ruindist.model.claim_number import depends_on_n
from ruindist.model.dynamics import DYNAMICS
from ruindist.model.model import Model
from ruindist.model.random.tiles import period_ends
from ruindist.simulation import ultimate
from ruindist.simulation.exact_sums import SIZE
from ruindist.simulation.exactness import check_exactness
from ruindist.simulation.groups import POOL, group_count
from ruindist.simulation.heavy_penalties import check_moments
from ruindist.simulation.layout import Layout
from ruindist.simulation.measuring import MeasurePlan
from ruindist.simulation.pricing import price_warnings, priced
from ruindist.simulation.small_claims import CompoundTables, plan_tables
from ruindist.simulation.tilting.scope import tilt_refusal
from ruindist.study.estimator import Estimator, Tilt
from ruindist.study.grid import Cell
from ruindist.study.penalties import Penalty
from ruindist.study.study import Study
from ruindist.study.thresholds import Thresholds
from ruindist.theory.net_model import net_model
from ruindist.theory.reductions import in_real_terms

if TYPE_CHECKING:
    from ruindist.simulation.importance.plan import Part

SECONDS_PER_CLAIM = 3e-9  # for one line and event on one core; it varies by a factor of 3 or so
SECONDS_PER_IMPORTANCE_STEP = 1.2e-8
SECONDS_PER_TILTED_UNIFORM = 1.5e-9
_SECONDS_PER_GROUP = 8e-3
_PATH_OVERHEAD = 8  # in events
_REPLICATES = 64
_DENSE = 4096  # estimates in a cell, from which so many replicates would slow a run


@dataclass(frozen=True)
class CellPlan:
    name: str
    model: Model  # whose treaties all have their premiums
    penalties: dict[str, Penalty]
    events: float  # a path, roughly
    ultimate: ultimate.Ultimate | None
    warnings: tuple[str, ...]
    parts: tuple["Part", ...] = ()  # under importance sampling
    measures: MeasurePlan | None = None
    groups: int = 0  # into which a pool of its paths may fall, if any; see `simulation.groups`
    tables: CompoundTables | None = None  # of small claims, which `events` then leaves out

    @property
    def net_model(self) -> Model:
        return in_real_terms(net_model(self.model))

    @property
    def seconds_per_path(self) -> float:
        if self.parts:
            return (self.events + _PATH_OVERHEAD) * SECONDS_PER_IMPORTANCE_STEP
        steps = self.events * (len(self.model.lines) + self.model.arrivals.steps_per_event - 1)
        steps += self.events * len(self.model.reinsurance) / 2
        steps += self.tables.cost if self.tables else 0
        setting_up = self.groups / POOL * _SECONDS_PER_GROUP
        return (steps + _PATH_OVERHEAD * len(self.model.lines)) * SECONDS_PER_CLAIM + setting_up


@dataclass(frozen=True)
class Plan:
    cells: list[CellPlan]
    ultimate_method: str  # empty where every horizon is finite

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for cell in self.cells for warning in cell.warnings))


def events_per_path(model: Model, thresholds: Thresholds) -> float:
    """Within the finite horizons."""
    times = [t for t in thresholds.times if t < math.inf or not thresholds.is_ultimate]
    return min(model.arrivals_within(max(times)), max(thresholds.counts)) if times else 0.0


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


def awaits_tilt(study: Study) -> bool:
    """Whether importance sampling is asked for, and only a tilt of the uniforms can give it."""
    return study.estimator.name == "importance" and not plan_of(study).cells[0].parts


def with_tilt(study: Study, tilt: Tilt) -> Study:
    """The study with its plain paths tilted. It keeps its plan, which may have been slow to make."""
    chosen = study.with_estimator(Estimator("tilted", tilt))
    _check_size(chosen)
    return with_plan(chosen, plan_of(study))


def with_plan(study: Study, plan: Plan) -> Study:
    """Give the study a plan that was made for it elsewhere."""
    _plans[study] = plan
    return study


def _tallies_by_replicate(study: Study) -> int:
    return (
        len(study.grid.cells) * study.thresholds.size * (SIZE if study.estimator.is_weighted else 1)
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
    if study.measures and study.settings.most_paths > limits.MEASURE_PATHS:
        raise StudyError(f"with measures, the limit is {limits.MEASURE_PATHS:.0e}", "run", "paths")
    is_summed = study.penalties or study.estimator.is_weighted
    if is_summed and study.settings.most_paths > limits.PENALTY_PATHS:
        raise StudyError(
            f"with penalties or weights, the limit is {limits.PENALTY_PATHS:.0e}", "run", "paths"
        )


def _weighted_plan(study: Study) -> Plan:
    from ruindist.simulation.importance.plan import plan_parts  # a plain run need not load it

    for key in ("penalties", "measures"):
        if getattr(study, key):
            raise StudyError(f'importance sampling takes no {key}; use "crude"', "run", "method")
    if (entries := len(study.grid.cells) * study.thresholds.size) > limits.WEIGHTED_ENTRIES:
        cause = f"takes up to {limits.WEIGHTED_ENTRIES:,} estimates, not {entries:,}"
        raise StudyError(f"importance sampling {cause}", "run", "method")
    layout, plans = Layout(study.thresholds), []
    for cell in study.grid.cells:
        with within(cell=cell.name):
            model = priced(cell.model)
        with within("run", "method", cell=cell.name):
            parts = tuple(plan_parts(net_model(model), layout))
        steps, warnings = sum(part.steps for part in parts), tuple(price_warnings(cell.model))
        plans.append(CellPlan(cell.name, net_model(model), {}, steps, None, warnings, parts))
    return Plan(plans, "")


def _plan(study: Study) -> Plan:
    if study.estimator.name == "importance":
        try:
            return _weighted_plan(study)
        except StudyError as error:  # A tilt of the plain paths may serve instead.
            if cause := tilt_refusal(study):
                also = f". Nor can it tilt the plain paths of a study with {cause}"
                also *= not (study.penalties or study.measures)
                raise StudyError(error.cause + also, *error.place, cell=error.cell) from None
    if study.estimator.tilt and (cause := tilt_refusal(study)):
        raise StudyError(f"a tilt cannot serve a study with {cause}", "run", "method")
    cells, thresholds, truncation = study.grid.cells, study.thresholds, study.settings.truncation
    if not thresholds.is_ultimate:
        return Plan([_plan_cell(cell, study, None) for cell in cells], "")
    for cell in cells:  # What has no exact scheme needs no stopping rule.
        with within(cell=cell.name):
            check_exactness(priced(cell.model), thresholds, cell.penalties, study.measures, 0.0)
    is_common = Layout(thresholds).is_common
    kinds, capital, models, stops = thresholds.kinds, thresholds.capitals.points.max(), [], []
    for cell in cells:
        with within(cell=cell.name):
            models.append(in_real_terms(net_model(priced(cell.model))))
        with within("ruin", "horizon", cell=cell.name):
            every_kind = [*kinds, *(str(penalty.ruin) for penalty in cell.penalties.values())]
            stops.append(ultimate.find_stops(models[-1], every_kind, truncation, capital))
            ultimate.check_simultaneous(models[-1], stops[-1], is_common)
    # One method serves the whole grid, since only cells of the same method are coupled.
    pairs = list(zip(models, stops, strict=True))
    by_ladder = any(ultimate.needs_ladder_heights(model, kinds, own) for model, own in pairs)
    plans = []
    for cell, (model, own) in zip(cells, pairs, strict=True):
        with within(cell=cell.name):
            plan = ultimate.plan_ultimate(model, kinds, cell.penalties, own, truncation, by_ladder)
        plans.append(_plan_cell(cell, study, plan))
    return Plan(plans, "pollaczek-khinchine" if by_ladder else "lundberg")


def _plan_cell(cell: Cell, study: Study, plan: ultimate.Ultimate | None) -> CellPlan:
    # Measures follow a path to its horizon in time, however many events that takes.
    thresholds = replace(study.thresholds, events=()) if study.measures else study.thresholds
    with within(cell=cell.name):
        period_ends(cell.model.random, max(thresholds.times))
    with within("model", cell=cell.name):
        groups, model = group_count(cell.model), cell.model.typical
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
    events, measures = max(events, plan.events if plan else 0), None
    with within(cell=cell.name):
        full = priced(cell.model)
        notes = [check_moments(*x, full, thresholds.is_ultimate) for x in cell.penalties.items()]
        duration = _duration(model, thresholds, events)
        if study.measures:
            measures = MeasurePlan.of(full, study.measures, thresholds, study.settings.truncation)
            notes += [measures.check(*named) for named in study.measures.items()]
            with within("measures"):
                duration = max(duration, measures.dates[-1])
                events = max(events, model.arrivals_within(measures.dates[-1]))
                _check_events(events, limits.EVENTS_PER_PATH)
        notes += check_exactness(full, study.thresholds, cell.penalties, study.measures, duration)
        notes += price_warnings(cell.model)
    warnings = tuple(filter(None, notes))
    if tables := plan_tables(full, study):
        events = events_per_path(tables.model, thresholds)
        measures = measures and replace(measures, tables=tables)
    return CellPlan(
        cell.name, full, cell.penalties, events, plan, warnings, (), measures, groups, tables
    )


def _duration(model: Model, thresholds: Thresholds, events: float) -> float:
    """The longest time for which a path is likely to be followed, if it has about so many events."""
    if (horizon := max(thresholds.times)) < math.inf or not (
        model.observed_every or model.features().keys() & DYNAMICS
    ):
        return horizon
    most = 4 * events + 30 if thresholds.is_ultimate else likely_events(events, thresholds)
    times = 2.0 ** np.arange(-100, 100)
    place = bisect.bisect(times.tolist(), most, key=model.arrivals_within)
    return (
        float(times[place] * most / model.arrivals_within(times[place]))
        if place < times.size
        else 0.0
    )


def _check_events(events: float, limit: float) -> None:
    if not events <= limit:
        amount = f"about {events:.1e}" if events < 1e300 else "endless"
        raise StudyError(
            f"a path would have {amount} claim events within the horizon; the limit is "
            f"{limit:.0e}. Lower the rate, ruin.horizon or ruin.events"
        )
