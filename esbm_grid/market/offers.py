"""`Offer`: the figures that `offer` finds, and those that follow from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..banks.bank import Bank
from ..base.arrays import Floats
from ..base.display import html_table
from ..base.errors import InputError, require_choice
from ..causal.announcement import Announcement
from ..delivery.split import Split, split_of
from ..model.rooms import Deviation
from .arbitrage import saving_of
from .holding import DIRECTIONS, DURATIONS_H
from .scheduling import BankSchedule


@dataclass(frozen=True, eq=False, repr=False)
class Offer:
    """What `offer` found. Money is in the currency of the prices.

    Attributes
    ----------
    bank : Bank or Announcement
        The batteries behind every figure, with their certificate.
    held : DataFrame
        For each ``hour``, ``direction``, ``duration_h`` and ``prepared``: ``held_mw``, and the
        peak (``rebound_mw``) and energy (``rebound_mwh``) of the fastest return to rest.
        ``held_for_h`` is the duration that was worked out: ``duration_h``, in whole steps. With
        backup heat, ``released_mw`` is the most that the rebound can be if the devices are simply
        handed back to their thermostats after a shed. With limits, ``limited_by`` names one of
        them, or ``power`` or ``comfort``.
    schedule_mw : DataFrame or None
        One row a step and one column a battery: for the lowest peaks if there is a load, and
        else for the largest saving.
    prices, load_mw : array or None
        As given, over the offer's steps.
    saving : float or None
        The most that the bank can take off the bill at the prices, if every row ends with no less
        energy stored than under its thermostat.
    saving_from_shifting : float or None
        The same if, besides, the rooms are on average no nearer the cheap edge of their band than
        under their thermostats. The rest of `saving` comes from less heating or cooling.
    buy_back_kw : array or None
        Last steps × rows: what devices draw in the last hour, beyond `schedule_mw`, to clear
        their debts. It is paid for in every figure.
    inputs : tuple of str
        What the offer was made from: each series' file, site, period, clock and unit.
    devices_saving : float or None
        The same with every row as a store of its own, without line limits or forecast error. For
        rooms with two masses, it is worked out up to 500,000 row-steps.
    bills : DataFrame or None
        For each month, the peak and the bill before and after.
    announcement : Announcement or None
        The one that the offer is of, if any. `bank` is then the same, counted from rest.
    debt_mwh : float
        What rooms with two masses still owe at the end. It is charged for in every figure, at the
        mean price or the last hour's, whichever is higher.
    plan_kw : array or None
        Steps × rows: each device's own cheapest power above its baseline, which needs no battery.
        It keeps the bank's lines and forecast error. There is none with locks, a load,
        `shift_only` or `no_new_peak`.

    Examples
    --------
    >>> from esbm_grid import example_fleet, offer
    >>> offer(example_fleet(), batteries=1).by_hour().columns.tolist()
    [0.25, 1.0, 2.0, 4.0]
    """

    bank: Bank | Announcement
    held: pd.DataFrame
    schedule_mw: pd.DataFrame | None = None
    prices: Floats | None = None
    load_mw: Floats | None = None
    saving: float | None = None
    devices_saving: float | None = None
    bills: pd.DataFrame | None = None
    saving_from_shifting: float | None = None
    buy_back_kw: Floats | None = None
    inputs: tuple[str, ...] = ()
    announcement: Announcement | None = None
    debt_mwh: float = 0.0
    plan_kw: Floats | None = None

    @property
    def share(self) -> float | None:
        """`saving` over `devices_saving`."""
        if self.saving is None or not self.devices_saving:
            return None
        return self.saving / self.devices_saving

    @property
    def plan_saving(self) -> float | None:
        """What `plan_kw` takes off the bill."""
        if self.plan_kw is None or self.prices is None:
            return None
        total_mw = self.plan_kw @ self.bank.fleet.count / 1e3
        return saving_of(total_mw[:, None], self.prices, self.bank.step_minutes)

    @cached_property
    def plan(self) -> Split:
        """Each row's power and temperature under `plan_kw`."""
        if self.plan_kw is None:
            raise InputError(
                "this offer has no plan for each row. Give prices, and no switching, load, "
                "shift_only or no_new_peak. Rooms with two masses have one up to 500,000 row-steps."
            )
        bank = self.bank
        total_mw = self.plan_kw @ bank.fleet.count / 1e3
        return split_of(bank.fleet, bank.step_minutes, total_mw, self.plan_kw, 0, bank.forecast)

    @cached_property
    def _schedule(self) -> BankSchedule:
        if self.schedule_mw is None:
            raise InputError("there is no schedule without prices or a load. Give either.")
        nothing = np.zeros((0, len(self.bank.fleet)))
        buy_back_kw = nothing if self.buy_back_kw is None else self.buy_back_kw
        return BankSchedule(self.bank, self.schedule_mw.to_numpy(), buy_back_kw)

    @property
    def total_mw(self) -> Floats:
        """The fleet's power above its baseline in each step: the schedule and the buy-back."""
        return self._schedule.total_mw

    @cached_property
    def devices(self) -> Split:
        """Each row's power and temperature under `schedule_mw`, with the buy-back."""
        schedule = self._schedule
        split = self.bank.follow(schedule.power_mw)
        first = len(split.u_kw) - len(schedule.buy_back_kw)
        bought = Deviation(
            split.fleet, split.step_minutes, self.bank.forecast.weather, first_step=first
        )
        split.u_kw[first:] += schedule.buy_back_kw
        split.temperature_c[first:] += bought.along(schedule.buy_back_kw)
        return replace(split, instructed_mw=schedule.total_mw)

    @property
    def energy_change_mwh(self) -> float:
        """How much more energy the fleet uses under the schedule."""
        return float(self.total_mw.sum() * self.bank.step_minutes / 60)

    @property
    def peak_change_mw(self) -> float:
        """How much higher the peak is under the schedule: of the load, or else of the fleet."""
        before_mw = self.bank.baseline_mw if self.load_mw is None else self.load_mw
        return float((before_mw + self.total_mw).max() - before_mw.max())

    @cached_property
    def temperature_change_c(self) -> dict[str, float]:
        """How much warmer the schedule keeps the mean ``cooling`` and ``heating`` device."""
        fleet = self.bank.fleet
        rows = Deviation(fleet, self.bank.step_minutes, self.bank.forecast.weather)
        warmer_c = rows.along(self.devices.u_kw).mean(axis=0)
        modes = {"cooling": ~fleet.heating, "heating": fleet.heating}
        return {
            mode: float(np.average(warmer_c[rows], weights=fleet.count[rows]))
            for mode, rows in modes.items()
            if rows.any()
        }

    def by_hour(self, direction: str = "shed", prepared: bool = False) -> pd.DataFrame:
        """The MW held in one `direction`, `prepared` or not: hours down, durations across."""
        require_choice("direction", direction, DIRECTIONS)
        chosen = self.held[(self.held.direction == direction) & (self.held.prepared == prepared)]
        return chosen.pivot(index="hour", columns="duration_h", values="held_mw")

    def __repr__(self) -> str:
        hour = self.by_hour()[DURATIONS_H[1]]
        money = "" if self.saving is None else f", saving {self.saving:,.0f}"
        return f"Offer to shed {hour.min():.3g} to {hour.max():.3g} MW for an hour{money}"

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.by_hour(), str(self.bank.certificate))
