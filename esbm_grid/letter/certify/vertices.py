"""The vertices of a battery's set of trajectories from rest.

At a vertex, the steps at which the battery is full or empty cut time into spells. Within a
spell, power is at a limit in every step but one, which lands the state on its bound; after the
last spell, power is at a limit throughout. (Two free steps in a spell could be traded against
each other.) Vertices are therefore chains of spells.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ...base.arrays import Floats
from ...base.tolerances import ROUNDING
from ...model.battery import Battery
from ...model.eq1_thermal import evolve


def vertices(battery: Battery, horizon: int, step_minutes: float) -> Floats:
    """Every extreme trajectory of U, in MW: one row each, `horizon` columns."""
    gamma, delta = battery.coefficients(step_minutes)
    low = -battery.n_minus_mw
    high = battery.n_plus_mw
    capacity = battery.capacity_mwh
    if capacity == 0 or high == low:
        return np.zeros((1, horizon))
    slack = ROUNDING * (high - low)

    def admissible(power: Floats, start: float) -> Floats:
        power = power[((power >= low - slack) & (power <= high + slack)).all(axis=1)]
        states = evolve(gamma, delta, power.T, start)
        return power[(np.abs(states) <= capacity + slack * delta).all(axis=0)]

    def at_limits(length: int) -> Floats:
        return np.where((np.arange(2**length)[:, None] >> np.arange(length)) & 1, high, low)

    @cache
    def spells(start: float, end: float, length: int) -> Floats:
        effect = delta * gamma ** np.arange(length - 1, -1, -1)
        found = []
        for free in np.flatnonzero(effect > 0):
            power = np.insert(at_limits(length - 1), free, 0.0, axis=1)
            power[:, free] = (end - start * gamma**length - power @ effect) / effect[free]
            found.append(admissible(power, start))
        return np.vstack(found)

    @cache
    def onward(start: float, left: int) -> Floats:
        found = [admissible(at_limits(left), start)]
        for length in range(1, left + 1):
            for end in (-capacity, capacity):
                if len(heads := spells(start, end, length)):
                    found.append(_chain(heads, onward(end, left - length)))
        return _distinct(np.vstack(found), slack)

    return np.clip(onward(0.0, horizon), low, high)


def _chain(heads: Floats, tails: Floats) -> Floats:
    return np.hstack([np.repeat(heads, len(tails), axis=0), np.tile(tails, (len(heads), 1))])


def _distinct(points: Floats, grain: float) -> Floats:
    """Drop repeats. The order that results puts like points side by side, for warm starts."""
    if points.shape[1] == 0:
        return points
    keys = np.round(points / grain)
    order = np.lexsort(keys.T[::-1])
    return points[order[np.r_[True, np.diff(keys[order], axis=0).any(axis=1)]]]
