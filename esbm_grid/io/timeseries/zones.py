"""Time zones, as users name them and as headers and title rows state them."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from ...base.errors import InputError, warn
from ...model.timeline import offset_name
from ..tables import Table
from .columns import words, zone_in
from .stamps import ABBREVIATIONS

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_NAMED = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Etc)/[\w/+-]+")
_ABOUT_TIME = re.compile(r"time|zone|stamp|hour|zeit", re.IGNORECASE)
_ZONE_COLUMN = re.compile(r"\b(?:(?:utc|gmt|tz) ?offset|time ?zone|tz)\b")
_MOST_OFFSET_H = 14


def require_zone(timezone: str) -> dt.tzinfo:
    """An IANA zone, or a fixed offset such as UTC+10 or -03:30."""
    if fixed := _OFFSET.fullmatch(str(timezone).strip()):
        hours = int(fixed[2]) + int(fixed[3] or 0) / 60
        if hours <= _MOST_OFFSET_H:
            return dt.timezone(dt.timedelta(hours=-hours if fixed[1] == "-" else hours))
    try:
        return zoneinfo.ZoneInfo(timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(
            f"the zone '{timezone}' is not known. Give an IANA name such as 'Europe/Berlin', or an "
            "offset such as 'UTC+10'."
        ) from None


def fixed_zone(hours: float) -> str:
    """The name of the zone that is always so many `hours` ahead of UTC."""
    return offset_name(pd.Timedelta(hours=hours))


def is_utc(zone: str | None) -> bool:
    return zone is not None and require_zone(zone).utcoffset(None) == dt.timedelta(0)


def zone_of_titles(table: Table) -> str | None:
    """The zone that the rows above a table's header state."""
    facts = table.facts()
    # Open-Meteo names a zone too, but writes all its times at this one offset.
    for name, hours_in in (("utcoffsetseconds", 1 / 3600), ("timezone", 1), ("utcoffset", 1)):
        with suppress(KeyError, ValueError):
            hours = float(facts[name].replace(",", ".")) * hours_in
            if abs(hours) <= _MOST_OFFSET_H:
                return fixed_zone(hours)

    lines = [" ".join(row) for row in table.titles]
    # The time at which a file was made says nothing of the times in it.
    undated = [line for line in lines if not re.search(r"\d:\d\d\b(?<![+-]\d\d:\d\d)", line)]
    for line in (facts.get("timezone", ""), *filter(_ABOUT_TIME.search, undated)):
        zones = [*filter(_is_zone, _NAMED.findall(line)), *filter(None, [zone_in(line)])]
        # "Europe/Berlin (UTC+1)" is one zone. Beside UTC itself, a second may be another column's.
        if zones and (len(zones) == 1 or not any(map(is_utc, zones))):
            return str(zones[0])
    return None


def zone_of_column(table: Table, column: int) -> str | None:
    """The zone that the title rows state for this very column."""
    stated = table.stated_for(column)
    return stated if _NAMED.fullmatch(stated) and _is_zone(stated) else zone_in(stated)


def hinted_zone(
    table: Table, columns: Sequence[int], clock: pd.DatetimeIndex, timezone: str | None
) -> str | None:
    """Local standard time, if the header of the time `columns` says so. Other hints are named."""
    for header in table.headers:
        if _ZONE_COLUMN.search(words(header)):
            warn(
                f"{table.name}, column '{header}': is not used, as it does not say whether the "
                "times are local or in UTC. They are read as local. Set written_in to settle it."
            )
    if timezone is None or clock.isna().all():
        return None
    said = set(re.findall("[a-z]+", " ".join(words(table.title(at)) for at in columns)))
    zone = require_zone(timezone)
    noons = [
        (day + pd.Timedelta(hours=12)).to_pydatetime() for day in clock.dropna().floor("D").unique()
    ]
    if "lst" in said or {"standard", "time"} <= said:
        noon = noons[0].replace(tzinfo=zone)
        summer = max(noon.dst() or dt.timedelta(), dt.timedelta())
        return offset_name(pd.Timedelta((noon.utcoffset() or dt.timedelta()) - summer))
    for name, hours in ABBREVIATIONS.items():
        if name.casefold() in said and {zone.utcoffset(n) for n in noons} != {
            dt.timedelta(hours=hours)
        }:
            warn(
                f"{table.name}: its header says {name}, which is also said of the local clock, and "
                f"it is read as that. If it means {name} all year, set written_in to "
                f"'{fixed_zone(hours)}'."
            )
    return None


def _is_zone(name: str) -> bool:
    with suppress(InputError):
        return require_zone(name) is not None
    return False
