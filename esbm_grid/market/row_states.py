"""The rows' own states as linear functions of the batteries' states.

A battery's state does not tell what its rows have written off. These functions do, so that a
schedule can be held to conditions on the rooms themselves.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, positive_part
from ..causal.sharing import FleetBatteries
from ..model.bounds import bounds_of
from ..model.eq1_thermal import step_coefficients
from ..model.rooms import RoomModel


class RowStates:
    """For the batteries' states X in a `window` of a period of `steps` steps.

    By step 2 of the manual's proof, z_t = (δ_i/δ)·(share_t·X_t + Σ_{k<t} γ_i^{t−k−1}·w_k·X_k),
    where w_k = γ_i·share_k − carry_{k+1} is what is written off after step k.
    """

    def __init__(self, bank: FleetBatteries, steps: int, window: slice) -> None:
        fleet = bank.fleet
        self._group = bank.group
        self._members = np.eye(len(bank))[bank.group]
        self.rooms = RoomModel(fleet, bank.step_minutes)
        gamma = self.rooms.gamma
        row_delta = self.rooms.delta
        self._battery_delta = bounds_of(bank, bank.step_minutes, steps).delta

        self._bank = bank
        self._period = steps
        self._own_steps = np.arange(steps)[window]
        share = np.broadcast_to(bank.row_weights, (bank.steps or steps, len(fleet)))[window]
        cop = bank.forecast.relative_cop(fleet, steps)  # for heat, which is what the rooms keep
        share = share * cop[window] * self._kw_per_mwh(window)
        written_off = np.zeros(share.shape)
        if bank.carry is not None:
            next_steps = slice(window.start + 1, min(window.stop + 1, steps))
            carry = np.broadcast_to(bank.carry, (bank.steps or steps, len(fleet)))
            next_carry = carry[next_steps] * cop[next_steps] * self._kw_per_mwh(next_steps)
            followed = len(next_carry)
            written_off[:followed] = gamma * share[:followed] - next_carry
            if bank.shares_change:  # where only rounding can make it negative
                written_off = positive_part(written_off)

        # Steps × rows, in kWh a device for one MWh of X.
        self._held = share * row_delta
        self._written_off = written_off * row_delta
        self.at_end = self.left_after(steps - 1)

    def _kw_per_mwh(self, steps: int | slice) -> Floats:
        """The rule's 1/δ, in kW for one device of each row."""
        battery_delta = self._battery_delta[steps][..., self._group]
        return np.asarray(1e3 / self._bank.fleet.count / battery_delta)

    def left_after(self, step: int, rows: slice = slice(None)) -> Floats:
        """Steps × rows: the kWh that one MWh of X leaves in a device after `step` of the period."""
        since = (step - self._own_steps)[:, None]
        leaked = self.rooms.gamma[rows] ** np.maximum(since - 1, 0) * (since > 0)
        return np.asarray(self._written_off[:, rows] * leaked + self._held[:, rows] * (since == 0))

    def drawn_in(self, step: int) -> Floats:
        """2 × rows: the kW that a device adds in `step`, for one MWh of X before and after it."""
        assert self._bank.share is not None and self._bank.carry is not None
        return np.asarray(
            self._kw_per_mwh(step) * [-self._bank.carry[step], self._bank.share[step]]
        )

    def stored_kwh(self, states_mwh: Floats, last_steps: int) -> Floats:
        """Last steps × rows: what these states, as steps × batteries, leave in a device."""
        stored_kwh = []
        lost_kwh = np.zeros(len(self._group))
        for step, state_mwh in enumerate(states_mwh):
            own_mwh = state_mwh[self._group]
            if step >= len(states_mwh) - last_steps:
                stored_kwh.append(lost_kwh + self._held[step] * own_mwh)
            lost_kwh = self.rooms.gamma * lost_kwh + self._written_off[step] * own_mwh
        return np.array(stored_kwh)

    def final_kwh(self, states_mwh: Floats) -> Floats:
        """What these states, as steps × batteries, leave in a device of each row at the end."""
        return np.asarray((self.at_end * states_mwh[:, self._group]).sum(axis=0))

    def final_sum(self, weights: Floats) -> Floats:
        """Steps × batteries: X's coefficients in the rows' final kWh, summed with `weights`."""
        return np.asarray(self.at_end @ self.by_battery(weights))

    def mean_sum(self, weights: Floats) -> Floats:
        """The same for the rows' mean kWh over the period."""
        hours_left = (self._period - 1 - self._own_steps)[:, None] * self._bank.step_minutes / 60
        _, leaking_hours = step_coefficients(self.rooms.rate_per_h, hours_left)
        in_sum = self._held + self._written_off * leaking_hours / self.rooms.delta
        return np.asarray(in_sum @ self.by_battery(weights) / self._period)

    def by_battery(self, weights: Floats) -> Floats:
        """Rows × batteries, with each row's weight under its own battery."""
        return np.asarray(weights[:, None] * self._members)
