"""A bank of causal batteries, with all that its controller needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Ints, group_sum, ratio
from ..base.display import html_table
from ..base.errors import InputError, InstructionError, require_positive
from ..base.renamed import earlier_keywords
from ..causal.checking import checked_batteries
from ..causal.controller import Controller
from ..causal.sharing import FleetBatteries
from ..delivery.announcing import AnnouncementRule
from ..delivery.driver import Driver
from ..delivery.notes import noted_start_mwh
from ..delivery.split import Split, as_table, first_step_of, schedule_of, split_of
from ..delivery.switching import Switching
from ..design.carriers import DEFAULT_WEIGHTS, Weights, shapes_at
from ..design.lines import even_scale
from ..design.steady import carriers_of
from ..model.battery import Battery, battery_arrays, battery_frame
from ..model.bounds import bounds_of
from ..model.fleet import Fleet
from ..model.forecast import CONSTANT, Forecast
from ..model.limits import LineLimits, join_limits
from ..model.weather_battery import AnyBattery, labelled
from .renewal import Renewal, renewed

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DEFAULT_WEIGHTS", "Bank"]


@dataclass(frozen=True)
class OnOff:
    """The minimum times and the error in R and C of a bank's trials, and its `band_share`."""

    switching: Switching
    parameter_error: float
    band_share: float | None


@earlier_keywords(held="carry", outlook="forecast")
@dataclass(frozen=True, eq=False, repr=False)
class Bank(FleetBatteries):
    """Batteries that may all be used at once. `causal_bank` makes one.

    However it is made, it keeps a causal label only if it passes `verify`.

    Attributes
    ----------
    batteries : tuple
        Each a `Battery`, or with weather a `WeatherBattery`.
    fleet, limits, weights, switching, parameter_error
        What it was built from.
    forecast : Forecast
        Its `weather` (None under constant conditions), the error allowed for, and the
        temperatures that it starts from.
    group, share, carry : array
        Row i of the fleet serves battery ``group[i]``, and takes ``share[i]`` of its power. Under
        changing weather, `share` and `carry` have one row a step: see the manual's rule. Under
        constant conditions, only a bank with fixed shares has a `carry`.
    band_share : float, optional
        For announcements, the share of each band that passed the trials, after what locks take.
        Shedding gets a part of that.
    scale : float
        The factor by which it has been `scaled`, which its controller's announcements keep.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> causal_bank(example_fleet(), batteries=2).to_frame().shape
    (2, 5)
    """

    batteries: tuple[AnyBattery, ...]
    fleet: Fleet
    group: Ints
    share: Floats
    limits: LineLimits | None = None
    weights: Weights = DEFAULT_WEIGHTS
    carry: Floats | None = None
    forecast: Forecast = CONSTANT
    switching: Switching | None = None
    parameter_error: float = 0.0
    band_share: float | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "forecast", self.forecast or CONSTANT)
        self._freeze()
        object.__setattr__(self, "batteries", checked_batteries(self))

    @property
    def held(self) -> Floats | None:
        """`carry`, by its name in earlier releases."""
        return self.carry

    @property
    def outlook(self) -> Forecast | None:
        """`forecast` if there is weather, by its name in earlier releases."""
        return self.forecast if self.forecast.steps else None

    @property
    def on_off(self) -> OnOff | None:
        """What it was tested for on devices that switch. A bank for continuous power has none."""
        if self.switching is None:
            return None
        return OnOff(self.switching, self.parameter_error, self.band_share)

    @property
    def announce_steps(self) -> int | None:
        """How many steps its driver announces at a time. Its own batteries are then an outlook."""
        return self.certificate.announced_steps

    @cached_property
    def baseline_mw(self) -> Floats:
        """The fleet's expected power under its thermostats: one value a step, or a single one."""
        by_step = self.forecast.baseline_by_bus(self.fleet).sum(axis=1)
        return np.asarray(by_step if self.steps else by_step[0])

    @property
    def worth(self) -> float:
        """Σ C^a·n₋^b·n₊^c over the batteries, with (a, b, c) = `weights`, averaged over time."""
        a, b, c = self.weights
        bounds = bounds_of(self, self.step_minutes, self.steps or 1)
        capacity = (bounds.high - bounds.low) / 2
        worth = capacity**a * bounds.down**b * bounds.up**c
        return float(worth.sum() / len(bounds))

    def controller(self) -> Controller:
        """A controller for devices that can draw any power, from the start of the period."""
        return Controller(self)

    def renewed(self, controller: Controller, temperature_c: Any, weather: Any) -> Renewal:
        """The work of `announce` for a `controller`, with its `temperature_c` and `weather`."""
        return renewed(self, controller, temperature_c, weather)

    def driver(self, switching: Switching | None = None) -> Driver:
        """A driver for devices that are on or off, from the start of the period.

        Parameters
        ----------
        switching : Switching, optional
            By default, the locks that the bank was tested for. With others, nothing is promised.

        Returns
        -------
        Driver
            Its `tick` turns readings into commands.

        Examples
        --------
        >>> from esbm_grid import Switching, causal_bank, sample_fleet
        >>> causal_bank(sample_fleet(50)).driver(Switching())
        Driver of 50 devices after 0 tick(s), 0 of 0 MWh undelivered
        """
        if (locks := switching or self.switching) is None:
            raise InputError(
                "this bank is sized for continuous power. Build it with switching=Switching(...)."
            )
        rule = None
        if self.announce_steps and self.band_share is not None:
            certificate = replace(self.certificate, caveat=None)
            rule = AnnouncementRule(self.announce_steps, self.band_share, self.group, certificate)
        return Driver(
            self.fleet,
            self.batteries,
            locks,
            self.step_minutes,
            self.limits,
            self.forecast.weather,
            self.forecast.rooms_at_start_c(self.fleet),
            self.baseline_mw,
            rule,
        )

    def follow(self, schedule_mw: ArrayLike) -> Split:
        """Every device's power and temperature under a whole schedule.

        Parameters
        ----------
        schedule_mw : array, DataFrame or battery block
            One row a step and one column a battery, in MW above the baseline, as any adapter
            gives it. It begins at its own times, and where its block did; a later slice
            of it, and any other table, from rest. A step outside a battery raises
            `InstructionError`.

        Returns
        -------
        Split
            With `power_kw` and `temperature_c` as steps × rows, if the forecast comes true.

        Examples
        --------
        >>> from esbm_grid import causal_bank, example_fleet
        >>> causal_bank(example_fleet()).follow([2, -2, 0]).power_kw.shape
        (3, 4)
        """
        table = as_table(schedule_mw)
        schedule, _ = schedule_of(table, self.step_minutes, self.certificate, len(self.fleet))
        first_step = first_step_of(self.forecast.timeline, table) if self.steps else 0
        controller = self.controller()
        controller.rest_until(first_step, noted_start_mwh(table))
        start_kwh = controller.state_kwh
        u_kw = np.empty((len(schedule), len(self.fleet)))
        for step, instruction in enumerate(schedule):
            try:
                u_kw[step] = controller.deviation_kw(instruction)
            except InstructionError as error:
                raise InstructionError(f"schedule_mw, row {step}: {error}") from None
        total_mw = schedule.sum(axis=1)
        return split_of(
            self.fleet, self.step_minutes, total_mw, u_kw, start_kwh, self.forecast, first_step
        )

    def scaled(self, factor: float) -> Bank:
        """This bank with every battery `factor` times as large, and the same devices.

        Parameters
        ----------
        factor : float
            Above 0. A certified bank stays so up to 1. Any other bank loses its label, as a test
            holds only for the size tested.

        Returns
        -------
        Bank
            Its announcements are scaled too.

        Examples
        --------
        >>> from esbm_grid import causal_bank, example_fleet
        >>> causal_bank(example_fleet()).scaled(0.5).certificate.kind
        'causal'
        """
        require_positive("factor", factor)
        label = self.certificate
        if factor != 1 and (factor > 1 or label.kind != "causal"):
            label = label.withdrawn()
        units = labelled([unit.scaled(factor) for unit in self], label)
        band_share = None if self.band_share is None else self.band_share * factor
        return replace(self, batteries=units, band_share=band_share, scale=self.scale * factor)

    def scaled_to(self, limits: LineLimits) -> Bank:
        """This bank shrunk evenly until it keeps `limits` beside its own.

        `causal_bank(limits=…)` does better.
        """
        steady = [unit for unit in self if isinstance(unit, Battery)]
        if self.on_off or len(steady) < len(self):
            raise InputError("a bank with weather or switching must be built with its limits.")
        both = join_limits([*filter(None, [self.limits]), limits.tightest()], self.fleet.buses)
        assert both is not None
        up, down, capacity, _ = battery_arrays(steady)
        gamma = np.array([unit.coefficients(self.step_minutes)[0] for unit in steady])
        carriers = carriers_of(self.fleet, both, self.step_minutes)
        shapes = shapes_at(ratio(up, capacity, 0), ratio(down, capacity, 0), gamma, carriers.step_h)
        group = self.group[self.fleet.flexible]
        amount = self.share[self.fleet.flexible] * capacity[group]
        factor = even_scale(carriers, shapes, group, amount)
        label = replace(self.certificate, lines=both.lines)
        units = labelled([unit.scaled(factor) for unit in steady], label)
        return replace(self, batteries=units, limits=both)

    def to_frame(self) -> pd.DataFrame:
        """One row for each battery, with the number of devices that serve it."""
        serves = np.atleast_2d(self.share).any(axis=0)
        devices = group_sum(self.group, self.fleet.count * serves, len(self))
        return battery_frame(self.batteries).assign(devices=devices.round().astype(int))

    def __repr__(self) -> str:
        capacity = sum(unit.means()[2] for unit in self)
        noun = "battery" if len(self) == 1 else "batteries"
        period = f" on average over {self.steps} steps" if self.steps else ""
        kind = "uncertified" if self.certificate.kind == "none" else self.certificate.kind
        return f"Bank of {len(self)} {kind} {noun}, {capacity:.4g} MWh{period}"

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.to_frame(), str(self.certificate))
