"""Weather from EPW, TMY3 and NSRDB files, which pvlib parses, and from plain tables."""

from __future__ import annotations

import datetime as dt
import io
import re
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import (
    InputError,
    Problems,
    listing,
    require_choice,
    require_count,
    require_positive,
    warn,
)
from ..model.weather import implausible
from .files import StrPath, decode, read_bytes
from .numbers import read_numbers, without_total
from .series import series_of
from .tables import Table, key, read_table
from .timeseries.axis import TIME_NAMES, Times, read_times, require_zone, usual_step
from .timeseries.layouts import with_date
from .timeseries.resampling import SeriesFile

#: The typical years that pvlib installs: North Carolina and Alaska.
EXAMPLES = {"greensboro": "723170TYA.CSV", "sand-point": "703165TY.csv"}
_TYPICAL_YEAR = 2001  # labels a file whose months come from different years
_TEMPERATURE = re.compile(r"(?!.*(dew|wet|soil|indoor|apparent))(.*(temp|drybulb)|t2m|tmp[cf])")
_SUN = re.compile(r"ghi|globalhorizontal|shortwaveradiation|allskysfcswdwn")
_UNITS = {
    "F": r"(°|deg ?|[\s_(\[]|tmp)f\b|fahrenheit",
    "K": r"[\s_(\[]k\b|kelvin",
    "C": r"(°|deg ?|[\s_(\[]|tmp)c\b|celsius|temp_air",
}
_MOST_SUN_W_M2 = 1600.0
_DARK_W_M2 = -50.0


@dataclass(frozen=True, eq=False)
class _Source:
    """A table with its times, and where in a row's interval its readings were taken.

    None leaves that to the table's stamps, and −1 marks means over the interval.
    """

    table: Table
    times: Times | None
    temperature_at: float | None = None
    sun_at: float | None = None
    site: dict[str, float] = field(default_factory=dict)


def weather_file(source: StrPath) -> Path:
    """The file itself, or the one that an example's name stands for."""
    if str(source) not in EXAMPLES or Path(source).exists():
        return Path(source)
    package = find_spec("pvlib")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "data" / EXAMPLES[str(source)]


def read_weather(
    source: StrPath | pd.DataFrame,
    step_minutes: float = 10,
    day: str | dt.date | None = None,
    days: int | None = None,
    *,
    steps: int | None = None,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    written_in: str | None = None,
    date_order: str | None = None,
    stamps: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read outdoor temperature and sun from a weather file.

    Temperatures are interpolated to the middle of each step. A missing value within the period
    is an error. EPW, TMY3 and NSRDB files are on local standard time, unless `timezone` is given.

    Parameters
    ----------
    source : path or DataFrame
        An EPW, TMY3 or NSRDB file; a table with times, ``temperature_c`` and perhaps
        ``ghi_w_m2``; or ``"greensboro"`` or ``"sand-point"`` for pvlib's typical years.
    step_minutes : float
        Length of a step.
    day : str or date, optional
        The first day, as ``"07-09"`` or ``"2023-07-09"``. By default, the file's start.
    days : int, optional
        How many days. By default one from `day`, or else the whole file.
    steps : int, optional
        How many steps, in place of `days`.
    column : str, optional
        The column of temperatures in a plain table, if its header does not say so.
    unit : {"C", "F", "K"}, optional
        Their unit, if the header does not give it.
    timezone, written_in, date_order, stamps, encoding, sheet
        As in `read_series`.

    Returns
    -------
    DataFrame
        ``temperature_c``, and ``ghi_w_m2`` (global horizontal irradiance) if the file has it,
        indexed by each step's local start. `attrs` holds the site, if the file names it.

    Examples
    --------
    >>> read_weather("greensboro", step_minutes=360, day="07-09").temperature_c.round().tolist()
    [23.0, 29.0, 35.0, 30.0]
    """
    require_positive("step_minutes", step_minutes)
    require_count("days", 1 if days is None else days, ceilings.STEPS)
    require_choice("unit", (unit or "C").upper(), _UNITS)
    found = None if isinstance(source, pd.DataFrame) else _standard(source, encoding, day, timezone)
    if found is None:
        expected = (*TIME_NAMES, "temperature_c", "temperature_f", "temperature", column or "time")
        table = without_total(read_table(source, expected, encoding=encoding, sheet=sheet), [])
        table = with_date(table, day, _TYPICAL_YEAR)
        found = _Source(table, read_times(table, timezone, written_in, date_order, stamps))
    if found.times is None:
        raise InputError(f"{found.table.name}: no column of times. Add one called 'time'.")
    series = {"temperature_c": (_temperatures(found, column, unit), found.temperature_at)}
    if sun := [h for h in found.table.headers if _SUN.match(key(h))]:
        series["ghi_w_m2"] = (_checked(found, sun[0], 1, 0, "W/m²"), found.sun_at)
    first = series["temperature_c"][0]
    start = first.start_of(day)
    if steps is None:
        begin = start or (found.times.clock.min().to_pydatetime() if days else None)
        end = begin and begin + dt.timedelta(days=days or 1)
        steps = first.steps_between(start, end, step_minutes)
    frame = pd.DataFrame(
        {name: _resampled(*each, start, steps, step_minutes) for name, each in series.items()},
        index=pd.DatetimeIndex(first.clock(start, steps, step_minutes), name="time"),
    )
    frame.attrs.update(found.site)
    if (utc := first.utc_of(start)) is not None:
        frame.attrs["first_utc"] = str(utc)
    if "ghi_w_m2" in frame:  # a pyranometer reads a little below zero at night
        frame["ghi_w_m2"] = frame.ghi_w_m2.clip(lower=0)
    return frame


def _resampled(
    series: SeriesFile,
    taken_at: float | None,
    start: dt.datetime | None,
    steps: int,
    minutes: float,
) -> Floats:
    """Without `taken_at`, rows that are no further apart than a step are means over their time."""
    assert series.times is not None and series.step_minutes is not None
    if taken_at is None and series.step_minutes > minutes:
        taken_at = float(series.times.ended)
    if taken_at is None or taken_at < 0:
        return series.values(start, steps, minutes)
    return series.readings(start, steps, minutes, taken_at)


def _temperatures(found: _Source, column: str | None, unit: str | None) -> SeriesFile:
    table = found.table
    if column is None:
        named = [h for h in table.headers if _TEMPERATURE.match(key(h))]
        exact = [h for h in named if key(h) == "temperaturec"]
        if len(named := exact or named) != 1:
            raise InputError(
                f"{table.name}: call the outdoor temperature's column 'temperature_c' or "
                f"'temperature_f', or name it as column. There are: {listing(table.headers)}."
            )
        column = named[0]
    title = table.title(table.require(column))
    unit = unit or next((u for u, mark in _UNITS.items() if re.search(mark, title, re.I)), None)
    if unit is None:
        warn(f"{table.name}, column '{title}': names no unit, and is read as °C. If not, set unit.")
    factor, shift = {"F": (5 / 9, -160 / 9), "K": (1, -273.15)}.get((unit or "C").upper(), (1, 0))
    return _checked(found, column, factor, shift, "°C")


def _checked(found: _Source, column: str, factor: float, shift: float, unit: str) -> SeriesFile:
    """The column in `unit`. A missing-value code becomes a bad cell, refused only where used."""
    series = series_of(found.table, column, found.times, energy=False)
    table = series.table
    at = series.column
    written = read_numbers(table, [at], Problems())[at]
    values = written * factor + shift
    odd = (
        implausible(values)
        if unit == "°C"
        else ~((values > _DARK_W_M2) & (values < _MOST_SUN_W_M2))
    )
    remarks = {
        int(table.rows[row]): f"{written[row]:g} is no outdoor value in {unit}. If it stands for "
        "a missing one, fill it in; otherwise give the column's unit."
        for row in np.flatnonzero(odd & np.isfinite(written))
    }
    cells = np.where(np.isfinite(written), np.where(odd, np.nan, values), table.cells[at])
    changed = replace(table, cells=(*table.cells[:at], cells, *table.cells[at + 1 :]))
    return replace(series, table=changed, remarks=remarks)


def _standard(
    source: StrPath, encoding: str | None, day: str | dt.date | None, timezone: str | None
) -> _Source | None:
    """A file in one of the formats that pvlib reads, or None for any other."""
    data = read_bytes(weather_file(source))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    unicode = (
        data[:2] in (b"\xff\xfe", b"\xfe\xff") or b"\0" in data[:99] or data[:3] == b"\xef\xbb\xbf"
    )
    text = decode(data, str(source), encoding or (None if unicode else "latin-1")).strip()
    head = [line.replace('"', "") for line in text.split("\n", 3)[:3]] + ["", ""]
    if head[0].upper().startswith("LOCATION,"):
        kind = "EPW"
    elif head[1].startswith("Date (MM/DD/YYYY),"):
        kind = "TMY3"
    elif head[0].startswith("Source,Location ID,"):
        kind = "NSRDB"
    else:
        return None
    try:
        return _parsed(kind, text, str(source), day, timezone)
    except InputError:
        raise
    except Exception as error:  # pvlib passes on whatever pandas raises
        reason = str(error).split("\n")[0][:120]
        raise InputError(
            f"{source}: not a whole {kind} file ({reason}). Use the file as it was downloaded."
        ) from None


def _parsed(
    kind: str, text: str, name: str, day: str | dt.date | None, timezone: str | None
) -> _Source:
    """EPW and TMY3 stamps end their hour: temperature is read then, and sun is the hour's mean."""
    from pvlib import iotools

    if kind == "NSRDB":
        frame, meta = iotools.read_nsrdb_psm4(io.StringIO(text))
        parts = frame[["Year", "Month", "Day"]].to_numpy().T
        minutes = (60 * frame["Hour"] + frame["Minute"]).to_numpy()
        header = 3
        written = meta["Time Zone"]
        local = meta.get("Local Time Zone", meta["Time Zone"])
    elif kind == "TMY3":
        frame, meta = iotools.read_tmy3(io.StringIO(text), map_variables=True)
        parts = frame["Date (MM/DD/YYYY)"].str.split("/", expand=True).astype(int).to_numpy().T
        parts = parts[[2, 0, 1]]
        header = 2
        minutes = 60 * (frame["Time (HH:MM)"].str.split(":").str[0].astype(int).to_numpy() - 1)
        written = local = meta["TZ"]
    else:
        frame, meta = iotools.read_epw(io.StringIO(text))
        parts = frame[["year", "month", "day"]].to_numpy().T
        header = 8
        within = frame.groupby(["month", "day", "hour", "year"]).hour
        minutes = (60 * (frame.hour - 1 + within.cumcount() / within.transform("size"))).to_numpy()
        written = local = meta["TZ"]
    years = parts[0]
    typical = bool(np.any((np.diff(years) != 0) & (np.diff(parts[1]) >= 0)))
    if typical:
        years = np.full(len(years), int(str(day)[:4]) if str(day)[:4].isdigit() else _TYPICAL_YEAR)
    days = pd.to_datetime({"year": years, "month": parts[1], "day": parts[2]}, errors="coerce")
    stamps = pd.DatetimeIndex(days + pd.to_timedelta(minutes, unit="min"))
    step = usual_step(stamps)
    taken = (1.0, -1.0)
    if kind == "NSRDB":  # both are read at the stamp, which is at half past in an hourly file
        late = (stamps[0] - stamps[0].normalize()) % step
        stamps = stamps - late
        taken = (late / step, late / step)
    instant = stamps - pd.Timedelta(hours=float(written))
    clock = instant + pd.Timedelta(hours=float(local))
    if timezone is not None:
        clock = instant.tz_localize("UTC").tz_convert(require_zone(timezone)).tz_localize(None)
    names = {"temp_air": "temperature_c", "ghi": "ghi_w_m2"}
    given = [column for column in names if column in frame]
    cells: Any = (clock.astype(str).to_numpy(), *(frame[column].to_numpy() for column in given))
    table = Table(
        name, ("time", *map(names.__getitem__, given)), cells, np.arange(len(frame)) + header + 1
    )
    site = {place: float(meta[place]) for place in ("latitude", "longitude")}
    return _Source(table, Times(clock, instant, (0,), True), *taken, site)
