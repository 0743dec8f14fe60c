"""The conditions that a bank is built for: a forecast with its error, or constant ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from .fleet import Fleet
from .thermostats import Conditions, Inherited, Thermostats, averaged, baseline_by_bus
from .weather import Weather

if TYPE_CHECKING:
    from .timeline import Timeline


@dataclass(frozen=True, eq=False)
class Forecast:
    """The weather, its largest error in °C, and the temperatures that the period starts from.

    Without `weather`, each row stays at its `ambient_c`: one step, which repeats for ever.

    `start_c` has three rows: as expected, and after the mildest and the hardest weather so far.
    Without it, every device starts at its set point. The rooms hold `inherited` energy beyond that.
    """

    weather: Weather | None = None
    error_c: float = 0.0
    start_c: Floats | None = None
    inherited: Inherited | None = None

    @property
    def timeline(self) -> Timeline | None:
        return None if self.weather is None else self.weather.timeline

    @property
    def steps(self) -> int | None:
        """The length of the period. Constant conditions have no end."""
        return None if self.weather is None else len(self.weather)

    @property
    def expected_start_c(self) -> Floats | None:
        return None if self.start_c is None else self.start_c[0]

    def rooms_at_start_c(self, fleet: Fleet) -> Floats | None:
        """The expected temperatures with the inherited energy, or None for the set points."""
        if self.inherited is None or self.start_c is None:
            return self.expected_start_c
        return np.asarray(self.start_c[0] + fleet.warming_c(self.inherited.stored_kwh))

    def for_rows(self, rows: slice | Ints) -> Forecast:
        """The same forecast for a part of the fleet."""
        start_c = None if self.start_c is None else self.start_c[:, rows]
        inherited = self.inherited and Inherited(
            self.inherited.stored_kwh[rows], self.inherited.recovery_kw[:, rows]
        )
        return replace(self, start_c=start_c, inherited=inherited)

    def flexible(self, fleet: Fleet) -> Bools:
        """The rows that may have something to offer. Under weather, any row may."""
        return fleet.flexible if self.weather is None else np.ones(len(fleet), dtype=bool)

    def averaged(self, fleet: Fleet) -> Fleet:
        """The fleet at the period's mean conditions."""
        return fleet if self.weather is None else averaged(fleet, self.weather)

    def baseline_by_bus(self, fleet: Fleet) -> Floats:
        """The fleet's expected MW under its thermostats, as steps × buses."""
        return baseline_by_bus(fleet, self.weather, self.expected_start_c, self.inherited)

    def thermostats(self, fleet: Fleet, step_minutes: float) -> Thermostats:
        """The fleet under its thermostats, if the forecast comes true."""
        conditions = Conditions(fleet, self.weather)
        return Thermostats(conditions, step_minutes, self.expected_start_c, 0.0, self.inherited)

    def reference(self, fleet: Fleet, step_minutes: float | None = None) -> Thermostats:
        """Thermostats under the forecast, the mildest and the hardest weather within its error.

        `step_minutes` is needed only under constant conditions.
        """
        minutes = step_minutes if self.weather is None else self.weather.step_minutes
        assert minutes is not None
        harder_c = np.array([0, -self.error_c, self.error_c])
        conditions = Conditions(fleet, self.weather)
        return Thermostats(conditions, minutes, self.start_c, harder_c, self.inherited)


CONSTANT = Forecast()
