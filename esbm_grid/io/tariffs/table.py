"""A tariff from a table whose lines give a time of day, and perhaps days, months or a season."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...base import ceilings
from ...base.arrays import Bools, Floats
from ...base.errors import InputError, Problems, listing, require_choice, require_count, warn
from ..numbers import holds_numbers, read_numbers
from ..tables import Table, as_text, key, warn_unused
from ..timeseries.columns import HOUR, says_end, says_start
from ..timeseries.stamps import looks_dated
from .cells import minute_of, months_of, span_of, weekdays_of
from .tariff import DAY_MINUTES, SHAPE, Tariff

TARIFF_HEADERS = ("from", "to", "end", "season", "days", "hours", "months")

_MONTH = re.compile(r"months?|monate?")
_FIRST_MONTH = re.compile(r"(start|from|first)month|month(start|from)")
_LAST_MONTH = re.compile(r"(end|to|last)month|month(end|to)")
_SEASON = re.compile(r"seasons?|saison")
_WEEKDAY = re.compile(r"days?|weekdays?|daytype|typeofday|days?ofweek|dow|tage?|wochentage?")
_TIME = re.compile(r"(time|timeofday|hours?|zeit|uhrzeit|period)(utc|gmt|local)?")
_LABEL = re.compile(r"name|period|label|tariff|band|description|notes?|remarks?|comments?")
_FEW_LINES = 12  # up to so many are a day's periods; more are a series, which must have no gaps


@dataclass(frozen=True)
class _Columns:
    """Where a tariff's table says when each line applies. `start` may hold whole ranges."""

    start: int
    end: int | None = None
    minute: int | None = None
    month: int | None = None
    last_month: int | None = None
    season: int | None = None
    weekday: int | None = None

    @property
    def used(self) -> set[int]:
        return {column for column in vars(self).values() if column is not None}


def is_tariff(table: Table) -> bool:
    """Whether the table gives times of day, and no dates."""
    keys = {key(header) for header in table.headers}
    middle_row = [as_text(cells[len(table) // 2]) for cells in table.cells]
    numbered_days = (day := table.find("day")) is not None and holds_numbers(table, day)
    if keys & {"year", "jahr"} or numbered_days or any(map(looks_dated, middle_row)):
        return False
    return _columns(table) is not None


def _columns(table: Table) -> _Columns | None:
    keys = [key(header) for header in table.headers]

    def named(pattern: re.Pattern[str]) -> int | None:
        return next((at for at, name in enumerate(keys) if pattern.fullmatch(name)), None)

    def tells_time(at: int) -> bool:
        header = table.headers[at]
        cells = [cell for cell in table.text(at)[:50] if cell]
        readable = [cell for cell in cells if minute_of(cell) is not None or span_of(cell)]
        if "month" in keys[at] or 2 * len(readable) <= len(cells):
            return False
        marked = says_start(header) or says_end(header) or HOUR.fullmatch(keys[at])
        in_words = any(not re.fullmatch(r"[\d.,]+", cell) for cell in readable)
        return bool(marked or in_words or (_TIME.fullmatch(keys[at]) and keys[at] != "period"))

    times = [at for at in range(len(keys)) if tells_time(at)]
    if not times:
        return None
    ends = [at for at in times if says_end(table.headers[at])]
    starts = [at for at in times if at not in ends]
    first_month = named(_FIRST_MONTH)
    return _Columns(
        start=(starts or ends)[0],
        end=ends[0] if starts and ends else None,
        minute=named(re.compile("min|minute")),
        month=named(_MONTH) if first_month is None else first_month,
        last_month=named(_LAST_MONTH),
        season=named(_SEASON),
        weekday=named(_WEEKDAY),
    )


def tariff_of(
    table: Table, column: str | None, stamps: str | None, seasons: Mapping[str, object]
) -> tuple[Tariff, int]:
    """The tariff in the table's own unit, and the column of its prices."""
    require_choice("stamps", stamps or "start", ("start", "end"))
    require_count(f"{table.name}: the number of lines", len(table), ceilings.TARIFF_LINES)
    when = _columns(table)
    assert when is not None
    at = _price_column(table, when, column)
    problems = Problems()
    prices = read_numbers(table, [at], problems)[at]
    problems.raise_any()

    days = _days(table, when, seasons)
    starts, ends = _spans(table, when, days, stamps)
    return Tariff(table.name, _laid_out(table, when, days, starts, ends, prices)), at


def _price_column(table: Table, when: _Columns, column: str | None) -> int:
    others = [at for at, header in enumerate(table.headers) if header and at not in when.used]
    unlabelled = [at for at in others if not _LABEL.fullmatch(key(table.headers[at]))]
    numeric = [at for at in unlabelled if holds_numbers(table, at)] or others
    if column is not None:
        chosen = table.require(column)
    elif len(numeric) == 1:
        chosen = numeric[0]
    elif not numeric:
        raise InputError(f"{table.name}: holds times only. Add a column of prices.")
    else:
        names = listing(table.headers[at] for at in numeric)
        raise InputError(f"{table.name}: set column to the one to use, of: {names}.")
    # A column that says the same on every line cannot tell lines apart.
    unused = [at for at in unlabelled if at != chosen and len(set(table.text(at))) > 1]
    if unused:
        warn_unused(table, [table.headers[at] for at in unused])
    return chosen


def _days(table: Table, when: _Columns, seasons: Mapping[str, object]) -> Bools:
    """Lines × months × days of the week on which each line applies."""

    def read(
        column: int, members_of: Callable[[int], set[int] | None], size: int, hint: str
    ) -> Bools:
        chosen = np.zeros((len(table), size), dtype=bool)
        for row, cell in enumerate(table.text(column)):
            if (members := members_of(row)) is None:
                raise InputError(f"{table.locate(row, column)}: '{cell[:40]}' {hint}")
            chosen[row, list(members)] = True
        return chosen

    months = np.ones((len(table), 12), dtype=bool)
    if when.month is not None:
        cells = table.text(when.month)
        if when.last_month is not None:
            cells = list(map("-".join, zip(cells, table.text(when.last_month), strict=True)))
        hint = "names no months. Write them as 7, Jul or Jun-Sep."
        months = read(when.month, lambda row: months_of(cells[row]), 12, hint)
    elif when.season is not None:
        names = table.text(when.season)
        known = {str(name).casefold(): months for name, months in seasons.items()}
        hint = (
            'is a season whose months are not known. Set seasons, as in {"summer": "Jun-Sep", '
            '"winter": "Oct-May"}, or add a column of months.'
        )
        spelt_out = [known.get(name.casefold(), name) for name in names]
        months = read(when.season, lambda row: months_of(spelt_out[row]), 12, hint)

    weekdays = np.ones((len(table), 7), dtype=bool)
    if when.weekday is not None:
        kinds = table.text(when.weekday)
        hint = "names no days. Write them as weekdays, weekends or Mon-Fri. Holidays are not known."
        weekdays = read(when.weekday, lambda row: weekdays_of(kinds[row]), 7, hint)
    return months[:, :, None] & weekdays[:, None, :]


def _minutes(table: Table, column: int) -> Floats:
    minutes = [minute_of(cell) for cell in table.cells[column]]
    if None in minutes:
        row = minutes.index(None)
        raise InputError(
            f"{table.locate(row, column)}: '{as_text(table.cells[column][row])[:40]}' is not a "
            "time of day. Write it as 16 or 16:30, from 0 to 24."
        )
    return np.array(minutes, dtype=float)


def _spans(table: Table, when: _Columns, days: Bools, stamps: str | None) -> tuple[Floats, Floats]:
    """The minutes at which each line starts and ends."""
    ranges = [span_of(cell) for cell in table.cells[when.start]]
    if None not in ranges:
        starts, ends = np.array(ranges, dtype=float).T
    elif when.end is not None:
        starts = _minutes(table, when.start)
        ends = _minutes(table, when.end)
    else:
        return _from_line_to_line(table, when, days, stamps)
    return starts, ends + (ends % 15 == 14)  # 15:59 means up to 16:00


def _from_line_to_line(
    table: Table, when: _Columns, days: Bools, stamps: str | None
) -> tuple[Floats, Floats]:
    """With one time a line, each lasts until the next line for the same days."""
    marks = _minutes(table, when.start)
    if when.minute is not None:
        marks += read_numbers(table, [when.minute], Problems())[when.minute]
    header = table.headers[when.start]
    runs_to_24 = marks.max() == DAY_MINUTES and marks.min() > 0
    marks_ends = stamps == "end" or (stamps is None and (says_end(header) or runs_to_24))
    if marks_ends and stamps is None:
        warn(
            f"{table.name}, column '{header}': each time is read as the end of its period. If not, "
            'set stamps = "start".'
        )
    if marks_ends:
        marks[marks == 0] = DAY_MINUTES

    starts = marks.copy()
    ends = marks.copy()
    _, kind_of_day = np.unique(days.reshape(len(table), -1), axis=0, return_inverse=True)
    for kind in np.unique(kind_of_day):
        rows = np.flatnonzero(kind_of_day.ravel() == kind)
        _require_one_day(table, when, rows, marks[rows], marks_ends)
        if marks_ends:
            starts[rows] = np.roll(marks[rows], 1)
        else:
            ends[rows] = np.roll(marks[rows], -1)
    return starts, ends


def _require_one_day(
    table: Table, when: _Columns, rows: np.ndarray, marks: Floats, marks_ends: bool
) -> None:
    """The lines go round the clock once, forwards or backwards through a whole series."""
    many = len(rows) > _FEW_LINES
    if many and (np.diff(marks) < 0).all():
        raise InputError(f"{table.name}: its times run backwards. Sort the lines by time.")
    lengths = (np.roll(marks, -1) - marks) % DAY_MINUTES
    twice_round = np.cumsum(lengths) > DAY_MINUTES
    bad = twice_round | ((lengths == 0) & (len(rows) > 1)) | ~np.isfinite(marks)
    bad |= np.roll(marks == DAY_MINUTES, -1) & (not marks_ends)
    if bad.any():
        row = rows[(int(bad.argmax()) + 1) % len(rows)]
        raise InputError(
            f"{table.locate(int(row), when.start)}: give each period's start once, in order, from "
            "0 to below 24. If another column tells such lines apart, call it 'days', 'months' or "
            "'season', or choose lines with where."
        )
    if many and (gaps := lengths > np.median(lengths)).any() and gaps.mean() < 0.2:
        row = rows[(int(gaps.argmax()) + 1) % len(rows)]
        raise InputError(
            f"{table.locate(int(row), when.start)}: a gap before this line. Give a line every "
            f"{np.median(lengths):g} minutes, or a column of end times."
        )


def _laid_out(
    table: Table, when: _Columns, days: Bools, starts: Floats, ends: Floats, prices: Floats
) -> Floats:
    """A line that lies wholly within another is an exception to it. Other overlaps are refused."""
    first = np.round(starts).astype(int)
    lengths = (np.round(ends).astype(int) - first - 1) % DAY_MINUTES + 1  # may pass midnight
    sizes = lengths * days.sum(axis=(1, 2))
    line_at = np.full(SHAPE, -1)
    for line in np.argsort(-sizes, kind="stable"):
        month, weekday = np.nonzero(days[line])
        minutes = (first[line] + np.arange(lengths[line])) % DAY_MINUTES
        cells = (month[:, None], weekday[:, None], minutes)
        under = np.unique(line_at[cells])
        if under[-1] >= 0:
            other = under[-1]
            both = f"{table.locate(line, when.start)}: overlaps row {table.rows[other]}"
            if len(under) == 1 and sizes[line] < sizes[other]:
                warn(f"{both}. As it lies within that row, its own price holds there.")
            elif (prices[under[under >= 0]] != prices[line]).any():
                raise InputError(
                    f"{both}, at another price. Give each time one price, or choose lines with "
                    "where."
                )
        line_at[cells] = line
    return np.where(line_at >= 0, prices[line_at], np.nan)
