"""Values that depend on the state of a Markov chain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ruindist.core.arrays import Doubles
from ruindist.core.readers import Reader, list_of, require_length
from ruindist.core.spec import described
from ruindist.errors import StudyError, within

Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class ByState(Generic[Value]):
    """One value for each state of the arrivals. In a semi-Markov model it is the state being left.

    Parameters
    ----------
    values : list
        Laws, rates or premiums, in the order of `states`.

    Examples
    --------
    >>> import ruindist as rd
    >>> rd.ByState([1.2, 1.5]).describe()
    {'by_state': [1.2, 1.5]}
    """

    values: Sequence[Value]

    def describe(self) -> dict[str, Any]:
        return {"by_state": described(self.values)}


@dataclass(frozen=True)
class ByTransition(Generic[Value]):
    """One law for each transition of semi-Markov arrivals.

    Parameters
    ----------
    values : list of lists
        The laws of the waits or claims, as values[from][to].

    Examples
    --------
    >>> import ruindist as rd
    >>> small, large = rd.Exponential(mean=1), rd.Exponential(mean=9)
    >>> rd.ByTransition([[small, large], [small, small]]).values[0][1]
    Exponential(mean=9.0)
    """

    values: Sequence[Sequence[Value]]

    def describe(self) -> dict[str, Any]:
        return {"by_transition": described(self.values)}


def varying(read_item: Reader, by_transition: bool = True) -> Reader:
    """Reads an item, or one for each state or transition."""

    def read(value: Any, parameters: Any) -> Any:
        if isinstance(value, ByState | ByTransition):
            value = {"by_state" if isinstance(value, ByState) else "by_transition": value.values}
        if not isinstance(value, Mapping) or "type" in value:
            return read_item(value, parameters)
        if set(value) == {"by_state"}:
            with within("by_state"):
                return ByState(list_of(read_item)(value["by_state"], parameters))
        if set(value) == {"by_transition"} and by_transition:
            with within("by_transition"):
                return ByTransition(list_of(list_of(read_item))(value["by_transition"], parameters))
        if any(str(key).startswith("by") for key in value):
            expected = "by_state" + " or by_transition" * by_transition
            raise StudyError(f"expected just {expected}, not {', '.join(map(str, value))}")
        return read_item(value, parameters)

    return read


def entries(value: Any) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    """Each entry with its place, in the order of the outcomes that the kernels number."""
    if isinstance(value, ByState):
        yield from ((("by_state", state), item) for state, item in enumerate(value.values))
    elif isinstance(value, ByTransition):
        for origin, row in enumerate(value.values):
            yield from ((("by_transition", origin, state), item) for state, item in enumerate(row))
    else:
        yield (), value


def entry_at(value: Any, origin: int, target: int = 0) -> Any:
    if isinstance(value, ByTransition):
        return value.values[origin][target]
    return value.values[origin] if isinstance(value, ByState) else value


def flattened(value: Any) -> list[Any]:
    return [item for _, item in entries(value)]


def check_states(value: Any, count: int) -> None:
    if not isinstance(value, ByState | ByTransition):
        return
    key = "by_state" if isinstance(value, ByState) else "by_transition"
    if not count:
        raise StudyError("these arrivals have no states", key)
    require_length(value.values, count, "states", key)
    if isinstance(value, ByTransition):
        for origin, row in enumerate(value.values):
            require_length(row, count, "states", key, origin)


def shares_of(value: Any, flows: Doubles) -> Doubles:
    """How often each entry applies, given how often each transition occurs."""
    if isinstance(value, ByTransition):
        return flows.ravel()
    return flows.sum(axis=1) if isinstance(value, ByState) else flows.sum()[None]


def weighted_sum(weights: Doubles, values: Sequence[float]) -> float:
    """An entry of weight 0 does not count, even if it is infinite."""
    return float(sum(w * value for w, value in zip(weights, values, strict=True) if w))
