"""Buying back, in a period's last hour, what rows have borrowed and their battery cannot."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.arrays import Bools, Floats, positive_part
from ..causal.sharing import FleetBatteries
from ..model.extremes import Extremes
from ..model.headroom import Headroom, unlimited
from ..model.rooms import Deviation
from ..model.row_bounds import weather_headroom
from .events import whole_steps


class BuyBack:
    """A row that would end in debt adds a constant power through the last hour.

    Where a bank's rule gives each row's power, the schedule leaves room for that in the row's
    rating and band. Elsewhere only rows that have left their battery are `able` to.

    The air of a room with two masses would feel that power at once. So the debts of such a fleet
    are not bought back but `charged` for, as if every row did it.
    """

    def __init__(self, bank: FleetBatteries, steps: int) -> None:
        self._bank = bank
        self.steps = min(whole_steps(1, bank.step_minutes / 60), steps)
        self._last_hour = slice(steps - self.steps, steps)
        rows = Deviation(
            bank.fleet, bank.step_minutes, bank.forecast.weather, first_step=steps - self.steps
        )
        stored_kwh = []
        for _ in range(self.steps):
            rows.advance(np.ones(len(bank.fleet)))
            stored_kwh.append(rows.stored_kwh)
        #: Last steps × rows: the kWh that one kW through those steps has left in a device.
        self.kwh_per_kw_by_step = np.array(stored_kwh)
        self.kwh_per_kw = self.kwh_per_kw_by_step[-1]
        self.charged = bank.fleet.two_masses
        self.able = self._able_rows()

    def _able_rows(self) -> Bools:
        bank = self._bank
        nobody = np.zeros(len(bank.fleet), dtype=bool)
        if bank.share is None or bank.carry is None or not bank.shares_change:
            return nobody
        # The rows' bounds count from their thermostats, and not from an announcement's offset.
        is_offset = bank.follows is not None and bank.follows[1].any()
        if self.charged or (bank.certificate.kind == "causal" and not is_offset):
            return ~nobody
        if is_offset and bank.limits is not None:
            return nobody
        in_battery = (bank.share[self._last_hour] > 0) | (bank.carry[self._last_hour] > 0)
        return np.asarray(~in_battery.any(axis=0))

    @cached_property
    def room(self) -> tuple[Floats, Floats]:
        """Last steps × rows: the most kW that a device may add, and the most kWh it may store."""
        fleet = self._bank.fleet
        extremes = Extremes(fleet, self._bank.forecast)
        extremes.run_to(self._last_hour.start)
        most_kw, most_kwh = np.empty((2, *self.kwh_per_kw_by_step.shape))
        for step in range(self.steps):
            extremes.step()
            most_kw[step] = extremes.power_mw()[1] * 1e3 / fleet.count
            most_kwh[step] = extremes.band_c()[1] * extremes.rooms.kwh_per_c
        return most_kw, most_kwh

    @property
    def most_kw(self) -> Floats:
        """What each row's rating leaves for buying back, if its battery adds nothing."""
        if self.charged:
            return np.where(self.able, np.inf, 0.0)
        by_step_kw, _ = self.room
        return np.asarray(self.able * by_step_kw.min(axis=0))

    @cached_property
    def headroom(self) -> Headroom:
        """That of the lines. Its last steps are those of the buy-back."""
        bank = self._bank
        if bank.limits is None:
            return unlimited(len(bank.fleet), self._last_hour.stop)
        return weather_headroom(bank.fleet, bank.forecast, bank.limits)

    @cached_property
    def lines(self) -> tuple[Floats, Floats]:
        """Both sides of each line: sides × rows of factors, and last steps × sides of headroom."""
        headroom = self.headroom
        return headroom.sides[:, headroom.zone], headroom.both_sides[self._last_hour]

    def price(self, prices: Floats) -> float:
        """For each MWh. What is only charged for is bought later, at no less than the mean price.

        At a negative price, a schedule would buy back more than is owed.
        """
        last_hour = float(prices[-self.steps :].mean())
        later = float(prices.mean()) if self.charged else 0.0
        return max(last_hour, later, 0.0)

    def needed_kw(self, final_kwh: Floats) -> Floats:
        """The power that clears the debt of each row that is able to."""
        return np.asarray(self.able * positive_part(-final_kwh) / self.kwh_per_kw)
