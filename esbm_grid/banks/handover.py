"""Where a bank starts from: the controller of the period before, or measured temperatures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, finite_floats
from ..base.errors import InputError, warn
from ..causal.controller import Controller
from ..model.fleet import SECOND_MASS, Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.readings import in_row_order, require_celsius
from ..model.rooms import RoomModel
from ..model.thermostats import Inherited
from ..model.weather_battery import Unit, labelled
from .recovery import recovery_kw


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
    now_kwh = _as_counted_by(fleet, start, stored_kwh, warming_c)
    in_batteries_kwh = start.in_batteries_kwh
    to_return_kwh = _as_counted_by(fleet, start, in_batteries_kwh, np.zeros(len(fleet)))
    return with_inherited(forecast, fleet, limits, now_kwh, warming_c, to_return_kwh)


def _as_counted_by(
    fleet: Fleet, start: Controller, stored_kwh: Floats, warming_c: Floats
) -> Floats:
    """The energy of the same temperatures, in a table that may have been edited since `start`'s."""
    earlier = start.bank.fleet
    counting = ("c_th", "steady_cop", "heating", "r_th", *SECOND_MASS)
    if all(np.array_equal(getattr(fleet, name), getattr(earlier, name)) for name in counting):
        return stored_kwh
    air_c = earlier.direction * warming_c
    mass_c = RoomModel(earlier, start.bank.step_minutes).mass_c_of(stored_kwh, air_c)
    air_c = np.where(earlier.c_mass > 0, air_c, mass_c)
    turned = fleet.direction * earlier.direction
    return RoomModel(fleet, start.bank.step_minutes).stored_kwh(turned * air_c, turned * mass_c)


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
    temperature_c = finite_floats(name, in_row_order(fleet, start, name))
    if temperature_c.shape not in ((len(fleet),), (3, len(fleet))):
        raise InputError(f"{name} needs one temperature for each of the fleet's {len(fleet)} rows.")
    temperature_c = np.broadcast_to(temperature_c, (3, len(fleet))).copy()
    require_celsius(fleet, temperature_c[0], name)
    return temperature_c


def with_masses_unknown(batteries: Sequence[Unit]) -> tuple[Unit, ...]:
    """No reading shows a room's second mass, so nothing is proven once the model has lost it."""
    why = "A reading showed heat from elsewhere in a room with two masses, whose mass is not known."
    warn(
        f"{why} It is taken to have moved as the air did, and the batteries are not certified. "
        "For real houses, announce with a bank that is tested with switching."
    )
    return labelled(batteries, batteries[0].certificate.withdrawn(why))
