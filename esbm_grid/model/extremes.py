"""The thermostats in the mildest and the hardest weather, and the room that both leave."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, positive_part
from .fleet import Fleet
from .forecast import Forecast
from .thermostats import Thermostats

# Rows of the reference's results. They are the same row if the forecast has no error.
_MILDEST = 0
_HARDEST = -1


class Extremes:
    """The manual's bounds on u and z under weather. Each method speaks of the last `step`.

    The reference is monotone in the weather, so its two extremes bound every path between them.
    """

    def __init__(self, fleet: Fleet, forecast: Forecast) -> None:
        self._fleet = fleet = fleet.frozen()
        self._inherited = forecast.inherited
        self._reference = _in_extreme_weather(fleet, forecast)
        self.rooms = self._reference.rooms
        self._cop_error: Floats | float = forecast.cop_error(fleet) if fleet.cop_varies else 0.0
        # A share is one of heat. At a lower COP than the forecast's, it takes more power.
        self._usable_mw_per_kw = fleet.count / 1e3 / (1 + self._cop_error)

    def step(self) -> None:
        self._power_kw = self._reference.step()

    def run_to(self, steps_done: int) -> None:
        self._reference.run_to(steps_done)

    def power_mw(self) -> tuple[Floats, Floats]:
        """How much each row can cut and add: −p_ref ≤ u ≤ p_m − p_ref."""
        own_kw = self._reference.own_kw
        down = own_kw[_MILDEST] * self._usable_mw_per_kw
        up = (self._fleet.p_rated_kw - own_kw[_HARDEST]) * self._usable_mw_per_kw
        if self._inherited is None:
            return down, up
        # The recovery of inherited energy takes up a part of the power.
        recovery_mw = self._recovery_kw() * (self._fleet.count / 1e3)
        return positive_part(down + recovery_mw), positive_part(up - recovery_mw)

    def band_c(self) -> tuple[Floats, Floats]:
        """−max(c + x_ref, 0) ≤ z ≤ max(c − x_ref, 0), in °C on the side that stores."""
        reference = self._reference
        stored_c = (reference.alone_c - reference.setpoint_c) * self._fleet.direction
        borrowing_c = self._fleet.borrowing_band_c(reference.half_band_c)
        low = -positive_part(borrowing_c + stored_c[_HARDEST])
        high = positive_part(reference.half_band_c - stored_c[_MILDEST])
        if reference.left is None:
            return low, high
        # Inherited energy takes up a part of the band.
        inherited_c = reference.left.warming_c * self._fleet.direction
        return np.minimum(low - inherited_c, 0), positive_part(high - inherited_c)

    def baseline_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that one device of each row draws without instructions."""
        least_kw = self._power_kw[_MILDEST]
        most_kw = self._power_kw[_HARDEST]
        if self._inherited is None:
            return least_kw, most_kw
        doubt_kw = np.abs(self._recovery_kw()) * self._cop_error
        return least_kw - doubt_kw, most_kw + doubt_kw

    def _recovery_kw(self) -> Floats:
        assert self._inherited is not None
        return np.asarray(self._inherited.recovery_kw[self._reference.steps_done - 1])


def _in_extreme_weather(fleet: Fleet, forecast: Forecast) -> Thermostats:
    """`forecast.reference` without the expected weather, and with one extreme if both are alike."""
    assert forecast.weather is not None
    starts = (forecast.start_c, forecast.mass_start_c)
    starts_differ = any(start is not None and (start[1] != start[2]).any() for start in starts)
    needed = slice(1, 3) if forecast.error_c or starts_differ else slice(1, 2)

    air_c, mass_c = (None if start is None else start[needed] for start in starts)
    harder_c = np.array([0, -forecast.error_c, forecast.error_c])[needed]
    minutes = forecast.weather.step_minutes
    conditions = forecast.conditions(fleet)
    return Thermostats(conditions, minutes, air_c, harder_c, forecast.inherited, mass_c)
