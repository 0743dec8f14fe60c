"""What the driver knows of each room: its temperatures, and how fast they move when off and on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Bools, Floats
from ..model.fleet import Fleet
from ..model.rooms import RoomModel
from .switching import Switching

_LEARNING_MINUTES = 12  # over which a device's real warming and cooling rates are averaged
_FASTEST_LEARNING = 0.5  # of a surprise, however long a tick is
_DISTURBANCE_MINUTES = 20  # over which unexplained heat is averaged
_UNSEEN_MINUTES = 60  # after which a device without readings counts at its mean power
_LOWEST_READING_C = -60.0  # anything outside these is a sensor's code for "no reading"
_HIGHEST_READING_C = 100.0


@dataclass(frozen=True, eq=False)
class Trend:
    """Each room in one tick. Its *need* is its distance from the set point, where power helps.

    `if_off_c` and `if_on_c` are the changes of need in a tick. `unaided_c` is the first of these,
    and `effect_c` their difference, by the fleet table alone, without what readings have taught.
    """

    temperature_c: Floats
    need_c: Floats
    if_off_c: Floats
    if_on_c: Floats
    unaided_c: Floats
    effect_c: Floats


class Observer:
    """The device model, corrected by readings. Where there is no reading, it stands in for one."""

    def __init__(self, devices: Fleet, switching: Switching, start_c: Floats) -> None:
        self._tick_minutes = switching.tick_seconds / 60
        self._rooms = RoomModel(devices, self._tick_minutes)
        self._rating_kw = devices.p_rated_kw
        self._c_per_heat_kw = devices.r_th * self._rooms.response  # in a tick
        self._need_sign = -devices.direction
        self._learning = min(self._tick_minutes / _LEARNING_MINUTES, _FASTEST_LEARNING)
        self._averaging = -np.expm1(-self._tick_minutes / _DISTURBANCE_MINUTES)

        # The change of need in a tick beyond the model's.
        self._learnt_off_c = np.zeros(len(devices))
        self._learnt_on_c = np.zeros(len(devices))
        self._expected_c = start_c
        self._unseen_ticks = np.ones(len(devices))  # so that a first reading is no surprise

        #: The heat that has lately come into each room beyond the model's, whatever the commands.
        self.unexplained_kw = np.zeros(len(devices))
        self._mass_c: Floats | None = None
        self._last: Trend | None = None

    def ticks_worth(self, ticks: int) -> Floats | float:
        """How many times its present change the air will change in `ticks`.

        Air with a mass behind it soon slows down.
        """
        if not self._rooms.two_masses:
            return ticks
        kept = np.where(self._rooms.quick_h > 1e-6, self._rooms.fast_gamma, self._rooms.gamma)
        return np.asarray((1 - kept**ticks) / (1 - kept))

    @property
    def unseen(self) -> Bools:
        """The devices that gave no reading in this tick."""
        return self._unseen_ticks > 0

    def temperatures_c(self, reading_c: Floats) -> tuple[Floats, Floats]:
        """The air and the mass now. A mass cannot be measured, but follows its air."""
        air_c = np.where(_is_reading(reading_c), reading_c, self._expected_c)
        if self._mass_c is None or self._last is None or not self._rooms.two_masses:
            return air_c, air_c
        passing_c = (self._last.temperature_c + air_c) / 2
        kept = np.exp(-self._tick_minutes / 60 / self._rooms.mass_lag_h)
        return air_c, passing_c + kept * (self._mass_c - passing_c)

    def observe(
        self,
        reading_c: Floats,
        was_on: Bools,
        heat_kw: Floats,
        conditions: tuple[Floats, Floats, Floats],
    ) -> Trend:
        """Take in one tick's readings, after a tick in which the devices moved `heat_kw`.

        `conditions` are the present set points, free temperatures and COPs.
        """
        setpoint_c, free_c, cop = conditions
        seen = _is_reading(reading_c)
        air_c, self._mass_c = self.temperatures_c(reading_c)
        if self._last is not None:
            self._learn(air_c, was_on, heat_kw, seen & ~self.unseen)
        self._unseen_ticks = (self._unseen_ticks + 1) * ~seen

        unaided_c = self._need_sign * (self._rooms.coasting_c(air_c, self._mass_c, free_c) - air_c)
        effect_c = self._rating_kw * cop * self._c_per_heat_kw
        self._last = Trend(
            temperature_c=air_c,
            need_c=self._need_sign * (air_c - setpoint_c),
            if_off_c=unaided_c + self._learnt_off_c,
            if_on_c=unaided_c - effect_c + self._learnt_on_c,
            unaided_c=unaided_c,
            effect_c=effect_c,
        )
        return self._last

    def _learn(self, air_c: Floats, was_on: Bools, heat_kw: Floats, seen_twice: Bools) -> None:
        """Correct the rates by a part of each surprise. An open window counts for only so much."""
        last = self._last
        assert last is not None
        surprise_c = self._need_sign * (air_c - self._expected_c)
        correction_c = np.clip(surprise_c, -last.effect_c, last.effect_c)
        correction_c *= self._learning * seen_twice
        self._learnt_on_c += correction_c * was_on
        self._learnt_off_c += correction_c * ~was_on

        # The residual of the heat balance.
        modelled_c = self._need_sign * (last.unaided_c - heat_kw * self._c_per_heat_kw)
        residual_kw = (air_c - last.temperature_c - modelled_c) / self._c_per_heat_kw
        self.unexplained_kw += self._averaging * seen_twice * (residual_kw - self.unexplained_kw)

    def expect(self, trend: Trend, on: Bools) -> None:
        """Predict the next readings, for the devices that run in this tick."""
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
        mean_duty = np.clip(trend.unaided_c[unknown] / trend.effect_c[unknown], 0, 1)
        correction = np.zeros(len(on))
        correction[unknown] = doubt * (mean_duty - on[unknown])
        return correction


def _is_reading(reading_c: Floats) -> Bools:
    return (reading_c > _LOWEST_READING_C) & (reading_c < _HIGHEST_READING_C)
