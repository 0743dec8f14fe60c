"""A continuous controller's announcement: a certified bank for the rest of the period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats, group_sum
from ..base.errors import InputError
from ..base.tolerances import AIR_SLACK_C
from ..causal.announcement import Announcement
from ..causal.controller import Controller
from ..design.proposal import proposed
from ..design.weather.constants import FITTED
from ..model.bounds import batteries_of, bounds_of
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.rooms import RoomModel
from ..model.states import BatteryStates
from ..model.weather import Weather, updated
from ..model.weather_battery import WeatherBattery, labelled
from .handover import measured, with_inherited, with_masses_unknown

if TYPE_CHECKING:
    from .bank import Bank

_STEADY_HOURS = 24  # that an announcement covers under constant conditions


@dataclass(frozen=True, eq=False)
class Renewal:
    """A new `bank`, and the `batteries` around the path `offset_mw` in it that are announced."""

    bank: Bank
    batteries: tuple[WeatherBattery, ...]
    offset_mw: Floats
    announcement: Announcement
    masses_unknown: bool = False


def renewed(bank: Bank, controller: Controller, temperature_c: Any, weather: Any) -> Renewal:
    """What the rooms hold is inherited: it takes up a part of their bands. See the manual's proof.

    The new bank is designed as if what the old batteries held were being given back. Its batteries
    are then asked for the opposite, so that this stays out of the baseline as far as it can.
    """
    step = controller.steps_in_bank
    fleet, ahead = _from_now(bank, step, weather)
    limits = bank.limits and bank.limits.from_step(step)

    # What instructions did is known. The rest of a reading is where the weather has taken the
    # thermostats, as far as the forecast's error allows. Only what is left is a surprise.
    now_c = measured(fleet, temperature_c, "temperature_c")[0]
    alone_range_c = controller.thermostat_range_c
    known_c = controller.temperature_c - alone_range_c[0]
    alone_c = np.clip(now_c - known_c, alone_range_c.min(axis=0), alone_range_c.max(axis=0))
    surprise_c = fleet.direction * (now_c - known_c - alone_c)
    masses_unknown = controller.masses_unknown or bool(
        (np.abs(surprise_c)[fleet.c_mass > 0] > AIR_SLACK_C).any()
    )

    masses_c = controller.mass_range_c.copy() if fleet.two_masses else None
    forecast = Forecast(ahead, bank.forecast.error_c, np.tile(alone_c, (3, 1)), None, masses_c)
    surprise_kwh = RoomModel(fleet, bank.step_minutes).stored_kwh(surprise_c, surprise_c)
    stored_kwh = controller.state_kwh + controller.inherited_kwh + surprise_kwh
    to_return_kwh = controller.instructed_kwh
    forecast = with_inherited(forecast, fleet, limits, stored_kwh, now_c - alone_c, to_return_kwh)

    fields = proposed(fleet, len(bank), forecast, limits, bank.weights, FITTED, bank.announce_steps)
    units = fields["batteries"]
    label = units[0].certificate if bank.scale <= 1 else units[0].certificate.withdrawn()
    units = labelled([unit.scaled(bank.scale) for unit in units], label)
    fields["batteries"] = with_masses_unknown(units) if masses_unknown else units
    new = replace(bank, **fields, switching=None, band_share=None, parameter_error=0.0)

    offset_mw = _against_the_recovery(new)
    bounds = bounds_of(new, new.step_minutes, len(ahead)).around(offset_mw, np.zeros(len(new)))
    steps = min(bank.announce_steps or len(ahead), len(ahead))
    shown = replace(forecast, weather=ahead.part(0, steps))
    announcement = Announcement(
        batteries_of(bounds[:steps], replace(new.certificate, steps=steps), shown.timeline),
        _baseline_by_bus(new, offset_mw[:steps]),
        controller.steps_done,
        new.fleet,
        new.group,
        shown,
        limits,
        new,
        offset_mw,
    )
    announced = batteries_of(bounds, announcement.certificate)
    return Renewal(new, announced, offset_mw, announcement, masses_unknown)


def _from_now(bank: Bank, step: int, newer: Any) -> tuple[Fleet, Weather]:
    weather = bank.forecast.weather
    if weather is None:
        if newer is not None:
            raise InputError("a new forecast needs a bank that was built with weather.")
        steps = max(round(60 * _STEADY_HOURS / bank.step_minutes), bank.announce_steps or 1)
        return bank.fleet.indoors().frozen(), Weather.of_no_account(steps, bank.step_minutes)
    if newer is not None:
        weather = updated(weather, newer, step)
    if step >= len(weather):
        raise InputError("the forecast has ended. Give announce a new one, as weather.")
    return bank.fleet, weather.part(step, len(weather))


def _against_the_recovery(bank: Bank) -> Floats:
    """Steps × batteries: the admissible path that comes nearest to undoing the recovery."""
    assert bank.forecast.inherited is not None
    states = BatteryStates(bank.batteries, bank.step_minutes)
    path_mw = []
    for recovery_kw in bank.forecast.inherited.recovery_kw:
        recovery_mw = group_sum(bank.group, recovery_kw * bank.fleet.count / 1e3, len(bank))
        path_mw.append(np.clip(-recovery_mw, *states.bounds()))
        states.advance(path_mw[-1])
    return np.array(path_mw)


def _baseline_by_bus(bank: Bank, offset_mw: Floats) -> Floats:
    controller = bank.controller()
    along_mw = [bank.fleet.by_bus_mw(controller.deviation_kw(power)) for power in offset_mw]
    return np.asarray(bank.forecast.baseline_by_bus(bank.fleet)[: len(offset_mw)] + along_mw)


from_rest = Announcement.from_rest  # its place in earlier releases
