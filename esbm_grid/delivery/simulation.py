"""Simulated on/off devices, whose R and C differ from the table and whose sensors are noisy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import ceilings
from ..base.arrays import Bools, Floats
from ..base.errors import InputError, require_count
from ..model.fleet import Fleet
from ..model.rooms import RoomModel
from ..model.thermostats import Conditions
from ..model.weather import Weather, as_weather, index_step_minutes
from .switching import (
    Delay,
    Relays,
    Switching,
    backup_runs,
    device_rows,
    single_devices,
    thermostat,
)

if TYPE_CHECKING:
    import pandas as pd

SENSOR_NOISE_C = 0.02
_START_SPREAD = 0.9  # of the half band

#: From each device's reading to whether it is to run.
Command = Callable[[Floats], Bools]


class SimulatedDevices:
    """The device model, tick by tick. The same seed gives the same devices, starts and noise."""

    def __init__(
        self,
        fleet: Fleet,
        switching: Switching,
        step_minutes: float,
        weather: Weather | None = None,
        parameter_error: float = 0.0,
        seed: int = 0,
        start_c: Floats | None = None,
        unexplained_kw: Floats | None = None,
    ) -> None:
        self.rows = device_rows(fleet)
        self._rng = np.random.default_rng(seed)
        listed = single_devices(fleet, self.rows)
        r_factor, c_factor = 1 + parameter_error * self._rng.uniform(-1, 1, (2, len(listed)))
        resistances = {name: getattr(listed, name) * r_factor for name in ("r_th", "r_mass")}
        capacitances = {
            name: getattr(listed, name) * c_factor for name in ("c_th", "c_air", "c_mass")
        }
        self.devices = replace(listed, **resistances, **capacitances).frozen()
        by_device_kw = None if unexplained_kw is None else unexplained_kw[:, self.rows]
        self.conditions = Conditions(self.devices, weather, by_device_kw)
        self._ticks = switching.ticks_in(step_minutes)
        self._tick_h = switching.tick_seconds / 3600
        self._rooms = RoomModel(self.devices, 60 * self._tick_h)
        self._relays = Relays(len(listed), switching)
        self._delay = Delay(len(listed), switching.delay_ticks)

        # Thermostats that have run for a while are spread over their bands.
        centre_c = self.conditions.at_rest_c() if start_c is None else start_c[self.rows]
        place = self._rng.uniform(-_START_SPREAD, _START_SPREAD, len(listed))
        self.temperature_c = centre_c + listed.half_band_c * place
        self.mass_c = centre_c
        #: Each device's power in the last tick, and the part of the last step's that was backup.
        self.metered_kw = np.full(len(listed), np.nan)
        self.backup_kw = np.zeros(len(listed))
        self.steps_done = 0
        self._outside_ch = 0.0

    def reading_c(self) -> Floats:
        return self.temperature_c + SENSOR_NOISE_C * self._rng.standard_normal(len(self.rows))

    def step(self, command: Command | None = None) -> Floats:
        """Each device's mean kW over one step, under `command` or else its own thermostat."""
        setpoint, band, free = self.conditions.at(self.steps_done)
        devices = self.devices
        # How far from its free temperature a room would settle with its device always on.
        heat_kw = self.conditions.cop(self.steps_done) * devices.p_rated_kw
        pull_c = devices.direction * devices.r_th * heat_kw
        drawn_kw = np.zeros(len(devices))
        self.backup_kw = np.zeros(len(devices))
        relays = self._relays
        for _ in range(self._ticks):
            reading = self.reading_c()
            need_c = devices.direction * (setpoint - reading)
            if command is None:
                wanted = thermostat(relays.on, need_c, band)
            else:
                wanted = self._delay.passed(command(reading))
            on = relays.set(wanted)
            settling_c = free + pull_c * on
            self.metered_kw = devices.p_rated_kw * on
            if "backup_kw" in devices.extras:
                backup_kw = devices.backup_kw * backup_runs(on, need_c, devices.backup_edge_c(band))
                settling_c += devices.r_th * backup_kw
                self.metered_kw += backup_kw
                self.backup_kw += backup_kw / self._ticks

            air_c = self._rooms.coasting_c(self.temperature_c, self.mass_c, settling_c)
            self.mass_c = self._rooms.mass_after_c(self.temperature_c, self.mass_c, air_c)
            self.temperature_c = air_c
            outside = np.maximum(np.abs(air_c - setpoint) - band, 0)
            self._outside_ch += float(outside.sum()) * self._tick_h
            drawn_kw += self.metered_kw
        self.steps_done += 1
        return drawn_kw / self._ticks

    def _a_day(self, total: float) -> float:
        return total / len(self.devices) / (self.steps_done * self._ticks * self._tick_h / 24)

    @property
    def outside_band_ch(self) -> float:
        """°C·h outside the band, for each device and day."""
        return self._a_day(self._outside_ch)

    @property
    def starts_a_day(self) -> float:
        return self._a_day(self._relays.starts)


def simulate_logs(
    fleet: Fleet, weather: Any, *, switching: Switching | None = None, seed: int = 0
) -> pd.DataFrame:
    """Logs of on/off devices under their own thermostats, to try `fit_fleet` on.

    Parameters
    ----------
    fleet : Fleet
        The devices. Each of a row's `count` gets a log.
    weather : DataFrame
        From `read_weather`. Its steps are the log's rows.
    switching : Switching, optional
        The locks and the tick. By default, five minutes and one minute.
    seed : int
        For the starting temperatures and the sensors' noise of 0.02 °C.

    Returns
    -------
    DataFrame
        With the columns that `fit_fleet` reads.

    Examples
    --------
    >>> from esbm_grid import read_weather, sample_fleet
    >>> simulate_logs(sample_fleet(2), read_weather("greensboro", 60, day="07-09")).shape
    (48, 7)
    """
    import pandas as pd

    minutes = index_step_minutes(getattr(weather, "index", None), "the weather's index")
    if minutes is None:
        raise InputError("logs need weather with times. Read it with read_weather.")
    outside = as_weather(weather, minutes)
    devices = SimulatedDevices(fleet, switching or Switching(), minutes, outside, seed=seed)
    require_count("the number of rows logged", len(outside) * len(devices.rows), ceilings.LOG_ROWS)
    indoor, setpoint, power, backup = np.empty((4, len(outside), len(devices.rows)))
    for step in range(len(outside)):
        indoor[step] = devices.reading_c()
        setpoint[step] = devices.conditions.at(step)[0]
        power[step] = devices.step()
        backup[step] = devices.backup_kw
    around = np.where(
        devices.devices.outdoor, outside.temperature_c[:, None], devices.devices.ambient_c
    )
    names = [
        f"{fleet.ids[row]}/{at}" if fleet.count[row] > 1 else f"{fleet.ids[row]}"
        for at, row in enumerate(devices.rows)
    ]
    columns = {"indoor_c": indoor, "outdoor_c": around, "power_kw": power, "setpoint_c": setpoint}
    if "backup_kw" in fleet.extras:
        columns["backup_kw"] = backup
    if outside.ghi_w_m2 is not None:
        columns["ghi_w_m2"] = np.broadcast_to(outside.ghi_w_m2[:, None], power.shape)
    labels = {"time": weather.index.repeat(len(names)), "id": names * len(outside)}
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})
