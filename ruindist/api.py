"""The functions that Python users call."""

import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ruindist.core.failures import naming_failures
from ruindist.errors import StudyError
from ruindist.execution.choice import pool_source
from ruindist.io.store.store import read_cube
from ruindist.results.old_sampler import OLD_SAMPLER
from ruindist.runner import run_study
from ruindist.simulation.work import plan_of
from ruindist.study.grid import Label, Models
from ruindist.study.penalties import Penalty
from ruindist.study.study import KEYS, Capital, Study

if TYPE_CHECKING:
    import distributed
    import xarray


def simulate(
    model: Models | Study,
    *,
    capital: Capital | None = None,
    horizon: ArrayLike | None = None,
    events: ArrayLike | None = None,
    kinds: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    baseline: Mapping[str, Label] | None = None,
    penalties: Mapping[str, Penalty | Mapping[str, Any]] | None = None,
    capital_law: Any = None,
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
    client: "distributed.Client | None" = None,
    cluster: str | os.PathLike[str] | None = None,
    wait: float | None = None,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Estimate the probabilities of ruin, with every cell of the grid on the same random paths.

    Args:
        model: A `Model`; a function that makes one from `parameters`; a mapping of case names to
            either; or a `Study`, whose settings the other arguments then replace.
        capital: Numbers that every line gets, vectors of one a line, or lists by line name.
        horizon: Times within which ruin counts; with no `events` either, ruin at any time.
        events: Numbers of claim events within which ruin counts.
        kinds: Some of "or", "and", "sim", "sum" and the lines' names; by default all.
        parameters: Values by name. Each list becomes an axis.
        baseline: Coordinates of the cells that the others are compared with.
        penalties: Gerber-Shiu functions by name.
        capital_law: The law of a random initial capital, to average the result over.
        paths: How many a cell (100,000); with a precision, the least.
        seed: The same seed (0) gives the same bits on any workers.
        confidence: The level of the intervals (0.95).
        method: "crude", plain Monte Carlo; or "importance", for rare ruin.
        truncation: With no horizon, the most ruin that stopping paths may miss (1e-6).
        precision: Run until each interval's half-width is at most this.
        relative_precision: The same, as a share of the estimate.
        max_paths: Where to give up on a precision.
        replicates: How many tallies to keep for later contrasts (64; fewer in a large cube).
        workers: Threads to use; by default one a core.
        client: A dask cluster to use instead.
        cluster: A file that describes a cluster to start or reach instead.
        wait: How many seconds a cluster may be without workers.
        store: A folder or fsspec URL for the result. A run that it already holds is resumed.
        overwrite: Replace a result that `store` holds.
        progress: Whether to show a bar; by default, on a terminal.
    """
    study = _study(locals())
    open_pool = pool_source(workers=workers, client=client, cluster=cluster, wait=wait)
    for warning in (early := plan_of(study).warnings):
        warnings.warn(warning, stacklevel=2)
    cube = run_study(study, open_pool, store, overwrite, progress)
    _warn(cube.attributes, early)
    if advice := cube.attributes.get("advice"):
        logging.getLogger("ruindist").warning(advice)
    return cube.to_xarray()


def exact(
    model: Models | Study,
    *,
    capital: Capital | None = None,
    horizon: ArrayLike | None = None,
    events: ArrayLike | None = None,
    kinds: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    baseline: Mapping[str, Label] | None = None,
    penalties: Mapping[str, Penalty | Mapping[str, Any]] | None = None,
    capital_law: Any = None,
    all_bounds: bool = False,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Work out the probabilities of ruin by formulas, on the axes that `simulate` gives.

    Each entry has its `method` and numerical `error`. Where no formula applies it is NaN, `reason`
    says why, and `bound_lower` and `bound_upper` enclose it. With `all_bounds`, every named bound is
    worked out even where the value is known. The other arguments are those of `simulate`.
    """
    study = _study(locals())
    from ruindist.solver import solve_study  # a simulation need not wait for these modules

    return solve_study(study, all_bounds, store, overwrite, progress).to_xarray()


def capital(
    cube: "xarray.Dataset | Study",
    target: ArrayLike = 0.005,
    *,
    along: str | None = None,
    confidence: float | None = None,
    method: str | None = None,
) -> "xarray.Dataset":
    """The least `capital` that holds ruin to each target, with `lower`, `upper` and `status`.

    It is found between the capitals of a simulated or exact result, for each kind, cell and horizon.
    Outside them it is NaN, and `status` says why. Closer capitals give a narrower interval.

    Args:
        cube: What `simulate`, `exact` or `open_result` returned, or a selection from it; or a
            `Study`, which is run with capitals added near the answer to narrow the interval.
        target: One probability of ruin, or several.
        along: In a table of capitals by line, the line whose capital is sought.
        confidence: The level of the intervals; by default the result's.
        method: For a study, "exact", "crude" or "importance" in place of its own.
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
    client: "distributed.Client | None" = None,
    cluster: str | os.PathLike[str] | None = None,
    wait: float | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """The split of a total capital over 2 to 10 lines that minimises ruin, in each cell and horizon.

    It gives each line's `capital` and `share`; the shares from `share_lower` to `share_upper`, which
    cannot be told apart from it; and the `probability` there, from paths that the search did not see.

    Args:
        total: The capital to split. A study's own capitals play no part.
        kind: The ruin to minimise: "or", "and" or "sim".
        method: "exact", "crude" or "importance". By default, formulas where there are any (for
            two lines, or with no horizon), and otherwise the study's method.

    The other arguments are those of `simulate`.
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


def open_result(store: str | os.PathLike[str]) -> "xarray.Dataset":
    """Load a stored result, finished or not. Unlike `xarray.open_zarr`, it reports a lost chunk."""
    cube = read_cube(store)
    if OLD_SAMPLER in cube.attributes.get("warnings", ""):
        warnings.warn(OLD_SAMPLER, stacklevel=2)
    return cube.to_xarray()
