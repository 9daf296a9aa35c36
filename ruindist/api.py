"""The functions that Python users call."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ruindist.core.failures import naming_failures
from ruindist.errors import StudyError
from ruindist.execution.choice import pool_source
from ruindist.io.store.reading import read_cube
from ruindist.model.random.sources import Random
from ruindist.results.old_sampler import OLD_SAMPLER
from ruindist.runner import run_study, with_estimator
from ruindist.simulation.work import plan_of
from ruindist.study.grid import Label, Models
from ruindist.study.measures import Measure
from ruindist.study.penalties import Penalty
from ruindist.study.study import KEYS, Capital, Study

if TYPE_CHECKING:
    import distributed
    import xarray


def simulate(
    model: Models | Study,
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
    paths: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    method: str | None = None,
    truncation: float | None = None,
    precision: float | None = None,
    relative_precision: float | None = None,
    max_paths: int | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    client: distributed.Client | None = None,
    cluster: str | os.PathLike[str] | None = None,
    wait: float | None = None,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    chunks: Mapping[str, Any] | int | str | None = None,
) -> xarray.Dataset:
    """Estimate the probabilities of ruin, with every cell of the grid on the same random paths.

    Parameters
    ----------
    model : Model, callable, mapping or Study
        A `Model`; a function that makes one from `parameters`; a mapping of case names to either;
        or a `Study`, whose settings the other arguments then replace.
    capital : array_like or mapping
        The initial capitals: numbers, each of which every line gets; vectors with a number for each
        line; or a list for each line name, of which every combination is run.
    horizon : array_like, optional
        Times within which ruin counts. With no `events` either, ruin counts at any time.
    events : array_like, optional
        Numbers of claim events within which ruin counts.
    kinds : sequence of str, optional
        Which ruins to estimate; by default all. "or": some line is ruined. "and": every line is, each
        at its own time. "sim": all are below 0 simultaneously. "sum": their total is. A line's name
        stands for that line's own ruin.
    parameters : mapping, optional
        Values by name. Each list becomes an axis of the grid, and each combination is a cell.
    baseline : mapping, optional
        Coordinates of the cells that the others are compared with.
    penalties : mapping of str to Penalty, optional
        Gerber-Shiu functions by name.
    capital_law : law, optional
        The law of a random initial capital, to average the result over.
    observed_every : float, optional
        Ruin counts only at the multiples of this time: 1 is year ends. By default, at any time.
    random : mapping of str to Random, optional
        Random parameters, which the model's function takes as it does the others.
    measures : mapping of str to Measure, optional
        Risk measures by name, such as VaR and TVaR.
    paths : int, default 100_000
        The number of paths in each cell; with a precision, the least number.
    seed : int, default 0
        The same seed gives the same bits on any workers.
    confidence : float, default 0.95
        The level of the intervals.
    method : {"crude", "importance", "auto"}, default "crude"
        Plain Monte Carlo, importance sampling for rare ruin, or whichever estimator should need the
        least work. The result's attribute `estimator` then names the choice.
    truncation : float, default 1e-6
        With no horizon, paths are stopped early. This bounds the probability of the ruins so missed.
    precision : float, optional
        Run until each interval's half-width is at most this.
    relative_precision : float, optional
        The same, as a share of the estimate.
    max_paths : int, optional
        The number of paths at which to give up on a precision.
    replicates : int, optional
        The number of batches of paths whose counts are kept, for the intervals of `difference`,
        `ratio` and `slope`. By default it is 64, or fewer in a large result.
    workers : int, optional
        The number of threads. By default the active dask client is used, or else one a core.
    client : distributed.Client, optional
        A dask cluster to use instead.
    cluster : path, optional
        A file that describes a cluster to start or reach instead.
    wait : float, optional
        How many seconds a cluster may be without workers.
    store : path, optional
        A folder or fsspec URL for the result. A run that it already holds is resumed.
    overwrite : bool, default False
        Whether to replace a result that `store` holds.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.
    chunks : mapping, int or "auto", optional
        Return at once a Dataset of dask arrays, with chunks of these lengths along the axes of the grid,
        as in xarray. Computing a selection runs only its chunks, on any dask scheduler. It takes no
        precision, no store and no choice of workers.

    Returns
    -------
    xarray.Dataset
        `probability`, `stderr`, `lower`, `upper` and more, by kind of ruin, cell, horizon and
        capital. docs/result.md lists every variable.

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1.25)
    >>> cube = rd.simulate(model, capital=[0, 5], paths=20_000)
    >>> cube.probability.round(1).values.ravel().tolist()
    [0.8, 0.3]
    """
    study = _study(arguments := locals().copy())
    if chunks is not None:
        return _lazily(study, chunks, arguments)
    open_pool = pool_source(workers=workers, client=client, cluster=cluster, wait=wait)
    for warning in (early := plan_of(study).warnings):
        warnings.warn(warning, stacklevel=2)
    cube = run_study(study, open_pool, store, overwrite, progress)
    _warn(cube.attributes, early)
    if advice := cube.attributes.get("advice"):
        logging.getLogger("ruindist").warning(advice)
    return cube.to_xarray()


def _lazily(study: Study, chunks: Any, arguments: Mapping[str, Any]) -> xarray.Dataset:
    from ruindist.lazy.graph import lazy_dataset  # an eager run need not load dask.array

    if study.settings.is_sequential:
        raise StudyError(
            "a graph needs its number of paths in advance, so it takes no precision. Give `paths`",
            "chunks",
        )
    for name in (x for x in ("workers", "client", "cluster", "wait") if arguments[x] is not None):
        raise StudyError(
            f"dask's scheduler chooses the workers of a lazy result, so it takes no `{name}`. Make a "
            "distributed.Client, or choose when you compute, as in .compute(num_workers=2)",
            "chunks",
        )
    if arguments["store"] is not None:
        raise StudyError(
            "a lazy result has no checkpoints, so it takes no `store`. Use .to_zarr(...)", "chunks"
        )
    for warning in plan_of(study).warnings:
        warnings.warn(warning, stacklevel=3)
    return lazy_dataset(with_estimator(study), chunks)


def exact(
    model: Models | Study,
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
    all_bounds: bool = False,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xarray.Dataset:
    """Work out the probabilities of ruin by formulas, on the axes that `simulate` gives.

    Parameters
    ----------
    model : Model, callable, mapping or Study
        A `Model`; a function that makes one from `parameters`; a mapping of case names to either;
        or a `Study`, whose settings the other arguments then replace.
    capital, horizon, events, kinds, parameters, baseline, penalties, capital_law
        As for `simulate`.
    observed_every, random, measures
        As for `simulate`. No formula handles random parameters. A measure that has no formula is
        NaN, with its reason.
    all_bounds : bool, default False
        Whether to work out every named bound even where the value is known.
    store : path, optional
        A folder or fsspec URL for the result.
    overwrite : bool, default False
        Whether to replace a result that `store` holds.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.

    Returns
    -------
    xarray.Dataset
        Each `probability` has its `method` and numerical `error`. Where no formula applies it is
        NaN, `reason` says why, and `bound_lower` and `bound_upper` enclose it.

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1.25)
    >>> round(rd.exact(model, capital=5).probability.item(), 4)  # 0.8 exp(-1)
    0.2943
    """
    study = _study(locals())
    from ruindist.solver import solve_study  # a simulation need not wait for these modules

    cube = solve_study(study, all_bounds, store, overwrite, progress)
    _warn(cube.attributes)
    return cube.to_xarray()


def capital(
    cube: xarray.Dataset | Study,
    target: ArrayLike = 0.005,
    *,
    along: str | None = None,
    confidence: float | None = None,
    method: str | None = None,
) -> xarray.Dataset:
    """Find the least capital that holds ruin to each target.

    It is found between the capitals of a simulated or exact result. Closer capitals give a narrower
    interval.

    Parameters
    ----------
    cube : xarray.Dataset or Study
        What `simulate`, `exact` or `open_result` returned, or a selection from it; or a `Study`,
        which is run with capitals added near the answer to narrow the interval.
    target : array_like, default 0.005
        One probability of ruin, or several.
    along : str, optional
        In a table of capitals by line, the line whose capital is sought.
    confidence : float, optional
        The level of the intervals; by default the result's.
    method : {"exact", "crude", "importance", "auto"}, optional
        For a study, the method to use in place of its own.

    Returns
    -------
    xarray.Dataset
        `capital`, `lower`, `upper` and `status`, for each kind, cell, horizon and target. Outside
        the capitals that were run, `capital` is NaN and `status` says why.

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1.25)
    >>> needed = rd.capital(rd.exact(model, capital=[0, 20, 40]), target=0.005)
    >>> round(needed.capital.item(), 2)
    25.38
    """
    from ruindist.decisions.capital import capital_needed

    if isinstance(cube, Study):
        from ruindist.decisions.refinement import capital_of_study

        study = cube if confidence is None else cube.replace(confidence=confidence)
        found = capital_of_study(study, target, along, method, pool_source())
    elif method is not None:
        raise StudyError("is for a study, not for a result", "method")
    else:
        found = capital_needed(cube, target, along, confidence)
    _warn(found.attrs)
    return found


def allocate(
    model: Models | Study,
    *,
    total: float,
    kind: str = "or",
    horizon: ArrayLike | None = None,
    events: ArrayLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    method: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    truncation: float | None = None,
    workers: int | None = None,
    client: distributed.Client | None = None,
    cluster: str | os.PathLike[str] | None = None,
    wait: float | None = None,
    progress: bool | None = None,
) -> xarray.Dataset:
    """Split a total capital over 2 to 10 lines so that ruin is least, in each cell and horizon.

    Parameters
    ----------
    model : Model, callable, mapping or Study
        A `Model`; a function that makes one from `parameters`; a mapping of case names to either;
        or a `Study`, whose settings the other arguments then replace.
    total : float
        The capital to split. A study's own capitals play no part.
    kind : {"or", "and", "sim"}, default "or"
        The kind of ruin to minimise.
    method : {"exact", "crude", "importance", "auto"}, optional
        By default, formulas where there are any (for two lines, or with no horizon), and otherwise
        the study's method.
    horizon, events, parameters, paths, seed, confidence, truncation
        As for `simulate`.
    workers, client, cluster, wait, progress
        As for `simulate`.

    Returns
    -------
    xarray.Dataset
        Each line's `capital` and `share`; the shares from `share_lower` to `share_upper`, which
        cannot be told apart from it; and the `probability` there, from paths that the search did
        not see.

    Examples
    --------
    >>> import ruindist as rd
    >>> claims = rd.Exponential(mean=1)
    >>> model = rd.Model(lines=["a", "b"], arrivals=rd.Poisson(rate=1), claims=claims, loading=0.25)
    >>> best = rd.allocate(model, total=6, horizon=5, method="crude", paths=20_000)
    >>> best.share.round(1).values.ravel().tolist()
    [0.5, 0.5]
    """
    unused = {} if isinstance(model, Study) else {"capital": 0}
    study = _study(locals() | {"method": None} | unused)
    open_pool = pool_source(workers=workers, client=client, cluster=cluster, wait=wait)
    from ruindist.decisions.allocation import allocate_study

    with naming_failures("model"):
        found = allocate_study(study, total, kind, method, open_pool, progress=progress)
    _warn(found.attrs)
    return found


def _warn(attributes: Mapping[str, Any], given: Sequence[str] = ()) -> None:
    for warning in attributes.get("warnings", "").splitlines():
        if warning not in given:
            warnings.warn(warning, stacklevel=3)


def _study(arguments: Mapping[str, Any]) -> Study:
    """From those of a function's arguments that a study has."""
    model = arguments["model"]
    given = {key: value for key, value in arguments.items() if key in KEYS and value is not None}
    return model.replace(**given) if isinstance(model, Study) else Study(model, **given)


def open_result(
    store: str | os.PathLike[str], *, chunks: Mapping[str, Any] | int | str | None = None
) -> xarray.Dataset:
    """Load a stored result, finished or not. Unlike `xarray.open_zarr`, it reports a lost chunk.

    Parameters
    ----------
    store : path
        The folder or fsspec URL of the result.
    chunks : mapping, int or "auto", optional
        Open it lazily, as dask arrays that read only the chunks that are needed. `{}` keeps the chunks
        of the store, and anything else is as for `xarray.Dataset.chunk`. Reading then fails if a run has
        changed the store since.

    Returns
    -------
    xarray.Dataset
        The result as of its last checkpoint. Its attribute `status` is "complete" or "partial".

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1.25)
    >>> cube = rd.simulate(model, capital=2, horizon=5, paths=2000, store="run.zarr")
    >>> rd.open_result("run.zarr").identical(cube)
    True
    """
    cube = read_cube(store, is_lazy=chunks is not None)
    if OLD_SAMPLER in cube.attributes.get("warnings", ""):
        warnings.warn(OLD_SAMPLER, stacklevel=2)
    return cube.to_xarray().chunk(chunks) if chunks and chunks != "auto" else cube.to_xarray()
