"""The reserve in a window: what each holder can give, and the requirement that they share.

Only the present step's reserve is carried out, and it binds the stores for as long as a call would
last. So a window also holds the calls that began before it, at negative steps. A later step's call
may outlast the window, and is then checked as far as the window sees.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid.adapters.pyomo import add_reserve
from esbm_grid.model.bounds import StoreBounds
from esbm_grid.model.reserve import stored_by_call

from .parameters import UNLIMITED_MW, Sender, as_table, mutable
from .services import DIRECTIONS
from .system import System
from .window import Present


def add_reserves(plan: Any, system: System, bounds: StoreBounds) -> None:
    """`bounds` are the fleets' batteries' in the first window."""
    plan.directions = pyo.Set(initialize=system.reserve_directions, dimen=1)
    if not system.reserve_directions:
        return
    if len(plan.tcl.batteries) or system.storage:
        system.require_calls_in_sight()
    _add_generators_reserve(plan, system)
    _add_stores_reserve(plan, system, bounds)

    # The requirement. What nobody holds is short, at a price.
    plan.reserve_required = mutable(plan.directions, plan.steps)
    plan.reserve_short = pyo.Var(plan.directions, plan.steps, bounds=(0, None))
    plan.reserve_balance = pyo.Constraint(
        plan.directions,
        plan.steps,
        rule=lambda p, way, k: (
            pyo.quicksum(reserve_holders(p, way, k)) == p.reserve_required[way, k]
        ),
    )


def _add_generators_reserve(plan: Any, system: System) -> None:
    """A generator holds what its limits allow, and its ramp over the response time."""
    units = system.generators
    cells = (plan.directions, plan.generators, plan.steps)
    plan.reserve = pyo.Var(*cells, bounds=lambda _, way, g, k: (0, system.response_mw.item(g)))

    def within_limits(p: Any, way: str, g: int, k: int) -> Any:
        sign, limit_mw = (1, units[g].max_mw) if way == "up" else (-1, units[g].min_mw)
        if math.isinf(limit_mw):
            return pyo.Constraint.Skip
        return sign * p.output[g, k] + p.reserve[way, g, k] <= sign * limit_mw

    plan.reserve_limit = pyo.Constraint(*cells, rule=within_limits)


def _add_stores_reserve(plan: Any, system: System, bounds: StoreBounds) -> None:
    """Fleets and grid batteries hold reserve by the rows of the public block."""
    tcl = plan.tcl
    starts = call_starts(system)
    if plan.bounds_change:
        tcl.stored_h = mutable(tcl.batteries, starts, range(system.call_steps))
        stored_h = as_table(tcl.stored_h)
        bounds = StoreBounds(*[as_table(tcl.component(name)) for name in bounds.by_name()])
    else:
        stored_h = stored_by_call(bounds[:1].over(len(starts)), system.call_steps)
    of_storage = system.stores.for_calls(len(starts))
    holders = [
        (tcl, bounds, stored_h),
        (plan.storage, of_storage, stored_by_call(of_storage, system.call_steps)),
    ]
    for (block, limits, moved_h), way in itertools.product(holders, plan.directions):
        most_mw = mutable(block.batteries, starts)
        block.add_component(f"most_{way}", most_mw)
        add_reserve(block, DIRECTIONS[way], limits, moved_h, as_table(most_mw))


def call_starts(system: System) -> range:
    """The steps at which the calls begin that reach into a window."""
    return range(1 - system.call_steps, system.window)


def standing_reserve(plan: Any, system: System, way: str) -> list[Any]:
    """Each store's reserve from the steps before the window and from the present, oldest first."""
    return [
        held
        for k in range(1 - system.call_steps, 1)
        for block in (plan.storage, plan.tcl)
        for held in stores_reserve(block, way, k)
    ]


def stores_reserve(block: Any, way: str, k: int) -> list[Any]:
    """What each store of `plan.tcl` or `plan.storage` holds from step `k`."""
    held = block.component(f"u_{DIRECTIONS[way]}")
    return [held[store, k] for store in block.batteries]


def reserve_holders(plan: Any, way: str, k: int) -> list[Any]:
    """The reserve of each generator, grid battery and fleet's battery, and then the shortfall."""
    return [
        *(plan.reserve[way, g, k] for g in plan.generators),
        *stores_reserve(plan.storage, way, k),
        *stores_reserve(plan.tcl, way, k),
        plan.reserve_short[way, k],
    ]


def send_reserves(
    send: Sender, plan: Any, system: System, present: Present, bounds: StoreBounds | None
) -> None:
    """`bounds` are the fleets' batteries' over the whole period, if they change."""
    steps = present.step + np.array(call_starts(system))
    earlier = system.call_steps - 1
    grid = len(system.storage)
    required_mw = system.reserve_mw.take(steps[earlier:], axis=0, mode="clip")

    # Starts × directions × stores. An earlier step's reserve can only be kept, or broken.
    most_mw = np.zeros((len(steps), *present.promised_mw.shape[1:]))
    most_mw[steps + system.call_steps <= system.steps] = UNLIMITED_MW
    most_mw[:earlier] = present.promised_mw
    if present.credited_mw is not None:  # the fleets' step is over, and their reserve stands
        required_mw[0] = np.maximum(required_mw[0] - present.credited_mw, 0)
        most_mw[: earlier + 1, :, grid:] = 0.0
    for way, column in zip(system.reserve_directions, system.reserve_columns, strict=True):
        send(plan.storage.component(f"most_{way}"), most_mw[:, column, :grid])
        send(plan.tcl.component(f"most_{way}"), most_mw[:, column, grid:])
    send(plan.reserve_required, required_mw[:, system.reserve_columns])
    if bounds is not None:
        in_reach = bounds[steps.clip(0, system.steps - 1)]
        send(plan.tcl.stored_h, stored_by_call(in_reach, system.call_steps))
