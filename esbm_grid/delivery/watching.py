"""Signs in the readings that the devices are not as the driver was told."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.errors import warn
from ..model.fleet import TANK_LEAST_C, Fleet

_LONGER_DELAYS = 4  # ticks beyond the stated delay that are looked for
_LEAST_MISMATCHES = 30
_CLEARLY_FEWER = 0.25  # of the mismatches at the stated delay

_COLD_C = 10.0  # below its band; a tank's mean is seldom so cold, and its bottom after each bath
_COLD_SHARE = 0.01
_SUDDEN_C_PER_MINUTE = 3.0  # a tank's mean falls more slowly at any tap
_LEAST_SIGNS = 5


class DelayWatch:
    """Compares what ran with what was commanded so many ticks before."""

    def __init__(self, delay_ticks: int) -> None:
        self._stated = delay_ticks
        self._commands: list[Bools] = []  # the latest first
        self._mismatches = np.zeros(delay_ticks + _LONGER_DELAYS + 1)
        self._warned = False

    def commanded(self, on: Bools) -> None:
        self._commands = [on, *self._commands[: len(self._mismatches) - 1]]

    def metered(self, running: Bools, known: Bools) -> None:
        if self._warned or len(self._commands) < len(self._mismatches):
            return
        self._mismatches += [np.count_nonzero(known & (running != on)) for on in self._commands]
        best = int(self._mismatches.argmin())
        at_stated = self._mismatches[self._stated]
        if at_stated >= _LEAST_MISMATCHES and self._mismatches[best] < _CLEARLY_FEWER * at_stated:
            self._warned = True
            warn(
                f"the meters show a delay of {best} tick(s) between command and response, and "
                f"{self._stated} was stated. Build the bank with Switching(delay_ticks={best})."
            )


class TankWatch:
    """Notices readings that come from the bottom of a tank, and not from the mean of its layers."""

    def __init__(self, devices: Fleet, tick_minutes: float) -> None:
        self._tanks = np.flatnonzero(devices.heating & (devices.setpoint_c > TANK_LEAST_C))
        self._cold_c = (devices.setpoint_c - devices.half_band_c)[self._tanks] - _COLD_C
        self._sudden_c = _SUDDEN_C_PER_MINUTE * max(tick_minutes, 1)
        self._last_c = np.full(len(self._tanks), np.nan)
        self._readings = 0
        self._cold = 0
        self._sudden = 0

    def read(self, temperature_c: Floats) -> None:
        if not len(self._tanks):
            return
        now_c = temperature_c[self._tanks]
        self._readings += len(now_c)
        self._cold += int((now_c < self._cold_c).sum())
        self._sudden += int((self._last_c - now_c > self._sudden_c).sum())
        self._last_c = now_c
        often_cold = self._cold >= max(_LEAST_SIGNS, _COLD_SHARE * self._readings)
        if often_cold or self._sudden >= _LEAST_SIGNS:
            self._tanks = self._tanks[:0]
            warn(
                "the tanks' readings fall as those of a lower thermostat do. The driver needs each "
                "tank's mean temperature, and will deliver far less without it."
            )
