"""The conditions that a bank is built for: a forecast with its error, or constant ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Bools, Floats
from .fleet import Fleet
from .thermostats import Conditions, Thermostats, averaged, baseline_by_bus
from .weather import Weather


@dataclass(frozen=True, eq=False)
class Forecast:
    """The weather, its largest error in °C, and the temperatures that the period starts from.

    Without `weather`, each row stays at its `ambient_c`: one step, which repeats for ever.

    `start_c` has three rows: as expected, and after the mildest and the hardest weather so far.
    Without it, every device starts at its set point.
    """

    weather: Weather | None = None
    error_c: float = 0.0
    start_c: Floats | None = None

    @property
    def steps(self) -> int | None:
        """The length of the period. Constant conditions have no end."""
        return None if self.weather is None else len(self.weather)

    @property
    def expected_start_c(self) -> Floats | None:
        return None if self.start_c is None else self.start_c[0]

    def for_rows(self, rows: slice) -> Forecast:
        """The same forecast for a part of the fleet."""
        return self if self.start_c is None else replace(self, start_c=self.start_c[:, rows])

    def flexible(self, fleet: Fleet) -> Bools:
        """The rows that may have something to offer. Under weather, any row may."""
        return fleet.flexible if self.weather is None else np.ones(len(fleet), dtype=bool)

    def averaged(self, fleet: Fleet) -> Fleet:
        """The fleet at the period's mean conditions."""
        return fleet if self.weather is None else averaged(fleet, self.weather)

    def baseline_by_bus(self, fleet: Fleet) -> Floats:
        """The fleet's expected MW under its thermostats, as steps × buses."""
        return baseline_by_bus(fleet, self.weather, self.expected_start_c)

    def thermostats(self, fleet: Fleet, step_minutes: float) -> Thermostats:
        """The fleet under its thermostats, if the forecast comes true."""
        return Thermostats(Conditions(fleet, self.weather), step_minutes, self.expected_start_c)

    def reference(self, fleet: Fleet, step_minutes: float | None = None) -> Thermostats:
        """Thermostats under the forecast, the mildest and the hardest weather within its error.

        `step_minutes` is needed only under constant conditions.
        """
        minutes = step_minutes if self.weather is None else self.weather.step_minutes
        assert minutes is not None
        harder_c = np.array([0, -self.error_c, self.error_c])
        return Thermostats(Conditions(fleet, self.weather), minutes, self.start_c, harder_c)


CONSTANT = Forecast()
