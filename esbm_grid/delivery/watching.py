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

# Chosen on GridLAB-D streets and OCHRE tanks that the benchmarks do not judge.
# Any miss looks large beside a night's small instructions. So these hours at the fleet's rating are
# the least that it is held against: over the whole record, and since the last announcement.
_LEAST_ASKED_H = 0.5
_LEAST_ASKED_LATELY_H = 0.1
_WARY_AT = 0.7  # of the tolerance, from where a miss that goes on shrinks the announcements
_SHRINKING = 0.75
_REGROWTH = 1.1
_LEAST_TRUST = 0.2
_MOSTLY = 0.5  # of the miss, for one cause to be named
_MANY_RELEASED = 0.1  # of the devices


#: Of a miss, in the order of `MissWatch._by_cause_mwh`.
_CAUSES = (
    "backup heat starts sooner than the table says. Lower backup_start_c, or fit colder days.",
    "too many devices have opted out or give no reading. Build the bank without them.",
    "the rooms or tanks store less than the table says. Fit newer logs, with what is known.",
    "the baseline is off. Give a newer forecast, or fit logs of days like this one.",
)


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


class MissWatch:
    """Holds the metered miss against the tolerance, in steps that asked for what was offered."""

    def __init__(self, tolerance: float, rating_mw: float, step_h: float, announces: bool) -> None:
        self._tolerance = tolerance
        self._rating_mw = rating_mw
        self._step_h = step_h
        self._announces = announces
        self._asked_mwh = 0.0
        self._missed_mwh = 0.0
        self._lately_asked_mwh = 0.0
        self._lately_short_mwh = 0.0  # the only kind of miss that a smaller promise can mend
        self._by_cause_mwh = np.zeros(len(_CAUSES))
        self._warned = False
        self.trust = 1.0

    def step(
        self, instructed_mw: float, shortfall_mw: float, backup_mw: float, released: float
    ) -> None:
        asked_mw = abs(instructed_mw)
        short_mw = np.clip(shortfall_mw * np.sign(instructed_mw), -asked_mw, asked_mw)
        self._asked_mwh += asked_mw * self._step_h
        self._missed_mwh += abs(shortfall_mw) * self._step_h
        self._lately_asked_mwh += asked_mw * self._step_h
        self._lately_short_mwh += max(short_mw, 0) * self._step_h

        of_backup_mw = np.clip(-shortfall_mw, 0, backup_mw)
        of_released_mw = abs(shortfall_mw) * (released > _MANY_RELEASED)
        by_cause_mw = np.array([of_backup_mw, of_released_mw, short_mw, shortfall_mw])
        self._by_cause_mwh += by_cause_mw * self._step_h

        if self._missed_mwh > self._allowed_mwh(self._asked_mwh, _LEAST_ASKED_H):
            self._warn_once()

    def review(self) -> float:
        """The `trust` for the next announcement: less while the miss goes on, and then more."""
        is_wary = self._missed_mwh > _WARY_AT * self._allowed_mwh(self._asked_mwh, _LEAST_ASKED_H)
        lately_allowed_mwh = self._allowed_mwh(self._lately_asked_mwh, _LEAST_ASKED_LATELY_H)
        fell_short = self._lately_short_mwh > lately_allowed_mwh
        if is_wary and fell_short:
            self.trust = max(self.trust * _SHRINKING, _LEAST_TRUST)
        elif not is_wary and not fell_short:
            self.trust = min(self.trust * _REGROWTH, 1.0)
        self._lately_asked_mwh = 0.0
        self._lately_short_mwh = 0.0
        return self.trust

    def _allowed_mwh(self, asked_mwh: float, least_h: float) -> float:
        return self._tolerance * max(asked_mwh, least_h * self._rating_mw)

    def _warn_once(self) -> None:
        if self._warned:
            return
        self._warned = True
        shrinking = " Announcements shrink while the devices fall short." if self._announces else ""
        warn(
            f"the meters show {self._missed_mwh:.3g} MWh undelivered of {self._asked_mwh:.3g} MWh "
            f"instructed, against a tolerance of {self._tolerance:.1%}.{shrinking} Most likely, "
            f"{self._cause()}"
        )

    def _cause(self) -> str:
        for cause, explained_mwh in zip(_CAUSES, np.abs(self._by_cause_mwh), strict=True):
            if explained_mwh > _MOSTLY * self._missed_mwh:
                return cause
        return "the devices are too few for their locks. Add devices, or raise the tolerance."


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
