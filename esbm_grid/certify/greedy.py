"""Splits built without a solver. One that works proves an instruction deliverable."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, ratio
from ..eq1_thermal import step_coefficients
from ..lp import Deadline
from ..stores import Stores
from ..tolerances import ROUNDING

_CELLS = 30_000  # instructions × stores handled at once, so that the arrays stay in cache


def share_out(wish: Floats, low: Floats, high: Floats, total: Floats) -> Floats:
    """Clip `wish` to its bounds, then share what is missing from `total` by the room left.

    Stores lie along the first axis.
    """
    power = np.minimum(np.maximum(wish, low), high)
    missing = total - power.sum(axis=0)
    room = np.where(missing > 0, high, low) - power
    used = ratio(np.abs(missing), np.abs(room.sum(axis=0)), 0.0)
    return np.asarray(power + room * np.minimum(used, 1.0))


def mismatch_bounds(
    stores: Stores, instructions: Floats, step_h: float, deadline: Deadline
) -> Floats:
    """For each instruction (a row), an upper bound on its least mismatch."""
    bounds = np.empty(len(instructions))
    chunk = max(_CELLS // len(stores), 1)
    for first in range(0, len(instructions), chunk):
        deadline.left()
        part = slice(first, first + chunk)
        bounds[part] = _mismatch(stores, np.ascontiguousarray(instructions[part].T), step_h)
    return bounds


def _mismatch(stores: Stores, instructions: Floats, step_h: float) -> Floats:
    """Follow each column of `instructions` with a split that never leaves a constraint."""
    gamma, delta = (c[:, None] for c in step_coefficients(stores.rate, step_h))
    energy, up, down = stores.energy[:, None], stores.up[:, None], stores.down[:, None]
    # Backwards: the states from which each store can still do what the others cannot cover.
    state = np.zeros((len(stores), instructions.shape[1]))
    floors, roofs = [state - energy], [state + energy]
    carried = np.maximum(gamma, ROUNDING)
    for total in instructions[:0:-1]:
        most = np.minimum(up, total + down.sum() - down)
        least = np.maximum(-down, total - up.sum() + up)
        floors.append(np.clip((floors[-1] - delta * most) / carried, -energy, energy))
        roofs.append(np.clip((roofs[-1] - delta * least) / carried, -energy, energy))
    factors = stores.factors[:, stores.zone]
    mismatch = np.zeros(instructions.shape[1])
    for total, floor, roof in zip(instructions, floors[::-1], roofs[::-1], strict=True):
        state *= gamma
        low = np.maximum(-down, (-energy - state) / delta)
        high = np.minimum(up, (energy - state) / delta)
        wise_low = np.clip((floor - state) / delta, low, high)
        wise_high = np.clip((roof - state) / delta, wise_low, high)
        power = share_out(wise_low, wise_low, wise_high, total)
        if stores.lines:  # u = 0 is always allowed, so an overload is cured by shrinking u
            flows = factors @ power
            room = np.where(flows > 0, stores.rise[:, None], stores.fall[:, None])
            power *= np.minimum(ratio(room, np.abs(flows), 1.0).min(axis=0), 1.0)
        mismatch += np.abs(total - power.sum(axis=0))
        state += delta * power
    return mismatch
