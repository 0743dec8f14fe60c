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
        battery_delta = bounds_of(bank, bank.step_minutes, 1).delta[0][bank.group]
        kwh_per_mwh = row_delta / battery_delta * 1e3 / fleet.count

        own_steps = np.arange(steps)[window]
        share = np.broadcast_to(bank.row_weights, (bank.steps or steps, len(fleet)))[window]
        cop = bank.forecast.relative_cop(fleet, steps)
        share = share * cop[window]  # as heat, which is what the rooms keep
        written_off = np.zeros(share.shape)
        if bank.carry is not None:
            next_steps = slice(window.start + 1, min(window.stop + 1, steps))
            next_carry = bank.carry[next_steps] * cop[next_steps]
            followed = len(next_carry)
            written_off[:followed] = positive_part(gamma * share[:followed] - next_carry)

        # Steps × rows: the kWh a device that one MWh of X leaves at the period's end, and in the
        # mean over the period.
        steps_left = (steps - 1 - own_steps)[:, None]
        at_end = written_off * gamma ** np.maximum(steps_left - 1, 0) + share * (steps_left == 0)
        leaking_hours = step_coefficients(
            self.rooms.rate_per_h, steps_left * bank.step_minutes / 60
        )[1]
        self.at_end = at_end * kwh_per_mwh
        self._in_mean = (share + written_off * leaking_hours / row_delta) * kwh_per_mwh / steps

    def final_kwh(self, states_mwh: Floats) -> Floats:
        """What these states, as steps × batteries, leave in a device of each row at the end."""
        return np.asarray((self.at_end * states_mwh[:, self._group]).sum(axis=0))

    def final_sum(self, weights: Floats) -> Floats:
        """Steps × batteries: X's coefficients in the rows' final kWh, summed with `weights`."""
        return np.asarray(self.at_end @ self.by_battery(weights))

    def mean_sum(self, weights: Floats) -> Floats:
        """The same for the rows' mean kWh over the period."""
        return np.asarray(self._in_mean @ self.by_battery(weights))

    def by_battery(self, weights: Floats) -> Floats:
        """Rows × batteries, with each row's weight under its own battery."""
        return np.asarray(weights[:, None] * self._members)
