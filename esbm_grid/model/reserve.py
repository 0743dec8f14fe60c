"""Reserve: power that a store can shed or add on call, and then keep up for a stated time.

A store holds R from step t if its schedule, moved by R in each step of the call, is admissible
too. The rows that say so are written here once, for numbers, Pyomo and linopy alike.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import require_positive
from .bounds import StoreBounds

#: The sign of a call's power. To shed load is the grid's upward reserve.
SIGNS = {"shed": -1, "add": 1}


def steps_of_call(name: str, minutes: float, step_minutes: float) -> int:
    """The whole steps that cover a call of so many `minutes`."""
    require_positive(name, minutes)
    return max(math.ceil(round(minutes / step_minutes, 6)), 1)


def stored_by_call(bounds: StoreBounds, call_steps: int) -> Floats:
    """The MWh by which each MW of a call has moved a state: lags × first steps × stores.

    It is g of the manual. Where the lag lies past the last step, it is zero.
    """
    lags = min(call_steps, len(bounds))
    stored_h = np.zeros((lags, *bounds.delta.shape))
    stored_h[0] = bounds.delta
    for lag in range(1, lags):
        stored_h[lag, :-lag] = bounds.gamma[lag:] * stored_h[lag - 1, :-lag] + bounds.delta[lag:]
    return stored_h


def called_rows(
    sign: int, bounds: StoreBounds, stored_h: Any, power: Any, state: Any, reserve: Any
) -> Iterator[tuple[Any, Any]]:
    """One step of a call, as pairs of an expression and the most that it may be.

    `bounds`, `power` and `state` are the schedule's in that step. A call moves both towards one
    of their limits, so the other limit needs no row.
    """
    most_power = bounds.up if sign > 0 else bounds.down
    most_state = bounds.high if sign > 0 else -bounds.low
    called_power = sign * power + reserve
    called_state = sign * state + reserve * stored_h
    yield called_power, most_power
    yield called_state, most_state
    if bounds.quick is not None:
        yield called_state + called_power * bounds.quick, most_state


def most_reserve(
    sign: int, bounds: StoreBounds, power: Floats, state: Floats, call_steps: int
) -> Floats:
    """Steps × stores: the most that a schedule leaves to be called from each step."""
    most = np.full(power.shape, np.inf)
    for lag, stored_h in enumerate(stored_by_call(bounds, call_steps)):
        calls = len(power) - lag
        schedule = (sign, bounds[lag:], stored_h[:calls], power[lag:], state[lag:])
        rows = zip(called_rows(*schedule, 0.0), called_rows(*schedule, 1.0), strict=True)
        for (used, room), (with_one_mw, _) in rows:
            most[:calls] = np.minimum(most[:calls], (room - used) / (with_one_mw - used))
    return np.asarray(np.maximum(most, 0))
