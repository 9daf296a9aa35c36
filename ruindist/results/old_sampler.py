"""Warn of stored results whose importance sampler (stream version 1) could miss a way to ruin."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ruindist.results.cube import Cube
from ruindist.study.study import cell_table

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
    if all(_has_one_scale(cell_table(study, k)["model"]) for k in range(len(study["changes"]))):
        return cube
    warnings = [*attributes.get("warnings", "").splitlines(), OLD_SAMPLER]
    return replace(cube, attributes=attributes | {"warnings": "\n".join(warnings)})


def _has_one_scale(model: Mapping[str, Any]) -> bool:
    """Whether each line has one claim law with a log-concave density, and there are no states.
    Ruin then has one likeliest way, which that sampler served."""
    arrivals = model["arrivals"]
    if arrivals.get("type") not in ("poisson", "common_shock", "renewal"):
        return False
    if any("claims" in shock for shock in arrivals.get("shocks", [])):
        return False
    claims = model["claims"]
    return all(
        law.get("type") in ("exponential", "gamma", "weibull", "uniform", "constant")
        and law.get("shape", 1) >= 1
        for law in (claims if isinstance(claims, list) else [claims])
    )
