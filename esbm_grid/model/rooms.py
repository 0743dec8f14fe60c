"""The one thermal model of a room or tank: its air, and perhaps a second mass behind it.

    c_air·dθ/dt = (θ_settling − θ)/R + (θ_mass − θ)/r_mass
    c_mass·dθ_mass/dt = (θ − θ_mass)/r_mass

θ_settling is where the room would settle under the present weather, gains and power. Without a
second mass, this is equation (1). The manual derives the two modes under "Two masses".
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats
from .eq1_thermal import step_coefficients

if TYPE_CHECKING:
    from .fleet import Fleet
    from .weather import Weather

_AT_ONCE_PER_H = 1e6  # the rate of a second mass that is not there


class RoomModel:
    """Each row over one step.

    The slow mode is a store: z_t = `gamma`·z_{t−1} + `delta`·u_t. The air's deviation is a
    low-pass filter, which keeps `fast_gamma`, of (z + `quick_h`·u)/`kwh_per_c`.
    """

    def __init__(self, fleet: Fleet, step_minutes: float) -> None:
        step_h = step_minutes / 60
        self.two_masses = fleet.two_masses
        if self.two_masses:
            self._split_into_modes(fleet, step_h)
            return
        self.rate_per_h = fleet.rate_per_h
        self.gamma, self.delta = step_coefficients(self.rate_per_h, step_h)
        self.kwh_per_c = fleet.c_th / fleet.steady_cop
        #: The share of the way to its settling temperature that the air goes in a step.
        self.response = self.delta * self.rate_per_h
        self._air_from_air = self.gamma

    def _split_into_modes(self, fleet: Fleet, step_h: float) -> None:
        self._has_mass = has_mass = fleet.c_mass > 0
        c_air = np.where(has_mass, fleet.c_air, fleet.c_th)
        r_mass = np.where(has_mass, fleet.r_mass, np.inf)

        # The rates at which the air follows the outdoors and the mass, and the mass the air.
        to_outside = 1 / (fleet.r_th * c_air)
        to_mass = 1 / (r_mass * c_air)
        lag_h = np.where(has_mass, fleet.r_mass * fleet.c_mass, 1 / _AT_ONCE_PER_H)
        of_mass = 1 / lag_h
        self.mass_lag_h = lag_h

        # The two eigenvalues. The slow one comes from their product, which loses no digits.
        spread = np.hypot(to_outside + to_mass - of_mass, 2 * np.sqrt(to_mass * of_mass))
        fast = (to_outside + to_mass + of_mass + spread) / 2
        slow = to_outside * of_mass / fast
        self.rate_per_h = slow
        self.gamma, self.delta = step_coefficients(slow, step_h)
        self.fast_gamma = np.exp(-fast * step_h)

        # The matrix exponential over a step, by Sylvester's formula.
        mixing = (self.gamma - self.fast_gamma) / spread
        self._air_from_air = self.fast_gamma + mixing * (fast - to_outside - to_mass)
        self._air_from_mass = mixing * to_mass
        self._mass_from_air = mixing * of_mass
        self._mass_from_mass = self.fast_gamma + mixing * (fast - of_mass)
        self.response = 1 - self._air_from_air - self._air_from_mass

        # What the air follows is this share of the slow mode, and the rest of the settling one.
        slow_weight = np.where(has_mass, (fast - to_outside) / spread, 1.0)
        by_slow = slow_weight * np.expm1(-spread * step_h) / np.expm1(-fast * step_h)
        self.quick_h = np.maximum(1 - by_slow, 0) / (by_slow * slow)
        self._slow_kwh_per_c = 1 / (fleet.r_th * slow * fleet.steady_cop)
        self._air_in_slow = slow / to_outside
        self.kwh_per_c = self._slow_kwh_per_c / by_slow

    def coasting_c(self, air_c: Floats, mass_c: Floats, settling_c: Floats) -> Floats:
        """The air after a step."""
        coasting_c = self._air_from_air * air_c + self.response * settling_c
        if self.two_masses:
            coasting_c += self._air_from_mass * mass_c
        return coasting_c

    def mass_after_c(self, air_c: Floats, mass_c: Floats, next_air_c: Floats) -> Floats:
        """The mass after a step in which the air went from `air_c` to `next_air_c`."""
        if not self.two_masses:
            return next_air_c
        driven_c = next_air_c - self._air_from_air * air_c - self._air_from_mass * mass_c
        of_settling = 1 - self._mass_from_air - self._mass_from_mass
        kept_c = self._mass_from_air * air_c + self._mass_from_mass * mass_c
        return np.asarray(kept_c + of_settling * driven_c / self.response)

    def stored_kwh(self, air_c: Floats, mass_c: Floats) -> Floats:
        """The slow mode of deviations in air and mass, each counted on the side that stores."""
        if not self.two_masses:
            return air_c * self.kwh_per_c
        slow_c = self._air_in_slow * air_c + (1 - self._air_in_slow) * mass_c
        return np.asarray(slow_c * self._slow_kwh_per_c)

    def mass_c_of(self, stored_kwh: Floats, air_c: Floats) -> Floats:
        """The mass's deviation, from the slow mode and the air's. A single mass is the air."""
        if not self.two_masses:
            return stored_kwh / self.kwh_per_c
        air_share = np.where(self._has_mass, self._air_in_slow, 0.0)
        slow_c = stored_kwh / self._slow_kwh_per_c
        return np.asarray((slow_c - air_share * air_c) / (1 - air_share))


class Deviation:
    """What power above the baseline has left in one device of each row, step by step.

    `stored_kwh` is electricity at the row's `steady_cop`. Steps count from `first_step` of the
    `weather`, which sets the COP.
    """

    def __init__(
        self,
        fleet: Fleet,
        step_minutes: float,
        weather: Weather | None = None,
        stored_kwh: Floats | None = None,
        warming_c: Floats | None = None,
        first_step: int = 0,
    ) -> None:
        self.rooms = RoomModel(fleet, step_minutes)
        self._fleet = fleet.frozen()
        self._weather = weather
        self._step = first_step
        self.stored_kwh: Floats = np.zeros(len(fleet)) if stored_kwh is None else stored_kwh
        self._air_c = warming_c

    @property
    def warming_c(self) -> Floats:
        """By how many °C the air is warmer than the thermostat would have it."""
        if self._air_c is not None and self.rooms.two_masses:
            return self._air_c
        return np.asarray(self._fleet.direction * self.stored_kwh / self.rooms.kwh_per_c)

    def advance(self, u_kw: Floats) -> None:
        rooms = self.rooms
        if self._weather is not None and self._fleet.cop_varies:
            u_kw = u_kw * self._fleet.relative_cop(self._weather.temperature_c[self._step])
        stored_kwh = rooms.gamma * self.stored_kwh + rooms.delta * u_kw
        if rooms.two_masses:
            followed_kwh = stored_kwh + rooms.quick_h * u_kw
            followed_c = self._fleet.direction * followed_kwh / rooms.kwh_per_c
            self._air_c = followed_c + rooms.fast_gamma * (self.warming_c - followed_c)
        self.stored_kwh = stored_kwh
        self._step += 1

    def along(self, u_kw: Floats) -> Floats:
        """Advance through steps × rows of power, and return `warming_c` after each step."""
        warming_c = np.empty(u_kw.shape)
        for step, now_kw in enumerate(u_kw):
            self.advance(now_kw)
            warming_c[step] = self.warming_c
        return warming_c
