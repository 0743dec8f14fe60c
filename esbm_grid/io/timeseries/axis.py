"""The time axis of a table: when each row's interval starts, on the local clock and in UTC."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...base.arrays import Floats, Ints
from ...base.errors import InputError, Problems, require_choice, warn
from ..numbers import read_numbers
from ..tables import Table
from .columns import PERIODS_A_DAY, TIME_NAMES, Layout, find_layout, says_end, says_start, zone_in
from .stamps import is_range, looks_dated, parse_stamps, plain_stamp
from .zones import hinted_zone, is_utc, require_zone, zone_of_column, zone_of_titles

__all__ = ["TIME_NAMES", "Times", "read_times", "require_zone", "usual_step"]

_AEMO_ZONE = "UTC+10:00"  # Australia's market keeps it all year, in every region
_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Times:
    """For each row, the time on the local clock and the instant, in UTC if `zoned`.

    A row whose time cannot be read has the instant NaT, and `faults` says why, by position.
    `columns` gave the times, and `spare` only repeat them. With `ended`, the stamps as written
    marked the intervals' ends. `local` and `typical` are as in a `Timeline`, and a
    `typical_source` is a typical year even if it has been laid on a real one.
    """

    clock: pd.DatetimeIndex
    instant: pd.DatetimeIndex
    columns: tuple[int, ...]
    zoned: bool
    faults: dict[int, str] = field(default_factory=dict)
    spare: tuple[int, ...] = ()
    ended: bool = False
    local: bool = True
    written_in: str | None = None
    typical: bool = False
    typical_source: bool = False

    @property
    def as_written(self) -> pd.DatetimeIndex:
        """The rows' starts on the clock that the file is written in."""
        if self.written_in is None or not self.zoned:
            return self.clock
        in_utc = self.instant.tz_localize("UTC")
        return in_utc.tz_convert(require_zone(self.written_in)).tz_localize(None)

    def take(self, rows: Ints) -> Times:
        return replace(self, clock=self.clock[rows], instant=self.instant[rows], faults={})


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The commonest distance between distinct times; a day if there is only one."""
    steps, seen = np.unique(np.diff(np.unique(times.dropna().to_numpy())), return_counts=True)
    return pd.Timedelta(steps[seen.argmax()]) if len(steps) else pd.Timedelta(days=1)


def read_times(
    table: Table,
    timezone: str | None,
    written_in: str | None,
    date_order: str | None,
    stamps: str | None = None,
    time_columns: Sequence[str] | None = None,
) -> Times | None:
    """The table's times on the clock of `timezone`, or None where it has no time column.

    Times without an offset are taken to be `written_in` a zone: by default the one that their
    header names, or else `timezone`. `stamps` says whether they start or end their interval.
    """
    for name, value, choices in (
        ("date_order", date_order, ("dmy", "mdy")),
        ("stamps", stamps, ("start", "end")),
    ):
        require_choice(name, value or choices[0], choices)
    if (layout := find_layout(table, time_columns)) is None:
        return None
    clock, offsets, texts = _written(table, layout.stamp, date_order)
    as_written = clock
    if looks_dated(header := table.headers[layout.stamp[0]]):
        raise InputError(
            f"{table.name}: its first row holds the time '{header}'. Add a header row."
        )
    written_in = written_in or _stated_zone(table, layout)
    if written_in is None and offsets is None and layout.local is None:
        written_in = hinted_zone(table, layout.columns, clock, timezone)
    in_utc = is_utc(written_in) if offsets is None else not offsets.dropna().total_seconds().any()

    # Without a timezone, the local clock is the file's own, or one that stands beside UTC.
    knows_local_clock = timezone is not None or not in_utc
    if layout.local is not None and (in_utc or (offsets is None and written_in is None)):
        local = _local_clock(table, layout, date_order)
        if _is_local_to(local, clock, in_utc):
            if offsets is None and zone_of_column(table, layout.local) is None:
                _say_local(table, layout)
            offsets = local - clock
            clock = local.where(clock.notna())
            knows_local_clock = True
            written_in = None

    zones = (timezone or (written_in if offsets is None else None), written_in or timezone)
    if layout.hour is not None or layout.period is not None:
        times = _counted(table, layout, clock, stamps, *zones)
    elif _are_ends(table, layout, as_written, texts, stamps):
        times = replace(_from_ends(table, layout, clock, offsets, *zones), ended=True)
    else:
        times = localised(table, layout, clock, offsets, *zones)
    unread = {
        row: f"{table.locate(row, layout.stamp[0])}: '{texts[row][:40]}' is not a date and time "
        "like the others. Write it as 2020-01-31 13:50."
        for row in np.flatnonzero(clock.isna()).tolist()
    }
    times = replace(
        times,
        faults=times.faults | unread,
        spare=layout.others,
        local=knows_local_clock,
        written_in=zones[1] if offsets is None else None,
    )
    if times.instant.isna().all():
        raise InputError(times.faults[min(times.faults)])
    return times


def _written(
    table: Table, columns: tuple[int, ...], date_order: str | None
) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex | None, list[str]]:
    """The stamps as they stand, their UTC offsets if any, and their text."""
    parts = [table.text(column) for column in columns]
    if len(parts) > 2:
        parts = [list(map("-".join, zip(*parts[:3], strict=True))), *parts[3:]]
    texts = parts[0]
    if len(parts) > 1:
        days, _ = parse_stamps(texts, date_order, lambda row: table.locate(row, columns[0]))
        shown = list(map(" ".join, zip(*parts, strict=True)))
        hours = {cell: plain_stamp(cell) or "?" for cell in set(parts[1])}
        joined = [f"{d} {hours[h]}" for d, h in zip(days.astype(str), parts[1], strict=True)]
        return *parse_stamps(joined, None, lambda row: table.locate(row, columns[-1])), shown
    return *parse_stamps(texts, date_order, lambda row: table.locate(row, columns[0])), texts


def _stated_zone(table: Table, layout: Layout) -> str | None:
    """The zone that the header of the times names, or else the title rows."""
    header = table.title(layout.stamp[-1])
    if header == "SETTLEMENTDATE" and layout.columns == layout.stamp[:1]:
        return _AEMO_ZONE
    of_hours = None if layout.hour is None else zone_in(table.title(layout.hour))
    return (
        zone_of_column(table, layout.stamp[-1])
        or zone_in(header)
        or of_hours
        or zone_of_titles(table)
    )


def _local_clock(table: Table, layout: Layout, date_order: str | None) -> pd.DatetimeIndex:
    assert layout.local is not None
    try:
        local = _written(table, (layout.local,), date_order)[0]
    except InputError:
        if layout.local_hour is None:
            raise
        return pd.DatetimeIndex([pd.NaT] * len(table))  # the stamps do without it
    if layout.local_hour is None:
        return local
    hours = read_numbers(table, [layout.local_hour], Problems())[layout.local_hour]
    header = table.headers[layout.local_hour]
    hours_end = says_end(header) or ((hours == 24).any() and not (hours == 0).any())
    hours_start = says_start(header) or (hours == 0).any()
    if hours_end == hours_start:
        return pd.DatetimeIndex([pd.NaT] * len(table))
    # Hour 25 is the repeated one. The local hour must mark the same end as the stamp does.
    hours = np.where(hours == 25, 2, hours) - hours_end + says_end(table.headers[layout.stamp[0]])
    return local + pd.to_timedelta(hours, unit="h")


def _is_local_to(local: pd.DatetimeIndex, clock: pd.DatetimeIndex, in_utc: bool) -> bool:
    """A column beside a local clock is in UTC if they differ as a zone's offset would."""
    minutes = (local - clock)[np.argsort(clock)].dropna().total_seconds().to_numpy() / 60
    if not len(minutes) or np.abs(minutes).max() > 14 * 60 or np.ptp(minutes) > 60:
        return False
    most_changes = 2 + 2 * (clock.max() - clock.min()).days // 365
    steady = not (minutes % 15).any() and np.count_nonzero(np.diff(minutes)) <= most_changes
    return steady and (in_utc or bool(minutes.any()))


def _say_local(table: Table, layout: Layout) -> None:
    assert layout.local is not None
    warn(
        f"{table.name}: column '{table.headers[layout.stamp[0]]}' is taken as UTC, and "
        f"'{table.headers[layout.local]}' as the local clock. If not, set written_in."
    )


def _are_ends(
    table: Table, layout: Layout, clock: pd.DatetimeIndex, texts: list[str], stamps: str | None
) -> bool:
    """Whether stamps end their intervals: as given, or as the header or the data show."""
    if stamps is not None:
        return stamps == "end"
    header = table.headers[layout.stamp[-1]]
    known = clock.dropna()
    if says_start(header) or is_range(texts[0]) or not len(known):
        return False
    midnights = [texts[row] for row in np.flatnonzero(clock == clock.normalize())]
    late = [bool(re.search(r"(?<![\d:])24[:.]00", text)) for text in midnights]
    if says_end(header) or (late and all(late)):
        _say_ends(table, header, "its header says" if says_end(header) else "24:00 shows")
        return True
    first = known.min()
    last = known.max()
    step = usual_step(known)
    if step <= _HOUR and first - first.normalize() == step and last == last.normalize():
        warn(
            f"{table.name}: runs from {first} to {last}, as if its stamps ended their intervals. "
            'They are read as starts. Set stamps = "end" or "start" to settle it.'
        )
    return False


def _say_ends(table: Table, header: str, reason: str) -> None:
    warn(
        f"{table.name}, column '{header}': each stamp is read as the end of its interval, as "
        f'{reason}. If not, set stamps = "start".'
    )


def _from_ends(
    table: Table,
    layout: Layout,
    ends: pd.DatetimeIndex,
    offsets: pd.TimedeltaIndex | None,
    timezone: str | None,
    written_in: str | None,
) -> Times:
    """Where clocks change, some publishers count the end on the old clock and some on the new."""
    step = usual_step(ends)
    nominal = localised(table, layout, ends - step, offsets, timezone, written_in)
    if offsets is not None or timezone is None:
        return nominal
    true = localised(table, layout, ends, None, timezone, written_in)
    starts = (true.instant - step).tz_localize("UTC").tz_convert(require_zone(timezone))
    true = replace(true, clock=starts.tz_localize(None), instant=true.instant - step)
    return min(nominal, true, key=lambda t: int((np.abs(t.instant.diff()[1:]) != step).sum()))


def _counted(
    table: Table,
    layout: Layout,
    days: pd.DatetimeIndex,
    stamps: str | None,
    timezone: str | None,
    written_in: str | None,
) -> Times:
    """A date with numbered hours or periods. A day on which clocks change has more or fewer."""
    column = layout.hour if layout.hour is not None else layout.period
    assert column is not None
    numbers = read_numbers(table, list(layout.columns[len(layout.stamp) :]), Problems())
    count = numbers[column]
    days = days.normalize()
    ending = False
    if layout.hour is None:
        count = count - (np.nanmin(count) > 0)
        minutes = count * _period_minutes(table, column, count, days)
    else:
        ending = _hours_end(table, layout, count, stamps)
        count = count - (ending and layout.minute is None)
        late = np.flatnonzero((count[1:] == 24) & (count[:-1] == 1)) + 1
        count[late] = 1  # hour 25 straight after hour 2 is that hour again
        minutes = 60 * count
        if layout.minute is not None:
            minutes = minutes + numbers[layout.minute]
            if ending:
                ends = days + pd.to_timedelta(minutes, unit="min")
                return _from_ends(table, layout, ends, None, timezone, written_in)
        elif layout.period is not None and np.nanmax(part := numbers[layout.period]) > 0:
            if (parts := np.nanmax(part)) not in (1, 2, 4, 6, 12):
                raise InputError(
                    f"{table.name}, column '{table.headers[layout.period]}': runs to {parts:g}, "
                    "which does not divide an hour. Give whole hours, or a time column."
                )
            minutes = minutes + (part - 1) * 60 / parts
    elapsed = pd.to_timedelta(minutes, unit="min")
    clock = _elapsed(days, elapsed, require_zone(written_in)) if written_in else days + elapsed
    times = localised(table, layout, clock, None, timezone, written_in)
    bad = ~(minutes >= 0) | (clock.normalize() != days)
    faults = {
        row: f"{table.locate(row, column)}: '{table.cells[column][row]}' is not a time of that "
        "day. If clocks change that day, set timezone; otherwise correct it."
        for row in np.flatnonzero(bad).tolist()
    }
    times = replace(times, ended=ending)
    clock = times.clock.where(~bad, days + 12 * _HOUR)  # so that the fault counts on its own day
    return replace(
        times, clock=clock, instant=times.instant.where(~bad), faults=times.faults | faults
    )


def _elapsed(
    days: pd.DatetimeIndex, elapsed: pd.TimedeltaIndex, zone: dt.tzinfo
) -> pd.DatetimeIndex:
    """Numbers count time since midnight on a day that they fill; on others they read the clock."""
    first, after = (
        each.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        for each in (days, days + 24 * _HOUR)
    )
    reach = pd.Series(elapsed).groupby(days, dropna=False).transform("max").to_numpy()
    filled = reach + usual_step(days + elapsed) == after - first
    return (first + elapsed).tz_localize(None).where(filled, days + elapsed)


def _period_minutes(table: Table, column: int, count: Floats, days: pd.DatetimeIndex) -> float:
    """The length of a period, from the number of them in a day."""
    most = pd.Series(count).groupby(days).max() + 1
    for periods in PERIODS_A_DAY:
        if most.max() in (periods, periods * 25 / 24) or (most == periods * 23 / 24).all():
            return 1440 / periods
    raise InputError(
        f"{table.name}, column '{table.headers[column]}': runs to {most.max():g}, which is not a "
        "whole day of 60, 30, 15, 10, 5 or 1 minutes. Give whole days, or a time column."
    )


def _hours_end(table: Table, layout: Layout, hours: Floats, stamps: str | None) -> bool:
    """Whether hour 1 is the one that ends at 01:00."""
    assert layout.hour is not None
    header = table.headers[layout.hour]
    if stamps is not None:
        return stamps == "end"
    if says_start(header) or ((hours == 0).any() and not says_end(header)):
        return False
    if says_end(header) or (hours == 24).any():
        _say_ends(table, header, "its header says" if says_end(header) else "hours 1 to 24 show")
        return True
    if layout.minute is not None:
        return False
    if np.isnan(hours).any():
        row = int(np.isnan(hours).argmax())
        raise InputError(f"{table.locate(row, layout.hour)}: is not an hour; give a whole number.")
    raise InputError(
        f"{table.name}, column '{header}': with no hour 0 or 24, hour 1 could start or end at "
        '01:00. Set stamps = "start" or "end".'
    )


def localised(
    table: Table,
    layout: Layout,
    clock: pd.DatetimeIndex,
    offsets: pd.TimedeltaIndex | None,
    timezone: str | None,
    written_in: str | None,
) -> Times:
    """Times written on `clock`, with `offsets` or in a zone, on the clock of `timezone`."""
    if timezone is None:
        instant = clock if offsets is None else clock - offsets
        return Times(clock, instant, layout.columns, offsets is not None)
    faults = {}
    if offsets is not None:
        local = (clock - offsets).tz_localize("UTC")
    else:
        # Where the clock goes back, the earlier mention of a time is the one in summer time.
        known = clock.dropna()
        rising = not len(known) or known[0] <= known[-1]
        summer = ~clock.duplicated(keep="first" if rising else "last")
        zone = require_zone(written_in or timezone)
        local = clock.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
        faults = {
            row: f"{table.locate(row, layout.columns[0])}: {clock[row]} does not exist in {zone}, "
            "where clocks skip that hour. If the file ignores daylight saving, set written_in to "
            "a fixed zone such as 'UTC+1'."
            for row in np.flatnonzero(local.isna() & clock.notna()).tolist()
        }
    local = local.tz_convert(require_zone(timezone))
    shown = local.tz_localize(None).where(local.notna(), clock)
    return Times(shown, local.tz_convert(None), layout.columns, True, faults)
