"""A baseline and batteries for the next steps, from what has been measured."""

from __future__ import annotations

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.display import html_table
from ..base.errors import InputError
from ..model.bounds import batteries_of, bounds_of
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.weather_battery import WeatherBattery
from .checking import checked_batteries
from .sharing import FleetBatteries

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Announcement(FleetBatteries):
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
    bank, offset_mw
        For a controller's: the bank for the rest of the period, and the path in it that the
        baseline includes. Instructions are added to that path.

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
    bank: FleetBatteries | None = None
    offset_mw: Floats | None = None

    def __post_init__(self) -> None:
        self._freeze()
        object.__setattr__(self, "batteries", checked_batteries(self))

    @property
    def baseline_mw(self) -> Floats:
        """The power that the fleet will draw without an instruction, in each step."""
        baseline_mw: Floats = self.by_bus_mw.sum(axis=1)
        return baseline_mw

    @property
    def steps(self) -> int:
        return len(self.by_bus_mw)

    @property
    def follows(self) -> tuple[FleetBatteries, Floats] | None:
        """For a controller's announcement: its `bank`, and its `offset_mw`."""
        if self.bank is None or self.offset_mw is None:
            return None
        if self.bank.fleet is not self.fleet or self.initial_mwh.any():
            raise InputError("its fleet or its first states are not those of its bank.")
        if not _are_alike(self.limits, self.bank.limits):
            raise InputError("its limits are not those that its bank keeps.")
        shown = self.bank.forecast
        if shown.weather is not None:
            shown = replace(shown, weather=shown.weather.part(0, self.steps))
        if not (_are_alike(self.forecast, shown) and _are_alike(self.group, self.bank.group)):
            raise InputError("its forecast or its groups are not those of its bank.")
        return self.bank, self.offset_mw

    @property
    def share(self) -> Floats | None:
        """As in a `Bank`. A driver's announcement has none."""
        return self._of_own_steps(None if self.bank is None else self.bank.share)

    @property
    def carry(self) -> Floats | None:
        return self._of_own_steps(None if self.bank is None else self.bank.carry)

    def _of_own_steps(self, table: Floats | None) -> Floats | None:
        return table if table is None or table.ndim == 1 else table[: self.steps]

    def from_rest(self) -> Announcement:
        """The same promise counted from rest. Power that the states force joins the baseline."""
        if not self.initial_mwh.any():
            return self
        bounds = bounds_of(self, self.step_minutes, self.steps)
        forced_mw, _ = bounds.resting(self.initial_mwh)
        around = bounds.around(forced_mw, self.initial_mwh)
        size = self.fleet.flat_out_mw  # the driver decides at which buses
        by_bus_mw = self.by_bus_mw + np.outer(forced_mw.sum(axis=1), size / size.sum())
        batteries = batteries_of(around, self.certificate, self.forecast.timeline)
        return replace(self, batteries=batteries, by_bus_mw=by_bus_mw)

    def follow(self, schedule_mw: Any) -> NoReturn:
        """Refuse a `schedule_mw`: only what has announced knows where the devices are."""
        raise InputError(
            "an announcement's devices are run by what made it. Give that the schedule."
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a step: the baseline, and the sums of the batteries' limits."""
        frames = [battery.to_frame().iloc[:, :4] for battery in self.batteries]
        total = sum(frames[1:], frames[0]).assign(baseline_mw=self.baseline_mw)
        return total if self.times is None else total.set_axis(self.times)

    def __repr__(self) -> str:
        return (
            f"Announcement of {self.steps} step(s) from step {self.step}: baseline "
            f"{self.baseline_mw.mean():.4g} MW, state {self.initial_mwh.sum():.4g} MWh"
        )

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.to_frame(), str(self.certificate))


def _are_alike(ours: Any, theirs: Any) -> bool:
    """Whether two records hold the same numbers. Dates and names only label them."""
    if is_dataclass(ours) and type(ours) is type(theirs):
        names = (each.name for each in fields(ours) if each.name not in ("timeline", "source"))
        return all(_are_alike(getattr(ours, name), getattr(theirs, name)) for name in names)
    return ours is theirs or bool(np.array_equal(ours, theirs))
