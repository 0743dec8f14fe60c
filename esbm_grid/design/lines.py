"""Line limits under the state-sharing rule: flows are linear in each battery's six corners."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..base import lp
from ..base.arrays import Floats, Ints, group_sum, ratio
from ..base.tolerances import DEVICE_SLACK
from ..model.stores import Stores
from .carriers import Carriers, Shapes

_LEVELS = np.geomspace(1e-3, 1e3, 400)  # power-to-energy ratios, in 1/h
_NOTICEABLE = 0.05  # of a line's largest factor; a zone with less is not stopped by that line


def derated(stores: Stores) -> Stores:
    """The stores with about the power that the lines leave them, as a guide to good shapes.

    All power-to-energy ratios rise together; a zone's stops when a line that it loads is full.
    """
    # Each array holds the zones' power to add, and then their power to cut.
    loading = stores.headroom.loading
    headroom = stores.headroom.both_sides
    energy = np.tile(stores.by_zone(stores.energy), 2)
    power = np.r_[stores.by_zone(stores.up), stores.by_zone(stores.down)]
    most_ratio = np.full(len(power), np.inf)
    for level in _LEVELS:
        used = np.minimum(power, np.minimum(most_ratio, level) * energy)
        full_lines = loading[loading @ used > headroom]
        noticeable = _NOTICEABLE * full_lines.max(axis=1, keepdims=True)
        stopped = (full_lines > noticeable).any(axis=0)
        most_ratio[stopped] = np.minimum(most_ratio[stopped], level)
    up, down = most_ratio.reshape(2, -1)[:, stores.zone] * stores.energy
    return replace(stores, up=np.minimum(stores.up, up), down=np.minimum(stores.down, down))


def _corner_power(carriers: Carriers, shapes: Shapes, group: Ints, amount: Floats) -> Floats:
    """What each zone draws at each corner of each battery: batteries × corners × zones."""
    stores = carriers.stores
    cell = group * stores.zones + stores.zone

    def by_battery_and_zone(values: Floats) -> Floats:
        return group_sum(cell, values, len(shapes) * stores.zones).reshape(len(shapes), -1)

    # The rule u = w·(U + drift·X), summed over each zone.
    drift = (shapes.gamma[group] - carriers.gamma) / shapes.delta[group]
    by_power = by_battery_and_zone(amount)
    by_state = by_battery_and_zone(amount * drift)
    corners = [
        sign * (u[:, None] * by_power + x[:, None] * by_state)
        for sign, power in ((1, shapes.up), (-1, shapes.down))
        for u, x in shapes.corners(power)
    ]
    return np.stack(corners, axis=1)


def even_scale(carriers: Carriers, shapes: Shapes, group: Ints, amount: Floats) -> float:
    """Condition (c): the largest factor, up to 1, on all amounts that keeps every line."""
    stores = carriers.stores
    flows = _corner_power(carriers, shapes, group, amount) @ stores.factors.T
    # Each battery may be at its own worst corner.
    worst_rise = flows.max(axis=1).sum(axis=0)
    worst_fall = -flows.min(axis=1).sum(axis=0)
    headroom = stores.headroom.both_sides + DEVICE_SLACK * stores.power_scale
    factors = ratio(headroom, np.r_[worst_rise, worst_fall], 1.0)
    return float(factors.min(initial=1.0))


def best_amounts(
    carriers: Carriers, shapes: Shapes, group: Ints, amount: Floats, worth: Floats
) -> Floats:
    """`amount`, scaled in each (battery, zone) by an LP, for the most worth within the lines.

    Each battery books headroom on each side of each line, enough for all its corners. The columns
    are the scales, and then the bookings.
    """
    stores = carriers.stores
    batteries = len(shapes)
    cell = group * stores.zones + stores.zone
    cells = batteries * stores.zones
    sides = np.vstack([stores.factors, -stores.factors])
    bookings = batteries * len(sides)
    power = _corner_power(carriers, shapes, group, amount) / stores.power_scale

    # At each corner of each battery, the flow on each side is within the battery's booking.
    own_flows = [(corners[:, None] * sides).reshape(-1, stores.zones) for corners in power]
    flows = sparse.block_diag([sparse.csr_array(each) for each in own_flows])
    each_side = sparse.eye_array(len(sides))
    at_each_corner = sparse.kron(np.ones((power.shape[1], 1)), each_side)
    booked = sparse.kron(sparse.eye_array(batteries), at_each_corner)

    # The bookings of all batteries are within the headroom.
    all_bookings = sparse.kron(np.ones((1, batteries)), each_side)
    headroom = stores.headroom.both_sides / stores.power_scale

    value = group_sum(cell, amount * worth[group], cells)
    program = lp.linear_program(
        cost=np.r_[-value / (value.sum() or 1.0), np.zeros(bookings)],
        columns=(0, np.r_[np.ones(cells), np.full(bookings, np.inf)]),
        matrix=sparse.block_array([[flows, -booked], [None, all_bookings]]),
        rows=(-np.inf, np.r_[np.zeros(flows.shape[0]), headroom]),
    )
    lp.solve(program)
    scale = np.clip(lp.solution(program)[cell], 0, 1)
    return np.asarray(amount * scale)
