"""Batteries whose rows take fixed shares of every instruction, as in the SBM.

Under the usual rule every row is as full as its battery. Keeping it so takes power, the more the
larger the battery is, so wide bands would cost power. Fixed shares cost energy instead.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Ints
from ..model.battery import Battery
from ..model.eq1_thermal import step_coefficients
from ..model.fleet import Fleet
from ..model.stores import Stores, stores_of
from .carriers import Weights

# Energy beyond so many hours of a battery's power counts with this part of its exponent. Both are
# chosen on the letter's case, so that the rule changes where the net costs of the two cross.
_AMPLE_H = 0.5
_AMPLE_PART = 0.45
_LEAST_GAIN = 1.05  # in the power to shed, for which any energy is given up


def with_fixed_shares(
    fleet: Fleet, batteries: tuple[Battery, ...], group: Ints, share: Floats, weights: Weights
) -> tuple[tuple[Battery, ...], Floats, Floats | None]:
    """The batteries, shares and carries, with fixed shares wherever those are worth more.

    There are no carries if the usual rule is better for every battery.
    """
    stores = stores_of(fleet)
    step_minutes = batteries[0].certificate.step_minutes
    assert step_minutes is not None
    flexible = np.flatnonzero(fleet.flexible)
    chosen = list(batteries)
    share = share.copy()
    carry = share * step_coefficients(fleet.rate_per_h, step_minutes / 60)[0]
    for number, usual in enumerate(batteries):
        members = np.flatnonzero(group[flexible] == number)
        rows = flexible[members]
        fixed, own_share = _fixed(usual, stores.take(members), fleet.count[rows], step_minutes)
        gains_power = fixed.n_minus_mw > _LEAST_GAIN * usual.n_minus_mw
        if gains_power and _worth(fixed, weights) > _worth(usual, weights):
            chosen[number] = fixed
            share[rows] = own_share
            carry[rows] = own_share * fixed.coefficients(step_minutes)[0]
    return tuple(chosen), share, None if chosen == list(batteries) else carry


def _fixed(
    usual: Battery, stores: Stores, devices: Floats, step_minutes: float
) -> tuple[Battery, Floats]:
    """Every row sheds all that it can. The battery leaks as its mean device does."""
    share = stores.down / stores.down.sum()
    alpha = float(np.average(stores.rate, weights=devices))
    gamma, delta = step_coefficients(alpha, step_minutes / 60)
    row_gamma, row_delta = step_coefficients(stores.rate, step_minutes / 60)

    # Condition (a): a row holds its part of X, and all that the two leaks have put between them.
    held = share * row_delta / delta * (1 + np.abs(row_gamma - gamma) / (1 - row_gamma))
    sizes = {
        "n_plus_mw": (stores.up / share).min(),
        "n_minus_mw": stores.down.sum(),
        "capacity_mwh": (stores.energy / held).min(),
    }
    return replace(usual, **sizes, alpha_per_h=alpha), share


def _worth(battery: Battery, weights: Weights) -> float:
    up, down, capacity = battery.means()
    ample = _AMPLE_H * down
    if capacity > ample > 0:
        capacity = ample * (capacity / ample) ** _AMPLE_PART
    return float(np.prod(np.power([capacity, down, up], weights)))
