"""Warn of stored results from the importance sampler of stream version 1.

It used one tilt, so where ruin can come both from many small claims and from a few large ones, it could
sample only one of the two and still report `trusted`.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ruindist.results.cube import Cube
from ruindist.study.study import cell_table

_STANDARD_LIGHT = ("exponential", "gamma", "weibull", "uniform", "constant")
_STANDARD_HEAVY = ("pareto", "pareto1", "lognormal", "weibull")

OLD_SAMPLER = (
    "This result comes from an earlier importance sampler, which could miss a way to ruin for such a "
    "model: its probabilities may be far too low, even where `trusted` is true. Run the study again "
    "with --overwrite (overwrite=True)."
)


def with_sampler_warning(cube: Cube) -> Cube:
    """The cube as stored, with a further line in its `warnings` if the fault could apply."""
    attributes = cube.attributes
    if "trusted" not in cube.variables or attributes.get("stream_version") != 1:
        return cube
    study = json.loads(attributes["study"])
    is_ultimate = "events" not in study["ruin"] and study["ruin"].get("horizon") == ["inf"]
    models = (cell_table(study, k)["model"] for k in range(len(study["changes"])))
    if all(_has_one_way_to_ruin(model, is_ultimate) for model in models):
        return cube
    warnings = [*attributes.get("warnings", "").splitlines(), OLD_SAMPLER]
    return replace(cube, attributes=attributes | {"warnings": "\n".join(warnings)})


def _has_one_way_to_ruin(model: Mapping[str, Any], is_ultimate: bool) -> bool:
    """Whether there are no states, and each line has one claim law of a kind that the sampler served:
    one with a log-concave density or, for ultimate ruin, a standard heavy tail with no limit."""
    arrivals = model["arrivals"]
    if arrivals.get("type") not in ("poisson", "common_shock", "renewal"):
        return False
    if any("claims" in shock for shock in arrivals.get("shocks", [])):
        return False
    claims = model["claims"]
    return all(
        (law.get("type") in _STANDARD_LIGHT and law.get("shape", 1) >= 1)
        or (is_ultimate and law.get("type") in _STANDARD_HEAVY and "limit" not in law)
        for law in (claims if isinstance(claims, list) else [claims])
    )
