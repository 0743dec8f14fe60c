"""Support functions: the most that stores can earn from rest at given prices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats, ratio
from ...model.eq1_thermal import step_coefficients
from ...model.stores import Stores

_CHUNK = 8192  # stores handled at once, so that the working arrays stay in cache


@dataclass(frozen=True, eq=False)
class Prices:
    """Multipliers on the fleet's power (one a step) and on line flows (steps × lines).

    Whatever their values, every deliverable P has ``power·P ≤ fleet_support(...)``.
    """

    power: Floats
    lines: Floats


def best_earnings(
    prices: Floats, rate: Floats, energy: Floats, up: Floats, down: Floats, step_h: float
) -> Floats:
    """max Σ_t price_t·u_t for each store; `prices` has one row a step and one column a store.

    The best earnings are concave and piecewise linear in the current state, with one piece for
    each step so far. A step adds a piece. The lower state bound then forces the best-paid pieces
    to be taken, and the upper bound discards the worst-paid.
    """
    gamma, delta = step_coefficients(rate, step_h)
    steps = prices.shape[0]
    size = len(rate)
    prices = np.broadcast_to(prices, (steps, size))
    order = np.argsort(-prices * gamma ** np.arange(steps)[:, None], axis=0, kind="stable")
    worth = np.take_along_axis(prices, order, axis=0) * (up + down)
    length = np.zeros((steps, size))
    earnings = -prices.sum(axis=0) * down
    lowest = np.zeros(size)
    for step in range(steps):
        length = np.where(order == step, delta * (up + down), gamma * length)
        lowest = gamma * lowest - delta * down
        begins = lowest + np.cumsum(length, axis=0) - length
        taken = np.clip(ratio(-energy - begins, length, 0.0), 0, 1)
        kept = np.clip(ratio(energy - begins, length, 1.0), 0, 1) - taken
        earnings += (taken * worth).sum(axis=0)
        worth = worth * kept
        length = length * kept
        lowest = np.maximum(lowest, -energy)
    return np.asarray(earnings + np.maximum(worth, 0).sum(axis=0))


def store_support(stores: Stores, prices: Prices, step_h: float) -> Floats:
    """What each store can earn when lines are priced instead of enforced."""
    by_zone = prices.power[:, None] + prices.lines @ stores.factors
    parts = (
        stores.take(np.arange(first, min(first + _CHUNK, len(stores))))
        for first in range(0, len(stores), _CHUNK)
    )
    return np.concatenate(
        [best_earnings(by_zone[:, s.zone], s.rate, s.energy, s.up, s.down, step_h) for s in parts]
    )


def fleet_support(stores: Stores, prices: Prices, step_h: float) -> float:
    """An upper bound on ``prices.power·P`` over everything that the fleet can deliver."""
    rents = np.maximum(-prices.lines, 0) @ stores.rise + np.maximum(prices.lines, 0) @ stores.fall
    return float(store_support(stores, prices, step_h).sum() + rents.sum())
