"""Batteries and banks as versioned JSON files, with their certificates."""

from __future__ import annotations

import base64
import hashlib
import json
import zlib
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..banks.bank import Bank
from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import InputError, rephrased
from ..delivery.switching import Switching
from ..model.battery import Battery, Certificate
from ..model.fleet import BEYOND_THE_LETTER, PARAMETERS, Fleet
from ..model.forecast import CONSTANT, Forecast
from ..model.limits import LineLimits
from ..model.schedules import DailySchedule
from ..model.thermostats import Inherited
from ..model.weather import Weather
from ..model.weather_battery import COLUMNS, AnyBattery, WeatherBattery, initial_of, timelines_of
from .files import StrPath, read_json, require_format, write_atomically

if TYPE_CHECKING:
    from ..model.timeline import Timeline

#: Format 2 adds weather, schedules and switching, and format 3 two masses, a changing COP, backup
#: heat, inherited energy and announcements. Format 4 adds a bank's scale, where backup heat starts,
#: and what AC limits hold for. Format 5 adds carries that do not change, for fixed shares. A file
#: is written in the earliest format that can hold it.
FORMAT = 5
_NULL: Any = None
_WEATHER_SERIES = ("temperature_c", "ghi_w_m2", "hour")
_FORECAST_TABLES = ("mass_start_c", "unexplained_kw")
_AC_TABLES = ("pu_per_mw", "valid_up_to_mw")
_FIRST_CERTIFICATE = ("kind", "step_minutes", "horizon", "lines")


def save(item: AnyBattery | Bank, path: StrPath) -> None:
    """Write a battery or a bank to a JSON file. An earlier file survives a failure.

    Parameters
    ----------
    item : Battery or Bank
        A bank is written with its fleet, limits and weather, so that it can be controlled again.
    path : path
        The file to write.

    Examples
    --------
    >>> import tempfile
    >>> from esbm_grid import example_fleet, sbm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(sbm(example_fleet()), f"{folder}/sbm.json")
    """
    if isinstance(item, Bank):
        content: dict[str, Any] = {"kind": "bank", **_bank_fields(item)}
    elif isinstance(item, AnyBattery):
        content = {"kind": "battery", "battery": _battery_fields(item)}
    else:
        raise InputError(f"only a Battery or a Bank can be saved, not a {type(item).__name__}.")
    if timelines := timelines_of(item if isinstance(item, Bank) else [item]):
        content["times"] = _timeline_fields(timelines[0])  # which earlier releases pass over
    document = {"format": _format_of(item), "sha256": _checksum(content), **content}
    indent = 2 if isinstance(item, Battery) else None
    write_atomically(path, json.dumps(document, indent=indent, allow_nan=False) + "\n")


def load(path: StrPath) -> AnyBattery | Bank:
    """Read what `save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The file. One that was edited has lost its certificate, and is refused.

    Returns
    -------
    Battery or Bank
        With its certificate. A causal bank is checked again by `verify`. One that fails opens with
        a warning, and without its label.

    Examples
    --------
    >>> import tempfile
    >>> from esbm_grid import causal_bank, example_fleet
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(causal_bank(example_fleet(), weather=[30, 33]), f"{folder}/bank.json")
    ...     load(f"{folder}/bank.json").steps
    2
    """
    content = read_json(path, ceilings.OWN_FILE_BYTES)
    if content.get("kind") not in ("battery", "bank"):
        raise InputError(f"{path}: not a battery or bank file. Write one with esbm_grid.save.")
    require_format(str(path), content.pop("format", None), FORMAT)
    if content.pop("sha256", None) != _checksum(content):
        raise InputError(
            f"{path}: its values have changed since it was saved, which voids its certificate. "
            "Build the battery again from the fleet."
        )
    if content["kind"] == "bank":
        with rephrased(lambda message: f"{path}: {message}"):
            return _bank(content)
    return _battery(content["battery"], _timeline(content.get("times")))


def _format_of(item: AnyBattery | Bank) -> int:
    if isinstance(item, Bank) and item.carry is not None and not item.shares_change:
        return 5
    if isinstance(item, Bank) and (
        item.scale != 1 or _ac_fields(item.limits) or "backup_start_c" in item.fleet.extras
    ):
        return 4
    if _needs_third_format(item):
        return 3
    with_weather = item.certificate.steps or isinstance(item, WeatherBattery)
    with_new_columns = isinstance(item, Bank) and item.fleet.extras
    return 2 if with_weather or with_new_columns or item.certificate.trials else 1


def _needs_third_format(item: AnyBattery | Bank) -> bool:
    certificate = item.certificate
    empty = certificate.trials and certificate.shortfall is None
    if certificate.caveat or certificate.announced_steps or empty:
        return True
    if not isinstance(item, Bank):
        return bool(np.any(item.quick_h) or initial_of([item]).any())
    new_columns = set(item.fleet.extras) & set(BEYOND_THE_LETTER)
    delayed = item.switching and item.switching.delay_ticks
    return bool(new_columns or delayed or item.forecast.inherited is not None)


def _ac_fields(limits: LineLimits | None) -> dict[str, Any]:
    tables = {name: getattr(limits, name, None) for name in _AC_TABLES}
    return {name: _packed(values) for name, values in tables.items() if values is not None}


def _timeline_fields(timeline: Timeline) -> dict[str, Any]:
    """The clock at the first step, and at each later one at which it does not just go on."""
    seconds = timeline.clock.to_numpy().astype("datetime64[s]").astype(np.int64)
    gaps = np.diff(seconds)
    step_s = int(np.median(gaps)) if len(gaps) else 0
    changes = [0, *(np.flatnonzero(gaps != step_s) + 1).tolist()]
    return {
        "steps": len(timeline),
        "step_s": step_s,
        "clock": [[step, str(timeline.clock[step])] for step in changes],
        "first_utc": None if timeline.utc is None else str(timeline.utc[0]),
        "local": timeline.local,
        "typical": timeline.typical,
    }


def _timeline(fields: dict[str, Any] | None) -> Timeline | None:
    if fields is None:
        return None
    import pandas as pd

    from ..model.timeline import Timeline

    elapsed = np.arange(fields["steps"]) * np.timedelta64(fields["step_s"], "s")
    clock = np.empty(fields["steps"], dtype="datetime64[ns]")
    for step, time in fields["clock"]:
        clock[step:] = np.datetime64(time) + elapsed[: fields["steps"] - step]
    utc = None
    if fields["first_utc"]:
        utc = pd.DatetimeIndex(np.datetime64(fields["first_utc"], "ns") + elapsed)
    return Timeline(pd.DatetimeIndex(clock), utc, fields["local"], fields["typical"])


def _checksum(content: dict[str, Any]) -> str:
    """Of the values alone, so that a file may be re-indented or re-encoded."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _packed(values: Floats | None) -> Any:
    """A list, with null for what is not finite. Steps × rows would be too long, and are zipped."""
    if values is None or values.ndim == 1 or values.size < 2000:
        return None if values is None else np.where(np.isfinite(values), values, _NULL).tolist()
    data = zlib.compress(np.ascontiguousarray(values, dtype="<f8").data, 1)
    return {"shape": values.shape, "float64": base64.b64encode(data).decode()}


def _unpacked(stored: Any, missing: float = np.nan) -> Any:
    if isinstance(stored, dict):
        data = zlib.decompress(base64.b64decode(stored["float64"]))
        return np.frombuffer(data, dtype="<f8").reshape(stored["shape"])
    values = np.array(stored, dtype=float)
    return None if stored is None else np.where(np.isnan(values), missing, values)


def _battery_fields(battery: AnyBattery) -> dict[str, Any]:
    said = asdict(battery.certificate).items()
    certificate = {
        key: value for key, value in said if value is not None or key in _FIRST_CERTIFICATE
    }
    if isinstance(battery, Battery):
        fields = {name: value for name, value in vars(battery).items() if name != "fleet"}
    else:
        fields = {name: _packed(getattr(battery, name)) for name in (*COLUMNS, "quick_h")}
        fields["initial_mwh"] = battery.initial_mwh
    for name in ("quick_h", "initial_mwh"):  # which earlier formats do not know
        if not np.any(fields.get(name)):
            fields.pop(name, None)
    return fields | {"certificate": certificate}


def _battery(fields: dict[str, Any], timeline: Timeline | None) -> AnyBattery:
    fields = fields | {"certificate": Certificate(**fields["certificate"])}
    return WeatherBattery(**fields, timeline=timeline) if "gamma" in fields else Battery(**fields)


def _bank_fields(bank: Bank) -> dict[str, Any]:
    fleet = bank.fleet
    limits = bank.limits
    columns = (*PARAMETERS, *fleet.extras, "count", "heating", "bus_index", "ids")
    table = {name: getattr(fleet, name).tolist() for name in columns}
    table["ids"] = [each.item() if isinstance(each, np.generic) else each for each in table["ids"]]
    fields = {
        "batteries": [_battery_fields(battery) for battery in bank],
        "weights": bank.weights,
        "limits": limits
        and {
            "lines": limits.lines,
            "buses": limits.buses,
            "factors": limits.factors.tolist(),
            "f_min_mw": _packed(limits.f_min_mw),
            "f_max_mw": _packed(limits.f_max_mw),
            **_ac_fields(limits),
        },
        "group": bank.group.tolist(),
        "share": _packed(bank.share),
        "fleet": {"buses": fleet.buses, **table, "ambient_c": _packed(fleet.ambient_c)},
    }
    newer = {
        "held": _packed(bank.carry),
        "schedules": {name: asdict(each) for name, each in fleet.schedules.items()},
        "switching": bank.switching and _switching_fields(bank.switching),
        "parameter_error": bank.parameter_error,
        "outlook": _forecast_fields(bank.forecast),
    }
    if bank.band_share is not None:
        fields["band_share"] = bank.band_share
    if bank.scale != 1:
        fields["scale"] = float(bank.scale)
    return fields | {key: value for key, value in newer.items() if value}


def _switching_fields(switching: Switching) -> dict[str, Any]:
    fields = asdict(switching)
    if not switching.delay_ticks:  # which earlier formats do not know
        del fields["delay_ticks"]
    return fields


def _forecast_fields(forecast: Forecast) -> dict[str, Any] | None:
    if forecast.weather is None:
        return None
    series = {name: _packed(getattr(forecast.weather, name)) for name in _WEATHER_SERIES}
    fields = series | {"error_c": forecast.error_c, "start_c": _packed(forecast.start_c)}
    newer = {name: _packed(getattr(forecast, name)) for name in _FORECAST_TABLES}
    newer["walls_start_c"] = forecast.weather.walls_start_c
    fields |= {name: value for name, value in newer.items() if value is not None}
    if forecast.inherited is not None:
        fields["inherited"] = {name: _packed(v) for name, v in vars(forecast.inherited).items()}
    return fields


def _forecast(
    fields: dict[str, Any] | None, step_minutes: float | None, timeline: Timeline | None
) -> Forecast:
    if not fields:
        return CONSTANT
    series = {name: _unpacked(fields[name]) for name in _WEATHER_SERIES}
    weather = Weather(
        **series,
        step_minutes=step_minutes or 0.0,
        timeline=timeline,
        walls_start_c=fields.get("walls_start_c"),
    )
    stored = {name: _unpacked(v) for name, v in fields.get("inherited", {}).items()}
    inherited = Inherited(**stored) if stored else None
    tables = {name: _unpacked(fields.get(name)) for name in _FORECAST_TABLES}
    return Forecast(weather, fields["error_c"], _unpacked(fields["start_c"]), inherited, **tables)


def _bank(fields: dict[str, Any]) -> Bank:
    table = fields["fleet"]
    lines = fields["limits"]
    buses = tuple(table.pop("buses"))
    ambient = _unpacked(table.pop("ambient_c"))
    fleet = Fleet(
        buses=buses,
        ambient_c=ambient,
        schedules={
            name: DailySchedule(**each) for name, each in fields.get("schedules", {}).items()
        },
        **{name: np.array(values) for name, values in table.items()},  # type: ignore[arg-type]
    )
    limits = lines and LineLimits(
        lines["lines"],
        lines["buses"],
        np.reshape(lines["factors"], (-1, len(lines["buses"]))),
        _unpacked(lines["f_min_mw"], -np.inf),
        _unpacked(lines["f_max_mw"], np.inf),
        **{name: _unpacked(lines.get(name)) for name in _AC_TABLES},
    )
    timeline = _timeline(fields.get("times"))
    batteries = tuple(_battery(battery, timeline) for battery in fields["batteries"])
    return Bank(
        batteries,
        fleet,
        np.array(fields["group"]),
        _unpacked(fields["share"]),
        limits,
        tuple(fields["weights"]),
        _unpacked(fields.get("held")),
        _forecast(fields.get("outlook"), batteries[0].certificate.step_minutes, timeline),
        Switching(**fields["switching"]) if "switching" in fields else None,
        fields.get("parameter_error", 0.0),
        fields.get("band_share"),
        fields.get("scale", 1.0),
    )
