"""One column of a file, cut to a period and brought to the dispatch's step."""

from __future__ import annotations

import datetime as dt
import math
import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...base import ceilings
from ...base.arrays import Floats
from ...base.errors import InputError, Problems, require_count, warn
from ...model.timeline import Timeline, warn_other_year
from ..numbers import read_numbers
from ..tables import Table, as_text
from .axis import Times, usual_step
from .layouts import repeated_time

_DAYLIGHT_HINT = " If clocks change that day, set timezone."
_NAME_IT = "If some columns hold dates and times, name them in time_columns."


@dataclass(frozen=True)
class Fault:
    """A row whose time cannot be read. It lies somewhere between two times on the clock."""

    earliest: pd.Timestamp
    latest: pd.Timestamp
    message: str


@dataclass(frozen=True, eq=False)
class SeriesFile:
    """One column of a file, in time order. `times` are the starts of the rows' intervals.

    Gaps, duplicates, bad stamps and bad cells matter only in the period that is asked for. With
    `energy`, a cell is the energy of its interval.
    """

    table: Table
    column: int
    times: Times | None
    energy: bool = False
    faults: tuple[Fault, ...] = ()
    remarks: dict[int, str] = field(default_factory=dict)  # why a row's cell was taken out

    @cached_property
    def _seconds(self) -> Floats:
        assert self.times is not None
        return np.asarray((self.times.instant - self.times.instant[0]).total_seconds())

    @cached_property
    def _step_s(self) -> float:
        assert self.times is not None
        return float(usual_step(self.times.instant).total_seconds())

    @property
    def step_minutes(self) -> float | None:
        """The usual distance between rows, if they have times."""
        return None if self.times is None else self._step_s / 60

    def start_of(self, day: str | dt.date | None) -> dt.datetime | None:
        """The moment that a user's `day` names. One without a year is its first in the file."""
        text = str(day)
        if self.times is not None and re.fullmatch(r"\d\d-\d\d( .*)?", text):
            first = self.times.clock[0]
            text = f"{first.year + (text < f'{first:%m-%d}')}-{text}"
        try:
            return None if day is None else dt.datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"day is '{day}'; write a date as 2020-01-31, or 01-31.") from None

    def first_moment(self) -> dt.datetime | None:
        """The file's first time: an instant if its zone is known, and else on its clock."""
        if self.times is None:
            return None
        first = (
            self.times.instant[0].tz_localize("UTC") if self.times.zoned else self.times.clock[0]
        )
        moment: dt.datetime = first.to_pydatetime()
        return moment

    def period(
        self,
        day: str | dt.date | None,
        days: int | None,
        steps: int | None,
        wanted: Timeline | None,
        step_minutes: float,
    ) -> tuple[dt.datetime | None, int]:
        """The start and the number of steps that a reader's options ask for."""
        if wanted is not None:
            return self._start_for(wanted, self.start_of(day)), len(wanted)
        start = self.start_of(day)
        if steps is not None:
            return start, steps
        begin = start
        if begin is None and days and self.times is not None:
            begin = self.times.clock[0].to_pydatetime()
        end = begin and begin + dt.timedelta(days=days or 1)
        return start, self.steps_between(start, end, step_minutes)

    def _start_for(self, wanted: Timeline, day: dt.datetime | None) -> dt.datetime | None:
        """Where the steps of `wanted` begin in this file. A `day` of another date moves them."""
        if self.times is None:
            return None
        times = self.times
        names = (self.table.name, "the period asked for")
        own = Timeline(times.clock, times.instant if times.zoned else None, times.local)
        by_instant = own.require_link(wanted, names)
        first = wanted.clock[0]
        if day is not None and (day.month, day.day) != (first.month, first.day):
            if by_instant and times.local != wanted.local:  # the day is on the other's clock
                assert wanted.utc is not None
                offset: dt.timedelta = first - wanted.utc[0]
                return (day - offset).replace(tzinfo=dt.UTC)
            return day

        # The year that is named, or else the first in which the file has that day.
        years = [day.year] if day else [first.year, *sorted(set(times.clock.year))]
        starts = []
        for year in years:
            start = first + pd.DateOffset(years=year - first.year)
            if by_instant:
                assert wanted.utc is not None
                start = (start - (first - wanted.utc[0])).tz_localize("UTC")
            starts.append((year, start.to_pydatetime()))
        within = [pair for pair in starts if 0 <= self._offset_s(pair[1]) <= self._seconds[-1]]
        year, start = (
            within or [pair for pair in starts if pair[0] in times.clock.year] or starts
        )[0]
        if within and year != first.year and not (wanted.typical or times.typical):
            warn_other_year(names, year, first.year)
        moment: dt.datetime = start
        return moment

    def readings(
        self, start: dt.datetime | None, steps: int, step_minutes: float, taken_at: float
    ) -> Floats:
        """Cells that are readings, taken at the share `taken_at` of each row's interval.

        They are interpolated to the middle of each step, or averaged over a longer one.
        """
        require_count(f"{self.table.name}: the number of steps", steps, ceilings.STEPS)
        begin = self._offset_s(start)
        length = 60 * step_minutes
        first, stop = self._covering_rows(begin, begin + steps * length)
        near = np.arange(max(first - 1, 0), min(stop + 1, len(self.table)))
        values = read_numbers(self.table.take(near), [self.column], Problems(), (), self.table)
        self._numbers(first, stop, -math.inf, 0.0)
        knots = self._seconds[near] + taken_at * self._step_s
        known = np.isfinite(values[self.column])
        parts = math.ceil(round(length / self._step_s, 6))
        middles = begin + length / parts * (np.arange(steps * parts) + 0.5)
        fine = np.interp(middles, knots[known], values[self.column][known])
        return np.asarray(fine.reshape(steps, parts).mean(axis=1))

    def require_readable(self, begin: dt.datetime | None, end: dt.datetime | None) -> None:
        """Refuse a row of unknown time that may lie between two local times, or the file's ends."""
        for fault in self.faults:
            if (begin is None or fault.latest >= begin) and (end is None or fault.earliest < end):
                raise InputError(fault.message)

    def _offset_s(self, start: dt.datetime | None) -> float:
        """Seconds from the file's first time to `start`: an instant, or a time on its clock."""
        if start is None or self.times is None:
            return 0.0
        if start.tzinfo is not None:
            return float(
                (pd.Timestamp(start).tz_convert(None) - self.times.instant[0]).total_seconds()
            )
        row = int(np.argmax(reached)) if (reached := self.times.clock >= start).any() else -1
        return float(self._seconds[row] + (start - self.times.clock[row]).total_seconds())

    def utc_of(self, start: dt.datetime | None) -> pd.Timestamp | None:
        """The instant that the local time `start` names, if the file's zone is known."""
        if self.times is None or not self.times.zoned:
            return None
        return self.times.instant[0] + pd.Timedelta(seconds=self._offset_s(start))

    def steps_between(
        self, start: dt.datetime | None, end: dt.datetime | None, step_minutes: float
    ) -> int:
        """Whole steps between two local times, by default the file's ends."""
        if self.times is None:
            if start is not None:
                raise InputError(
                    f"{self.table.name}: no column of times to find a day in. {_NAME_IT}"
                )
            return len(self.table)
        self.require_readable(start, end)
        last = self._seconds[-1] + self._step_s if end is None else self._offset_s(end)
        return math.floor(round((last - self._offset_s(start)) / 60 / step_minutes, 6))

    def steps_before(self, start: dt.datetime | None, step_minutes: float) -> int:
        """Whole steps of data that precede `start`."""
        return max(math.floor(round(self._offset_s(start) / 60 / step_minutes, 6)), 0)

    def values(
        self,
        start: dt.datetime | None,
        steps: int,
        step_minutes: float,
        skip: int = 0,
        least: float = -math.inf,
        noise: float = 0.0,
    ) -> Floats:
        """The mean over each of `steps` steps, beginning `skip` steps after `start`.

        A cell below `least` is refused, unless it falls short by no more than the share `noise` of
        the column's largest value: that one is raised to `least`, with a warning.
        """
        require_count(f"{self.table.name}: the number of steps", steps, ceilings.STEPS)
        if self.times is None:
            if len(self.table) < steps or (start is not None and len(self.table) > steps):
                raise InputError(
                    f"{self.table.name}: {len(self.table)} rows for {steps} steps. Without a time "
                    f"column each row is one step. {_NAME_IT}"
                )
            if len(self.table.headers) > 1:
                warn(f"{self.table.name}: no column of times, so each row is one step. {_NAME_IT}")
            return self._numbers(0, steps, least, noise) * (60 / step_minutes if self.energy else 1)
        edges = self._offset_s(start) + 60 * step_minutes * (skip + np.arange(steps + 1))
        first, stop = self._covering_rows(edges[0], edges[-1])
        values = self._numbers(first, stop, least, noise) * (
            3600 / self._step_s if self.energy else 1
        )
        knots = self._seconds[first] + self._step_s * np.arange(len(values) + 1)
        if np.array_equal(knots, edges):
            return values
        energy = np.interp(edges, knots, np.r_[0, np.cumsum(values)])
        means = np.diff(energy) * self._step_s / (60 * step_minutes)
        rows = np.clip(np.searchsorted(knots, edges[:-1], side="right") - 1, 0, len(values) - 1)
        within_a_row = edges[1:] <= knots[rows + 1]  # free of the sums' rounding
        return np.where(within_a_row, values[rows], np.clip(means, values.min(), values.max()))

    def timeline(
        self, start: dt.datetime | None, steps: int, step_minutes: float
    ) -> Timeline | None:
        """When each step begins."""
        if (times := self.times) is None:
            return None
        seconds = self._offset_s(start) + 60 * step_minutes * np.arange(steps)
        rows = np.searchsorted(self._seconds, seconds, side="right") - 1
        into_row = pd.to_timedelta(seconds - self._seconds[rows], unit="s").round("s")
        utc = times.instant[rows] + into_row if times.zoned else None
        return Timeline(times.clock[rows] + into_row, utc, times.local, times.typical)

    def _numbers(self, first: int, stop: int, least: float, noise: float) -> Floats:
        problems = Problems()
        part = self.table.take(np.arange(first, stop))
        for row in np.flatnonzero(np.isin(part.rows, list(self.remarks)))[:1].tolist():
            raise InputError(f"{part.locate(row, self.column)}: {self.remarks[part.rows[row]]}")
        values = read_numbers(part, [self.column], problems, evidence=self.table)[self.column]
        if noise and (low := values < least).any():
            whole = read_numbers(self.table, [self.column], Problems())[self.column]
            if (low := low & (values >= least - noise * np.nanmax(whole))).any():
                warn(
                    f"{part.locate(int(low.argmax()), self.column)}: {low.sum()} small value(s) "
                    f"below {least:g}, as from a plant's own consumption, are read as {least:g}."
                )
                values[low] = least
        for row in np.flatnonzero(values < least)[:1].tolist():
            problems.add(
                f"{part.locate(row, self.column)}: {values[row]:g} is below {least:g}; correct it."
            )
        problems.raise_any()
        return values

    def _covering_rows(self, begin: float, end: float) -> tuple[int, int]:
        assert self.times is not None
        seconds = self._seconds
        step = self._step_s
        clock = self.times.clock
        table = self.table
        if self.faults:
            rows = np.clip(np.searchsorted(seconds, [begin, end], side="right") - 1, 0, None)
            self.require_readable(
                *(clock[rows] + pd.to_timedelta([begin, end] - seconds[rows], "s"))
            )
        if begin < 0 or end > seconds[-1] + step + 1e-3:
            wanted = [clock[0] + pd.Timedelta(seconds=round(edge)) for edge in (begin, end)]
            zone = "" if self.times.local else " UTC"
            hint = zone and " For a local day, set timezone."
            raise InputError(
                f"{table.name}: covers {clock[0]} to {clock[-1]}{zone}, but {wanted[0]} to "
                f"{wanted[1]}{zone} is needed. Choose another day, or a shorter period.{hint}"
            )
        opening = seconds[np.searchsorted(seconds, begin, side="right") - 1]
        first, stop = (int(at) for at in np.searchsorted(seconds, [opening, end - 1e-3]))
        jumps = np.diff(seconds[first : stop + 1])
        if len(jumps) == stop - first and seconds[stop - 1] + step >= end - 1e-3:
            jumps = jumps[:-1]  # what follows the period does not matter
        problems = Problems()
        for jump in np.flatnonzero(jumps != step)[:3]:
            row = first + int(jump)
            size = jumps[jump]
            problems.add(self._shared_time(row) if size == 0 else self._gap(row, size))
        problems.raise_any()
        return first, stop

    def _gap(self, row: int, size: float) -> str:
        assert self.times is not None
        clock = self.times.clock
        step = self._step_s
        if self.times.zoned and size == step + 3600 == (clock[row + 1] - clock[row]).seconds + 3600:
            return (
                f"{self.table.locate(row + 1, self.times.columns[-1])}: the clocks went back "
                f"after {clock[row]}, and the hour that came twice stands only once. Add its rows "
                "a second time."
            )
        skipped = not self.times.zoned and size == step + 3600 and not 4 <= clock[row].hour < 22
        hint = _DAYLIGHT_HINT if skipped else ""
        return (
            f"{self.table.locate(row + 1, self.times.columns[-1])}: "
            f"{'a gap' if size > step else 'an uneven step'} from {clock[row]} to "
            f"{clock[row + 1]}. Give a row every {step / 60:g} minutes.{hint}"
        )

    def _shared_time(self, row: int) -> str:
        """Only a row that repeats another in every cell is one to remove."""
        assert self.times is not None
        table = self.table
        times = self.times
        clock = self.times.clock[row]
        sharing = np.flatnonzero(self._seconds == self._seconds[row])
        if why := repeated_time(table, sharing, self.column, (*times.columns, *times.spare)):
            return why
        where = table.locate(row + 1, times.columns[-1])
        if not times.zoned and clock.hour < 4:
            remedy = f"{_DAYLIGHT_HINT} Otherwise keep the right one."
        elif all(as_text(cells[row]) == as_text(cells[row + 1]) for cells in table.cells):
            return f"{where}: {clock} is a duplicate of row {table.rows[row]}. Remove one."
        else:
            remedy = " The rows differ, so correct the time, or choose rows with where."
        return f"{where}: {clock} is also the time of row {table.rows[row]}.{remedy}"
