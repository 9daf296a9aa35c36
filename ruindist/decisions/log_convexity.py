"""Recognise the probabilities of ruin whose logarithm is provably convex in the capital.

Take one line with Poisson arrivals, a constant premium and claims of decreasing failure rate (DFR).
By the Pollaczek-Khinchine formula, its ultimate ruin is the tail of a geometric sum of ladder heights.
Their density is proportional to the claims' survival function, which is log-convex, so they are DFR
too. A geometric sum of DFR variables is DFR, that is, its tail is log-convex; see Shanthikumar (1986).

The theorem says nothing about a finite horizon, where it is often false.
"""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.study.study import cell_table

if TYPE_CHECKING:
    import xarray


def is_log_convex(cube: "xarray.Dataset") -> "xarray.DataArray":
    """For each probability of a result, whether the theorem covers it."""
    like, study = cube["probability"], json.loads(cube.attrs.get("study", "{}"))
    is_covered = (
        bool(study)
        and "horizon" in like.coords
        and "events" not in study["ruin"]
        # Results that were joined keep only the description of the first.
        and set(like.dims) <= {"ruin", "horizon", "capital", *study["axes"]}
        and all(
            set(np.ravel(like[axis]).tolist()) <= set(labels)
            for axis, labels in study["axes"].items()
            if axis in like.coords
        )
        and all(_is_classical(cell_table(study, k)["model"]) for k in range(len(study["changes"])))
    )
    flags = like.copy(data=np.full(like.shape, is_covered))
    return flags & (like["horizon"] == np.inf) if is_covered else flags


def _is_classical(model: dict[str, Any]) -> bool:
    """A key that depends on the claim number or on time is text, so it fails the test for a number."""
    arrivals = model["arrivals"]
    return (
        len(model.get("lines", ["total"])) == 1
        and model.keys() <= {"lines", "arrivals", "claims", "premium", "loading"}
        and arrivals.get("type") == "poisson"
        and all(isinstance(x, float) for key, x in arrivals.items() if key != "type")
        and isinstance(model.get("premium", model.get("loading")), float)
        and _is_dfr(model.get("claims"))
    )


def _is_dfr(law: Any) -> bool:
    """Mixing, a deductible and a share preserve a decreasing failure rate; a limit does not."""
    if not isinstance(law, dict):
        return False
    kind = law.get("type")
    numbers = {key: x for key, x in law.items() if key not in ("type", "weights", "laws")}
    if not numbers.keys() <= {"mean", "rate", "shape", "scale", "deductible", "share"}:
        return False
    if not all(isinstance(x, float) for x in [*numbers.values(), *law.get("weights", ())]):
        return False
    if kind == "mixture":
        return all(map(_is_dfr, law["laws"]))
    return kind in ("exponential", "pareto") or (kind in ("gamma", "weibull") and law["shape"] <= 1)
