"""Thermostat logs of one house or of many, from one file or several."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.arrays import Bools, Floats, Ints
from ..base.errors import InputError, Problems, listing, rephrased, require_choice, warn
from ..io.files import StrPath
from ..io.numbers import without_total
from ..io.tables import Table, key, read_table
from ..io.timeseries.axis import Times, read_times, usual_step
from ..io.timeseries.layouts import chosen_rows
from ..io.units import Unit
from . import events
from .cells import checked, numbers_with_gaps
from .ecobee import STAGES, ecobee_columns
from .house import HouseLog
from .log_units import in_our_unit, units_of

Known = Mapping[str, Mapping[str, float]]

_OWN = ("indoor_c", "outdoor_c", "power_kw", "setpoint_c", "ghi_w_m2", "backup_kw")
#: Columns that stand in for power, with the seconds in a unit of each. Duty has none.
_RUN_TIMES = {"runtime_s": 1, "run_time_s": 1, "runtime_min": 60, "run_time_min": 60, "duty": 0}


@dataclass(frozen=True, eq=False)
class Logged:
    """One house's log. `heating` is None where the file does not say.

    Each row has its `instant` and its time on the local `clock`.
    """

    id: str
    log: HouseLog
    heating: bool | None
    instant: Any = None
    clock: Any = None


@dataclass(frozen=True, eq=False)
class Logs:
    """All the rows of one file or several, with NaN for each gap. `table` is the first file's."""

    table: Table
    times: Times
    ids: list[str]
    columns: dict[str, Floats]
    heating: bool | None = None

    def houses(self) -> Iterator[Logged]:
        """Each house in file order. Rows that share a time are a gap, unless they are equal."""
        codes, names = pd.factorize(np.array(self.ids, dtype=object))
        instant = self.times.instant
        clock = self.times.clock
        hour = np.asarray(clock.hour + clock.minute / 60, dtype=float)
        known = np.flatnonzero(instant.notna())
        order = known[np.lexsort((instant.to_numpy()[known], codes[known]))]
        ends = np.searchsorted(codes[order], np.arange(len(names) + 1))
        for house, first, stop in zip(names, ends, ends[1:], strict=False):
            rows = order[first:stop]
            step = usual_step(instant[rows])
            since = (instant[rows] - instant[rows].min()) / step if len(rows) else np.zeros(0)
            slot = np.round(np.asarray(since, dtype=float)).astype(int)
            values = {name: column[rows] for name, column in self.columns.items()}
            values["hour"] = hour[rows]
            again = np.flatnonzero(np.diff(slot) == 0)
            differs = again[values["indoor_c"][again] != values["indoor_c"][again + 1]]
            values["power_kw"][np.r_[differs, differs + 1]] = np.nan
            values = {name: np.delete(each, again + 1) for name, each in values.items()}
            hours = step.total_seconds() / 3600
            log = HouseLog(np.delete(slot, again + 1), hours, **values)
            kept = np.delete(rows, again + 1)
            yield Logged(house, log, self.heating, instant.to_numpy()[kept], clock.to_numpy()[kept])


def read_logs(
    source: StrPath | pd.DataFrame,
    rating_kw: float | None,
    mode: str | None,
    timezone: str | None,
    date_order: str | None,
    encoding: str | None,
    written_in: str | None = None,
    stamps: str | None = None,
    time_columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | None = None,
    backup_kw: float | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    known: Known | None = None,
    cop: float | None = None,
) -> Logs:
    """Read one file's log of one house or of many."""
    columns = columns or {}
    known = known or {}
    for name in columns:
        require_choice("a key of columns", name, ("id", *_OWN, *_RUN_TIMES))
    for name in units or {}:
        require_choice("a key of units", name, _OWN)
    expected = ("time", "date", "id", *_OWN, "System Mode", *STAGES, "entity_id", *columns.values())
    table = read_table(
        source, expected, encoding=encoding, sheet=sheet, most_rows=ceilings.LOG_ROWS
    )
    table = chosen_rows(without_total(table, []), where or {})
    times = read_times(table, timezone, written_in, date_order, stamps or "start", time_columns)
    if times is None:
        raise InputError(f"{table.name}: no column of times. Add one called 'time'.")
    if len(times.faults) > len(table) / 20:
        raise InputError(times.faults[min(times.faults)])
    if times.faults:
        warn(f"{times.faults[min(times.faults)]} {len(times.faults):,} such row(s) count as gaps.")
    written: dict[str, Bools] = {}
    stated = units_of(table, columns, units or {})
    if table.find("entity_id") is not None and table.find("indoor_c") is None:
        table, written = events.by_entity(table, columns)
    else:
        table = _renamed(table, columns)
    ids = [_only_house(table)] * len(table) if (at := table.find("id")) is None else table.text(at)
    if "" in ids:
        raise InputError(f"{table.locate(ids.index(''), 'id')}: is empty; name the house.")
    logs = Logs(table, times, ids, {}, None if mode is None else mode == "heating")
    ratings_kw = _by_row(logs, known, "rating_kw", rating_kw)
    if columns or units or all(table.find(name) is None for name in STAGES):
        return _own_columns(logs, ratings_kw, stated, written)

    _require_rating(logs, ratings_kw, "ecobee logs")
    values, heating = ecobee_columns(
        table,
        usual_step(times.instant).total_seconds(),
        logs.heating,
        (ratings_kw, _by_row(logs, known, "backup_kw", backup_kw)),
        is_electric=bool((_by_row(logs, known, "cop", cop) == 1).all()),
    )
    return replace(logs, columns=values, heating=heating)


def _only_house(table: Table) -> str:
    return "house" if table.name == "DataFrame" else Path(table.name).stem.removesuffix(".csv")


def merged(files: Sequence[Logs]) -> Logs:
    """Several files as one."""
    first, *others = files
    if not others:
        return first
    for other in others:
        if (other.times.zoned, other.times.local) != (first.times.zoned, first.times.local):
            raise InputError(
                f"{first.table.name} and {other.table.name} are on different clocks. Give a "
                "timezone."
            )
    names = dict.fromkeys(name for logs in files for name in logs.columns)
    columns = {}
    for name in names:
        absent = 0.0 if name == "backup_kw" else np.nan
        parts = [logs.columns.get(name, np.full(len(logs.ids), absent)) for logs in files]
        columns[name] = np.concatenate(parts)
    times = replace(
        first.times,
        clock=first.times.clock.append([other.times.clock for other in others]),
        instant=first.times.instant.append([other.times.instant for other in others]),
    )
    modes = {logs.heating for logs in files}
    ids = [house for own in _house_names(files) for house in own]
    return Logs(first.table, times, ids, columns, modes.pop() if len(modes) == 1 else None)


def _house_names(files: Sequence[Logs]) -> list[list[str]]:
    """Files without ids are one house if they name one thermostat, or else if they follow on."""
    unnamed = [logs for logs in files if logs.table.find("id") is None]
    periods = sorted((logs.times.instant.min(), logs.times.instant.max()) for logs in unnamed)
    in_turn = all(
        end - start <= (end - began) / 4 for (began, end), (start, _) in itertools.pairwise(periods)
    )
    named: dict[str, str] = {}
    ids = []
    for logs in files:
        titles = [row for row in logs.table.titles if "identifier" in row[:3]]
        device = "".join(titles[0]) if titles else "" if in_turn else logs.table.name
        if logs.table.find("id") is not None:
            ids.append(logs.ids)
            continue
        name = logs.ids[0]
        if device not in named and name in named.values():  # the same name in another folder
            name = f"{name} ({len(named) + 1})"
        ids.append([named.setdefault(device, name)] * len(logs.ids))
    return ids


def _renamed(table: Table, columns: Mapping[str, str]) -> Table:
    """The table with our names for the user's `columns`."""
    ours = {table.require(theirs): name for name, theirs in columns.items()}
    taken = {key(name) for name in columns}
    headers = [
        ours.get(at, f"other {header}" if key(header) in taken else header)
        for at, header in enumerate(table.headers)
    ]
    return replace(table, headers=tuple(headers))


def _own_columns(
    logs: Logs, ratings_kw: Floats, units: Mapping[str, Unit], written: Mapping[str, Bools]
) -> Logs:
    """With `written`, each column has only some rows of its own."""
    table = logs.table
    run_time = None
    if table.find("power_kw") is None:
        run_time = next((name for name in _RUN_TIMES if table.find(name) is not None), None)
    problems = Problems()
    found = {}
    for name, header in (("indoor_c", "indoor_c"), ("power_kw", run_time or "power_kw")):
        with problems.collect(), rephrased(lambda said: f"{said} Or name yours, with columns."):
            found[name] = table.require(header)
    problems.raise_any()
    for name in ("setpoint_c", "outdoor_c", "ghi_w_m2", "backup_kw"):
        if (at := table.find(name)) is not None:
            found[name] = at
    columns = {name: np.full(len(table), np.nan) for name in ("outdoor_c", "setpoint_c")}
    columns |= numbers_with_gaps(table, found)
    measured = [name for name in found if not (name == "power_kw" and run_time)]
    if absent := [name for name in units if name not in measured]:
        raise InputError(f"{table.name}: has no {absent[0]} for its unit. Name it, with columns.")
    houses = _rows_by_house(logs).values()
    for name in measured:
        columns[name] = in_our_unit(table, name, units.get(name), columns[name], logs.times, houses)

    if run_time:
        _require_rating(logs, ratings_kw, f"column '{run_time}' gives")
        duty = _duty(logs, found["power_kw"], columns["power_kw"], _RUN_TIMES[run_time])
        columns["power_kw"] = ratings_kw * duty
    columns = checked(table, columns, found)
    for name, at in found.items() if written else ():
        columns[name] = events.held(columns[name], written[table.headers[at]], logs.times)
    if "backup_kw" in columns:
        columns["backup_kw"] = np.nan_to_num(columns["backup_kw"])
    if "backup_kw" in columns and not run_time:
        columns["power_kw"] = columns["power_kw"] - columns["backup_kw"]
        if (short := columns["power_kw"] < -0.1).any():
            raise InputError(
                f"{table.locate(int(short.argmax()), 'backup_kw')}: is more than power_kw, of "
                "which it is a part. Add it to power_kw."
            )
    logs = replace(logs, columns=columns)
    return logs if _RUN_TIMES.get(run_time or "") else _on_even_steps(logs, always=bool(written))


def _rows_by_house(logs: Logs) -> dict[str, Ints]:
    return dict(pd.Series(logs.ids).groupby(logs.ids, sort=False).indices)


def _on_even_steps(logs: Logs, always: bool) -> Logs:
    """Where rows are written when a value changes, each holds until the next."""
    times = logs.times
    houses = _rows_by_house(logs)
    uneven = [h for h, rows in houses.items() if always or events.is_uneven(times.instant[rows])]
    if not uneven:
        return logs
    if not always:
        warn(
            f"{logs.table.name}: the rows of {listing(uneven, 3)} come at uneven times, so each "
            "value is taken to hold until the next."
        )
    parts = []
    for house, rows in houses.items():
        own = replace(times, clock=times.clock[rows], instant=times.instant[rows])
        columns = {name: values[rows] for name, values in logs.columns.items()}
        if house in uneven:
            own, columns = events.on_even_steps(times, rows, logs.columns)
        parts.append(replace(logs, times=own, ids=[house] * len(own.clock), columns=columns))
    return replace(merged(parts), table=logs.table)


def _by_row(logs: Logs, known: Known, name: str, for_all: float | None) -> Floats:
    """What is known of each row's house, or else `for_all`, or else NaN."""
    own = {house: values[name] for house, values in known.items() if name in values}
    by_house = pd.Series(logs.ids).map(own).astype(float)
    return np.asarray(by_house.fillna(np.nan if for_all is None else for_all))


def _require_rating(logs: Logs, ratings_kw: Floats, subject: str) -> None:
    if (missing := np.isnan(ratings_kw)).any():
        whose = "" if missing.all() else f" of '{logs.ids[missing.argmax()]}'"
        raise InputError(
            f"{logs.table.name}: {subject} run time, not power. Give the compressor's electric "
            f"rating{whose}, as rating_kw or --rating-kw."
        )


def _duty(logs: Logs, column: int, values: Floats, unit_s: float) -> Floats:
    """The share of each step in which the device ran. A house's duty may be in percent."""
    duty = np.empty(len(values))
    for rows in _rows_by_house(logs).values():
        own = values[rows]
        if unit_s:
            duty[rows] = own * unit_s / usual_step(logs.times.instant[rows]).total_seconds()
        else:
            in_percent = (own > 1.5).sum() > (own > 0).sum() / 2
            duty[rows] = own / (100 if in_percent else 1)
    if (odd := (duty < 0) | (duty > 1.05)).any():
        raise InputError(
            f"{logs.table.locate(int(odd.argmax()), column)}: {values[odd][0]:g} is not a part of "
            "one step. Check its unit."
        )
    return duty
