"""The study behind a result, read back from its description."""

import functools
import itertools
import json
from collections.abc import Mapping
from typing import Any

from ruindist.errors import StudyError
from ruindist.model.model import Model
from ruindist.study.study import Study, cell_table


def description_of(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    if "study" not in attributes:
        raise StudyError("has lost the attribute `study`, which describes its model", "cube")
    return json.loads(attributes["study"])


def cell_labels(description: Mapping[str, Any]) -> list[dict[str, Any]]:
    axes = description["axes"]
    return [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]


def stored_study(attributes: Mapping[Any, Any]) -> Study:
    """Its models, capitals, horizons and settings; not its penalties or baseline."""
    description = description_of(attributes)
    axes = {
        axis: own if all(isinstance(x, str) for x in own) else list(map(_number, own))
        for axis, own in description["axes"].items()
    }
    numbers = {row: k for k, row in enumerate(itertools.product(*axes.values()))}

    def model(*case: str, **parameters: Any) -> Model:
        return Model.read(cell_table(description, numbers[*case, *parameters.values()])["model"])

    cases = {name: functools.partial(model, name) for name in axes.pop("case", [])}
    try:
        return Study(cases or model, parameters=axes, **description["ruin"], **description["run"])
    except StudyError as error:
        raise StudyError(
            "the result does not hold all of its model (data from a file, say, or a type that needs "
            f"--plugin); give the study file in its place. Reading it back met: {error}"
        ) from None


def _number(value: Any) -> Any:
    return float(value) if value == "inf" else value
