"""The capital that holds ruin to a target, read from a result."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.core import readers
from ruindist.core.arrays import Doubles
from ruindist.decisions.crossings import Curves
from ruindist.decisions.datasets import dataset
from ruindist.decisions.log_convexity import is_log_convex
from ruindist.errors import StudyError, unknown, within
from ruindist.results.bands import confidence_for, limits_of
from ruindist.results.old_sampler import OLD_SAMPLER
from ruindist.results.selection import coordinates_of, require_result
from ruindist.study.thresholds import capital_axis

if TYPE_CHECKING:
    import xarray

_PREFIX = "capital_"


@dataclass(frozen=True)
class Chain:
    """The capitals along which a target is sought."""

    axis: str
    capitals: Doubles
    meaning: str
    parts: dict[str, Doubles] = field(default_factory=dict)  # of vectors, by coordinate


def read_targets(target: Any) -> tuple[float, ...]:
    def read(value: Any, parameters: Any) -> float:
        if not 0 < (number := readers.number(-np.inf)(value, {})) < 1:
            raise StudyError(
                f"must be a probability above 0 and below 1, such as 0.005, not {number:g}"
            )
        return number

    with within("target"):
        if readers.is_list(target):
            return readers.distinct(readers.read_list(target, {}, read))
        return (read(target, {}),)


def chain_of(coordinates: dict[str, tuple[str, np.ndarray]], along: str | None) -> Chain:
    """From each coordinate's axis and labels."""
    by_line = {name: own for name, own in coordinates.items() if name.startswith(_PREFIX)}
    table = [name for name, (axis, _) in by_line.items() if axis == name]
    if table:
        axis = _axis_in_table({name: by_line[name][1].size for name in table}, along)
        return Chain(axis, by_line[axis][1], f"capital of {axis.removeprefix(_PREFIX)}")
    if along is not None:
        raise StudyError("is only for a table of capitals by line", "along")
    if "capital" in coordinates:
        return Chain("capital", coordinates["capital"][1], "capital of each line")
    if not by_line:
        raise StudyError("has no axis of capitals left; select other coordinates only", "cube")
    parts = {name: labels for name, (_, labels) in by_line.items()}
    totals = np.sum(list(parts.values()), axis=0)
    if any((np.diff(x[np.argsort(totals)]) < 0).any() for x in parts.values()):
        raise StudyError(
            "these vectors of capitals do not form a rising chain, in which no line's capital falls "
            "as the total rises. Run such a chain, or a table by line; to split a total, use allocate"
        )
    return Chain("point", totals, "total capital", parts)


def _axis_in_table(sizes: dict[str, int], along: str | None) -> str:
    lines = [axis.removeprefix(_PREFIX) for axis in sizes]
    if along is None:
        varied = [axis for axis, size in sizes.items() if size > 1] or list(sizes)
        if len(varied) > 1:
            raise StudyError(
                f"the capitals are a table by line; choose the line whose capital is sought, one of "
                f"{readers.brief(lines)}, with --along (along=)"
            )
        return varied[0]
    for axis in (capital_axis(str(along)), along):
        if axis in sizes:
            return axis
    raise StudyError(unknown("line", along, lines), "along")


def capital_needed(
    cube: "xarray.Dataset", target: Any, along: str | None, confidence: float | None
) -> "xarray.Dataset":
    targets, confidence = read_targets(target), confidence_for(require_result(cube), confidence)
    like = cube["probability"]
    chain = chain_of({k: x for k, x in coordinates_of(like).items() if x[0]}, along)
    curves = _curves(cube, chain, confidence)
    by_target = [curves.crossings(each) for each in targets]
    found = {name: np.column_stack([x[name] for x in by_target]) for name in by_target[0]}
    meaning = f"{chain.meaning} that holds ruin to the target"
    meanings = {
        "capital": meaning,
        "lower": f"lower limit of the {meaning}",
        "upper": f"upper limit of the {meaning}",
        "status": "how the capital was found, or why it was not",
    }
    if "trusted" in cube:
        meanings["trusted"] = "whether the weights behind the interval can be trusted"
    for name, part in chain.parts.items():
        found[name] = np.interp(found["capital"], curves.capitals, np.sort(part))
        found[name][np.isnan(found["capital"])] = np.nan
        meanings[name] = f"capital of {name.removeprefix(_PREFIX)} within that total"
    variables: dict[str, Any] = {
        name: (("target",), found[name], x) for name, x in meanings.items()
    }
    variables["target"] = ("target",), np.array(targets), "target probability of ruin"
    attributes: dict[str, Any] = {"answer": "exact" if "error" in cube else "simulated"}
    attributes |= {} if "error" in cube else {"confidence": confidence}
    doubts = _doubts(cube, found["trusted"], min(targets))
    if (most := max(targets)) > 0.9:
        doubts.append(
            f"A target is the probability of ruin; to survive with {most:.12g}, give {1 - most:.6g}."
        )
    attributes["warnings"] = "\n".join(doubts)
    return dataset(like.isel({chain.axis: 0}, drop=True), variables, attributes)


def _curves(cube: "xarray.Dataset", chain: Chain, confidence: float) -> Curves:
    like, order = cube["probability"], np.argsort(chain.capitals)

    def rows(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, like.dims.index(chain.axis), -1).reshape(-1, order.size)[
            :, order
        ]

    probability, trusted = rows(like.values), np.ones((like.size // order.size, order.size), bool)
    lower, upper = map(rows, limits_of(cube, confidence))
    # What holds at one capital says something of the others, since ruin only falls.
    highest = np.nan_to_num(np.fmax.accumulate(lower[:, ::-1], axis=1)[:, ::-1])
    lowest = np.nan_to_num(np.fmin.accumulate(upper, axis=1), nan=1)
    if "trusted" in cube:
        # Weighted estimates need not fall, and the best of many limits would hold too seldom. A
        # capital is therefore ruled too low only if all lower ones are, and enough only if all
        # higher ones are. Testing in a fixed sequence like this keeps the level of a single test.
        trusted = rows(cube["trusted"].transpose(*like.dims).values)
        lower = np.where(np.isnan(lower), highest, lower)
        upper = np.where(np.isnan(upper), lowest, upper)
        highest = np.minimum.accumulate(lower, axis=1)
        lowest = np.maximum.accumulate(upper[:, ::-1], axis=1)[:, ::-1]
        probability = -np.sort(-probability, axis=1)
    # Lines through several confidence limits would not keep their level, so this is for exact results.
    is_convex = rows(is_log_convex(cube).values)[:, 0] & ("error" in cube)
    capitals = chain.capitals[order].astype(float)
    return Curves(capitals, probability, highest, lowest, trusted, is_convex)


def _doubts(cube: "xarray.Dataset", trusted: np.ndarray, target: float) -> list[str]:
    doubts = [OLD_SAMPLER] * (OLD_SAMPLER in cube.attrs.get("warnings", ""))
    if cube.attrs.get("status") == "partial":
        doubts.append("The result is partial: its run is still going, or was interrupted.")
    if not trusted.all():
        doubts.append(
            f"{np.count_nonzero(~trusted):,} of {trusted.size:,} capitals rest on weights that cannot "
            "be trusted (see `trusted`). Run more paths, or fewer capitals and horizons at once."
        )
    if "truncation_bias" in cube and (bias := float(cube["truncation_bias"].max())) > target / 20:
        doubts.append(
            f"Stopping paths may have missed {bias:g} of ultimate ruin, which is much for a target of "
            f"{target:g}. The upper limits allow for it; lower run.truncation to narrow them."
        )
    return doubts
