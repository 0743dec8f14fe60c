"""Splits built without a solver. One that works proves an instruction deliverable."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Bools, Floats, ratio
from ...base.lp import Deadline
from ...base.tolerances import ROUNDING
from ...model.eq1_thermal import step_coefficients
from ...model.stores import Stores

_CELLS = 30_000  # instructions × stores handled at once, so that the arrays stay in cache
_HALVINGS = 9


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
    stores: Stores, instructions: Floats, step_h: float, enough_mw: float, deadline: Deadline
) -> Floats:
    """For each instruction (a row), an upper bound on its least mismatch.

    The stores get ready for the larger swing ahead. Where that leaves a bound above `enough_mw`,
    they get ready for the next step instead, and then for charging.
    """
    ahead = np.cumsum(instructions[:, ::-1], axis=1)[:, ::-1] - instructions
    from_the_end = ahead[:, ::-1]
    most = np.maximum.accumulate(from_the_end, axis=1)[:, ::-1]
    least = np.minimum.accumulate(from_the_end, axis=1)[:, ::-1]
    guesses = (2 * ahead > most + least, np.roll(instructions, -1, axis=1) > 0, np.isfinite(ahead))
    bounds = np.full(len(instructions), np.inf)
    chunk = max(_CELLS // len(stores), 1)
    for charging in guesses:
        left = np.flatnonzero(bounds > enough_mw)
        for first in range(0, len(left), chunk):
            deadline.left()
            part = left[first : first + chunk]
            found = _mismatch(stores, instructions[part].T.copy(), charging[part].T.copy(), step_h)
            bounds[part] = np.minimum(bounds[part], found)
    return bounds


def _levelled(base: Floats, pace: Floats, low: Floats, high: Floats, total: Floats) -> Floats:
    """Powers base + level·pace within their bounds, at about the level that sums to `total`."""
    below = ((low - base) / pace).min(axis=0)
    above = ((high - base) / pace).max(axis=0)
    for _ in range(_HALVINGS):
        level = (below + above) / 2
        power = np.minimum(np.maximum(base + level * pace, low), high)
        short = power.sum(axis=0) < total
        below = np.where(short, level, below)
        above = np.where(short, above, level)
    return share_out(power, low, high, total)


def _mismatch(stores: Stores, instructions: Floats, charging: Bools, step_h: float) -> Floats:
    """Follow each column of `instructions` with a split that never leaves a constraint.

    Each step evens out the time that the stores need to fill (where `charging`) or to empty,
    which lets the fleet keep up its full power the longest.
    """
    gamma, delta = step_coefficients(stores.rate[:, None], step_h)
    energy = stores.energy[:, None]
    up = stores.up[:, None]
    down = stores.down[:, None]
    # Backwards: the states from which each store can still do what the others cannot cover.
    state = np.zeros((len(stores), instructions.shape[1]))
    floors = [state - energy]
    roofs = [state + energy]
    carried = np.maximum(gamma, ROUNDING)
    for total in instructions[:0:-1]:
        most = np.minimum(up, total + down.sum() - down)
        least = np.maximum(-down, total - up.sum() + up)
        floors.append(np.clip((floors[-1] - delta * most) / carried, -energy, energy))
        roofs.append(np.clip((roofs[-1] - delta * least) / carried, -energy, energy))
    factors = stores.factors[:, stores.zone]
    mismatch = np.zeros(instructions.shape[1])
    for total, fills in zip(instructions, charging, strict=True):
        floor = floors.pop()
        roof = roofs.pop()
        state *= gamma
        low = np.maximum(-down, (-energy - state) / delta)
        high = np.minimum(up, (energy - state) / delta)
        wise_low = np.clip((floor - state) / delta, low, high)
        wise_high = np.clip((roof - state) / delta, wise_low, high)
        base = (np.where(fills, energy, -energy) - state) / delta
        power = _levelled(base, np.where(fills, up, down), wise_low, wise_high, total)
        if stores.lines:  # u = 0 is always allowed, so an overload is cured by shrinking u
            flows = factors @ power
            room = np.where(flows > 0, stores.rise[:, None], stores.fall[:, None])
            allowed = ratio(room, np.abs(flows), 1.0)
            power *= np.minimum(allowed.min(axis=0), 1.0)
        mismatch += np.abs(total - power.sum(axis=0))
        state += delta * power
    return mismatch
