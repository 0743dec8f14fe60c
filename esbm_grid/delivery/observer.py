"""What the driver knows of each room: its temperature, and how fast that moves when off and on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Bools, Floats
from ..model.eq1_thermal import step_coefficients
from ..model.fleet import Fleet
from .switching import Switching

_LEARNING_MINUTES = 12  # over which a device's real warming and cooling rates are averaged
_FASTEST_LEARNING = 0.5  # of a surprise, however long a tick is
_UNSEEN_MINUTES = 60  # after which a device without readings counts at its mean power
_LOWEST_READING_C = -60.0  # anything outside these is a sensor's code for "no reading"
_HIGHEST_READING_C = 100.0


@dataclass(frozen=True, eq=False)
class Trend:
    """Each room in one tick. Its *need* is its distance from the set point, where power helps.

    `if_off_c` and `if_on_c` are the changes of need in a tick. `unaided_c` is the first of these
    by the fleet table alone, without what readings have taught.
    """

    temperature_c: Floats
    need_c: Floats
    if_off_c: Floats
    if_on_c: Floats
    unaided_c: Floats


class Observer:
    """Equation (1), corrected by readings. Where there is no reading, it stands in for one."""

    def __init__(self, devices: Fleet, switching: Switching, start_c: Floats) -> None:
        self._tick_minutes = switching.tick_seconds / 60
        gamma, delta = step_coefficients(devices.rate_per_h, switching.tick_seconds / 3600)
        self._leak = 1 - gamma
        self._effect_c = devices.p_rated_kw * devices.cop * delta / devices.c_th  # of a tick on
        self._need_sign = -devices.direction
        self._learning = min(self._tick_minutes / _LEARNING_MINUTES, _FASTEST_LEARNING)

        # The change of need in a tick beyond the model's.
        self._learnt_off_c = np.zeros(len(devices))
        self._learnt_on_c = np.zeros(len(devices))
        self._expected_c = start_c
        self._unseen_ticks = np.ones(len(devices))  # so that a first reading is no surprise

    @property
    def unseen(self) -> Bools:
        """The devices that gave no reading in this tick."""
        return self._unseen_ticks > 0

    def observe(
        self, reading_c: Floats, was_on: Bools, setpoint_c: Floats, free_c: Floats
    ) -> Trend:
        """Take in one tick's readings."""
        seen = (reading_c > _LOWEST_READING_C) & (reading_c < _HIGHEST_READING_C)
        temperature_c = np.where(seen, reading_c, self._expected_c)
        self._learn(temperature_c, was_on)
        self._unseen_ticks = (self._unseen_ticks + 1) * ~seen

        unaided_c = self._need_sign * (free_c - temperature_c) * self._leak
        return Trend(
            temperature_c=temperature_c,
            need_c=self._need_sign * (temperature_c - setpoint_c),
            if_off_c=unaided_c + self._learnt_off_c,
            if_on_c=unaided_c - self._effect_c + self._learnt_on_c,
            unaided_c=unaided_c,
        )

    def _learn(self, temperature_c: Floats, was_on: Bools) -> None:
        """Correct the rates by a part of each surprise. An open window counts for only so much."""
        surprise_c = self._need_sign * (temperature_c - self._expected_c)
        correction_c = np.clip(surprise_c, -self._effect_c, self._effect_c)
        correction_c *= self._learning * ~self.unseen  # it takes two readings in a row
        self._learnt_on_c += correction_c * was_on
        self._learnt_off_c += correction_c * ~was_on

    def expect(self, trend: Trend, on: Bools) -> None:
        """Predict the next readings, now that the commands are known."""
        change_c = np.where(on, trend.if_on_c, trend.if_off_c)
        self._expected_c = trend.temperature_c + self._need_sign * change_c

    def unseen_duty(self, on: Bools, trend: Trend, metered_kw: Floats | None) -> Floats:
        """What to add to `on` for devices that have neither a reading nor a meter.

        The longer one is unseen, the nearer to its mean duty it is reckoned.
        """
        unknown = np.flatnonzero(self._unseen_ticks)
        if metered_kw is not None:
            unknown = unknown[np.isnan(metered_kw[unknown])]
        minutes = self._unseen_ticks[unknown] * self._tick_minutes
        doubt = -np.expm1(-minutes / _UNSEEN_MINUTES)
        mean_duty = np.clip(trend.unaided_c[unknown] / self._effect_c[unknown], 0, 1)
        correction = np.zeros(len(on))
        correction[unknown] = doubt * (mean_duty - on[unknown])
        return correction
