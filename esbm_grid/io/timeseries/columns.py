"""Which columns of a table tell the time, and what their headers say about it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import InputError, warn
from ..tables import Table, as_text, key
from .stamps import is_time_of_day, looks_dated

STAMP_NAMES = ("datetime", "timestamp", "time", "date", "snapshot", "time_utc", "utc", "start")
_CALENDARS = (("year", "month", "day"), ("year", "mo", "dy"), ("jahr", "monat", "tag"))
TIME_NAMES = (*STAMP_NAMES, *_CALENDARS[0], "period", "hour", "minute", "hour ending", "datum")

_ENDS = re.compile(r"\b(end|ending|ended|ende|bis|to|until|he|fin|settlementdate)\b")
_STARTS = re.compile(r"\b(start|starting|begin|beginning|beginn|anfang|von|from|hb)\b")
HOUR = re.compile(
    r"(delivery|opr|operating|trade|market)?(hours?|hr|he|hb|hora|ora|stunde|heure)"
    r"(ending|end|beginning|begin|starting|start|number|ofday)?(e[sp]t|c[sp]t)?"
)
PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_UNIX = re.compile(r"1\d{9}(\d{3})?")  # seconds or milliseconds, from 2001 to 2033
_ABOUT_TIME = re.compile(r"\b(time|timestamp|ts|date|epoch|unix|start|begin|end)\b")
_COUNT = re.compile(r"\d{1,4}([.,]0{1,2})?")
_PERIOD = re.compile(r"(settlement|trading|delivery|opr)?(period|periodo|interval)(id)?")
_ZONES = {
    r"\b(utc|gmt)\b(?!\s*[+-]\s*0*[1-9])": "UTC",
    r"\bcet\W*cest\b": "Europe/Berlin",
    r"\beet\W*eest\b": "Europe/Helsinki",
    r"\bept\b": "America/New_York",
}
_OFFSET = re.compile(r"\b(?:utc|gmt)\s*([+-])\s*(\d\d?)(?::?([03]0|45))?(?![\d:])")
_LOCAL = re.compile(r"\b(local|lokal|lst|lt|ept|cpt|mpt|ppt|cet|cest|eet|dk)\b")


@dataclass(frozen=True)
class Layout:
    """The columns that give a row's time.

    `stamp` is one column, a date and a time of day, or a year, a month and a day. `hour`, `minute`
    and `period` hold numbers within the day. `local` is a clock beside a `stamp` in UTC.
    It may be a date, whose `local_hour` stands in a column of its own. `others` tell the time too,
    but are not needed.
    """

    stamp: tuple[int, ...]
    hour: int | None = None
    minute: int | None = None
    period: int | None = None
    local: int | None = None
    others: tuple[int, ...] = ()
    local_hour: int | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return (*self.stamp, *(c for c in (self.hour, self.minute, self.period) if c is not None))


def words(header: str) -> str:
    """A header in lower case, with underscores and changes of case as spaces."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=GMT|UTC)(?=[A-Z])|_", " ", header).casefold()


def says_end(header: str) -> bool:
    return bool(_ENDS.search(words(header))) or "intervalend" in key(header)


def says_start(header: str) -> bool:
    return bool(_STARTS.search(words(header))) or "intervalstart" in key(header)


def zone_in(header: str) -> str | None:
    """The time zone that a header names."""
    if shift := _OFFSET.search(words(header)):
        return f"UTC{shift[1]}{int(shift[2]):02}:{shift[3] or '00'}"
    return next((zone for mark, zone in _ZONES.items() if re.search(mark, words(header))), None)


def find_layout(table: Table, chosen: Sequence[str] | None = None) -> Layout | None:
    """The layout of the table's times, from all its columns or the `chosen` ones."""
    names = [chosen] if isinstance(chosen, str) else chosen
    among = [table.require(name) for name in names] if names else range(len(table.headers))
    sample = table.take(np.unique(np.linspace(0, len(table) - 1, 9).astype(int)))
    cells = {at: [cell for cell in sample.text(at) if cell] for at in among}
    keys = {key(table.headers[at]): at for at in reversed(among)}
    dated = [at for at in among if _most(map(looks_dated, cells[at]))]
    clocks = [at for at in among if _most(map(is_time_of_day, cells[at]))]
    dated += [
        at for at in among if at not in dated and _holds_unix_times(table.headers[at], cells[at])
    ]
    counts = [at for at in among if _most(bool(_COUNT.fullmatch(c)) for c in cells[at])]
    hour, period = (
        next((at for at in counts if pattern.fullmatch(key(table.headers[at]))), None)
        for pattern in (HOUR, _PERIOD)
    )
    if hour is None and period is None and not clocks and dated and not names:
        hour, period = _counting_each_day(table, dated, counts)
    minute = keys.get("minute", keys.get("min")) if hour is not None else None
    named = [keys[key(name)] for name in STAMP_NAMES if key(name) in keys]
    dated = list(dict.fromkeys([*(at for at in named if at not in clocks + counts), *dated]))
    timed = [at for at in dated if _tells_the_hour(cells[at])]
    calendar = next((c for c in _CALENDARS if set(c) <= keys.keys()), None)
    whole_days = not clocks and hour is None and period is None
    if whole_days and dated and dated[0] in named and _is_each_a_day(table, dated[0], timed):
        layout = Layout((dated[0],))  # other times, such as a sunrise, are then data
    elif timed or (dated and whole_days):
        layout = _of_stamps(table, timed or dated)
        days = [at for at in dated if at not in timed]
        if layout.local is None and timed and days and hour is not None:
            layout = replace(layout, local=days[0], local_hour=hour)
    elif dated or calendar:
        day = (dated[0],) if dated else tuple(keys[name] for name in calendar or ())
        if clocks:
            layout = Layout((*day, min(clocks, key=lambda at: says_end(table.headers[at]))))
        else:
            layout = Layout(day, hour, minute, period)
    elif names:
        if len(among) > 2:
            raise InputError(f"{table.name}: time_columns must hold a date. Name its column.")
        layout = Layout(tuple(among[:1]), among[1] if len(among) > 1 else None)
    elif undated := [*clocks, *named]:
        raise InputError(
            f"{table.name}, column '{table.headers[undated[0]]}': holds no dates. Write times as "
            "2020-01-31 13:50, or remove the column to read one row a step."
        )
    else:
        return None
    return replace(layout, others=(*dated, *clocks))


def _holds_unix_times(header: str, cells: list[str]) -> bool:
    is_unix = (bool(_UNIX.fullmatch(cell)) for cell in cells)
    return bool(_ABOUT_TIME.search(words(header))) and _most(is_unix)


def _counting_each_day(
    table: Table, dated: list[int], counts: list[int]
) -> tuple[int | None, int | None]:
    """The hour or the period, in a column of any name that counts through the rows of a date."""
    dates = [as_text(cell) for cell in table.cells[dated[0]][: max(PERIODS_A_DAY) + 1]]
    rows = len(list(itertools.takewhile(dates[0].__eq__, dates)))
    if rows not in PERIODS_A_DAY or _tells_the_hour(dates[:1]):
        return None, None
    for at in counts:
        numbers = [re.sub(r"[.,]0+$", "", as_text(cell)) for cell in table.cells[at][:rows]]
        if any(numbers == [str(first + n) for n in range(rows)] for first in (0, 1)):
            warn(
                f"{table.name}, column '{table.headers[at]}': is read as the day's {rows} periods. "
                "If it is not, choose one of its values with where."
            )
            return (at, None) if rows == PERIODS_A_DAY[0] else (None, at)
    return None, None


def _is_each_a_day(table: Table, column: int, timed: list[int]) -> bool:
    """Whether a column of dates alone gives each row a date of its own."""
    return column not in timed and len(set(table.text(column))) == len(table) > 1


def _most(verdicts: Iterable[bool]) -> bool:
    found = list(verdicts)
    return bool(sum(found) > len(found) / 2)


def _tells_the_hour(cells: list[str]) -> bool:
    """Whether a column holds times of day, and not dates alone."""
    marks = r"\d[T\s,]+(?!0?0[:.]00(?::00)?(?![:\d]|\s*[+-]))\d\d?[:.]\d\d"
    marks += r"|^\d{10,}|^\d{5}[.,]\d|\d[T:]\d{4}|\s(?!12 ?a)\d\d? ?[ap]\.?m\b"
    midnights = r"\s12:00(:00)?\s*AM$"
    return any(re.search(marks, cell) and not re.search(midnights, cell) for cell in cells)


def _of_stamps(table: Table, columns: list[int]) -> Layout:
    """Prefer columns that say which end they mark, and UTC to a clock that repeats an hour."""
    starts, ends = (
        [at for at in columns if says(table.headers[at])] for says in (says_start, says_end)
    )
    columns = starts or ends or columns
    local = [at for at in columns if _LOCAL.search(words(table.headers[at]))]
    rest = [at for at in columns if at not in local]
    rest.sort(key=lambda at: zone_in(table.headers[at]) != "UTC")
    if not local and len(rest) > 1:  # a column that names no zone, beside one in UTC
        zones = [zone_in(table.headers[at]) for at in rest[:2]]
        local = rest[1:2] if zones == ["UTC", None] else []
    if local and rest:
        return Layout((rest[0],), local=local[0])
    return Layout(((rest or local)[0],))
