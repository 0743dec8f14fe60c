"""The reference: what devices do under changing weather when left to their thermostats.

Each steers to its set point as fast as its rating allows. Deviations from that obey equation (1)
whatever the weather, so weather, sun and schedules move only the bounds on them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, positive_part
from ..base.errors import InputError
from .eq1_thermal import step_coefficients
from .fleet import Fleet
from .schedules import CHANGES
from .weather import Weather


class Conditions:
    """Each row's set point, half band and free temperature in each step, or always the same.

    The free temperature is where the room would settle with its device off.
    """

    def __init__(self, fleet: Fleet, weather: Weather | None) -> None:
        self.fleet = fleet
        self.weather = weather
        follows_weather = fleet.outdoor & (weather is not None)
        self.outdoor = follows_weather.astype(float)

        # The part of the free temperature that never changes.
        ambient_c = np.where(follows_weather, 0.0, fleet.ambient_c)
        self._steady_c = ambient_c + fleet.gain_kw * fleet.r_th
        if np.isnan(self._steady_c).any():
            raise InputError(
                f"{fleet.first_without_ambient}: is missing. Give the row its ambient temperature, "
                "or weather to follow."
            )

        self._c_per_w_m2 = fleet.solar_m2 * fleet.r_th / 1e3 if "solar_m2" in fleet.extras else None
        self._changes: Floats | None = None
        if weather is not None and "schedule" in fleet.extras:
            if weather.timeline is not None and not weather.timeline.local:
                raise InputError(
                    "the weather is in UTC and the fleet's schedules in local time, with no zone "
                    "to link them. Read the weather with a timezone, such as 'America/Chicago' or "
                    "'UTC'."
                )
            names, self._schedule = np.unique(fleet.schedule.astype(str), return_inverse=True)
            self._changes = np.zeros((len(weather), len(CHANGES), len(names)))
            for at in np.flatnonzero(names != ""):
                schedule = fleet.schedules[names[at]]
                self._changes[:, :, at] = schedule.means(weather.hour, weather.step_minutes / 60).T

    def at(self, step: int) -> tuple[Floats, Floats, Floats]:
        """The set point, the half band and the free temperature."""
        fleet = self.fleet
        weather = self.weather
        if weather is None:
            return fleet.setpoint_c, fleet.half_band_c, self._steady_c
        if step >= len(weather):
            raise InputError(
                f"the weather ends after {len(weather)} steps. Give weather for a longer period."
            )
        free_c = self._steady_c + self.outdoor * weather.temperature_c[step]
        if self._c_per_w_m2 is not None and weather.ghi_w_m2 is not None:
            free_c += self._c_per_w_m2 * weather.ghi_w_m2[step]
        if self._changes is None:
            return fleet.setpoint_c, fleet.half_band_c, free_c
        setpoint_change_c, band_change_c, gain_kw = self._changes[step][:, self._schedule]
        return (
            fleet.setpoint_c + setpoint_change_c,
            fleet.half_band_c + band_change_c,
            free_c + gain_kw * fleet.r_th,
        )

    def at_rest_c(self) -> Floats:
        """The temperatures that a period starts from."""
        if self.weather is None:
            return self.fleet.temperature_c(np.zeros(len(self.fleet)))
        return self.at(0)[0]


@dataclass(frozen=True, eq=False)
class Inherited:
    """What the instructions of earlier periods have left in a device of each row.

    `recovery_kw` (steps × rows) is added to the thermostats' power to undo it where need be.
    """

    stored_kwh: Floats
    recovery_kw: Floats


class Thermostats:
    """The reference, one step at a time.

    `alone_c` is where the thermostats would have the rooms. With `inherited` energy, the power and
    `temperature_c` include that and its recovery.

    Each entry of `harder_c` gives one row of results, for outdoor temperatures that are so much
    harder on the device: warmer if it cools, colder if it heats.
    """

    def __init__(
        self,
        conditions: Conditions,
        step_minutes: float,
        start_c: Floats | None = None,
        harder_c: Floats | float = 0.0,
        inherited: Inherited | None = None,
    ) -> None:
        self.conditions = conditions
        fleet = conditions.fleet
        self._gamma, self._delta = step_coefficients(fleet.rate_per_h, step_minutes / 60)
        self._leak = 1 - self._gamma
        self._c_per_kw = fleet.direction * fleet.cop * self._delta / fleet.c_th
        self._shift_c = np.multiply.outer(harder_c, -fleet.direction * conditions.outdoor)
        self._stays_at_rest = conditions.weather is None and start_c is None
        self._inherited = inherited
        self.inherited_kwh = np.zeros(()) if inherited is None else inherited.stored_kwh
        self.alone_c = conditions.at_rest_c() if start_c is None else start_c
        self.setpoint_c, self.half_band_c, _ = conditions.at(0)
        self.steps_done = 0

    @property
    def temperature_c(self) -> Floats:
        if self._inherited is None:
            return self.alone_c
        return self.alone_c + self.conditions.fleet.warming_c(self.inherited_kwh)

    def step(self) -> Floats:
        """Each device's power in the next step, in kW."""
        fleet = self.conditions.fleet
        self.setpoint_c, self.half_band_c, free_c = self.conditions.at(self.steps_done)
        self.steps_done += 1
        if self._stays_at_rest:
            return fleet.baseline_kw
        coasting_c = self._gamma * self.alone_c + self._leak * (free_c + self._shift_c)
        needed_kw = (self.setpoint_c - coasting_c) / self._c_per_kw
        power_kw: Floats = np.minimum(positive_part(needed_kw), fleet.p_rated_kw)
        self.alone_c = coasting_c + self._c_per_kw * power_kw
        if self._inherited is None:
            return power_kw
        recovery_kw = self._inherited.recovery_kw[self.steps_done - 1]
        self.inherited_kwh = self._gamma * self.inherited_kwh + self._delta * recovery_kw
        return np.asarray(power_kw + recovery_kw)

    def run_to(self, steps_done: int) -> None:
        while self.steps_done < steps_done:
            self.step()


def baseline_by_bus(
    fleet: Fleet,
    weather: Weather | None,
    start_c: Floats | None = None,
    inherited: Inherited | None = None,
) -> Floats:
    """The fleet's MW under its thermostats: steps × buses, with one row if there is no weather."""
    if weather is None:
        return fleet.by_bus_mw(fleet.baseline_kw)[None]
    reference = Thermostats(
        Conditions(fleet, weather), weather.step_minutes, start_c, 0.0, inherited
    )
    return np.array([fleet.by_bus_mw(reference.step()) for _ in range(len(weather))])


def averaged(fleet: Fleet, weather: Weather) -> Fleet:
    """The fleet held at the period's mean temperature, sun, set points, bands and gains."""
    means = np.zeros((len(CHANGES), len(fleet)))
    for name, schedule in fleet.schedules.items():
        changes = schedule.means(weather.hour, weather.step_minutes / 60).mean(axis=1)
        means[:, fleet.schedule == name] = changes[:, None]
    setpoint_change_c, band_change_c, gain_kw = means
    sun = 0.0 if weather.ghi_w_m2 is None else weather.ghi_w_m2.mean()
    outside = weather.temperature_c[0] if weather.constant else weather.temperature_c.mean()
    return replace(
        fleet,
        ambient_c=np.where(fleet.outdoor, outside, fleet.ambient_c),
        setpoint_c=fleet.setpoint_c + setpoint_change_c,
        half_band_c=fleet.half_band_c + band_change_c,
        gain_kw=fleet.gain_kw + gain_kw + fleet.solar_m2 * sun / 1e3,
        solar_m2=np.zeros(0),
        schedule=np.zeros(0),
        schedules={},
    )
