"""Which columns of a table hold the outdoor temperature and the sun, and in which units."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.errors import InputError, Problems, listing, warn
from ..model.weather import implausible
from . import units
from .numbers import read_numbers
from .tables import Table, key
from .timeseries.resampling import SeriesFile

#: Names that help to find a table's header row.
USUAL_HEADERS = ("temperature_c", "temperature_f", "temperature", "t2m", "tdry", "tt_tu", "g(h)")
NO_SUN = "none"

_TEMPERATURE = re.compile(r".*(temp|drybulb)|t2m|tmp[cf]|tdry|tttu")
_OTHER_TEMPERATURE = re.compile(
    r"dew|wet|soil|indoor|apparent|feels|module|cell|flag|source|uncert"
)
_IN_CELSIUS = ("tempair", "tdry", "tttu")  # pvlib's, SAM's and the DWD's names
_SUN = re.compile(r"ghi|globalhorizontal|shortwaveradiation|solarradiation|allskysfcswdwn|ssrd|gh$")
_OTHER_SUN = re.compile(r"infrared|extra|clear|illum|flag|source|uncert|std|min|max|sum")
_ERA5_SUN = "ssrd"  # J/m² over the hour that ends at its stamp
_IN_W_M2 = ("ghi", "gh", "solarradiation", "shortwaveradiation")  # pvlib's, PVGIS's and others

_LEAST_KELVIN = 150
_DARK_W_M2 = -50.0  # a pyranometer reads a little below zero at night
_MOST_SUN_W_M2 = 1600.0
_DIM_W_M2 = 10.0  # no day's noon is darker, short of a polar night


def temperature_column(table: Table, column: str | None) -> str:
    if column is not None:
        return column
    named = [
        header
        for header in table.headers
        if _TEMPERATURE.match(key(header)) and not _OTHER_TEMPERATURE.search(key(header))
    ]
    named = [header for header in named if key(header) == "temperaturec"] or named
    if len(named) != 1:
        raise InputError(
            f"{table.name}: call the outdoor temperature's column 'temperature_c' or "
            f"'temperature_f', or set column. There are: {listing(table.headers)}."
        )
    return named[0]


def sun_column(table: Table, column: str | None) -> str | None:
    """The column of global horizontal irradiance, if there is one and it is wanted."""
    if column is not None:
        return None if column.casefold() == NO_SUN else column
    named = [
        header
        for header in table.headers
        if _SUN.match(key(header)) and not _OTHER_SUN.search(key(header))
    ]
    named = [header for header in named if key(header) in ("ghi", "ghiwm2")] or named
    if len(named) > 1:
        raise InputError(
            f"{table.name}: {listing(named)} could each be the sun. Set sun_column to the global "
            f"horizontal irradiance, or to '{NO_SUN}'."
        )
    return named[0] if named else None


def is_era5_sun(series: SeriesFile) -> bool:
    return key(series.table.headers[series.column]) == _ERA5_SUN


def in_celsius(series: SeriesFile, unit: str | None) -> tuple[SeriesFile, units.Unit]:
    """The temperatures in °C, and the unit that they were in."""
    title = series.table.title(series.column)
    written = _written(series)
    found = units.stated(units.temperature_unit, "unit", unit) or units.temperature_unit(title)
    if found is None and key(title) in _IN_CELSIUS:
        found = units.CELSIUS
    if found is None:
        known = written[np.isfinite(written)]
        found = units.KELVIN if len(known) and np.median(known) > _LEAST_KELVIN else units.CELSIUS
        warn(
            f"{series.table.name}, column '{title}': names no unit, and is read as {found.name}. "
            "If not, set unit."
        )
    values = written * found.factor + found.shift
    remedy = (
        "is no outdoor value in {}. If it stands for a missing one, fill it in; otherwise set unit."
    )
    return _converted(
        series, written, values, implausible(values), remedy.format(found.name)
    ), found


def in_w_m2(series: SeriesFile, unit: str | None) -> tuple[SeriesFile, units.Unit]:
    """The irradiance in W/m², and the unit that it was in."""
    assert series.step_minutes is not None
    title = series.table.title(series.column)
    written = _written(series)
    found = units.stated(units.sun_unit, "sun_unit", unit) or units.sun_unit(title)
    if found is None:
        found = units.sun_unit("J/m2" if is_era5_sun(series) else "W/m2")
        assert found is not None
        brightest = written[np.isfinite(written)].max(initial=0)
        where = f"{series.table.name}, column '{title}': names no unit"
        if 0 < brightest < _DIM_W_M2:
            warn(f"{where}, and its most is {brightest:g}. If that is not W/m², set sun_unit.")
        elif key(title) not in (*_IN_W_M2, _ERA5_SUN):
            warn(f"{where}, and is read as W/m². If not, set sun_unit.")
    hours = series.step_minutes / 60 if found.per_interval else 1.0
    values = written * found.factor / hours
    odd = ~((values > _DARK_W_M2) & (values < _MOST_SUN_W_M2))
    remedy = (
        f"is no outdoor value in {found.name}. If it stands for a missing one, fill it in, or set "
        f"sun_column to '{NO_SUN}' to do without the sun; otherwise set sun_unit."
    )
    return _converted(series, written, values, odd, remedy), found


def _written(series: SeriesFile) -> Floats:
    return read_numbers(series.table, [series.column], Problems())[series.column]


def _converted(
    series: SeriesFile, written: Floats, values: Floats, odd: Bools, why_odd: str
) -> SeriesFile:
    """The series with `values`. A missing-value code is a bad cell, refused only where used."""
    table = series.table
    is_number = np.isfinite(written)
    remarks = {
        int(table.rows[row]): f"{written[row]:g} {why_odd}"
        for row in np.flatnonzero(odd & is_number)
    }
    cells = list(table.cells)
    cells[series.column] = np.where(is_number, np.where(odd, np.nan, values), cells[series.column])
    return replace(series, table=replace(table, cells=tuple(cells)), remarks=remarks)
