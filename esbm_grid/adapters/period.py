"""The batteries' limits from a host model's first step on, at a step that may be longer."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats
from ..model.bounds import StoreBounds, bounds_of
from ..model.held import Held
from ..model.weather_battery import AnyBattery, period_of

#: For a mutable bound that is to be none, as it must be a number.
NO_LIMIT = 1e7
#: Past the forecast's end, a battery draws nothing and keeps its state.
_AFTERWARDS = {"up": 0.0, "down": 0.0, "low": -NO_LIMIT, "high": NO_LIMIT, "gamma": 1.0}


class Period:
    """A step of the host lasts `hold` of the batteries'. `first_step` is that of their weather."""

    def __init__(
        self, batteries: tuple[AnyBattery, ...], step_minutes: float, hold: int, first_step: int
    ) -> None:
        self.batteries = batteries
        self.step_minutes = step_minutes
        self.hold = hold
        self.first_step = first_step
        weather_steps = period_of(batteries)
        #: The batteries' steps that are left of their weather, in whole ones of the host.
        self.steps = None if weather_steps is None else (weather_steps - first_step) // hold * hold
        self._held = Held.of(
            bounds_of(batteries, step_minutes, self.steps or hold, first_step), hold
        )
        if hold > 1:
            self._held.make_viable()
        self._bounds = self._held.short_steps()

    def left(self, first: int, steps: int) -> int:
        """How many of some `steps` from `first` the weather covers."""
        return steps if self.steps is None else min(steps, self.steps - first)

    def bounds(self, first: int, steps: int) -> StoreBounds:
        bounds = self._bounds[np.arange(first, first + steps).clip(0, len(self._bounds) - 1)]
        if (left := self.left(first, steps)) < steps:
            for name, values in bounds.by_name().items():
                values[max(left, 0) :] = _AFTERWARDS.get(name, values[-1])
        return bounds

    def held_range(self, first: int, state_mwh: Floats) -> tuple[Floats, Floats]:
        """The least and the most power through the host's step that begins at `first`."""
        if self.left(first, 1) < 1:
            return 0 * state_mwh, 0 * state_mwh
        return self._held.power_range(0 if self.steps is None else first // self.hold, state_mwh)
