"""A baseline and batteries for the next steps, from what has been measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..base.arrays import Floats, Ints
from ..base.display import html_table
from .battery import Certificate
from .fleet import Fleet
from .forecast import Forecast
from .limits import LineLimits
from .weather_battery import WeatherBattery, initial_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Announcement:
    """What `Driver.announce` and `Controller.announce` promise. It goes wherever a bank does.

    Attributes
    ----------
    batteries : tuple of WeatherBattery
        From now on, each with its own `initial_mwh`.
    by_bus_mw : array
        The baseline, as steps × the fleet's buses.
    step : int
        How many steps had been carried out before it.
    fleet, group, forecast, limits
        What it was made from, from now on. Row i counts towards battery ``group[i]``.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> fleet = example_fleet("diverse-300")
    >>> controller = causal_bank(fleet, weather=[30, 31, 33]).controller()
    >>> controller.announce(fleet.setpoint_c).baseline_mw.shape
    (3,)
    """

    batteries: tuple[WeatherBattery, ...]
    by_bus_mw: Floats
    step: int
    fleet: Fleet
    group: Ints
    forecast: Forecast
    limits: LineLimits | None = None

    def __iter__(self) -> Iterator[WeatherBattery]:
        return iter(self.batteries)

    def __len__(self) -> int:
        return len(self.batteries)

    @property
    def baseline_mw(self) -> Floats:
        """The power that the fleet will draw without an instruction, in each step."""
        baseline_mw: Floats = self.by_bus_mw.sum(axis=1)
        return baseline_mw

    @property
    def initial_mwh(self) -> Floats:
        """Each battery's state now."""
        return initial_of(self.batteries)

    @property
    def steps(self) -> int:
        return len(self.by_bus_mw)

    @property
    def certificate(self) -> Certificate:
        return self.batteries[0].certificate

    @property
    def step_minutes(self) -> float:
        assert self.certificate.step_minutes is not None
        return self.certificate.step_minutes

    @property
    def times(self) -> pd.DatetimeIndex | None:
        """The local start of each step, if the weather had dates."""
        return None if self.forecast.timeline is None else self.forecast.timeline.index()

    def to_frame(self) -> pd.DataFrame:
        """One row a step: the baseline, and the sums of the batteries' limits."""
        frames = [battery.to_frame().iloc[:, :4] for battery in self]
        total = sum(frames[1:], frames[0]).assign(baseline_mw=self.baseline_mw)
        return total if self.times is None else total.set_axis(self.times)

    def __repr__(self) -> str:
        return (
            f"Announcement of {self.steps} step(s) from step {self.step}: baseline "
            f"{self.baseline_mw.mean():.4g} MW, state {self.initial_mwh.sum():.4g} MWh"
        )

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.to_frame(), str(self.certificate))
