"""Whether a result's probabilities can be taken to fall smoothly between the capitals run.

Claims that gather at one amount make ruin fall in steps, which no grid of capitals need show.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ruindist.study.study import cell_table

_OF_PARTS = ("mixture", "copula", "independent_sequence")
# Each law's hump, as the order of an Erlang law that is about as narrow. Others have no bound.
_HUMPS: dict[str, Callable[[dict[str, Any]], float]] = {
    **dict.fromkeys(("exponential", "pareto", "marshall_olkin"), lambda law: 1),
    "gamma": lambda law: law["shape"],
    "mixed_erlang": lambda law: len(law["weights"]),
    "weibull": lambda law: law["shape"] ** 2,
    "lognormal": lambda law: 1 if law["sdlog"] >= 0.5 else law["sdlog"] ** -2,
    # With three phases, a law can already be a small claim with a rare, large and humped one.
    "phase_type": lambda law: len(law["initial"]) if len(law["initial"]) < 3 else math.inf,
}
_MOST_HUMP = 10


def is_smooth(attributes: Mapping[str, Any]) -> bool:
    """In every cell of the study that these attributes describe."""
    if "study" not in attributes:
        return False
    study = json.loads(attributes["study"])
    models = (cell_table(study, cell)["model"] for cell in range(len(study["changes"])))
    return all(_are_spread(list(_claim_laws(model))) for model in models)


def _are_spread(laws: list[dict[str, Any]]) -> bool:
    """Among other claims, even a mild hump may be rare and large, and so make a step."""
    most = _MOST_HUMP if all(law == laws[0] for law in laws) else 1
    return max(map(_hump, laws), default=math.inf) <= most


def _claim_laws(part: Any, is_claim: bool = False) -> Iterator[dict[str, Any]]:
    if isinstance(part, dict):
        if is_claim and "type" in part and (part["type"] not in _OF_PARTS or _is_capped(part)):
            yield part
        for key, item in part.items():
            yield from _claim_laws(item, is_claim or key == "claims")
    elif isinstance(part, list):
        for item in part:
            yield from _claim_laws(item, is_claim)


def _is_capped(law: dict[str, Any]) -> bool:
    return law.get("limit", "inf") != "inf"


def _hump(law: dict[str, Any]) -> float:
    try:
        return math.inf if _is_capped(law) else float(_HUMPS[law["type"]](law))
    except (KeyError, TypeError, ValueError, ArithmeticError):  # another law, or a key in n
        return math.inf
