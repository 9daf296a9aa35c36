"""The base of everything that a user describes: frozen, checked, and read from plain tables."""

import contextlib
import math
import threading
from collections.abc import Container, Iterator, Mapping
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pydantic

from ruindist.core.failures import naming_failures, numerical_cause
from ruindist.core.readers import brief, holds_n, name
from ruindist.errors import StudyError, unknown, within

NO_LAYER = {"deductible": 0.0, "limit": math.inf, "share": 1.0}  # with which all of a claim is paid
LAYER_KEYS = tuple(NO_LAYER)
_building = threading.RLock()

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


def _build(kind: Any) -> None:
    """Pydantic builds a class on first use, and a second thread would meanwhile get its parent's
    validator."""
    if not kind.__pydantic_complete__:
        with _building:
            kind.model_rebuild()


class _SpecType(_PydanticType):
    if not TYPE_CHECKING:  # so that editors and type checkers show the keys, and not this wrapper

        def __call__(cls, *arguments: Any, **keys: Any) -> Any:
            if arguments:
                own = ", ".join(key for key in cls.model_fields if key not in LAYER_KEYS)
                raise StudyError(f"{cls.__name__} takes its arguments by name: {own}")
            if (chosen := cls.class_for(keys)) is not cls:
                return chosen(**keys)
            with _reading():
                _build(cls)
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
            if key not in self.keys_in_n and holds_n(value):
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
            _build(chosen)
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
    return (
        "inf" if isinstance(value, float) and value == math.inf else value
    )  # JSON has no infinity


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


def require_one_of(spec: Spec, first: str, second: str) -> None:
    given = [key for key in (first, second) if getattr(spec, key) is not None]
    if len(given) != 1:
        raise StudyError(f"give either {first} or {second}" + ", not both" * bool(given))
