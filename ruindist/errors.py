"""The errors that ruindist raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager


class RuindistError(Exception):
    """The base of the errors that the user can put right. The message says what is wrong.

    Examples
    --------
    >>> import ruindist as rd
    >>> try:
    ...     rd.Exponential()
    ... except rd.RuindistError as error:
    ...     print(error)
    give either mean or rate
    """


class StudyError(RuindistError, ValueError):
    """A mistake in a model or study.

    Parameters
    ----------
    cause : str
        What is wrong.
    *place : str or int
        The keys and indices that lead to it.
    cell : str
        The cell of the grid, where that matters.

    Examples
    --------
    >>> import ruindist as rd
    >>> try:
    ...     rd.Gamma(shape=-1, rate=1)
    ... except rd.StudyError as error:
    ...     print(error.place, error.cause)
    ('shape',) must be above 0, not -1
    """

    def __init__(self, cause: str, *place: str | int, cell: str = "") -> None:
        super().__init__(cause, *place)
        self.cause, self.place, self.cell = cause, place, cell

    def __str__(self) -> str:
        cell = f" (at {self.cell})" if self.cell else ""
        return f"{spell_place(self.place)}{cell}: {self.cause}".lstrip(": ")


class NumericalError(RuindistError):
    """A law that cannot be evaluated accurately, found where its key is not known.

    `core.failures.naming_failures` turns it into a StudyError with that key. It is not one itself,
    because callers take a StudyError from a mean or a rate to say that no such figure exists.
    """


class NoFormula(Exception):
    """A method does not apply, or would cost too much. The message tells the user why."""


class StoreError(RuindistError):
    """A result store that cannot be read, or may not be written.

    Examples
    --------
    >>> import ruindist as rd
    >>> try:
    ...     rd.open_result("missing.zarr")
    ... except rd.StoreError:
    ...     print("There is no such result.")
    There is no such result.
    """


class ClusterError(RuindistError):
    """A cluster that cannot be reached or trusted, such as one whose workers have other code.

    Examples
    --------
    >>> import ruindist as rd
    >>> issubclass(rd.ClusterError, rd.RuindistError)
    True
    """


def spell_place(place: Iterable[str | int]) -> str:
    return "".join(f"[{x}]" if isinstance(x, int) else f".{x}" for x in place).lstrip(".")


def spell_cell(labels: Mapping[str, object]) -> str:
    return ", ".join(f"{axis} = {label}" for axis, label in labels.items())


@contextmanager
def within(*place: str | int, cell: str = "") -> Iterator[None]:
    """Put this place in front of any mistake found inside."""
    try:
        yield
    except StudyError as error:
        raise StudyError(
            error.cause, *place, *error.place, cell=", ".join(filter(None, (cell, error.cell)))
        ) from error.__cause__


def unknown(what: str, name: object, known: Iterable[object]) -> str:
    """Say that a name is unknown, and offer the nearest, or else all there are."""
    names = [str(each) for each in known]
    lowered = {each.lower(): each for each in names}
    if nearest := difflib.get_close_matches(str(name).lower(), lowered, n=1):
        return f"unknown {what} {name!r}; did you mean {lowered[nearest[0]]!r}?"
    listed = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
    return f"unknown {what} {name!r}; " + (
        f"expected one of: {listed}" if names else "there are none"
    )


def missing_extra(extra: str, purpose: str) -> RuindistError:
    return RuindistError(
        f'{purpose} needs the "{extra}" extra; in ruindist\'s folder, run: pip install ".[{extra}]"'
    )
