"""A log's columns in our units, from those that its headers or the user state."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError, warn
from ..io.tables import Table
from ..io.timeseries.axis import Times, usual_step
from ..io.units import Unit, power_unit, stated, sun_unit, temperature_unit
from .events import is_uneven

#: By the ending of one of our column names.
_READERS: dict[str, Callable[[str], Unit | None]] = {
    "c": temperature_unit,
    "kw": power_unit,
    "m2": sun_unit,
}
_LONE_LETTER = re.compile(r"(?<![°º])(?<!deg)(?<!degrees)\s[a-z]$", re.IGNORECASE)  # as in Zone F
_LEAST_RISES = 12  # before a column that hardly ever falls is taken for a meter
_MOST_FALLS = 0.02  # for each rise; a meter falls only when it is reset


def units_of(table: Table, columns: Mapping[str, str], given: Mapping[str, str]) -> dict[str, Unit]:
    """By our name: the unit that is `given`, or else the one in the header that `columns` names."""
    found = {}
    for name in {**columns, **given}:
        if (read := _READERS.get(name.rpartition("_")[2])) is None:
            continue
        unit = stated(read, f"the unit of {name}", given.get(name))
        if unit is None and (at := table.find(columns[name])) is not None:
            unit = None if _LONE_LETTER.search(table.title(at)) else read(table.title(at))
        if unit is not None:
            found[name] = unit
    return found


def in_our_unit(
    table: Table, name: str, unit: Unit | None, values: Floats, times: Times, houses: Iterable[Ints]
) -> Floats:
    """A column in °C, kW or W/m². An energy is that of each interval, or a running total."""
    is_power = name.endswith("_kw")
    is_energy = unit is not None and unit.per_interval
    converted = values.copy()
    for house in houses if is_power or is_energy else ():
        rows = house[times.instant[house].notna()]
        rows = rows[np.argsort(times.instant[rows], kind="stable")]
        if is_power and _is_meter(values[rows]):
            where = f"{table.name}: the column for {name} only rises, as a running meter does"
            if not is_energy:
                raise InputError(f'{where}. Say its unit, as in units = {{"{name}": "kWh"}}.')
            warn(f"{where}, so the power is taken from its differences.")
            converted[rows] = _rises_an_hour(values[rows], times, rows)
        elif is_energy:
            if is_uneven(times.instant[rows]):
                raise InputError(
                    f"{table.name}: {name} is an energy in each interval, but the rows come at "
                    "uneven times. Log a power, or a running meter."
                )
            converted[rows] *= 3600 / usual_step(times.instant[rows]).total_seconds()
    if unit is None:
        return converted
    return converted * unit.factor * (1e3 if is_power else 1) + unit.shift  # power's is to MW


def _is_meter(values: Floats) -> bool:
    changes = np.diff(values[np.isfinite(values)])
    rises = np.count_nonzero(changes > 0)
    return bool(rises >= _LEAST_RISES and np.count_nonzero(changes < 0) <= _MOST_FALLS * rises)


def _rises_an_hour(totals: Floats, times: Times, rows: Ints) -> Floats:
    """Each row's mean power. A reset, or a row that is missing, leaves a gap."""
    instants = times.instant[rows]
    hours = np.diff(instants) / np.timedelta64(1, "h")
    rises = np.diff(totals)
    is_known = (rises >= 0) & (hours > 0)
    if not is_uneven(instants):
        is_known &= hours < 1.5 * usual_step(instants).total_seconds() / 3600
    power = np.where(is_known, rises / np.where(is_known, hours, 1.0), np.nan)
    return np.append(np.nan, power) if times.ended else np.append(power, np.nan)
