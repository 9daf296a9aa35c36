"""A whole question, checked: models, thresholds and settings."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ruindist.core import limits
from ruindist.core.readers import names, optional, positive
from ruindist.core.spec import described
from ruindist.errors import StudyError, unknown, within
from ruindist.model.laws.reading import read_law
from ruindist.model.random.sources import Random
from ruindist.study.capital_law import capital_weights
from ruindist.study.estimator import Estimator
from ruindist.study.grid import Grid, Label, Models
from ruindist.study.measures import Measure, amounts_of, measured_points, read_measures
from ruindist.study.penalties import Penalty
from ruindist.study.settings import Settings
from ruindist.study.thresholds import Capitals, Thresholds

Capital = ArrayLike | Mapping[str, ArrayLike]


class Study:
    """Everything that a study file says: the models, what counts as ruin, and how to run it.

    Parameters
    ----------
    model : Model, callable or mapping
        A `Model`, a function that makes one from `parameters`, or a mapping of case names to
        either.
    capital : array_like or mapping
        Numbers that every line gets, vectors of one a line, or lists by line name.
    horizon : array_like, optional
        Times within which ruin counts. With no `events` either, ruin counts at any time.
    events : array_like, optional
        Numbers of claim events within which ruin counts.
    kinds : sequence of str, optional
        Some of "or", "and", "sim", "sum" and the lines' names; by default all.
    parameters : mapping, optional
        Values by name. Each list becomes an axis.
    baseline : mapping, optional
        Coordinates of the cells that the others are compared with.
    penalties : mapping of str to Penalty, optional
        Gerber-Shiu functions by name.
    capital_law : law, optional
        The law of a random initial capital, to average the result over.
    observed_every : float, optional
        Ruin counts only at the multiples of this time, in each model that has no such key itself.
    random : mapping of str to Random, optional
        Random parameters, which the model's function takes as it does the others.
    measures : mapping of str to Measure, optional
        Risk measures by name.
    **run
        The keys of a study file's `[run]` table, such as `paths` and `seed`; see `simulate`.

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1.25)
    >>> study = rd.Study(model, capital=[0, 2], horizon=5, paths=1000)
    >>> int(rd.simulate(study.replace(paths=2000)).paths.max())
    2000
    """

    def __init__(
        self,
        model: Models,
        *,
        capital: Capital | None = None,
        horizon: ArrayLike | Mapping[str, float] | None = None,
        events: ArrayLike | None = None,
        kinds: Sequence[str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        baseline: Mapping[str, Label] | None = None,
        penalties: Mapping[str, Penalty | Mapping[str, Any]] | None = None,
        capital_law: Any = None,
        observed_every: float | None = None,
        random: Mapping[str, Random | Mapping[str, Any]] | None = None,
        measures: Mapping[str, Measure | Mapping[str, Any]] | None = None,
        **run: Any,
    ) -> None:
        self._keys: dict[str, Any] = {key: x for key, x in locals().items() if key in _KEYS}
        for key in run.keys() - Settings.model_fields.keys():
            raise StudyError(unknown("argument", key, KEYS))
        with within("run"):
            self.settings = Settings.read(run)
        with within("penalties"):
            if not isinstance(penalties, Mapping | None):
                raise StudyError("must be a table of penalties by name")
            self.penalties = names(list(penalties)) if penalties else ()
        with within("ruin", "observed_every"):
            every = optional(positive)(observed_every, {})
        self.grid = Grid.build(model, parameters, baseline, penalties or {}, random, every)
        self.lines = tuple(self.grid.cells[0].model.lines)
        with within("ruin"):
            self.thresholds = Thresholds.read(self.lines, capital, horizon, events, kinds)
            with within("capital_law"):
                self.capital_law = optional(read_law)(capital_law, {})
                if self.capital_law:
                    capital_weights(self.capital_law, self.thresholds.capitals.common)
        with within("measures"):
            self.measures = read_measures(
                {} if measures is None else measures, self.lines, self.thresholds
            )
        for axis in (x for x in self.grid.axes if self.measures and f"{x}_".startswith("measure_")):
            raise StudyError(
                "the result's measures need that name; choose another", "parameters", axis
            )
        self.text = ""  # of the file that it came from, if any
        self._model = model
        self._chosen: Estimator | None = None

    @property
    def estimator(self) -> Estimator:
        """Under `method = "auto"`, it is plain simulation until `with_estimator` says otherwise."""
        return self._chosen or Estimator("importance" if self.settings.is_weighted else "crude")

    def with_estimator(self, estimator: Estimator) -> Study:
        """The same study, once its estimator has been chosen."""
        study = copy.copy(self)
        study._chosen = estimator
        return study

    def replace(self, **keys: Any) -> Study:
        """A study with some arguments changed."""
        run = dict(self.settings) | {key: keys[key] for key in keys if key not in self._keys}
        if self._keys.keys() & keys.keys():
            return Study(self._model, **(self._keys | keys | run))
        study = copy.copy(self)
        with within("run"):
            study.settings, study._chosen = Settings.read(run), None
        return study

    def with_capitals(self, capitals: Capitals) -> Study:
        """The same models, which are not built again, with other capitals."""
        study = copy.copy(self)
        study._keys = self._keys | {"capital": capitals.describe()}
        study.thresholds = Thresholds.read(
            self.lines, *(study._keys[key] for key in ("capital", "horizon", "events", "kinds"))
        )
        return study

    def with_cells(self, positions: Sequence[int]) -> Study:
        """Return a study of these cells alone, to be sent to a worker. They must include their baselines.

        It keeps only the names of the grid's axes, and not the function that made the models.
        """
        study, renumbered = copy.copy(self), {old: new for new, old in enumerate(positions)}
        cells = [self.grid.cells[position] for position in positions]
        cells = [
            x if x.baseline is None else dataclasses.replace(x, baseline=renumbered[x.baseline])
            for x in cells
        ]
        study.grid = Grid(dict.fromkeys(self.grid.axes, ()), self.grid.baseline, cells)
        study._model, study._keys, study.text = {}, {}, ""
        vars(study).pop("cell_tables", None)
        return study

    def without_measures(self) -> Study:
        """The same models, for a question that is about ruin alone."""
        study = copy.copy(self)
        study._keys, study.measures = self._keys | {"measures": None}, {}
        return study

    def require_room(self) -> None:
        """Refuses a study whose result could not be held."""
        thresholds, cells = self.thresholds, len(self.grid.cells)
        size = thresholds.size + 4 * len(self.penalties) * thresholds.size // len(thresholds.kinds)
        if cells * size > limits.CUBE_ENTRIES:
            raise StudyError(
                f"{cells:,} cells of {size:,} estimates each are above the limit of "
                f"{limits.CUBE_ENTRIES:,} in all",
                "ruin",
            )
        count = cells * len(thresholds.times) * len(amounts_of(self.measures))
        count *= (points := len(measured_points(self.measures, thresholds)))
        if count > limits.HISTOGRAMS:
            cause = f"cells x horizons x distinct amounts{' x capitals' * (points > 1)} come to {count:,}"
            raise StudyError(f"{cause}; the limit is {limits.HISTOGRAMS:,}", "measures")

    @functools.cached_property
    def cell_tables(self) -> list[dict[str, Any]]:
        """Each cell's `model` and `penalties`, as a study file would have them."""
        return [
            described({"model": cell.model, "penalties": cell.penalties})
            for cell in self.grid.cells
        ]

    def describe(self) -> dict[str, Any]:
        """Plain data from which every cell's model can be read back; see `cell_table`."""
        first, *others = self.cell_tables
        return {
            "axes": described(self.grid.axes),
            "baseline": described(self.grid.baseline),
            "ruin": self.thresholds.describe(),
            "run": {key: value for key, value in self.settings if value is not None},
            "capital_law": described(self.capital_law),
            **({"measures": described(self.measures)} if self.measures else {}),
            **first,
            "changes": [[], *(changes(first, table) for table in others)],
        }


_KEYS = tuple(Study.__init__.__kwdefaults__ or ())
KEYS = (*_KEYS, *Settings.model_fields)


def changes(old: Any, new: Any, place: tuple[str | int, ...] = ()) -> list[list[Any]]:
    """The [place, new value] pairs that turn one table into another."""
    if old == new:
        return []
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        return [pair for key in old for pair in changes(old[key], new[key], (*place, key))]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [pair for k in range(len(old)) for pair in changes(old[k], new[k], (*place, k))]
    return [[list(place), new]]


def cell_table(description: Mapping[str, Any], cell: int) -> dict[str, Any]:
    """One cell's `model` and `penalties`, from what `Study.describe` returned."""
    root = [{key: description[key] for key in ("model", "penalties")}]
    for place, value in description["changes"][cell]:
        keys: list[Any] = [0, *place]
        holder: Any = root
        for key in keys[:-1]:
            holder[key] = copy.copy(holder[key])
            holder = holder[key]
        holder[keys[-1]] = value
    return root[0]
