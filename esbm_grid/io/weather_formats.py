"""Publishers' weather files, each turned into one plain table with what is known of its times."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError
from .files import decode
from .tables import Table
from .timeseries.axis import usual_step
from .timeseries.zones import fixed_zone

_ISD_LITE = re.compile(r"\d{4} \d\d \d\d \d\d( +-?\d+){8} *")
_PVGIS_OFFSET = re.compile(r"Irradiance Time Offset \(h\):\s*(-?[\d.]+)")
_EPW_HEADER_ROWS = 8


@dataclass(frozen=True)
class Sampling:
    """When a column's values were taken: `at` that share of each row's interval, or as its `mean`.

    With neither, the table's stamps decide.
    """

    at: float | None = None
    mean: bool = False


@dataclass(frozen=True, eq=False)
class WeatherFile:
    """A table with `temperature_c` and perhaps `ghi_w_m2`, and the start of each row's interval.

    `starts` are in the zone `written_in`, and the site keeps the time of `local_zone`, if known.
    """

    table: Table
    starts: pd.DatetimeIndex
    written_in: str
    local_zone: str | None
    temperature: Sampling
    sun: Sampling = Sampling()
    site: dict[str, Any] = field(default_factory=dict)


def standard_weather(data: bytes, name: str, encoding: str | None) -> WeatherFile | None:
    """A file in the EPW, TMY3, NSRDB or ISD-Lite format, or None for any other."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # a workbook
        return None
    marked = data.startswith((b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf")) or b"\0" in data[:99]
    text = decode(data, name, encoding or (None if marked else "latin-1")).strip()
    head = [line.replace('"', "") for line in text.split("\n", 3)[:3]] + ["", ""]
    if head[0].upper().startswith("LOCATION,"):
        kind, parse = "EPW", _epw
    elif head[1].startswith("Date (MM/DD/YYYY),"):
        kind, parse = "TMY3", _tmy3
    elif head[0].startswith("Source,Location ID,") and {"Minute", "Temperature"} <= {
        *head[2].split(",")
    }:
        kind, parse = "NSRDB", _nsrdb
    elif _ISD_LITE.fullmatch(head[0]):
        kind, parse = "ISD-Lite", _isd_lite
    else:
        return None
    try:
        return parse(text, name)
    except InputError:
        raise
    except Exception as error:  # pvlib passes on whatever pandas raises
        reason = str(error).split("\n")[0][:120]
        raise InputError(
            f"{name}: not a whole {kind} file ({reason}). Use the file as it was downloaded."
        ) from None


def _epw(text: str, name: str) -> WeatherFile:
    """Stamps end their hour: the temperature is read then, and the sun is the hour's mean."""
    from pvlib import iotools

    frame, meta = iotools.read_epw(io.StringIO(text))
    same_hour = frame.groupby(["month", "day", "hour", "year"]).hour
    hours = frame.hour - 1 + same_hour.cumcount() / same_hour.transform("size")
    starts = _starts(frame.year, frame.month, frame.day, 60 * hours)
    table = _table(name, frame, starts, _EPW_HEADER_ROWS)
    zone = fixed_zone(float(meta["TZ"]))
    comments = "\n".join(text.split("\n", _EPW_HEADER_ROWS)[:_EPW_HEADER_ROWS])
    if offset := _PVGIS_OFFSET.search(comments):
        # PVGIS writes its rows in UTC whatever zone it names. Its temperature is read at each
        # hour's start, and its sun at that offset from the hour's end.
        sun = Sampling(at=1 + float(offset[1]))
        return WeatherFile(table, starts, "UTC", zone, Sampling(at=0), sun, _site(meta))
    return WeatherFile(table, starts, zone, zone, Sampling(at=1), Sampling(mean=True), _site(meta))


def _tmy3(text: str, name: str) -> WeatherFile:
    """Its stamps are those of an EPW file."""
    from pvlib import iotools

    frame, meta = iotools.read_tmy3(io.StringIO(text), map_variables=True)
    month, day, year = frame["Date (MM/DD/YYYY)"].str.split("/", expand=True).astype(int).T.values
    hour_ending = frame["Time (HH:MM)"].str.split(":").str[0].astype(int)
    starts = _starts(year, month, day, 60 * (hour_ending - 1))
    table = _table(name, frame, starts, header_rows=2)
    zone = fixed_zone(float(meta["TZ"]))
    return WeatherFile(table, starts, zone, zone, Sampling(at=1), Sampling(mean=True), _site(meta))


def _nsrdb(text: str, name: str) -> WeatherFile:
    """Both columns are read at the stamp, which is at half past in an hourly file."""
    from pvlib import iotools

    frame, meta = iotools.read_nsrdb_psm4(io.StringIO(text))
    stamps = _starts(frame.Year, frame.Month, frame.Day, 60 * frame.Hour + frame.Minute)
    step = usual_step(stamps)
    late = (stamps[0] - stamps[0].normalize()) % step
    starts = stamps - late
    written_in = fixed_zone(float(meta["Time Zone"]))
    local_zone = fixed_zone(float(meta.get("Local Time Zone", meta["Time Zone"])))
    at_stamp = Sampling(at=late / step)
    table = _table(name, frame, starts, header_rows=3)
    return WeatherFile(table, starts, written_in, local_zone, at_stamp, at_stamp, _site(meta))


def _isd_lite(text: str, name: str) -> WeatherFile:
    """NOAA's hourly readings: no header, times in UTC, and temperatures in tenths of °C."""
    year, month, day, hour, tenths = np.loadtxt(io.StringIO(text), usecols=range(5), ndmin=2).T
    starts = _starts(year, month, day, 60 * hour)
    table = _table(name, pd.DataFrame({"temp_air": tenths / 10}), starts, header_rows=0)
    return WeatherFile(table, starts, "UTC", None, Sampling(at=0))


def _starts(year: Any, month: Any, day: Any, minutes: Any) -> pd.DatetimeIndex:
    parts = {"year": np.asarray(year), "month": np.asarray(month), "day": np.asarray(day)}
    days = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    return days + pd.to_timedelta(np.asarray(minutes), unit="min")


def _table(name: str, frame: pd.DataFrame, starts: pd.DatetimeIndex, header_rows: int) -> Table:
    ours = {"temp_air": "temperature_c", "ghi": "ghi_w_m2"}
    columns = {"time": starts.to_numpy()}
    columns |= {ours[column]: frame[column].to_numpy() for column in ours if column in frame}
    rows = np.arange(len(frame)) + header_rows + 1
    return Table(name, tuple(columns), tuple(columns.values()), rows)


def _site(meta: dict[str, Any]) -> dict[str, Any]:
    site: dict[str, Any] = {place: float(meta[place]) for place in ("latitude", "longitude")}
    town = str(meta.get("city") or meta.get("Name") or meta.get("City") or "").strip('" -')
    return site | ({"site": town} if town else {})
