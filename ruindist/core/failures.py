"""Report a failure inside a numerical library as a StudyError that names the model's key.

The same law is evaluated from many places: tables, plans, formulas and bounds. Rather than have each
of them pass its key along, the traceback is searched for the model and for the part of it that was
being evaluated.
"""

import contextlib
import dataclasses
import sys
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

from pydantic import BaseModel

from ruindist.errors import NumericalError, StudyError

Place = tuple[str | int, ...]

_LIBRARIES = {"numpy", "scipy"}
_NOT_THE_USERS = {"ruindist", "pydantic", "click", *_LIBRARIES, *sys.stdlib_module_names}


@contextlib.contextmanager
def naming_failures(*root: str) -> Iterator[None]:
    """Turn a numerical failure into a StudyError that is chained to it. This is also a decorator.

    `root` is the key of the outermost model object that is at work inside. A fault in ruindist's own
    code, or one that passed through a user's function, is left as it is, with its traceback.
    """
    try:
        yield
    except Exception as error:
        if cause := numerical_cause(error):
            place, cell = _locate(error)
            raise StudyError(cause, *root, *place, cell=cell) from error
        raise


def numerical_cause(error: BaseException) -> str:
    """One line that describes a numerical failure, or nothing if the error is of another kind."""
    if isinstance(error, NumericalError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory; ask for less at once, or use fewer workers"
    packages = [_package(frame.f_globals.get("__name__", "")) for frame in _frames(error)]
    if not _NOT_THE_USERS.issuperset(packages):
        return ""
    # A compiled function leaves no frame, so the type of its error has to speak for it.
    origins = [*packages[-1:], _package(type(error).__module__)]
    library = next((origin for origin in origins if origin in _LIBRARIES), "")
    if not (library or isinstance(error, OverflowError | FloatingPointError)):
        return ""
    detail = " ".join(str(error).split())[:200]
    return (
        f"{library or 'a numerical routine'} failed on it ({type(error).__name__}: {detail}); "
        "try less extreme parameters, or another law"
    )


def _package(module: str) -> str:
    return module.partition(".")[0]


def _frames(error: BaseException) -> list[FrameType]:
    return [frame for frame, _ in traceback.walk_tb(error.__traceback__)]


def _locate(error: BaseException) -> tuple[Place, str]:
    """The key of the innermost part that was at work within the outermost, and the grid cell."""
    objects, cell = [], ""
    for frame in _frames(error):
        for name in ("cell", "plan", "model", "self", "law"):
            value = frame.f_locals.get(name)
            if isinstance(model := getattr(value, "__dict__", {}).get("model"), BaseModel):
                objects.append(model)
                cell = cell or vars(value).get("name", "")
            elif isinstance(value, BaseModel):
                objects.append(value)
    if not objects:
        return (), cell
    parts = list(_parts(objects[0], ()))
    for suspect in reversed(objects):
        for matches in (_is_same, _has_same_table, _has_same_type):
            places = [place for place, part in parts if matches(part, suspect)]
            if len(places) == 1 or (places and matches is not _has_same_type):
                return places[0], cell
    return (), cell


def _is_same(part: Any, suspect: Any) -> bool:
    return type(part) is type(suspect) and part == suspect


def _has_same_table(part: Any, suspect: Any) -> bool:
    """A law is tabulated without its layers and its scale."""
    is_law = type(part) is type(suspect) and hasattr(part, "standardised")
    return is_law and suspect in (part.gross, part.standardised()[0])


def _has_same_type(part: Any, suspect: Any) -> bool:
    """All that is left to go by where a law was made for one claim number."""
    return type(part) is type(suspect)


def _parts(value: Any, place: Place) -> Iterator[tuple[Place, BaseModel]]:
    if isinstance(value, BaseModel):
        yield place, value
        for key, item in value:
            yield from _parts(item, (*place, key))
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from _parts(item, (*place, index))
    elif dataclasses.is_dataclass(value) and hasattr(value, "values"):
        key = "by_state" if type(value).__name__ == "ByState" else "by_transition"
        yield from _parts(value.values, (*place, key))
