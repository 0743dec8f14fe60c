"""A log's cells as numbers, with gaps, and the check that they are in the right unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..base.arrays import Bools, Floats
from ..base.errors import InputError, Problems, warn
from ..io.numbers import read_numbers
from ..io.tables import Table, as_text
from ..model.weather import implausible

_NO_SETPOINT = ("off", "none", "hold")
_GAPS = ("", "nan", "na", "n/a", "null", "none", "-", "unavailable", "unknown")

# The least and the most that a sensor can truly read. Meters read a little below zero at rest.
_INDOOR_C = (-35.0, 95.0)
_POWER_KW = (-0.1, 200.0)
_SUN_W_M2 = (-50.0, 1600.0)


def numbers_with_gaps(table: Table, found: dict[str, int]) -> dict[str, Floats]:
    """An empty cell is a gap. Any other that is no number is an error."""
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


def checked(table: Table, columns: dict[str, Floats], found: dict[str, int]) -> dict[str, Floats]:
    """A few impossible values are a sensor's codes. Many are a wrong unit."""
    for name, odd, advice in (
        ("outdoor_c", implausible(columns["outdoor_c"]), "°C"),
        ("indoor_c", _outside(columns["indoor_c"], _INDOOR_C), "°C"),
        ("power_kw", _outside(columns["power_kw"], _POWER_KW), "kW"),
        ("ghi_w_m2", _outside(columns.get("ghi_w_m2", np.zeros(1)), _SUN_W_M2), "W/m²"),
    ):
        if name not in columns or not (odd := odd & np.isfinite(columns[name])).any():
            continue
        first = f"{table.locate(int(odd.argmax()), found[name])}: {columns[name][odd][0]:g}"
        if odd.mean() > 0.02:
            raise InputError(
                f"{first} and {odd.sum() - 1:,} more are not in {advice}. Say their unit, in units."
            )
        warn(f"{first} is no value in {advice}. {odd.sum():,} such cell(s) count as gaps.")
        columns[name][odd] = np.nan
    indoor = columns["indoor_c"][np.isfinite(columns["indoor_c"])]
    if len(indoor) and 62 < np.median(indoor) < 85:
        warn(f"{table.name}, column 'indoor_c': looks like °F, unless these are water tanks.")
    return columns
