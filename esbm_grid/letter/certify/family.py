"""The one-parameter family of batteries that a search for μ moves along."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base import lp
from ...base.arrays import Floats
from ...base.tolerances import ROUNDING
from ...model.battery import Battery
from ...model.stores import Stores
from ..table1_batteries import blend, blend_parameters, usable_energy
from .support import Prices, best_earnings, fleet_support

_SECTIONS = 64
_ROUNDS = 7  # 64**7 narrows μ to below 1e-12


@dataclass(frozen=True, eq=False)
class Family:
    """The ESBMs of a fleet, with the stores, shares β and time grid that they are tested on."""

    inner: Battery
    outer: Battery
    stores: Stores
    shares: Floats
    horizon: int
    step_minutes: float

    def at(self, mu: float) -> Battery:
        return blend(self.inner, self.outer, mu)

    def cut(self, stores: Stores, prices: Prices, upper: float) -> float:
        """The largest μ ≤ `upper` whose battery lies in the half-space that `prices` give."""
        step_h = self.step_minutes / 60
        reach = fleet_support(stores, prices, step_h) + ROUNDING * stores.power_scale
        rate = np.full(_SECTIONS + 1, self.inner.alpha_per_h)
        low = -1.0
        for _ in range(_ROUNDS):
            trial = np.linspace(low, upper, _SECTIONS + 1)
            up, down, energy = blend_parameters(self.inner, self.outer, trial)
            outside = best_earnings(prices.power[:, None], rate, energy, up, down, step_h) > reach
            if not outside.any():
                return upper
            first = max(int(outside.argmax()), 1)
            low = float(trial[first - 1])
            upper = float(trial[first])
        return low

    def proportional_mu(self) -> float:
        """The largest μ ≤ 0 that fixed shares of the instruction deliver, at any horizon."""
        stores = self.stores
        sbm = self.inner
        if not stores.lines:
            return 0.0
        most = stores.by_zone(
            np.minimum.reduce(
                [
                    usable_energy(stores, sbm.alpha_per_h) / sbm.capacity_mwh,
                    stores.up / sbm.n_plus_mw,
                    stores.down / sbm.n_minus_mw,
                ]
            )
        )
        low = np.maximum(-stores.fall / sbm.n_plus_mw, -stores.rise / sbm.n_minus_mw)
        high = np.minimum(stores.rise / sbm.n_plus_mw, stores.fall / sbm.n_minus_mw)
        program = lp.linear_program(-np.ones(stores.zones), (0, most), stores.factors, (low, high))
        return min(-lp.solve(program), 1.0) - 1
