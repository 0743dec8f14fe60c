"""From a publisher's table to one column of values: zones, hours across the page, and energy."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Ints
from ...base.errors import InputError, listing, suggest, warn
from .. import units
from ..tables import Table, as_text, key
from .columns import HOUR, PERIODS_A_DAY
from .stamps import is_time_of_day, looks_dated

#: The title row that marks a table whose periods have been stacked into the column "value".
STACKED = ("one row for each period",)

_PERIOD_HEADER = re.compile(
    r"(?:he|hr|hh|h|hour|p|sp|period|interval)?[ _]?(\d{1,4})(?:\.0|:(\d\d)(?::00)?)?",
    re.IGNORECASE,
)
_NEARLY_A_DAY = 20  # numbered columns
_TIME_OF_DAY = re.compile(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d(?<!12:00)")
_UNIT_COLUMNS = ("unit", "units", "uom", "unitofmeasure", "unitofmeasurement", "einheit")
_CLOCK_FLAG = re.compile(r"y|n|true|false|[ecmp][sd]t|ces?t|", re.IGNORECASE)


def chosen_rows(table: Table, where: Mapping[str, object]) -> Table:
    """The rows whose cells equal those in `where`, whatever their letter case."""
    for name, wanted in where.items():
        cells = table.text(table.require(name))
        label = as_text(wanted)
        rows = np.flatnonzero([cell.casefold() == label.casefold() for cell in cells])
        if not len(rows):
            hint = suggest(label, dict.fromkeys(cells))
            raise InputError(f"{table.name}, column '{name}': no row holds '{label}'. {hint}")
        table = table.take(rows)
    return table


def stacked_periods(table: Table, wanted: Sequence[str] = ()) -> Table:
    """A table with one row a day and one column for each of its periods, as one row a period."""
    numbered = {at: _period_number(header) for at, header in enumerate(table.headers)}
    periods = {at: number for at, number in numbered.items() if number is not None}
    count = len(periods)
    if count not in PERIODS_A_DAY or not _has_a_row_a_day(table, periods):
        return table
    numbers = list(periods.values())
    minutes = 1440 // count
    if all(":" in table.headers[at] for at in periods) and count > 24:  # times of day
        kind = "time"
        labels: list[Any] = [table.headers[at] for at in periods]
        is_whole_day = set(np.diff(numbers) % 1440) == {minutes} and numbers[0] in (0, minutes)
        if is_whole_day and numbers[0]:
            labels[-1] = "24:00"
    else:
        kind = "hour" if count == 24 else "period"
        labels = [n // 60 if ":" in table.headers[at] else n for at, n in periods.items()]
        is_whole_day = labels in (list(range(count)), list(range(1, count + 1)))
    if not is_whole_day:
        return table
    if chosen := [name for name in wanted if table.find(name) in periods]:
        warn(
            f"{table.name}: has a column for each period of the day, and '{chosen[0]}' is only one "
            "of them, whose value then holds all day. Leave out column to read them all."
        )
    if any(table.find(name) is not None for name in wanted):
        return table
    kept = [at for at in range(len(table.headers)) if at not in periods]
    cells = (
        *(np.repeat(table.cells[at], count) for at in kept),
        np.tile(np.array(labels, dtype=object), len(table)),
        np.column_stack([table.cells[at] for at in periods]).ravel(),
    )
    # A row of units holds for all periods.
    units = (*[""] * (len(kept) + 1), table.units[min(periods)]) if table.units else ()
    headers = (*(table.headers[at] for at in kept), kind, "value")
    rows = np.repeat(table.rows, count)
    titles = (*table.titles, STACKED)
    return replace(table, headers=headers, cells=cells, rows=rows, units=units, titles=titles)


def require_whole_days(table: Table) -> None:
    """Refuse periods across the page that were not stacked, as any one would give a flat day."""
    periods = [at for at, header in enumerate(table.headers) if _period_number(header) is not None]
    if len(periods) >= _NEARLY_A_DAY and _has_a_row_a_day(table, periods):
        raise InputError(
            f"{table.name}: has a row a day, and {len(periods)} numbered columns that are not a "
            "whole day. Head 24, 48, 96 or 288 columns with their periods' numbers, in order. If "
            "they are places and not periods, name one as the column to read."
        )


def _period_number(header: str) -> int | None:
    """The number of an hour or a period, or the minutes of a time of day."""
    found = _PERIOD_HEADER.fullmatch(header)
    if found is None:
        return None
    return int(found[1]) if found[2] is None else 60 * int(found[1]) + int(found[2])


def _has_a_row_a_day(table: Table, periods: Collection[int]) -> bool:
    """Numbered columns beside a time of day are places, such as buses."""
    others = [at for at in range(len(table.headers)) if at not in periods]
    counts_periods = any(key(table.headers[at]) in ("period", "hour") for at in others)
    cells = (as_text(cell) for at in others for cell in table.cells[at][:9])
    return not counts_periods and not any(_TIME_OF_DAY.search(cell) for cell in cells)


stacked_hours = stacked_periods  # its name in earlier releases


def power_unit(title: str) -> str | None:
    """The unit of power that goes with a header in energy, as MW with MWh. A price has none."""
    unit = units.power_unit(title)
    return unit.name.removesuffix("h") if unit and unit.per_interval else None


def holds_energy(table: Table, column: int, hours: float | None) -> bool:
    """Whether the header names an energy for each interval of `hours`. Says so, if it does."""
    title = table.title(column)
    if (unit := power_unit(title)) is None:
        return False
    if hours != 1:
        interval = "step" if hours is None else f"{60 * hours:g} minutes"
        warn(
            f"{table.name}, column '{title}': read as {unit}h in each {interval}, and turned "
            f"into {unit}. If it is a power already, set energy = false."
        )
    return True


def repeated_time(table: Table, rows: Ints, value: int, times: tuple[int, ...]) -> str | None:
    """Why `rows` share one time, if a column of labels tells them apart."""
    fitting = []
    for column in set(range(len(table.headers))) - {value, *times}:
        own = [as_text(cell) for cell in table.cells[column][rows]]
        labels = list(dict.fromkeys(table.text(column)))
        flags = all(_CLOCK_FLAG.fullmatch(label) for label in labels)
        if len(set(own)) > 1 and len(labels) <= 2 * len(own) < 2 * len(table) and not flags:
            fitting.append((own[0].replace(".", "").isdigit(), column, labels))
    if not fitting:
        return None
    _, column, labels = min(fitting)
    name = table.headers[column]
    return (
        f"{table.name}: has one row for each '{name}' at each time ({listing(labels, 6)}). "
        f'Choose one with where = {{ "{name}" = "{labels[0]}" }}.'
    )


def is_undated(table: Table) -> bool:
    """Whether the table gives hours or times of day, and no date."""
    sample = [as_text(cells[len(table) // 2]) for cells in table.cells]
    timed = any(map(is_time_of_day, sample)) or any(
        HOUR.fullmatch(key(header)) for header in table.headers
    )
    calendar = {"year", "day"} & set(map(key, table.headers))
    return timed and not calendar and not any(map(looks_dated, sample))


def with_date(table: Table, day: object, year: int) -> Table:
    """An undated table put on `day`, or on the first day of `year`. Any other as it is."""
    if not is_undated(table):
        return table
    date = f"{year}-01-01" if day is None else str(day)[:10]
    cells = np.full(len(table), date if len(date) > 5 else f"{year}-{date}", dtype=object)
    return replace(
        table,
        headers=(*table.headers, "date"),
        cells=(*table.cells, cells),
        units=(*table.units, "") if table.units else (),
    )


def with_unit_column(table: Table, column: int) -> Table:
    """The table with the unit that a column of units gives to `column`, if that names none."""
    readers = (units.price_unit, units.power_unit, units.temperature_unit, units.sun_unit)

    def is_unit(text: str) -> bool:
        return any(read(text) for read in readers)

    found = [at for at, header in enumerate(table.headers) if key(header) in _UNIT_COLUMNS]
    if not found or is_unit(table.title(column)):
        return table
    named = [text for text in dict.fromkeys(table.text(found[0])) if is_unit(text)]
    if len({text.casefold() for text in named}) > 1:
        header = table.headers[found[0]]
        raise InputError(
            f"{table.name}, column '{header}': holds several units ({listing(named, 4)}). Choose "
            f'one with where = {{ "{header}" = "{named[0]}" }}.'
        )
    if not named:
        return table
    by_column = list(table.units or [""] * len(table.headers))
    by_column[column] = named[0]
    return replace(table, units=tuple(by_column))
