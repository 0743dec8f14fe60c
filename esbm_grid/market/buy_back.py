"""Buying back, in a period's last hour, what idle rows have borrowed and their battery cannot."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.arrays import Bools, Floats, positive_part
from ..causal.sharing import FleetBatteries
from ..model.headroom import flow_range
from ..model.rooms import Deviation
from .events import whole_steps


class BuyBack:
    """Rows that have left their battery by the last hour run at a constant power through it.

    That takes a room from its debt towards its thermostat's temperature, so it keeps its band.

    The air of a room with two masses would feel that power at once. So the debts of such a fleet
    are not bought back but `charged` for, as if every row did it.
    """

    def __init__(self, bank: FleetBatteries, steps: int) -> None:
        self._bank = bank
        self._period = steps
        self.steps = min(whole_steps(1, bank.step_minutes / 60), steps)
        rows = Deviation(
            bank.fleet, bank.step_minutes, bank.forecast.weather, first_step=steps - self.steps
        )
        rows.along(np.ones((self.steps, len(bank.fleet))))
        #: The kWh that one kW through those steps leaves in a device.
        self.kwh_per_kw = rows.stored_kwh
        self.charged = bank.fleet.two_masses
        self.able: Bools = np.zeros(len(bank.fleet), dtype=bool)
        # The lines' headroom below is that of the thermostats, without an announcement's offset.
        is_offset = bank.follows is not None and bank.follows[1].any()
        knows_headroom = bank.limits is None or self.charged or not is_offset
        if bank.share is not None and bank.carry is not None and knows_headroom:
            last_hour = slice(steps - self.steps, steps)
            in_battery = (bank.share[last_hour] > 0) | (bank.carry[last_hour] > 0)
            self.able = np.asarray(~in_battery.any(axis=0) | self.charged)

    @cached_property
    def _baseline_kw(self) -> Floats:
        """The least and the most that the thermostats may draw: 2 × last steps × rows."""
        bank = self._bank
        reference = bank.forecast.reference(bank.fleet, bank.step_minutes)
        reference.run_to(self._period - self.steps)
        return np.stack([reference.step()[1:] for _ in range(self.steps)], axis=1)

    @cached_property
    def most_kw(self) -> Floats:
        """What each row's rating leaves for buying back."""
        if not self.able.any():
            return np.zeros(len(self.able))
        if self.charged:
            return np.full(len(self.able), np.inf)
        spare_kw = self._bank.fleet.p_rated_kw - self._baseline_kw[1].max(axis=0)
        bank = self._bank
        spare_kw /= 1 + bank.forecast.cop_error(bank.fleet)
        return np.asarray(positive_part(spare_kw) * self.able)

    @cached_property
    def lines(self) -> tuple[Floats, Floats]:
        """Both sides of each line: sides × rows of factors, and last steps × sides of headroom."""
        fleet = self._bank.fleet
        limits = self._bank.limits
        if limits is None or self.charged or not self.able.any():
            return np.zeros((0, len(fleet))), np.zeros((self.steps, 0))
        factors = limits.factors_at(fleet.buses)[:, fleet.bus_index]
        lowest, highest = flow_range(factors, *(self._baseline_kw * fleet.count / 1e3))
        f_min, f_max = limits.from_step(self._period - self.steps).over_beside(highest)
        headroom = np.hstack([f_max - highest, lowest - f_min])
        return np.vstack([factors, -factors]), positive_part(headroom)

    def price(self, prices: Floats) -> float:
        """For each MWh. What is only charged for is bought later, at no less than the mean price.

        At a negative price, a schedule would buy back more than is owed.
        """
        last_hour = float(prices[-self.steps :].mean())
        later = float(prices.mean()) if self.charged else 0.0
        return max(last_hour, later, 0.0)

    def needed_kw(self, final_kwh: Floats) -> Floats:
        """The power that clears each row's debt, as far as the row can."""
        return np.minimum(positive_part(-final_kwh) / self.kwh_per_kw, self.most_kw)
