"""The base of everything that a user describes: frozen, checked, and read from plain tables."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Callable, Container, Iterator, KeysView, Mapping, Sequence, ValuesView
from decimal import Decimal
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
import pydantic
from pydantic import PlainValidator, ValidationInfo

from ruindist.core import limits
from ruindist.core.expressions import evaluate, names_in, substituted
from ruindist.core.failures import naming_failures, numerical_cause
from ruindist.errors import StudyError, unknown, within

Item = TypeVar("Item")
Reader = Callable[[Any, Any], Any]  # (what the user wrote, the parameters) -> its checked form

LAYER_KEYS = ("deductible", "limit", "share")
SUM_TOLERANCE = 1e-6  # thirds written to seven digits still sum to 1

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _PydanticType
else:
    _PydanticType = type(pydantic.BaseModel)


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    """Report the first mistake that pydantic finds, or a numerical failure, as a StudyError."""
    try:
        with naming_failures():
            yield
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        inner, place = first.get("ctx", {}).get("error"), first["loc"]
        if isinstance(inner, StudyError):
            raise StudyError(
                inner.cause, *place, *inner.place, cell=inner.cell
            ) from inner.__cause__
        if inner and numerical_cause(inner):  # pydantic takes any ValueError for a mistake
            with within(*place), naming_failures():
                raise inner from None
        if first["type"] == "missing":
            raise StudyError("this key is required", *place) from None
        message = first["msg"].replace("Input should", "must").removeprefix("Value error, ")
        raise StudyError(f"{message}, not {brief(first['input'])}", *place) from inner


class FunctionOfN(float):
    """A number that depends on the claim number n. As a float, it is the value at n = 1."""

    text: str

    def __new__(cls, value: float, text: str) -> Self:
        self = super().__new__(cls, value)
        self.text = text
        return self

    def __reduce__(self) -> Any:
        return FunctionOfN, (float(self), self.text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionOfN) and other.text == self.text

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return repr(self.text)

    def describe(self) -> str:
        return self.text


def _holds_n(value: Any) -> bool:
    """Itself, rather than through a table inside it."""
    if isinstance(value, tuple):
        return any(map(_holds_n, value))
    return isinstance(value, FunctionOfN) or (
        dataclasses.is_dataclass(value) and _holds_n(getattr(value, "values", None))
    )


class _SpecType(_PydanticType):
    if not TYPE_CHECKING:  # so that editors and type checkers show the keys, and not this wrapper

        def __call__(cls, *arguments: Any, **keys: Any) -> Any:
            if arguments:
                own = ", ".join(key for key in cls.model_fields if key not in LAYER_KEYS)
                raise StudyError(f"{cls.__name__} takes its arguments by name: {own}")
            if (chosen := cls.class_for(keys)) is not cls:
                return chosen(**keys)
            with _reading():
                return super().__call__(**keys)

        # The setter ignores the signature that pydantic assigns when it first builds a class.
        __signature__ = property(lambda cls: Signature(cls.key_parameters()), lambda cls, _: None)


class Spec(pydantic.BaseModel, metaclass=_SpecType):
    model_config = pydantic.ConfigDict(frozen=True, defer_build=True, arbitrary_types_allowed=True)

    type: ClassVar[str] = ""  # its name in a study file, where there is a choice
    in_words: ClassVar[str] = ""  # for a report; a key in braces stands for its value
    keys_in_n: ClassVar[Container[str]] = ()  # those that may depend on the claim number

    # A user's subclass of a built-in class may redefine one of the `defining_methods`, and so draw
    # something else. What it inherits among the `derived_members` then goes back to its default.
    defining_methods: ClassVar[tuple[str, ...]] = ()
    derived_members: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def __pydantic_init_subclass__(cls, **keys: Any) -> None:
        for member in filter(cls.is_outdated, cls.derived_members):
            setattr(
                cls, member, next(vars(x)[member] for x in cls.__mro__[::-1] if member in vars(x))
            )

    @classmethod
    def is_outdated(cls, member: str) -> bool:
        """Whether the member comes from a built-in class whose `defining_methods` a user has changed."""
        lineage = cls.__mro__
        owner = next(k for k, kind in enumerate(lineage) if member in vars(kind))
        is_built_in = [kind.__module__.startswith("ruindist.") for kind in lineage]
        own = (x for k in range(owner) if not is_built_in[k] for x in vars(lineage[k]))
        return is_built_in[owner] and not set(cls.defining_methods).isdisjoint(own)

    @classmethod
    def other_keys(cls) -> tuple[str, ...]:
        """Those that a validator turns into fields."""
        return ()

    @classmethod
    def key_parameters(cls) -> list[Parameter]:
        """The keys, as `help` and `inspect.signature` show them."""
        keys = sorted(cls.model_fields.items(), key=lambda pair: pair[0] in LAYER_KEYS)
        parameters = []
        for key, field in keys:
            default = Parameter.empty if field.is_required() else field.default
            parameters.append(Parameter(key, Parameter.KEYWORD_ONLY, default=default))
        return parameters + [
            Parameter(x, Parameter.KEYWORD_ONLY, default=None) for x in cls.other_keys()
        ]

    @classmethod
    def class_for(cls, keys: Mapping[str, Any]) -> Any:
        """Where one `type` covers several classes, the one that these keys call for."""
        return cls

    @pydantic.model_validator(mode="after")
    def _refuse_n(self) -> Self:
        for key, value in self:
            if key not in self.keys_in_n and _holds_n(value):
                raise StudyError("cannot depend on n", key)
        return self

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise StudyError(
                f"must be a table of {', '.join(cls.model_fields)}, not {brief(table)}"
            )
        for key in table:
            if key not in cls.model_fields:
                raise StudyError(
                    unknown("key", key, [*cls.model_fields, *cls.other_keys()]), str(key)
                )
        return table

    @classmethod
    def read(cls, table: Any, parameters: Mapping[str, Any] | None = None) -> Self:
        """From a study file's table, whose expressions may use these parameters."""
        if isinstance(table, cls):
            return table
        with _reading():
            chosen = cls.class_for(table) if isinstance(table, Mapping) else cls
            return chosen.model_validate(table, context=parameters or {})

    def describe(self) -> dict[str, Any]:
        """The table that a study file would hold."""
        fields = type(self).model_fields
        given = {name: value for name, value in self if value != fields[name].default}
        return ({"type": self.type} if self.type else {}) | described(given)

    def __repr_args__(self) -> Any:
        fields = type(self).model_fields
        return [(name, value) for name, value in self if value != fields[name].default]


def described(value: Any) -> Any:
    if hasattr(value, "describe"):
        return value.describe()
    if isinstance(value, Mapping):
        return {key: described(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [described(item) for item in value]
    return "inf" if value == math.inf else value  # JSON has no infinity


def brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def is_list(value: Any) -> bool:
    if isinstance(value, str | bytes | Mapping | Spec):
        return False
    return isinstance(value, Sequence | KeysView | ValuesView) or np.ndim(value) > 0


def refuse_labels(value: Any) -> None:
    """Entries count by position, which a pandas or xarray object's names may contradict."""
    indexes = getattr(value, "axes", None) or getattr(value, "indexes", {}).values()
    for labels in (list(index) for index in indexes if len(index) > 1):
        if isinstance(labels[0], str):
            raise StudyError(
                f"entries count by position, so the labels {brief(labels)} would be ignored; "
                "put them in the model's order and pass .to_numpy()"
            )


def read_list(value: Any, parameters: Any, read_item: Reader) -> tuple[Any, ...]:
    if not is_list(value):
        raise StudyError(f"must be a list, not {brief(value)}")
    if not len(value):
        raise StudyError("must not be empty")
    items = []
    if hasattr(value, "__array__"):
        refuse_labels(value)
        value = np.asanyarray(value).tolist()  # a masked entry becomes None, and is refused
    for index, item in enumerate(value):
        try:
            items.append(read_item(item, parameters))
        except StudyError as error:
            raise StudyError(error.cause, index, *error.place, cell=error.cell) from error.__cause__
    return tuple(items)


def list_of(read_item: Reader) -> Reader:
    return lambda value, parameters: read_list(value, parameters, read_item)


def one_or_list_of(read_item: Reader) -> Reader:
    def read(value: Any, parameters: Any) -> Any:
        return (list_of(read_item) if is_list(value) else read_item)(value, parameters)

    return read


def read_by(reader: Reader) -> PlainValidator:
    """For a field's annotation."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        return reader(value, info.context or {})

    return PlainValidator(validate)


def optional(reader: Reader) -> Reader:
    return lambda value, parameters: None if value is None else reader(value, parameters)


def number(low: float = -math.inf, high: float = limits.MAGNITUDE, above: bool = False) -> Reader:
    """Reads a number or an expression from `low` (or from just above it) to `high`."""

    def read(value: Any, parameters: Any) -> float:
        if getattr(value, "shape", None) == ():  # a NumPy or xarray scalar
            value = value.item()
        if isinstance(value, FunctionOfN) or (isinstance(value, str) and "n" in names_in(value)):
            text = (
                value.text
                if isinstance(value, FunctionOfN)
                else substituted(value, parameters, ["n"])
            )
            with within(cell="n = 1"):
                return FunctionOfN(read(substituted(text, {"n": 1}, []), {}), text)
        if isinstance(value, str):
            result = float(evaluate(value, parameters))
            # 1 - 0.7 - 0.3 is meant as 0, whatever rounding makes of it.
            result = low if low - 1e-15 < result < low and not above else result
            shown = f"{result:g} (from {value!r})"
        elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
            result = float(str(value)) if isinstance(value, int) else float(value)
            shown = f"{result:g}"
        else:
            raise StudyError(f"must be a number, not {brief(value)}")
        if math.isnan(result):
            raise StudyError(f"must be a number, not {shown}")
        if result < low or (above and result == low):
            raise StudyError(f"must be {'above' if above else 'at least'} {low:g}, not {shown}")
        if result > high or result < -limits.MAGNITUDE:
            raise StudyError(f"must be at most {high:g}{' in size' * (result < 0)}, not {shown}")
        if 0 < abs(result) < 1 / limits.MAGNITUDE:
            raise StudyError(f"must be at least {1 / limits.MAGNITUDE:g} in size, not {shown}")
        return result + 0.0  # drops the sign of -0.0

    return read


def whole(low: int, high: float = math.inf) -> Reader:
    def read(value: Any, parameters: Any) -> int:
        integral = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not (integral or (isinstance(value, float) and value.is_integer())):
            raise StudyError(f"must be a whole number, not {brief(value)}")
        if not low <= value <= high:
            bound = f"at least {low}" if value < low else f"at most {high:.0e}"
            raise StudyError(f"must be {bound}, not {brief(value)}")
        return int(value)

    return read


non_negative, positive = number(0), number(0, above=True)


def probabilities(value: Any, parameters: Any) -> tuple[float, ...]:
    weights = read_list(value, parameters, non_negative)
    total = math.fsum(weights)
    if abs(total - 1) > SUM_TOLERANCE:
        raise StudyError(f"must sum to 1, but sums to {total:.10g}")
    return (
        weights
        if abs(total - 1) < 1e-15 or _holds_n(weights)
        else tuple(weight / total for weight in weights)
    )


def name(value: Any, parameters: Any = None) -> str:
    if not isinstance(value, str) or not value.strip():
        raise StudyError(f"must be a name in quotes, not {brief(value)}")
    return str(value)


def names(value: Any, parameters: Any = None) -> tuple[str, ...]:
    return distinct(read_list(value, parameters, name))


def distinct(values: tuple[Item, ...]) -> tuple[Item, ...]:
    seen: set[Item] = set()
    for index, value in enumerate(values):
        if value in seen:
            raise StudyError(f"{value!r} is listed twice", index)
        seen.add(value)
    return values


def typed(family: type[Spec], what: str, value: Any, parameters: Any) -> Any:
    """Read a table as the member of a family that its `type` names."""
    if isinstance(value, family):
        return value
    known = members(family)
    if not isinstance(value, Mapping):
        raise StudyError(f"must be {what}, as {{ type = ..., ... }}, not {brief(value)}")
    keys = dict(value)
    with within("type"):
        if "type" not in keys:
            raise StudyError(f"this key is required; it is one of: {', '.join(known)}")
        if (chosen := name(keys.pop("type"))) not in known:
            raise StudyError(unknown(f"type of {what.split()[-1]}", chosen, known))
    return known[chosen].read(keys, parameters)


def members(family: type[Spec]) -> dict[str, type[Spec]]:
    """By `type`. A class that is defined later, such as a user's own, is found too."""
    return {member.type: member for member in _descendants(family) if vars(member).get("type")}


def _descendants(family: type[Spec]) -> list[type[Spec]]:
    return [each for child in family.__subclasses__() for each in (child, *_descendants(child))]


def require_length(values: Sequence[Any], count: int, what: str, *place: str | int) -> None:
    if len(values) != count:
        raise StudyError(
            f"needs one entry for each of the {count} {what}, but has {len(values)}", *place
        )


def require_square(rows: Sequence[Sequence[float]], count: int, what: str, key: str) -> None:
    require_length(rows, count, what, key)
    for index, row in enumerate(rows):
        require_length(row, count, what, key, index)


def require_one_of(spec: Spec, first: str, second: str) -> None:
    given = [key for key in (first, second) if getattr(spec, key) is not None]
    if len(given) != 1:
        raise StudyError(f"give either {first} or {second}" + ", not both" * bool(given))


Real = Annotated[float, read_by(number())]
Positive = Annotated[float, read_by(positive)]
NonNegative = Annotated[float, read_by(non_negative)]
OptionalPositive = Annotated[float | None, read_by(optional(positive))]
Probabilities = Annotated[Sequence[float], read_by(probabilities)]
Matrix = Annotated[Sequence[Sequence[float]], read_by(list_of(list_of(number())))]
Names = Annotated[Sequence[str], read_by(names)]
