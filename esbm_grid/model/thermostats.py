"""The reference: what devices do under changing weather when left to their thermostats.

Each steers to its set point as fast as its rating allows. Deviations from that obey equation (1)
whatever the weather, so weather, sun and schedules move only the bounds on them.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints, positive_part
from ..base.errors import InputError
from .fleet import Fleet
from .rooms import Deviation, RoomModel
from .schedules import CHANGES
from .weather import Weather


class Conditions:
    """Each row's set point, half band and free temperature in each step, or always the same.

    The free temperature is where the room would settle with its device off. `unexplained_kw`
    (steps × rows) is heat into the rooms beyond what the fleet table and the weather give.
    """

    def __init__(
        self, fleet: Fleet, weather: Weather | None, unexplained_kw: Floats | None = None
    ) -> None:
        self.fleet = fleet = fleet.frozen()
        self.weather = weather
        self._unexplained_kw = unexplained_kw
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
        if "wall_share" in fleet.extras:
            late_c = weather.through_walls_c[step + 1] - weather.temperature_c[step]
            free_c += self.outdoor * fleet.wall_share * late_c
        if self._unexplained_kw is not None:
            free_c += self._unexplained_kw[step] * fleet.r_th
        if self._changes is None:
            return fleet.setpoint_c, fleet.half_band_c, free_c
        setpoint_change_c, band_change_c, gain_kw = self._changes[step][:, self._schedule]
        return (
            fleet.setpoint_c + setpoint_change_c,
            fleet.half_band_c + band_change_c,
            free_c + gain_kw * fleet.r_th,
        )

    def cop(self, step: int, shift_c: Floats | float = 0.0) -> Floats:
        """Each row's COP, if it is `shift_c` warmer outdoors than the weather says."""
        fleet = self.fleet
        if self.weather is None or not fleet.cop_varies:
            return fleet.steady_cop
        return fleet.steady_cop * fleet.relative_cop(self.weather.temperature_c[step] + shift_c)

    def at_rest_c(self) -> Floats:
        """The temperatures that a period starts from."""
        if self.weather is None:
            return self.fleet.temperature_c(np.zeros(len(self.fleet)))
        return self.at(0)[0]


@dataclass(frozen=True, eq=False)
class Inherited:
    """What the instructions of earlier periods have left in a device of each row.

    `recovery_kw` (steps × rows) is added to the thermostats' power to undo it where need be.
    With two masses, `warming_c` says what is left in the air.
    """

    stored_kwh: Floats
    recovery_kw: Floats
    warming_c: Floats | None = None

    def for_rows(self, rows: slice | Ints) -> Inherited:
        warming_c = None if self.warming_c is None else self.warming_c[rows]
        return Inherited(self.stored_kwh[rows], self.recovery_kw[:, rows], warming_c)


class Thermostats:
    """The reference, one step at a time.

    `alone_c` and `mass_c` are where the thermostats would have the air and any second mass. With
    `inherited` energy, the power and `temperature_c` include that and its recovery. `own_kw` is the
    last step's power without recovery and backup heat.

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
        mass_c: Floats | None = None,
    ) -> None:
        self.conditions = conditions
        fleet = conditions.fleet
        self.rooms = RoomModel(fleet, step_minutes)
        self._c_per_heat_kw = fleet.direction * fleet.r_th * self.rooms.response
        self._c_per_kw = self._c_per_heat_kw * fleet.steady_cop
        self._shift_c = np.multiply.outer(harder_c, -fleet.direction * conditions.outdoor)
        self._stays_at_rest = conditions.weather is None and start_c is None
        self._inherited = inherited
        #: What is left of the inherited energy.
        self.left: Deviation | None = None
        if inherited is not None:
            state = (inherited.stored_kwh, inherited.warming_c)
            self.left = Deviation(fleet, step_minutes, conditions.weather, *state)
        self.alone_c = conditions.at_rest_c() if start_c is None else start_c
        self.mass_c = self.alone_c if mass_c is None else mass_c
        self.setpoint_c, self.half_band_c, _ = conditions.at(0)
        self.steps_done = 0

    @property
    def inherited_kwh(self) -> Floats:
        return np.zeros(()) if self.left is None else self.left.stored_kwh

    @property
    def temperature_c(self) -> Floats:
        return self.alone_c if self.left is None else self.alone_c + self.left.warming_c

    def step(self) -> Floats:
        """Each device's power in the next step, in kW."""
        fleet = self.conditions.fleet
        step = self.steps_done
        self.setpoint_c, self.half_band_c, free_c = self.conditions.at(step)
        self.steps_done += 1
        if self._stays_at_rest:
            self.own_kw = np.minimum(fleet.baseline_kw, fleet.p_rated_kw)
            return fleet.baseline_kw

        c_per_kw = self._c_per_kw
        if fleet.cop_varies:
            c_per_kw = self._c_per_heat_kw * self.conditions.cop(step, self._shift_c)
        coasting_c = self.rooms.coasting_c(self.alone_c, self.mass_c, free_c + self._shift_c)
        needed_kw = (self.setpoint_c - coasting_c) / c_per_kw
        power_kw: Floats = np.minimum(positive_part(needed_kw), fleet.p_rated_kw)
        self.own_kw = power_kw
        air_c = coasting_c + c_per_kw * power_kw

        if "backup_kw" in fleet.extras:  # it holds its edge, at a COP of 1
            below_edge_c = self.setpoint_c - fleet.backup_edge_c(self.half_band_c) - air_c
            backup_kw = np.clip(below_edge_c / self._c_per_heat_kw, 0, fleet.backup_kw)
            air_c += self._c_per_heat_kw * backup_kw
            power_kw = power_kw + backup_kw

        self.mass_c = self.rooms.mass_after_c(self.alone_c, self.mass_c, air_c)
        self.alone_c = air_c
        if self._inherited is None or self.left is None:
            return power_kw
        recovery_kw = self._inherited.recovery_kw[step]
        self.left.advance(recovery_kw)
        return np.asarray(power_kw + recovery_kw)

    def __copy__(self) -> Thermostats:
        twin = object.__new__(type(self))
        twin.__dict__ = {**vars(self), "left": copy.copy(self.left)}
        return twin

    def by_bus_mw(self) -> Floats:
        """Run to the end of the weather, and return the fleet's MW as steps × buses."""
        fleet = self.conditions.fleet
        steps = len(self.conditions.weather or [None]) - self.steps_done
        return np.array([fleet.by_bus_mw(self.step()) for _ in range(steps)])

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
    conditions = Conditions(fleet, weather)
    return Thermostats(conditions, weather.step_minutes, start_c, 0.0, inherited).by_bus_mw()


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
