"""Grid batteries in a window: their constraints, their data, and the rule against burning power."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid.base.arrays import Floats
from esbm_grid.base.tolerances import FLOW_SLACK_MW

from .parameters import Sender, mutable
from .system import System
from .window import Decision, Present

# A store must be able to refill by the period's end with this share of its power, and all stores
# together with this share of the mean load. Both are chosen, to leave the grid room.
_REFILL_POWER_SHARE = 0.5
_REFILL_LOAD_SHARE = 0.1


def add_storage(plan: Any, system: System) -> None:
    """`u` is the power taken from the grid, `discharge` the part given, and `x` the energy."""
    stores = system.stores
    plan.storage = block = pyo.Block(concrete=True)
    block.batteries = pyo.Set(initialize=range(len(system.storage)), dimen=1)
    block.time = pyo.Set(initialize=list(plan.steps))
    cells = (block.batteries, block.time)
    block.initial = mutable(block.batteries)
    block.floor = mutable(*cells)
    block.most_charge = mutable(*cells)
    block.most_discharge = mutable(*cells)
    block.u = pyo.Var(*cells)
    block.discharge = pyo.Var(*cells, bounds=lambda b, s, k: (0, b.most_discharge[s, k]))
    block.x = pyo.Var(*cells, bounds=lambda b, s, k: (b.floor[s, k], stores.energy_mwh.item(s)))
    block.charge = pyo.Constraint(
        *cells, rule=lambda b, s, k: (0, b.u[s, k] + b.discharge[s, k], b.most_charge[s, k])
    )

    def dynamics(b: Any, s: int, k: int) -> Any:
        before = b.x[s, k - 1] if k else b.initial[s]
        charged = stores.charged_h.item(s) * (b.u[s, k] + b.discharge[s, k])
        return b.x[s, k] == before + charged - stores.spent_h.item(s) * b.discharge[s, k]

    block.dynamics = pyo.Constraint(*cells, rule=dynamics)
    block.worth = mutable(block.batteries)
    left_over = pyo.quicksum(
        block.worth[s] * block.x[s, system.window - 1] for s in block.batteries
    )
    block.cost = pyo.Expression(expr=-left_over / system.step_h)


def send_storage(send: Sender, block: Any, system: System, present: Present) -> None:
    stores = system.stores
    most_mw = np.tile(stores.power_mw, (system.window, 1))
    one_way = np.zeros(most_mw.shape)
    if present.one_way is not None:
        one_way[0] = present.one_way
    send(block.initial, present.stored_mwh)
    send(block.most_charge, most_mw * (one_way >= 0))
    send(block.most_discharge, most_mw * (one_way <= 0))

    # A window must end where the store can still get back to its first energy in time.
    last = min(system.window, system.steps - present.step) - 1
    steps_after = system.steps - 1 - present.step - last
    a_step_mwh = stores.power_mw * stores.charged_h
    by_load = _REFILL_LOAD_SHARE * system.mean_load_mw / stores.power_mw.sum()
    needed_mwh = stores.initial_mwh - min(_REFILL_POWER_SHARE, by_load) * a_step_mwh * steps_after
    # A plan that ends at full power leaves no room for the solver's rounding in earlier steps.
    within_reach_mwh = present.stored_mwh + (last + 1) * a_step_mwh
    floor_mwh = np.zeros(most_mw.shape)
    floor_mwh[last] = np.clip(needed_mwh, 0, within_reach_mwh)
    send(block.floor, floor_mwh)
    send(block.worth, present.worth_per_mwh * (steps_after > 0))


def worth_per_mwh(system: System, prices_so_far: Floats) -> Floats:
    """What each store's energy is worth after a window: its bus's median price of the last day.

    Without that, a store would empty itself in every window at any price.
    """
    if not (system.storage and len(prices_so_far)):
        return np.zeros(len(system.storage))
    last_day = prices_so_far[-math.ceil(24 / system.step_h) :]
    return np.asarray(np.median(last_day[:, [unit.bus for unit in system.storage]], axis=0))


def without_burning(plan: Decision, present: Present) -> Floats | None:
    """A new `one_way`, if the plan has a store charge and discharge at once in the present step.

    The LP does that to lose power where the price is negative. No real store can.
    """
    power_mw = plan.storage[0]
    burns = np.minimum(plan.discharge[0], power_mw + plan.discharge[0]) > FLOW_SLACK_MW
    if not burns.any():
        return None
    earlier = 0.0 if present.one_way is None else present.one_way
    return np.where(burns, np.where(power_mw < 0, -1.0, 1.0), earlier)
