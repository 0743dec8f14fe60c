"""On/off devices: their locks, and the rule that a plain thermostat follows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from ..base import ceilings
from ..base.arrays import Bools, Floats, Ints
from ..base.errors import InputError, require_count, require_positive
from ..model.fleet import BACKUP_CLEARANCE_C, Fleet


@dataclass(frozen=True)
class Switching:
    """How devices that are either on or off may be switched.

    Parameters
    ----------
    min_on_minutes, min_off_minutes : float
        How long a compressor must stay on, or off, once it has switched.
    tick_seconds : float
        The time between commands. It must divide a step.
    tolerance : float
        The share of the instructed energy that a tested bank may leave undelivered.
    delay_ticks : int
        The ticks between a command and the device's response. It must be less than a step.

    Examples
    --------
    >>> Switching(min_on_minutes=5, min_off_minutes=3, tick_seconds=30).lock_ticks
    (10, 6)
    """

    min_on_minutes: float = 5
    min_off_minutes: float = 5
    tick_seconds: float = 60
    tolerance: float = 0.01
    delay_ticks: int = 0

    def __post_init__(self) -> None:
        require_positive("tick_seconds", self.tick_seconds)
        require_positive("tolerance", self.tolerance)
        for name in ("min_on_minutes", "min_off_minutes"):
            if not (isinstance(value := getattr(self, name), Real) and 0 <= float(value) <= 1440):
                raise InputError(f"{name} is {value!r}; give a number from 0 to 1,440.")
        if not (isinstance(self.delay_ticks, Integral) and self.delay_ticks >= 0):
            raise InputError(f"delay_ticks is {self.delay_ticks!r}; give a whole number from 0.")
        if self.tick_seconds < 1:
            raise InputError(f"tick_seconds is {self.tick_seconds}; give at least 1.")

    @property
    def lock_ticks(self) -> tuple[int, int]:
        """The ticks that a device stays on, and off, rounded up."""
        return self._whole_ticks(self.min_on_minutes), self._whole_ticks(self.min_off_minutes)

    def _whole_ticks(self, minutes: float) -> int:
        ticks = round(60 * minutes / self.tick_seconds, 9)  # or 3.0000000001 would become 4
        return max(math.ceil(ticks), 1)

    def ticks_in(self, step_minutes: float) -> int:
        """The number of ticks in a step of `step_minutes`."""
        ticks = 60 * step_minutes / self.tick_seconds
        if not math.isclose(ticks, round(ticks)):
            raise InputError(
                f"a tick of {self.tick_seconds:g} s does not divide a step of {step_minutes:g} "
                "minutes. Change tick_seconds."
            )
        if self.delay_ticks >= round(ticks):
            raise InputError(
                f"a delay of {self.delay_ticks} tick(s) takes up a whole step of {step_minutes:g} "
                "minutes. Lengthen step_minutes."
            )
        return round(ticks)


def device_rows(fleet: Fleet) -> Ints:
    """The row of each device: a row of n devices is n devices, in file order."""
    if (split := np.abs(fleet.count - np.round(fleet.count)) > 1e-6).any():
        raise InputError(
            f"row '{fleet.ids[split.argmax()]}' has a count of {fleet.count[split][0]:g}, but "
            "only whole devices can be switched. Round the counts."
        )
    require_count("the number of devices", round(fleet.count.sum()), ceilings.SWITCHED_DEVICES)
    counts = np.round(fleet.count).astype(int)
    return np.arange(len(fleet)).repeat(counts)


def single_devices(fleet: Fleet, rows: Ints) -> Fleet:
    """One row of one device for each of `rows`, on the fleet's own list of buses."""
    chosen = fleet.select(rows)
    return replace(
        chosen, count=np.ones(len(rows)), buses=fleet.buses, bus_index=fleet.bus_index[rows]
    ).frozen()


class Relays:
    """Which devices are on, and for how many more ticks each must stay as it is."""

    def __init__(self, devices: int, switching: Switching) -> None:
        self.on: Bools = np.zeros(devices, dtype=bool)
        self.locked_ticks = np.zeros(devices, dtype=np.int32)
        self.starts = 0
        # The ticks that remain after the one in which a device switches off, or on.
        on_ticks, off_ticks = switching.lock_ticks
        self._locks = np.array([off_ticks, on_ticks], dtype=np.int32) - 1

    @property
    def held(self) -> Ints:
        """`locked_ticks`, by its name in earlier releases."""
        return self.locked_ticks

    def set(self, wanted: Bools) -> Bools:
        """Spend one tick as `wanted`, as far as the locks allow."""
        switches = (wanted != self.on) & (self.locked_ticks == 0)
        self.locked_ticks -= self.locked_ticks > 0
        self._switch(switches)
        return self.on

    def correct(self, seen: Bools, known: Bools) -> None:
        """Learn that the `known` devices spent the last tick as `seen`."""
        self._switch(known & (seen != self.on))

    def _switch(self, switches: Bools) -> None:
        self.on = self.on ^ switches
        now_on = self.on[switches]
        self.locked_ticks[switches] = self._locks[now_on.astype(int)]
        self.starts += int(now_on.sum())


class Delay:
    """Commands on their way to the devices, which start off."""

    def __init__(self, devices: int, ticks: int) -> None:
        self.waiting: list[Bools] = [np.zeros(devices, dtype=bool)] * ticks  # the oldest first

    def passed(self, command: Bools) -> Bools:
        """Send `command`, and return the one that arrives in this tick."""
        arriving, *self.waiting = [*self.waiting, command]
        return arriving


def thermostat(on: Bools, need_c: Floats, half_band_c: Floats) -> Bools:
    """On at one edge of the band and off at the other. `need_c` is positive where power helps."""
    return (need_c >= half_band_c) | (on & (need_c > -half_band_c))


def backup_runs(on: Bools, need_c: Floats, half_band_c: Floats) -> Bools:
    """Backup heat joins a running device once the room is clearly below `Fleet.backup_edge_c`."""
    return on & (need_c > half_band_c + BACKUP_CLEARANCE_C)
