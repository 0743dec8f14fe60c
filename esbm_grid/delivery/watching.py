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
_LEAST_STEPS = 12  # instructed ones, before a miss is more than chance
_WARY_AT = 0.7  # of the tolerance, from where a miss that goes on shrinks the announcements
_SHRINKING = 0.75
_REGROWTH = 1.1
_LEAST_TRUST = 0.2
_MOSTLY = 0.5  # of the miss, for one cause to be named


#: Of a miss, in the order of `MissWatch._by_cause_mw`.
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

    def __init__(self, tolerance: float, announces: bool) -> None:
        self._tolerance = tolerance
        self._announces = announces
        self._steps = 0
        self._whole = np.zeros(2)  # Σ|shortfall| and Σ|instruction|
        self._lately = np.zeros(2)  # the same since the last review
        self._by_cause_mw = np.zeros(len(_CAUSES))
        self._warned = False
        self.trust = 1.0

    def step(
        self, instructed_mw: float, shortfall_mw: float, backup_mw: float, released: float
    ) -> None:
        self._steps += bool(instructed_mw)
        self._whole += np.abs([shortfall_mw, instructed_mw])
        self._lately += np.abs([shortfall_mw, instructed_mw])
        self._by_cause_mw += [
            np.clip(-shortfall_mw, 0, backup_mw),
            abs(shortfall_mw) * (released > 0.1),
            np.clip(shortfall_mw * np.sign(instructed_mw), -abs(instructed_mw), abs(instructed_mw)),
            shortfall_mw,
        ]
        missed_mw, asked_mw = self._whole
        is_above = self._steps >= _LEAST_STEPS and missed_mw > self._tolerance * asked_mw
        if is_above and not self._warned:
            self._warned = True
            shrinking = " The next announcements are smaller." if self._announces else ""
            warn(
                f"the meters show {missed_mw / asked_mw:.1%} undelivered, against a tolerance of "
                f"{self._tolerance:.1%}.{shrinking} Most likely, {self._cause()}"
            )

    def _cause(self) -> str:
        for cause, explained_mw in zip(_CAUSES, np.abs(self._by_cause_mw), strict=True):
            if explained_mw > _MOSTLY * self._whole[0]:
                return cause
        return "the devices are too few for their locks. Add devices, or raise the tolerance."

    def review(self) -> float:
        """The `trust` for the next announcement: less while the miss goes on, and then more."""
        allowed_mw = self._tolerance * np.array([_WARY_AT * self._whole[1], self._lately[1]])
        above = np.array([self._whole[0], self._lately[0]]) > allowed_mw
        if above.all() and self._lately[1]:
            self.trust = max(self.trust * _SHRINKING, _LEAST_TRUST)
        elif not above.any():
            self.trust = min(self.trust * _REGROWTH, 1.0)
        self._lately[:] = 0
        return self.trust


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
