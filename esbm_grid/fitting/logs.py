"""Thermostat logs: our own columns, or ecobee's export."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import ceilings
from ..base.arrays import Bools, Floats
from ..base.errors import InputError, Problems, listing, warn
from ..io.files import StrPath
from ..io.numbers import read_numbers, without_total
from ..io.tables import Table, as_text, read_table
from ..io.timeseries.axis import Times, read_times, usual_step
from ..io.timeseries.layouts import chosen_rows
from ..model.weather import implausible
from .house import HouseLog

if TYPE_CHECKING:
    import pandas as pd

_OWN = ("indoor_c", "outdoor_c", "power_kw", "setpoint_c")
_ECOBEE = ("Current Temp", "Outdoor Temp", "Cool Stage 1 (sec)", "Heat Stage 1 (sec)")
#: Columns that stand in for power, with the seconds in a unit of each. Duty has none.
_RUN_TIMES = {"runtime_s": 1, "run_time_s": 1, "runtime_min": 60, "run_time_min": 60, "duty": 0}
_NO_SETPOINT = ("off", "none", "hold")
_GAPS = ("", "nan", "na", "n/a", "null", "none", "-")

# The least and the most that a sensor can truly read. Meters read a little below zero at rest.
_INDOOR_C = (-35.0, 95.0)
_POWER_KW = (-0.1, 200.0)
_SUN_W_M2 = (-50.0, 1600.0)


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
        import pandas as pd

        codes, names = pd.factorize(np.array(self.ids, dtype=object))
        instant = self.times.instant
        clock = self.times.clock
        hour = np.asarray(clock.hour + clock.minute / 60, dtype=float)
        known = np.flatnonzero(instant.notna())
        order = known[np.lexsort((instant.to_numpy()[known], codes[known]))]
        ends = np.searchsorted(codes[order], np.arange(len(names) + 1))
        for name, first, stop in zip(names, ends, ends[1:], strict=False):
            rows = order[first:stop]
            step = usual_step(instant[rows])
            since = (instant[rows] - instant[rows].min()) / step if len(rows) else np.zeros(0)
            slot = np.round(np.asarray(since, dtype=float)).astype(int)
            values = {key: column[rows] for key, column in self.columns.items()}
            values["hour"] = hour[rows]
            again = np.flatnonzero(np.diff(slot) == 0)
            differs = again[values["indoor_c"][again] != values["indoor_c"][again + 1]]
            values["power_kw"][np.r_[differs, differs + 1]] = np.nan
            values = {key: np.delete(each, again + 1) for key, each in values.items()}
            hours = step.total_seconds() / 3600
            log = HouseLog(np.delete(slot, again + 1), hours, **values)
            kept = np.delete(rows, again + 1)
            yield Logged(name, log, self.heating, instant.to_numpy()[kept], clock.to_numpy()[kept])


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
) -> Logs:
    """Read one file's log of one house or of many."""
    expected = ("time", "date", "id", *_OWN, "System Mode", *_ECOBEE[2:])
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
    ids = [_only_house(table)] * len(table) if (at := table.find("id")) is None else table.text(at)
    if "" in ids:
        raise InputError(f"{table.locate(ids.index(''), 'id')}: is empty; name the house.")
    logs = Logs(table, times, ids, {}, None if mode is None else mode == "heating")
    if any(table.find(name) is not None for name in _ECOBEE[2:]):
        return _ecobee(logs, rating_kw, backup_kw)
    return _own_columns(logs, rating_kw)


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


def _own_columns(logs: Logs, rating_kw: float | None) -> Logs:
    table = logs.table
    run_time = None
    if table.find("power_kw") is None:
        run_time = next((name for name in _RUN_TIMES if table.find(name) is not None), None)
    problems = Problems()
    found = {}
    for name in ("indoor_c", "power_kw", "setpoint_c"):
        with problems.collect():
            found[name] = table.require(run_time or name if name == "power_kw" else name)
    problems.raise_any()
    for name in ("outdoor_c", "ghi_w_m2", "backup_kw"):
        if (at := table.find(name)) is not None:
            found[name] = at
    columns = {"outdoor_c": np.full(len(table), np.nan)} | _numbers(table, found)

    if "backup_kw" in columns:
        columns["backup_kw"] = np.nan_to_num(columns["backup_kw"])
    if run_time:
        rating_kw = _required_rating(table, rating_kw, f"column '{run_time}' gives")
        duty = _duty(logs, found["power_kw"], columns["power_kw"], _RUN_TIMES[run_time])
        columns["power_kw"] = rating_kw * duty
    elif "backup_kw" in columns:
        columns["power_kw"] = columns["power_kw"] - columns["backup_kw"]
        if (short := columns["power_kw"] < -0.1).any():
            raise InputError(
                f"{table.locate(int(short.argmax()), 'backup_kw')}: is more than power_kw, of "
                "which it is a part. Add it to power_kw."
            )
    return _checked(replace(logs, columns=columns), found)


def _required_rating(table: Table, rating_kw: float | None, subject: str) -> float:
    if rating_kw is None:
        raise InputError(
            f"{table.name}: {subject} run time, not power. Give the compressor's electric "
            "rating, as rating_kw or --rating-kw."
        )
    return rating_kw


def _duty(logs: Logs, column: int, values: Floats, unit_s: float) -> Floats:
    """The share of each step in which the device ran. A duty above 1.5 is in percent."""
    if unit_s:
        houses = np.array(logs.ids) == logs.ids[0]
        duty = values * unit_s / usual_step(logs.times.instant[houses]).total_seconds()
    else:
        duty = values / (100 if (values > 1.5).any() else 1)
    if (odd := (duty < 0) | (duty > 1.05)).any():
        raise InputError(
            f"{logs.table.locate(int(odd.argmax()), column)}: {values[odd][0]:g} is not a part of "
            "one step. Check its unit."
        )
    return np.asarray(duty)


def _numbers(table: Table, found: dict[str, int]) -> dict[str, Floats]:
    """An empty cell is a gap. Any other that is no number is an error."""
    import pandas as pd

    cells = list(table.cells)
    gaps = {}
    problems = Problems()
    for name, column in found.items():
        words = _GAPS + _NO_SETPOINT if name == "setpoint_c" else _GAPS
        codes, distinct = pd.factorize(cells[column])
        gaps[column] = np.array([*(as_text(c).casefold() in words for c in distinct), True])[codes]
        cells[column] = np.where(gaps[column], 0.0, cells[column])
    numbers = read_numbers(replace(table, cells=tuple(cells)), list(found.values()), problems)
    problems.raise_any()
    columns = {name: np.where(gaps[at], np.nan, numbers[at]) for name, at in found.items()}
    if (setpoint := columns.get("setpoint_c")) is not None:  # a thermostat's codes for "off"
        setpoint[(setpoint == 0) | (np.abs(setpoint) >= 200) | (setpoint == -99)] = np.nan
    return columns


def _outside(values: Floats, plausible: tuple[float, float]) -> Bools:
    least, most = plausible
    return (values < least) | (values > most)


def _checked(logs: Logs, found: dict[str, int]) -> Logs:
    """A few impossible values are a sensor's codes. Many are a wrong unit."""
    columns = logs.columns
    for name, odd, advice in (
        ("outdoor_c", implausible(columns["outdoor_c"]), "°C"),
        ("indoor_c", _outside(columns["indoor_c"], _INDOOR_C), "°C"),
        ("power_kw", _outside(columns["power_kw"], _POWER_KW), "kW"),
        ("ghi_w_m2", _outside(columns.get("ghi_w_m2", np.zeros(1)), _SUN_W_M2), "W/m²"),
    ):
        if name not in columns or not (odd := odd & np.isfinite(columns[name])).any():
            continue
        first = f"{logs.table.locate(int(odd.argmax()), found[name])}: {columns[name][odd][0]:g}"
        if odd.mean() > 0.02:
            raise InputError(
                f"{first} and {odd.sum() - 1:,} more are not in {advice}. Convert them."
            )
        warn(f"{first} is no value in {advice}. {odd.sum():,} such cell(s) count as gaps.")
        columns[name][odd] = np.nan
    indoor = columns["indoor_c"][np.isfinite(columns["indoor_c"])]
    if len(indoor) and 62 < np.median(indoor) < 85:
        warn(f"{logs.table.name}, column 'indoor_c': looks like °F, unless these are water tanks.")
    return logs


def _ecobee(logs: Logs, rating_kw: float | None, backup_kw: float | None) -> Logs:
    """Run time stands in for power. Rows in which the other mode runs are gaps."""
    table = logs.table
    rating_kw = _required_rating(table, rating_kw, "ecobee logs")

    def column(start: str) -> int | None:
        return next(
            (at for at, h in enumerate(table.headers) if h.casefold().startswith(start.casefold())),
            None,
        )

    stages = {
        side: at for side in ("Cool", "Heat") if (at := column(f"{side} Stage 1")) is not None
    }
    seconds = _numbers(table, stages)
    side = max(seconds, key=lambda each: float(np.nansum(seconds[each])))
    side = side if logs.heating is None else "Heat" if logs.heating else "Cool"
    names = {"indoor_c": _ECOBEE[0], "outdoor_c": _ECOBEE[1], "setpoint_c": f"{side} Set Temp"}
    found = {key: at for key, name in names.items() if (at := column(name)) is not None}
    missing = [name for key, name in names.items() if key not in found]
    if side not in seconds:
        missing.append(f"{side} Stage 1")
    if missing:
        raise InputError(f"{table.name}: no column {listing(missing)}. Export the whole report.")
    # "Current Temp" is a mean of sensors that come and go, so the thermostat's own is better.
    own_sensor = column("Thermostat Temperature")
    if own_sensor is not None and np.isfinite(_numbers(table, {"": own_sensor})[""]).mean() > 0.5:
        found["indoor_c"] = own_sensor
    values = _numbers(table, found)
    for key, at in found.items():
        if re.search(r"\(°?F\)", table.headers[at], re.IGNORECASE):
            values[key] = (values[key] - 32) / 1.8
    step_s = usual_step(logs.times.instant).total_seconds()
    understood = [stages[side]]
    if side == "Heat" and backup_kw and (aux := column("Aux Heat 1")) is not None:
        values["backup_kw"] = backup_kw * np.nan_to_num(_numbers(table, {"": aux})[""]) / step_s
        understood.append(aux)
    others = {
        header: at
        for at, header in enumerate(table.headers)
        if re.match(r"(cool|heat|aux).*\(sec\)", header, re.IGNORECASE) and at not in understood
    }
    busy = np.nansum([np.zeros(len(table)), *_numbers(table, others).values()], axis=0) > 0
    values["power_kw"] = np.where(busy, np.nan, rating_kw * seconds[side] / step_s)
    if (setting := table.find("System Setting")) is not None:  # its set point is then not in force
        idle = np.isin(table.text(setting), ["off", "heat" if side == "Cool" else "cool"])
        values["setpoint_c"][idle] = np.nan
    logs = replace(logs, columns=values, heating=side == "Heat")
    return _checked(logs, found | {"power_kw": stages[side]})
