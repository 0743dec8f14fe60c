"""Where a bank starts from: the controller of the period before, or measured temperatures."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, finite_floats
from ..base.errors import InputError, listing, warn
from ..causal.controller import Controller
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.thermostats import Inherited
from .recovery import recovery_kw

_FURTHEST_C = 35.0  # from its set point; the same room in °F would be further
_ODD_C = 15.0  # beyond its band, a room's reading deserves a second look


def started(forecast: Forecast, fleet: Fleet, start: Any, limits: LineLimits | None) -> Forecast:
    """`forecast`, from the `start` that `causal_bank` was given."""
    if start is None:
        return forecast
    if not isinstance(start, Controller):
        return replace(forecast, start_c=measured(fleet, start, "start"))
    if not np.array_equal(start.bank.fleet.ids, fleet.ids):
        raise InputError(
            "start is the controller of other rows than this fleet's. Give the same fleet, or each "
            "row's temperature."
        )
    _warn_of_a_jump(start, forecast)

    # The thermostats go on as if there had never been an instruction, as in one long bank. What
    # the rooms hold beyond that is known exactly, whatever the weather was.
    forecast = _thermostats_going_on(start, forecast)
    stored_kwh = start.state_kwh + start.inherited_kwh
    if not stored_kwh.any():
        return forecast
    warming_c = start.temperature_c - start.thermostat_range_c[0]
    return with_inherited(forecast, fleet, limits, stored_kwh, warming_c, start.in_batteries_kwh)


def _thermostats_going_on(start: Controller, forecast: Forecast) -> Forecast:
    fleet = start.bank.fleet
    weather = forecast.weather
    earlier = start.bank.forecast.weather
    if weather is not None and earlier is not None and "wall_share" in fleet.extras:
        weather = replace(
            weather, walls_start_c=float(earlier.through_walls_c[start.steps_in_bank])
        )
    mass_c = start.mass_range_c.copy() if fleet.two_masses else None
    air_c = start.thermostat_range_c.copy()
    return replace(forecast, weather=weather, start_c=air_c, mass_start_c=mass_c)


def with_inherited(
    forecast: Forecast,
    fleet: Fleet,
    limits: LineLimits | None,
    stored_kwh: Floats,
    warming_c: Floats,
    to_return_kwh: Floats,
) -> Forecast:
    """`forecast` for rooms that hold `stored_kwh`, of which the baseline returns a part."""
    power_kw = recovery_kw(fleet, forecast, limits, stored_kwh, to_return_kwh)
    in_the_air_c = warming_c if fleet.two_masses else None
    return replace(forecast, inherited=Inherited(stored_kwh, power_kw, in_the_air_c))


def _warn_of_a_jump(start: Controller, forecast: Forecast) -> None:
    before = start.bank.forecast.timeline
    after = forecast.timeline
    if before is None or after is None or not start.steps_in_bank:
        return
    by_instant = before.utc is not None and after.utc is not None
    last = (before.utc if by_instant else before.clock)[start.steps_in_bank - 1]  # type: ignore[index]
    first = (after.utc if by_instant else after.clock)[0]  # type: ignore[index]
    stands_at = last + np.timedelta64(round(60 * start.bank.step_minutes), "s")
    if f"{stands_at:%m-%d %H:%M}" != f"{first:%m-%d %H:%M}":
        warn(
            f"the controller in start has reached {stands_at:%d %b %H:%M}, but the weather begins "
            f"at {first:%d %b %H:%M}. The rooms are taken to be as that controller left them."
        )


def measured(fleet: Fleet, start: Any, name: str) -> Floats:
    """Three equal rows of temperatures, or the three that are given, in the fleet's order."""
    if hasattr(start, "keys") and not hasattr(start, "columns"):
        start = _by_id(fleet, start, name)
    temperature_c = finite_floats(name, start)
    if temperature_c.shape not in ((len(fleet),), (3, len(fleet))):
        raise InputError(f"{name} needs one temperature for each of the fleet's {len(fleet)} rows.")
    temperature_c = np.broadcast_to(temperature_c, (3, len(fleet))).copy()

    off_by_c = temperature_c[0] - fleet.setpoint_c
    as_fahrenheit_c = (temperature_c[0] - 32) / 1.8 - fleet.setpoint_c
    # A drawn tank may be far below its set point, but nothing is far above it.
    impossible = (off_by_c > _FURTHEST_C) | (temperature_c[0] < -_FURTHEST_C)
    odd = np.abs(off_by_c) > fleet.half_band_c + _ODD_C
    impossible |= odd & (off_by_c > 0) & (np.abs(as_fahrenheit_c) < fleet.half_band_c + 5)
    if impossible.any() or odd.any():
        row = int(impossible.argmax() if impossible.any() else odd.argmax())
        said = (
            f"{name} gives {temperature_c[0, row]:g} for row '{fleet.ids[row]}', whose set point "
            f"is {fleet.setpoint_c[row]:g} °C."
        )
        if impossible.any():
            raise InputError(f"{said} That looks like °F or K. Give the temperatures in °C.")
        warn(f"{said} Check that it is in °C, and in the order of the fleet's rows.")
    return temperature_c


def _by_id(fleet: Fleet, start: Any, name: str) -> list[Any]:
    """A Series or a dict, matched by the rows' ids. A plain count from 0 means their order."""
    labels = [str(label) for label in start.keys()]  # noqa: SIM118  a Series iterates over values
    given = [value for _, value in start.items()]
    ids = [str(label) for label in fleet.ids]
    by_id = dict(zip(labels, given, strict=True))
    if labels == ids:
        return given
    if len(by_id) == len(labels) and len(set(ids)) == len(ids) and by_id.keys() >= set(ids):
        return [by_id[label] for label in ids]
    if labels == [str(row) for row in range(len(fleet))]:
        return given
    missing = [label for label in ids if label not in by_id]
    problem = f"has no temperature for {listing(missing, 3)}" if missing else "repeats an id"
    raise InputError(
        f"{name} {problem}. Index it by the fleet's ids, or give a plain array in the rows' order."
    )
