"""The Pyomo model of one look-ahead window under one wind path, a family of constraints at a time.

Step k = 0 is the present. All that changes between windows is a mutable parameter.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import InputError
from esbm_grid.adapters.pyomo import block_of
from esbm_grid.model.bounds import StoreBounds
from esbm_grid.model.weather_battery import period_of

from .costs import add_costs
from .neutral import add_neutrality
from .parameters import mutable
from .reserves import add_reserves, standing_reserve
from .storage import add_storage
from .system import Storage, System, all_batteries, battery_bounds, battery_buses


def build_plan(system: System, storages: Sequence[Storage], closed: bool = False) -> Any:
    """A block holding the window's variables, its constraints but for the lines, and `cost`."""
    plan = pyo.Block(concrete=True)
    plan.steps = pyo.Set(initialize=range(system.window))
    _add_generators(plan, system)
    _add_ramps(plan, system)
    _add_wind(plan, system)
    first_bounds = battery_bounds(system, storages)[: system.window]
    plan.bounds_change = closed or bool(period_of(all_batteries(storages)))
    _add_batteries(plan, first_bounds)
    add_storage(plan, system)
    add_reserves(plan, system, first_bounds)
    plan.is_neutral = system.neutral and bool(all_batteries(storages))
    if plan.is_neutral:
        add_neutrality(plan, system, storages)
    _add_commitments(plan, system)
    _add_shedding(plan, system)
    _add_spilling(plan, system)
    _add_dc_lines(plan, system)
    _add_balance(plan, system, storages)
    add_costs(plan, system)
    plan.lines = pyo.ConstraintList()
    return plan


def assign(parameters: Sequence[Any], values: Iterable[float]) -> None:
    """Give mutable parameters new values."""
    for parameter, value in zip(parameters, values, strict=True):
        parameter.value = value


def _indices(chosen: Any) -> Any:
    return pyo.Set(initialize=[int(at) for at in chosen], dimen=1)


def _add_generators(plan: Any, system: System) -> None:
    """Output limits. Those of the present step carry the ramp from the step before."""
    units = system.generators
    plan.generators = _indices(range(len(units)))
    plan.first_low = mutable(plan.generators)
    plan.first_high = mutable(plan.generators)

    def limits(_: Any, g: int, k: int) -> Any:
        return (units[g].min_mw, units[g].max_mw) if k else (plan.first_low[g], plan.first_high[g])

    plan.output = pyo.Var(plan.generators, plan.steps, bounds=limits)


def _add_ramps(plan: Any, system: System) -> None:
    ramps = [unit.ramp_mw_per_step for unit in system.generators]
    plan.ramped = _indices(np.flatnonzero(np.isfinite(ramps)))
    plan.ramp = pyo.Constraint(
        plan.ramped,
        range(1, system.window),
        rule=lambda p, g, k: (-ramps[g], p.output[g, k] - p.output[g, k - 1], ramps[g]),
    )


def _add_wind(plan: Any, system: System) -> None:
    """Wind is curtailable. A later step that counts on more than its path gives is short."""
    plan.farms = _indices(range(len(system.farms)))
    cells = (plan.farms, plan.steps)
    plan.wind_path = mutable(*cells)
    plan.wind = pyo.Var(*cells, bounds=(0, None))
    plan.shortfall = pyo.Var(*cells, bounds=lambda _, f, k: (0, None if k else 0))
    plan.wind_limit = pyo.Constraint(
        *cells, rule=lambda p, f, k: p.wind[f, k] - p.shortfall[f, k] <= p.wind_path[f, k]
    )


def _add_batteries(plan: Any, first_bounds: StoreBounds) -> None:
    """The public block, and a range that can pin the present step's power.

    Its limits are mutable under weather, and in a closed loop, where devices may leave them.
    """
    at_rest = [0.0] * first_bounds.up.shape[1]
    plan.tcl = block_of(first_bounds, list(plan.steps), at_rest, plan.bounds_change)
    plan.pin_low = mutable(plan.tcl.batteries)
    plan.pin_high = mutable(plan.tcl.batteries)
    plan.pin = pyo.Constraint(
        plan.tcl.batteries, rule=lambda p, b: (p.pin_low[b], p.tcl.u[b, 0], p.pin_high[b])
    )


def commitments(plan: Any, system: System) -> list[Any]:
    """What the present step binds later ones to, besides its generation and the fleets' power."""
    storage = plan.storage
    variables = [each[s, 0] for each in (storage.u, storage.discharge) for s in storage.batteries]
    for way in plan.directions:
        variables += standing_reserve(plan, system, way)
    return variables


def _add_commitments(plan: Any, system: System) -> None:
    """Under the budget set, these ranges hold each wind path to the same `commitments`."""
    variables = commitments(plan, system) if system.budget is not None else []
    plan.commitments = _indices(range(len(variables)))
    plan.committed_low = mutable(plan.commitments)
    plan.committed_high = mutable(plan.commitments)
    plan.committed = pyo.Constraint(
        plan.commitments,
        rule=lambda p, at: (p.committed_low[at], variables[at], p.committed_high[at]),
    )


def _add_shedding(plan: Any, system: System) -> None:
    """`spread[k]` is the load that is not a fleet's baseline. Any of it may be shed."""
    share = system.load_share.tolist()
    plan.spread = mutable(plan.steps)
    plan.load_buses = _indices(np.flatnonzero(share))
    plan.shed = pyo.Var(
        plan.load_buses, plan.steps, bounds=lambda p, b, k: (0, share[b] * p.spread[k])
    )


def _add_spilling(plan: Any, system: System) -> None:
    """A generator may spill the output that its minimum or its ramp forces on it."""
    units = system.generators
    ramps = [math.isfinite(unit.ramp_mw_per_step) and unit.min_mw >= 0 for unit in units]
    plan.spillers = _indices(g for g, unit in enumerate(units) if ramps[g] or unit.min_mw > 0)
    plan.spill = pyo.Var(
        plan.spillers, plan.steps, bounds=lambda _, g, k: (0, None if ramps[g] else units[g].min_mw)
    )
    plan.spill_limit = pyo.Constraint(
        [g for g in plan.spillers if ramps[g]],
        plan.steps,
        rule=lambda p, g, k: p.spill[g, k] <= p.output[g, k],
    )


def _add_dc_lines(plan: Any, system: System) -> None:
    lines = system.network.dc_lines
    plan.dc_lines = _indices(range(len(lines)))
    cells = (plan.dc_lines, plan.steps)
    plan.sent = pyo.Var(*cells, bounds=lambda _, d, k: (lines[d].min_mw, lines[d].max_mw))
    plan.received = pyo.Var(*cells)
    plan.dc_loss = pyo.Constraint(
        *cells,
        rule=lambda p, d, k: p.received[d, k] == lines[d].kept * p.sent[d, k] - lines[d].loss_mw,
    )


def _add_balance(plan: Any, system: System, storages: Sequence[Storage]) -> None:
    """Each island meets its own `demand`: all consumption that is not dispatched."""
    members = system.network.members
    plan.islands = _indices(range(len(members)))
    plan.demand = mutable(plan.islands, plan.steps)
    terms = [(variables, at, sign) for variables, index, sign in injections(plan) for at in index]
    inside = members[:, injection_buses(plan, system, storages)]
    if (empty := ~inside.any(axis=1)).any():
        island = empty.argmax()
        raise InputError(
            f"the island of bus {system.network.buses[members[island].argmax()]} has nothing to "
            "dispatch. Give it a generator, or take it out of service."
        )

    def balance(p: Any, *at: int) -> Any:
        island, k = at if len(at) > 1 else (0, at[0])
        own = (term for term, member in zip(terms, inside[island], strict=True) if member)
        return (
            pyo.quicksum(sign * variables[j, k] for variables, j, sign in own)
            == p.demand[island, k]
        )

    index = (plan.islands, plan.steps) if len(members) > 1 else (plan.steps,)
    plan.balance = pyo.Constraint(*index, rule=balance)


def injections(plan: Any) -> list[tuple[Any, Any, float]]:
    """The variables that put power into the network, each with its index set and its sign."""
    return [
        (plan.output, plan.generators, 1.0),
        (plan.wind, plan.farms, 1.0),
        (plan.tcl.u, plan.tcl.batteries, -1.0),
        (plan.shed, plan.load_buses, 1.0),
        (plan.spill, plan.spillers, -1.0),
        (plan.sent, plan.dc_lines, -1.0),
        (plan.received, plan.dc_lines, 1.0),
        (plan.storage.u, plan.storage.batteries, -1.0),
    ]


def injection_buses(plan: Any, system: System, storages: Sequence[Storage]) -> list[int]:
    """The bus of each of the `injections`."""
    units = [unit.bus for unit in system.generators]
    lines = system.network.dc_lines
    return [
        *units,
        *(farm.bus for farm in system.farms),
        *battery_buses(storages),
        *plan.load_buses,
        *(units[g] for g in plan.spillers),
        *(line.start for line in lines),
        *(line.end for line in lines),
        *(unit.bus for unit in system.storage),
    ]
