"""The claims that a fit uses: those in the period and from the threshold up, by set of lines."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.losses import Losses
from ruindist.fitting.period import Day, Period, in_years, months_a_step, observed_period, read_day
from ruindist.io.claims.claims import Claims
from ruindist.model.model import JOINT_KINDS

Hit = tuple[int, ...]  # a set of lines, by their positions
_ROUNDING = 1e-6  # An amount within this share of its limit is at the limit.


@dataclass(frozen=True, eq=False)
class Indexation:
    """How some events were brought to the prices of the end of the period."""

    nominal: "Events"
    forces: tuple[float, ...]  # by line
    is_kept: np.ndarray  # [nominal event, line]


@dataclass(frozen=True, eq=False)
class Events:
    """The events that are fitted. Every event hits some line, and every line is hit.

    The amounts are payments: the loss less the deductible, up to the limit.
    """

    lines: tuple[str, ...]
    dates: np.ndarray | None
    amounts: Doubles  # [event, line]
    period: Period
    threshold: float
    notes: tuple[str, ...]
    limits: Doubles | None = None
    deductibles: Doubles | None = None
    indexation: Indexation | None = None

    @property
    def nominal(self) -> "Events":
        """The events as they were paid."""
        return self.indexation.nominal if self.indexation else self

    @property
    def has_terms(self) -> bool:
        return self.limits is not None or self.deductibles is not None

    def claims_of(self, line: int) -> Doubles:
        return self.amounts[self.amounts[:, line] > 0, line]

    def terms_of(self, line: int) -> tuple[Doubles, Doubles]:
        """Return the deductible and the limit of each of the line's claims."""
        count = np.count_nonzero(is_hit := self.amounts[:, line] > 0)
        return (
            np.zeros(count) if self.deductibles is None else self.deductibles[is_hit, line],
            np.full(count, np.inf) if self.limits is None else self.limits[is_hit, line],
        )

    def losses(self, line: int) -> Losses:
        deductibles, limits = self.terms_of(line)
        entries = deductibles + self.threshold
        if index := self.indexation:
            is_kept = index.is_kept[index.nominal.amounts[:, line] > 0, line]
            found = index.nominal.losses(line).inflated(index.forces[line]).subset(is_kept)
            return dataclasses.replace(
                found, entries=np.maximum(found.entries, entries), floor=float(entries.min())
            )
        claims = self.claims_of(line)
        is_censored = claims >= limits * (1 - _ROUNDING)
        return Losses(
            deductibles + np.where(is_censored, limits, claims),
            entries,
            deductibles + limits,
            is_censored,
            np.ones(claims.size),
            self.ages[self.amounts[:, line] > 0],
            float(entries.min()),
            self.threshold > 0,
        )

    @functools.cached_property
    def ages(self) -> Doubles:
        """The years from each event to the end of the period, or 0 if there are no dates."""
        if self.dates is None or self.period.end is None:
            return np.zeros(len(self.amounts))
        times = self.times
        if step := months_a_step(self.dates):  # Such a date stands for the middle of its unit.
            times = (
                1970 + (self.dates.astype("datetime64[M]").astype(int) // step + 0.5) * step / 12
            )
        return np.maximum(self.period.end - times, 0)

    @functools.cached_property
    def times(self) -> Doubles:
        """The middle of each event's day, in decimal years."""
        assert self.dates is not None
        return in_years(self.dates) + 0.5 / 366

    @functools.cached_property
    def sets(self) -> dict[Hit, np.ndarray]:
        """The indices of the events of each set of lines, with the commonest set first."""
        packed = np.packbits(self.amounts > 0, axis=1)
        order = np.lexsort(packed.T)
        starts = np.flatnonzero((packed[order[1:]] != packed[order[:-1]]).any(axis=1)) + 1
        groups = sorted(np.split(order, starts), key=lambda rows: (-rows.size, rows[0]))
        return {tuple(np.flatnonzero(self.amounts[rows[0]]).tolist()): rows for rows in groups}

    @functools.cached_property
    def groups(self) -> dict[Hit, np.ndarray]:
        """The same as `sets`, but with all the events that hit several lines as one group."""
        groups: dict[Hit, np.ndarray] = {
            hit: rows for hit, rows in self.sets.items() if len(hit) == 1
        }
        if joint := [rows for hit, rows in self.sets.items() if len(hit) > 1]:
            rows = np.sort(np.concatenate(joint))
            groups[tuple(np.flatnonzero(self.amounts[rows].any(axis=0)).tolist())] = rows
        return groups


def chosen_events(
    claims: Claims, threshold: float, years: float | None, start: Day | None, end: Day | None
) -> Events:
    notes: list[str] = []
    first, last = read_day(start, "start"), read_day(end, "end")
    rows = _between(claims, first, last, notes)
    dates, amounts = None if claims.dates is None else claims.dates[rows], claims.amounts[rows]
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
    limits, deductibles = [
        None if x is None else x[rows][is_event][:, is_hit]
        for x in (claims.limits, claims.deductibles)
    ]
    events = Events(
        names,
        dates,
        amounts[is_event][:, is_hit],
        period,
        threshold,
        tuple(notes),
        limits,
        deductibles,
    )
    _check_limits(events)
    return events


def _check_limits(events: Events) -> None:
    for line, name in enumerate(events.lines):
        claims, (_, limits) = events.claims_of(line), events.terms_of(line)
        if (over := np.flatnonzero(claims > limits * (1 + _ROUNDING))).size:
            raise StudyError(
                f"{over.size:,} of the amounts of {name!r} exceed their limits, such as "
                f"{claims[over[0]]:,.10g} with a limit of {limits[over[0]]:,.10g}. Each amount must "
                "be the payment: the loss less the deductible, up to the limit",
                "limits",
            )


def _between(
    claims: Claims, first: np.datetime64 | None, last: np.datetime64 | None, notes: list[str]
) -> slice:
    """Return the events from the first day to the last, and note what is left out."""
    if first is not None and last is not None and last < first:
        raise StudyError(f"{last} is before the start, {first}", "end")
    if (dates := claims.dates) is None:
        return slice(None)
    low = 0 if first is None else int(np.searchsorted(dates, first))
    high = dates.size if last is None else int(np.searchsorted(dates, last, "right"))
    if high <= low:
        raise StudyError(f"no claim is in that period; they run from {dates[0]} to {dates[-1]}")
    if outside := dates.size - (high - low):
        notes.append(f"Left out {outside:,} events outside the period.")
    return slice(low, high)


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
