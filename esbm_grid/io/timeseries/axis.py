"""The time axis of a table: when each row's interval starts, on the local clock and in UTC."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...base.arrays import Floats, Ints
from ...base.errors import InputError, Problems, require_choice, warn
from ..numbers import read_numbers
from ..tables import Table
from .columns import TIME_NAMES, Layout, find_layout, says_end, says_start, zone_in
from .stamps import is_range, parse_stamps, plain_stamp

__all__ = ["TIME_NAMES", "Times", "read_times", "require_zone", "usual_step"]

_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Times:
    """For each row, the time on the local clock and the instant, in UTC if `zoned`.

    A row whose time cannot be read has the instant NaT, and `faults` says why, by position.
    `columns` gave the times, and `spare` only repeat them. With `ended`, the stamps as written
    marked the intervals' ends.
    """

    clock: pd.DatetimeIndex
    instant: pd.DatetimeIndex
    columns: tuple[int, ...]
    zoned: bool
    faults: dict[int, str] = field(default_factory=dict)
    spare: tuple[int, ...] = ()
    ended: bool = False

    def take(self, rows: Ints) -> Times:
        return replace(self, clock=self.clock[rows], instant=self.instant[rows], faults={})


def require_zone(timezone: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"timezone '{timezone}' is not known. Give an IANA name such as 'Europe/Berlin'."
        ) from None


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
    written_in = written_in or zone_in(table.title(layout.stamp[-1]))
    if layout.local is not None and offsets is None and written_in in (None, "UTC"):
        local = _written(table, (layout.local,), date_order)[0]
        clock, offsets = _beside_local(table, layout, clock, local, written_in)
        timezone = timezone or (None if offsets is not None else written_in)
    elif written_in == "UTC" and offsets is None and timezone is None:
        timezone = "UTC"
    zones = (timezone or (written_in if offsets is None else None), written_in or timezone)
    if layout.hour is not None or layout.period is not None:
        times = _counted(table, layout, clock, stamps, *zones)
    elif _are_ends(table, layout, clock, texts, stamps):
        times = replace(_from_ends(table, layout, clock, offsets, *zones), ended=True)
    else:
        times = _zoned(table, layout, clock, offsets, *zones)
    unread = {
        row: f"{table.locate(row, layout.stamp[0])}: '{texts[row][:40]}' is not a date and time "
        "like the others. Write it as 2020-01-31 13:50."
        for row in np.flatnonzero(clock.isna()).tolist()
    }
    times = replace(times, faults=times.faults | unread, spare=layout.others)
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


def _beside_local(
    table: Table, layout: Layout, clock: pd.DatetimeIndex, local: pd.DatetimeIndex, zone: str | None
) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex | None]:
    """A column beside a local clock is in UTC if they differ as a zone's offset would."""
    assert layout.local is not None
    offsets = local - clock
    minutes = offsets.dropna().total_seconds().to_numpy() / 60
    if not len(minutes) or np.abs(minutes).max() > 14 * 60 or np.ptp(minutes) > 60:
        return clock, None
    if zone is None and not minutes.any():
        return clock, None
    warn(
        f"{table.name}: column '{table.headers[layout.stamp[0]]}' is taken as UTC, and "
        f"'{table.headers[layout.local]}' as the local clock. If not, set written_in."
    )
    return local.where(clock.notna()), offsets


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
    nominal = _zoned(table, layout, ends - step, offsets, timezone, written_in)
    if offsets is not None or timezone is None:
        return nominal
    true = _zoned(table, layout, ends, None, timezone, written_in)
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
    times = _zoned(table, layout, clock, None, timezone, written_in)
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
    days: pd.DatetimeIndex, elapsed: pd.TimedeltaIndex, zone: zoneinfo.ZoneInfo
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
    for periods in _PERIODS_A_DAY:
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
    for row in np.flatnonzero(np.isnan(hours))[:1].tolist():
        raise InputError(f"{table.locate(row, layout.hour)}: is not an hour; give a whole number.")
    raise InputError(
        f"{table.name}, column '{header}': with no hour 0 or 24, hour 1 could start or end at "
        '01:00. Set stamps = "start" or "end".'
    )


def _zoned(
    table: Table,
    layout: Layout,
    clock: pd.DatetimeIndex,
    offsets: pd.TimedeltaIndex | None,
    timezone: str | None,
    written_in: str | None,
) -> Times:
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
            "a fixed zone such as 'Etc/GMT-1' (one hour ahead of UTC)."
            for row in np.flatnonzero(local.isna() & clock.notna()).tolist()
        }
    local = local.tz_convert(require_zone(timezone))
    shown = local.tz_localize(None).where(local.notna(), clock)
    return Times(shown, local.tz_convert(None), layout.columns, True, faults)
