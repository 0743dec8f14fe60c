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
from ..model.thermostats import Conditions
from ..model.weather import Weather, as_weather, index_step_minutes
from .switching import Relays, Switching, device_rows, single_devices, thermostat

if TYPE_CHECKING:
    import pandas as pd

SENSOR_NOISE_C = 0.02
_START_SPREAD = 0.9  # of the half band

#: From each device's reading to whether it is to run.
Command = Callable[[Floats], Bools]


class SimulatedDevices:
    """Equation (1), tick by tick. The same seed gives the same devices, starts and noise."""

    def __init__(
        self,
        fleet: Fleet,
        switching: Switching,
        step_minutes: float,
        weather: Weather | None = None,
        parameter_error: float = 0.0,
        seed: int = 0,
        start_c: Floats | None = None,
    ) -> None:
        self.rows = device_rows(fleet)
        self._rng = np.random.default_rng(seed)
        listed = single_devices(fleet, self.rows)
        r_factor, c_factor = 1 + parameter_error * self._rng.uniform(-1, 1, (2, len(listed)))
        self.devices = replace(listed, r_th=listed.r_th * r_factor, c_th=listed.c_th * c_factor)
        self.conditions = Conditions(self.devices, weather)
        self._ticks = switching.ticks_in(step_minutes)
        self._tick_h = switching.tick_seconds / 3600
        self._gamma = np.exp(-self.devices.rate_per_h * self._tick_h)
        # How far from its free temperature a room would settle with its device always on.
        self._pull_c = listed.direction * listed.cop * self.devices.r_th * listed.p_rated_kw
        self._relays = Relays(len(listed), switching)

        # Thermostats that have run for a while are spread over their bands.
        centre_c = self.conditions.at_rest_c() if start_c is None else start_c[self.rows]
        place = self._rng.uniform(-_START_SPREAD, _START_SPREAD, len(listed))
        self.temperature_c = centre_c + listed.half_band_c * place
        self.steps_done = 0
        self._outside_ch = 0.0

    def reading_c(self) -> Floats:
        return self.temperature_c + SENSOR_NOISE_C * self._rng.standard_normal(len(self.rows))

    def step(self, command: Command | None = None) -> Floats:
        """Each device's mean kW over one step, under `command` or else its own thermostat."""
        setpoint, band, free = self.conditions.at(self.steps_done)
        running = np.zeros(len(self.devices))
        relays = self._relays
        for _ in range(self._ticks):
            reading = self.reading_c()
            if command is None:
                wanted = thermostat(relays.on, self.devices.direction * (setpoint - reading), band)
            else:
                wanted = command(reading)
            on = relays.set(wanted)
            settles = free + self._pull_c * on
            self.temperature_c = settles + (self.temperature_c - settles) * self._gamma
            outside = np.maximum(np.abs(self.temperature_c - setpoint) - band, 0)
            self._outside_ch += float(outside.sum()) * self._tick_h
            running += on
        self.steps_done += 1
        return running / self._ticks * self.devices.p_rated_kw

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
    indoor, setpoint, power = np.empty((3, len(outside), len(devices.rows)))
    for step in range(len(outside)):
        indoor[step] = devices.reading_c()
        setpoint[step] = devices.conditions.at(step)[0]
        power[step] = devices.step()
    around = np.where(
        devices.devices.outdoor, outside.temperature_c[:, None], devices.devices.ambient_c
    )
    names = [
        f"{fleet.ids[row]}/{at}" if fleet.count[row] > 1 else f"{fleet.ids[row]}"
        for at, row in enumerate(devices.rows)
    ]
    columns = {"indoor_c": indoor, "outdoor_c": around, "power_kw": power, "setpoint_c": setpoint}
    if outside.ghi_w_m2 is not None:
        columns["ghi_w_m2"] = np.broadcast_to(outside.ghi_w_m2[:, None], power.shape)
    labels = {"time": weather.index.repeat(len(names)), "id": names * len(outside)}
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})
