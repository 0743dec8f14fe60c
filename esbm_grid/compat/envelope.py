"""The names of ``model.envelope``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..model.bounds import StoreBounds
from ..model.fleet import Fleet
from ..model.forecast import CONSTANT, Forecast
from ..model.limits import LineLimits
from ..model.row_bounds import row_bounds
from ..model.weather import Weather

Outlook = Forecast


def expected(outlook: Forecast | None) -> tuple[Weather | None, Floats | None]:
    forecast = outlook or CONSTANT
    return forecast.weather, forecast.expected_start_c


@dataclass(frozen=True, eq=False)
class Envelope:
    """A `StoreBounds`, with below = −low and above = high, and a `Headroom`."""

    down: Floats
    up: Floats
    below: Floats
    above: Floats
    gamma: Floats
    delta: Floats
    zone: Ints
    factors: Floats
    rise: Floats
    fall: Floats

    def as_profile(self) -> StoreBounds:
        gamma = np.broadcast_to(self.gamma, self.up.shape)
        delta = np.broadcast_to(self.delta, self.up.shape)
        return StoreBounds(self.up, self.down, -self.below, self.above, gamma, delta)

    def make_viable(self, pace: float = 1.0) -> None:
        bounds = self.as_profile()
        bounds.make_viable(pace)
        self.below[:] = -bounds.low


def narrow_backwards(
    room: Floats, gamma: Floats, power: Floats | None = None, hours: Floats | float = 0.0
) -> Floats:
    down = np.zeros(room.shape) if power is None else power
    kept = np.broadcast_to(gamma, room.shape)
    delta = np.broadcast_to(hours, room.shape)
    StoreBounds(down, down, -room, room, kept, delta).make_viable()
    return room


def envelope_of(fleet: Fleet, outlook: Forecast, limits: LineLimits | None = None) -> Envelope:
    assert outlook.weather is not None
    rows, headroom = row_bounds(fleet, outlook, outlook.weather.step_minutes, limits)
    lines = (headroom.zone, headroom.factors, headroom.rise, headroom.fall)
    return Envelope(rows.down, rows.up, -rows.low, rows.high, rows.gamma[0], rows.delta[0], *lines)
