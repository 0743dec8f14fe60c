"""When each step of a series starts, and how two series are joined by that.

A series knows its instants, or knows that it does not. The readers return plain local times as an
index, and the rest of what they know travels in that index's name, which survives slicing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints
from ..base.errors import InputError, warn

_DAY_S = 86_400


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each step's start on the `clock`, and in `utc` if the clock's zone is known.

    If not `local`, the clock is UTC only because the site's own zone is not known. The year of a
    `typical` series is a mere label, and so is the whole date of a `daily` one, such as a tariff.
    """

    clock: pd.DatetimeIndex
    utc: pd.DatetimeIndex | None = None
    local: bool = True
    typical: bool = False
    daily: bool = False

    def __len__(self) -> int:
        return len(self.clock)

    def __getitem__(self, steps: slice | Ints) -> Timeline:
        utc = None if self.utc is None else self.utc[steps]
        return replace(self, clock=self.clock[steps], utc=utc)

    @property
    def hour(self) -> Floats:
        """The hour of the day on the clock."""
        return _seconds_of_day(self.clock) / 3600

    def index(self) -> pd.DatetimeIndex:
        """The clock as an index from which `timeline_of` gets all of this back."""
        return self.clock.rename(_Name("time", self))

    def positions(self) -> pd.RangeIndex:
        """The steps' numbers as such an index."""
        return pd.RangeIndex(len(self), name=_Name("step", self))

    def period(self) -> str:
        """The first and the last step, in words."""
        layout = "%H:%M" if self.daily else "%d %b %H:%M" if self.typical else "%Y-%m-%d %H:%M"
        words = f"{self.clock[0]:{layout}} to {self.clock[-1]:{layout}}"
        return f"{words} of a typical year" if self.typical and not self.daily else words

    def zone(self) -> str:
        """What the clock is, in words."""
        if self.utc is None:
            return "local time, in no stated zone"
        if not self.local:
            return "UTC, as no local zone is stated"
        offsets = (self.clock - self.utc).unique()
        return "local time, " + " and ".join(map(offset_name, offsets))

    def at_step(self, step: int, step_minutes: float) -> Timeline:
        """One step, which may be the one after the last."""
        if step < len(self):
            return self[step : step + 1]
        last = self[-1:]
        later = pd.Timedelta(minutes=step_minutes)
        return replace(
            last, clock=last.clock + later, utc=None if last.utc is None else last.utc + later
        )

    def followed_by(self, later: Timeline) -> Timeline:
        utc = None if self.utc is None or later.utc is None else self.utc.append(later.utc)
        return replace(self, clock=self.clock.append(later.clock), utc=utc)

    def shares_a_day_with(self, other: Timeline) -> bool:
        """Whether some day of the year is in both."""
        days = [set(zip(each.clock.month, each.clock.day, strict=True)) for each in (self, other)]
        return not days[0].isdisjoint(days[1])

    def require_link(self, other: Timeline, names: tuple[str, str]) -> bool:
        """Whether the two can be joined by instant. If not even by the clock, refuse."""
        if self.utc is not None and other.utc is not None:
            return True
        if not (self.local and other.local):
            in_utc, on_the_clock = names if other.local else names[::-1]
            raise InputError(
                f"{in_utc} is in UTC and {on_the_clock} in local time, with no zone to link them. "
                "Read both with a timezone, such as 'America/Chicago' or 'UTC'."
            )
        return False

    def steps_at(self, wanted: Timeline, names: tuple[str, str]) -> Ints:
        """Which of these steps goes with each step of `wanted`. `names` are theirs, in turn.

        They are matched by instant where both know theirs, and else by the local clock. Failing
        that, the same days of another year will do, with a warning unless either is typical.
        """
        own = self.clock
        asked = wanted.clock
        if self.require_link(wanted, names):
            assert self.utc is not None and wanted.utc is not None
            # Days are counted on one fixed clock, so that clock changes shift nothing.
            offset = self.clock[0] - self.utc[0]
            own = self.utc + offset
            asked = wanted.utc + offset

        if self.daily or wanted.daily:
            repeats = self.daily and own[-1] - own[0] < pd.Timedelta(days=1)
            found = _matched(_seconds_of_day(own), _seconds_of_day(asked), repeats)
        elif (found := _matched(own.to_numpy(), asked.to_numpy())) is None:
            found = _matched(*_without_years(own, asked))
            if found is not None and not (self.typical or wanted.typical):
                warn_other_year(names, own[found[0]].year, asked[0].year)
        if found is None:
            raise InputError(
                f"{names[0]} covers {self.period()} ({self.zone()}), but {names[1]} needs "
                f"{wanted.period()} ({wanted.zone()}). Read the same period of each."
            )
        return found


class _Name(str):
    """An index's name, which also holds the timeline that the index was made from."""

    timeline: Timeline

    def __new__(cls, text: str, timeline: Timeline | None = None) -> _Name:
        name = super().__new__(cls, text)
        if timeline is not None:
            name.timeline = timeline
        return name

    def __deepcopy__(self, memo: Any) -> _Name:
        return self


def timeline_of(given: Any) -> Timeline | None:
    """The timeline of a pandas table or index, or None if it has no times."""
    index = given if isinstance(given, pd.Index) else getattr(given, "index", None)
    if not isinstance(index, pd.Index) or not len(index):
        return None
    known = index.name.timeline if isinstance(index.name, _Name) else None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        numbered = (
            known and index.dtype.kind == "i" and 0 <= index.min() <= index.max() < len(known)
        )
        return known[index.to_numpy()] if known and numbered else None

    index = index.rename(None)
    if index.tz is not None:
        clock = index.tz_localize(None)
        in_utc = index.tz.utcoffset(None) == pd.Timedelta(0)
        return Timeline(clock, index.tz_convert(None), local=not in_utc)
    return Timeline(index) if known is None else _part_of(known, index)


def _part_of(known: Timeline, clock: pd.DatetimeIndex) -> Timeline:
    """What `known` says of a slice of it, or of other steps within its period."""
    steps = _matched(known.clock.to_numpy(), clock.to_numpy())
    if steps is not None:
        return known[steps]
    longest_step = (known.clock[1:] - known.clock[:-1]).max() if len(known) > 1 else None
    if (
        longest_step is None
        or clock[0] < known.clock[0]
        or clock[-1] >= known.clock[-1] + longest_step
    ):
        return Timeline(clock)  # it has been moved, so nothing is known of it
    before = np.searchsorted(np.maximum.accumulate(known.clock.to_numpy()), clock, "right") - 1
    utc = None if known.utc is None else known.utc[before] + (clock - known.clock[before])
    return replace(known, clock=clock, utc=utc)


def _matched(own: Any, asked: Any, in_any_order: bool = True) -> Ints | None:
    """Where each of `asked` stands in `own`: in one run if there is one. None if any is missing."""
    for first in np.flatnonzero(own == asked[0]):
        if np.array_equal(own[first : first + len(asked)], asked):
            return np.asarray(first + np.arange(len(asked)))
    distinct, first_places = np.unique(own, return_index=True)
    at = np.minimum(np.searchsorted(distinct, asked), len(distinct) - 1)
    return first_places[at] if in_any_order and (distinct[at] == asked).all() else None


def _seconds_of_day(times: pd.DatetimeIndex) -> Floats:
    return np.asarray(3600 * times.hour + 60 * times.minute + times.second, dtype=float)


def _without_years(own: pd.DatetimeIndex, asked: pd.DatetimeIndex) -> tuple[Floats, Floats]:
    """Both as seconds of a year. If `own` has no 29 February, the 28th stands in for it."""

    def days(times: pd.DatetimeIndex) -> Ints:
        return np.asarray(100 * times.month + times.day, dtype=np.int64)

    own_days = days(own)
    asked_days = days(asked)
    if 229 not in own_days:
        asked_days[asked_days == 229] = 228
    return own_days * _DAY_S + _seconds_of_day(own), asked_days * _DAY_S + _seconds_of_day(asked)


def warn_other_year(names: tuple[str, str], own_year: int, wanted_year: int) -> None:
    warn(
        f"{names[0]} is of {own_year} and {names[1]} of {wanted_year}. They are matched by the day "
        "of the year and the time."
    )


def offset_name(offset: pd.Timedelta) -> str:
    """As in UTC-05:00."""
    minutes = round(offset.total_seconds() / 60)
    hours, rest = divmod(abs(minutes), 60)
    return f"UTC{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}"


def in_one_run(steps: Ints) -> bool:
    return bool((np.diff(steps) == 1).all())
