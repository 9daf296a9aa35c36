"""The claims that a fit uses: those in the period and from the threshold up, by set of lines."""

import functools
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.period import Day, Period, in_years, observed_period, read_day
from ruindist.io.claims.claims import Claims
from ruindist.model.model import JOINT_KINDS


@dataclass(frozen=True, eq=False)
class Events:
    """The events that are fitted. Every event hits some line, and every line is hit."""

    lines: tuple[str, ...]
    dates: np.ndarray | None
    amounts: Doubles  # [event, line]
    period: Period
    threshold: float
    notes: tuple[str, ...]

    def claims_of(self, line: int) -> Doubles:
        return self.amounts[self.amounts[:, line] > 0, line]

    @functools.cached_property
    def times(self) -> Doubles:
        """The middle of each event's day, in decimal years."""
        assert self.dates is not None
        return in_years(self.dates) + 0.5 / 366

    @functools.cached_property
    def sets(self) -> dict[tuple[int, ...], np.ndarray]:
        """The indices of the events of each set of lines, with the commonest set first."""
        packed = np.packbits(self.amounts > 0, axis=1)
        order = np.lexsort(packed.T)
        starts = np.flatnonzero((packed[order[1:]] != packed[order[:-1]]).any(axis=1)) + 1
        groups = sorted(np.split(order, starts), key=lambda rows: (-rows.size, rows[0]))
        return {tuple(np.flatnonzero(self.amounts[rows[0]]).tolist()): rows for rows in groups}


def chosen_events(
    claims: Claims, threshold: float, years: float | None, start: Day | None, end: Day | None
) -> Events:
    notes: list[str] = []
    first, last = read_day(start, "start"), read_day(end, "end")
    dates, amounts = _between(claims, first, last, notes)
    period = observed_period(dates, years, first, last)  # from the small claims too
    if small := np.count_nonzero((amounts > 0) & (amounts < threshold)):
        notes.append(f"Left out {small:,} amounts below the threshold of {threshold:g}.")
        amounts = np.where(amounts < threshold, 0, amounts)
    if not (is_event := amounts.any(axis=1)).any():
        raise StudyError("no claim reaches the threshold" if small else "every amount is 0")
    if idle := np.count_nonzero(~is_event):
        notes.append(f"The rates do not count {idle:,} events that are left with no amount.")
    is_hit = amounts.any(axis=0)
    lines = [claims.lines[line] for line in np.flatnonzero(is_hit)]
    unused = [line for line in claims.lines if line not in lines]
    notes += [f"Left out the line {line!r}, which has no claims." for line in unused]
    names, dates = _renamed(lines, notes), None if dates is None else dates[is_event]
    return Events(names, dates, amounts[is_event][:, is_hit], period, threshold, tuple(notes))


def _between(
    claims: Claims, first: np.datetime64 | None, last: np.datetime64 | None, notes: list[str]
) -> tuple[np.ndarray | None, Doubles]:
    """Return the dates and amounts from the first day to the last, and note what is left out."""
    if first is not None and last is not None and last < first:
        raise StudyError(f"{last} is before the start, {first}", "end")
    if (dates := claims.dates) is None:
        return None, claims.amounts
    low = 0 if first is None else int(np.searchsorted(dates, first))
    high = dates.size if last is None else int(np.searchsorted(dates, last, "right"))
    if high <= low:
        raise StudyError(f"no claim is in that period; they run from {dates[0]} to {dates[-1]}")
    if outside := dates.size - (high - low):
        notes.append(f"Left out {outside:,} events outside the period.")
    return dates[low:high], claims.amounts[low:high]


def _renamed(lines: list[str], notes: list[str]) -> tuple[str, ...]:
    """Return the names of the lines, changing any that is also the name of a kind of ruin."""
    names = list(lines)
    for index, line in enumerate(lines):
        if line in JOINT_KINDS:
            while names[index] in JOINT_KINDS or names.count(names[index]) > 1:
                names[index] += "_line"
            name = names[index]
            notes.append(f"The line {line!r} is named {name!r}, as {line!r} is a kind of ruin.")
    return tuple(names)
