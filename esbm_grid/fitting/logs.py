"""Thermostat logs: our own columns, or ecobee's export."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats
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
_GAPS = ("", "nan", "na", "n/a", "null", "none", "-")


@dataclass(frozen=True, eq=False)
class Logged:
    """One house's log. `heating` is None where the file does not say."""

    id: str
    log: HouseLog
    heating: bool | None


@dataclass(frozen=True, eq=False)
class Logs:
    """All the rows of a file, with NaN for each gap."""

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
        hour = np.asarray(self.times.clock.hour, dtype=float)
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
            yield Logged(name, HouseLog(np.delete(slot, again + 1), hours, **values), self.heating)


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
) -> Logs:
    """Read a log of one house or of many."""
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
    alone = "house" if table.name == "DataFrame" else Path(table.name).stem
    ids = [alone] * len(table) if (at := table.find("id")) is None else table.text(at)
    if "" in ids:
        raise InputError(f"{table.locate(ids.index(''), 'id')}: is empty; name the house.")
    if any(table.find(name) is not None for name in _ECOBEE[2:]):
        return _ecobee(Logs(table, times, ids, {}), rating_kw, mode)
    problems = Problems()
    found = {}
    for name in _OWN:
        with problems.collect():
            found[name] = table.require(name)
    problems.raise_any()
    if (sun := table.find("ghi_w_m2")) is not None:
        found["ghi_w_m2"] = sun
    logs = Logs(
        table, times, ids, _numbers(table, found), None if mode is None else mode == "heating"
    )
    return _checked(logs, found)


def _numbers(table: Table, found: dict[str, int]) -> dict[str, Floats]:
    """An empty cell is a gap. Any other that is no number is an error."""
    import pandas as pd

    cells = list(table.cells)
    gaps = {}
    problems = Problems()
    for column in found.values():
        codes, distinct = pd.factorize(cells[column])
        gaps[column] = np.array([*(as_text(c).casefold() in _GAPS for c in distinct), True])[codes]
        cells[column] = np.where(gaps[column], 0.0, cells[column])
    numbers = read_numbers(replace(table, cells=tuple(cells)), list(found.values()), problems)
    problems.raise_any()
    return {name: np.where(gaps[at], np.nan, numbers[at]) for name, at in found.items()}


def _checked(logs: Logs, found: dict[str, int]) -> Logs:
    """A few impossible values are a sensor's codes. Many are a wrong unit."""
    columns = logs.columns
    for name, odd, advice in (
        ("outdoor_c", implausible(columns["outdoor_c"]), "°C"),
        ("indoor_c", np.abs(columns["indoor_c"] - 30) > 65, "°C"),
        ("power_kw", (columns["power_kw"] < -0.1) | (columns["power_kw"] > 200), "kW"),
        ("ghi_w_m2", np.abs(columns.get("ghi_w_m2", np.zeros(1)) - 775) > 825, "W/m²"),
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


def _ecobee(logs: Logs, rating_kw: float | None, mode: str | None) -> Logs:
    """Run time stands in for power. Rows in which the other mode runs are gaps."""
    table = logs.table
    if rating_kw is None:
        raise InputError(
            f"{table.name}: ecobee logs run time, not power. Give the compressor's electric "
            "rating, as rating_kw or --rating-kw."
        )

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
    side = side if mode is None else mode[:4].title()
    names = {"indoor_c": _ECOBEE[0], "outdoor_c": _ECOBEE[1], "setpoint_c": f"{side} Set Temp"}
    found = {key: at for key, name in names.items() if (at := column(name)) is not None}
    if missing := [name for key, name in names.items() if key not in found] + [
        f"{side} Stage 1"
    ] * (side not in seconds):
        raise InputError(f"{table.name}: no column {listing(missing)}. Export the whole report.")
    values = _numbers(table, found)
    for key, at in found.items():
        if re.search(r"\(°?F\)", table.headers[at], re.IGNORECASE):
            values[key] = (values[key] - 32) / 1.8
    others = [
        at
        for at, h in enumerate(table.headers)
        if re.match(r"(cool|heat|aux).*\(sec\)", h, re.I) and at != stages[side]
    ]
    busy = sum(_numbers(table, {str(at): at for at in others}).values(), np.zeros(len(table))) > 0
    duty = seconds[side] / usual_step(logs.times.instant).total_seconds()
    values["power_kw"] = np.where(busy, np.nan, rating_kw * duty)
    return _checked(
        replace(logs, columns=values, heating=side == "Heat"), found | {"power_kw": stages[side]}
    )
