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
    `mass_start_c` is the same for a second mass, if that does not start where the air does.
    `unexplained_kw` (steps × rows) is further heat that is expected to come into the rooms.
    """

    weather: Weather | None = None
    error_c: float = 0.0
    start_c: Floats | None = None
    inherited: Inherited | None = None
    mass_start_c: Floats | None = None
    unexplained_kw: Floats | None = None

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
        assert self.weather is not None
        return self.thermostats(fleet, self.weather.step_minutes).temperature_c

    def for_rows(self, rows: slice | Ints) -> Forecast:
        """The same forecast for a part of the fleet."""

        def chosen(table: Floats | None) -> Floats | None:
            return None if table is None else table[:, rows]

        return replace(
            self,
            start_c=chosen(self.start_c),
            inherited=self.inherited and self.inherited.for_rows(rows),
            mass_start_c=chosen(self.mass_start_c),
            unexplained_kw=chosen(self.unexplained_kw),
        )

    def come_true(self) -> Forecast:
        """The same forecast without any error, now or earlier."""

        def expected(table: Floats | None) -> Floats | None:
            return None if table is None else table[[0, 0, 0]]

        mass_c = expected(self.mass_start_c)
        return replace(self, error_c=0.0, start_c=expected(self.start_c), mass_start_c=mass_c)

    def cop_error(self, fleet: Fleet) -> Floats:
        """The share by which each row's power for a given heat may exceed the forecast's."""
        return np.asarray(np.expm1(np.abs(fleet.cop_per_c) * self.error_c * fleet.outdoor))

    def relative_cop(self, fleet: Fleet, steps: int) -> Floats:
        """Steps × rows: the COP over the fleet's `steady_cop`."""
        if self.weather is None or not fleet.cop_varies:
            return np.broadcast_to(1.0, (steps, len(fleet)))
        return fleet.relative_cop(self.weather.temperature_c[:steps, None])

    def conditions(self, fleet: Fleet) -> Conditions:
        return Conditions(fleet, self.weather, self.unexplained_kw)

    def flexible(self, fleet: Fleet) -> Bools:
        """The rows that may have something to offer. Under weather, any row may."""
        return fleet.flexible if self.weather is None else np.ones(len(fleet), dtype=bool)

    def averaged(self, fleet: Fleet) -> Fleet:
        """The fleet at the period's mean conditions."""
        return fleet if self.weather is None else averaged(fleet, self.weather)

    def baseline_by_bus(self, fleet: Fleet) -> Floats:
        """The fleet's expected MW under its thermostats, as steps × buses."""
        if self.weather is None:
            return baseline_by_bus(fleet, None)
        return self.thermostats(fleet, self.weather.step_minutes).by_bus_mw()

    def thermostats(self, fleet: Fleet, step_minutes: float) -> Thermostats:
        """The fleet under its thermostats, if the forecast comes true."""
        mass_c = None if self.mass_start_c is None else self.mass_start_c[0]
        return Thermostats(
            self.conditions(fleet), step_minutes, self.expected_start_c, 0.0, self.inherited, mass_c
        )

    def reference(self, fleet: Fleet, step_minutes: float | None = None) -> Thermostats:
        """Thermostats under the forecast, the mildest and the hardest weather within its error.

        `step_minutes` is needed only under constant conditions.
        """
        minutes = step_minutes if self.weather is None else self.weather.step_minutes
        assert minutes is not None
        harder_c = np.array([0, -self.error_c, self.error_c])
        return Thermostats(
            self.conditions(fleet),
            minutes,
            self.start_c,
            harder_c,
            self.inherited,
            self.mass_start_c,
        )


CONSTANT = Forecast()
