"""The cost of a window, in $/h summed over its steps, kept linear for any solver.

HiGHS's quadratic solver can cycle on dispatch problems. So c·p² is written around an anchor a
as c·(2a·p − a²) + c·(p − a)², with the last term interpolated between points that crowd towards
the anchor. That over-estimates the cost except at the anchor, so moving the anchor to the
solution and solving again descends to the quadratic optimum.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from esbm_grid import Generator
from esbm_grid.base.arrays import Floats

from .reserves import stores_reserve
from .system import System

#: Wind that a later step counts on in vain is load shed at the farm's bus, at this many times
#: the price of shedding. It caps the value of wind, which makes the budget subproblem exact.
SHORTFALL_MARKUP = 2.0

# Ties are broken, in this order, towards using sun and then wind now, spending later, and the
# generator listed first. The terms are far below any real price, and above the solver's tolerance.
_WIND_NOW_BONUS = 1e-3
_DISCOUNT_A_STEP = 1e-6
_LISTING_PENALTY = 1e-6
# Reserve that costs nothing either way is held by generators, then grid storage, then fleets.
_STORAGE_RESERVE_PENALTY = 1e-4
_FLEET_RESERVE_PENALTY = 2e-4
# Grid storage must not earn the wind's bonus by losing power. This, over its efficiency, is more.
_DISCHARGE_PENALTY = 3 * _WIND_NOW_BONUS

_BREAKING_MARKUP = 1.01  # so that a promised reserve is not given up for an equal one later

_BREAKS = np.r_[0, 3.0 ** np.arange(-10, 1)]  # distances from the anchor, as shares of the range
_FIXED_PIECES = 32

#: Variables, each with its cost.
_Terms = list[tuple[Any, float]]


def step_weights(system: System, step: int) -> list[float]:
    """The weight of each step of a window. Those past the end of the period count for nothing."""
    return [(1 - _DISCOUNT_A_STEP * k) * (step + k < system.steps) for k in range(system.window)]


def output_range(unit: Generator, system: System) -> tuple[float, float]:
    """A unit's limits, with an open end closed at more than the system could ever ask."""
    fixed_mw = np.abs(system.steady_mw).sum(axis=-1)
    reach = 2 * float(system.load_mw.max() + fixed_mw.max()) + 1
    low = unit.min_mw if np.isfinite(unit.min_mw) else min(unit.max_mw, 0) - reach
    return low, unit.max_mw if np.isfinite(unit.max_mw) else max(low, 0) + reach


def with_fixed_pieces(system: System) -> System:
    """The system with each quadratic cost replaced by its chords over equal pieces."""
    units = []
    for unit in system.generators:
        at = np.linspace(*output_range(unit, system), _FIXED_PIECES + 1).tolist()
        extra = 2 * unit.quadratic * (at[1] - at[0])
        kinks = (*unit.kinks, *((point, extra) for point in at[1:-1] if extra))
        linear = unit.linear + unit.quadratic * (at[0] + at[1])
        units.append(replace(unit, quadratic=0.0, linear=linear, kinks=kinks))
    return replace(system, generators=units)


def add_costs(plan: Any, system: System) -> None:
    """Add `weight[k]` and `cost`, with the variables that piecewise and quadratic costs need."""
    plan.weight = pyo.Param(plan.steps, mutable=True, initialize=1.0, within=pyo.Any)
    _add_kinks(plan, system)
    curved = _add_curves(plan, system)

    def in_step(k: int) -> Any:
        terms = [*_priced(plan, system, k), *_ties(plan, system, k)]
        linear = pyo.quicksum(cost * variable for variable, cost in terms if cost)
        return linear + curved[k] + (plan.neutral.cost[k] if plan.is_neutral else 0)

    bonus = pyo.quicksum(cost * variable for variable, cost in _wind_bonus(plan, system))
    running = sum(plan.weight[k] * in_step(k) for k in plan.steps)
    plan.cost = pyo.Expression(expr=running + bonus + plan.storage.cost - _kept(plan, system))


def _kept(plan: Any, system: System) -> Any:
    """What the earlier steps' reserve is worth. A store that breaks it causes a shortfall there."""
    if system.reserves is None:
        return 0
    blocks = (plan.storage, plan.tcl)
    calls = itertools.product(blocks, plan.directions, range(1 - system.call_steps, 0))
    held = pyo.quicksum(each for call in calls for each in stores_reserve(*call))
    return _BREAKING_MARKUP * system.reserves.shortfall_cost * held


def _priced(plan: Any, system: System, k: int) -> _Terms:
    """The real costs of step `k` that are linear, in $/MWh."""
    units = system.generators
    kinks = [extra for unit in units for _, extra in unit.kinks]
    lines = system.network.dc_lines
    terms = [(plan.output[g, k], unit.linear) for g, unit in enumerate(units)]
    terms += [(plan.beyond[j, k], kinks[j]) for j in plan.kinks]
    terms += [(plan.sent[d, k], lines[d].cost_per_mwh) for d in plan.dc_lines]
    terms += [(plan.shed[b, k], system.shed_cost) for b in plan.load_buses]
    terms += [(plan.shortfall[f, k], SHORTFALL_MARKUP * system.shed_cost) for f in plan.farms]
    terms += [(plan.spill[g, k], system.spill_cost) for g in plan.spillers]
    if system.reserves is not None:
        short_cost = system.reserves.shortfall_cost
        terms += [(plan.reserve_short[way, k], short_cost) for way in plan.directions]
    return terms


def _ties(plan: Any, system: System, k: int) -> _Terms:
    """The costs of step `k` that only break ties."""
    terms = [(plan.output[g, k], _LISTING_PENALTY * g) for g in plan.generators]
    for s, unit in enumerate(system.storage):
        terms.append((plan.storage.discharge[s, k], _DISCHARGE_PENALTY / unit.efficiency))
    for way in plan.directions:
        terms += [(held, _STORAGE_RESERVE_PENALTY) for held in stores_reserve(plan.storage, way, k)]
        terms += [(held, _FLEET_RESERVE_PENALTY) for held in stores_reserve(plan.tcl, way, k)]
    return terms


def _wind_bonus(plan: Any, system: System) -> _Terms:
    return [
        (plan.wind[f, 0], -_WIND_NOW_BONUS * (1 + farm.solar))
        for f, farm in enumerate(system.farms)
    ]


def tie_breakers(plan: Any, system: System) -> tuple[list[Any], Floats]:
    """The variables in `cost`, and the part of each one's cost that only breaks ties."""
    terms = _wind_bonus(plan, system)
    for k in plan.steps:
        discount = _DISCOUNT_A_STEP * k
        terms += [(variable, -discount * cost) for variable, cost in _priced(plan, system, k)]
        terms += _ties(plan, system, k)
    by_variable = ComponentMap()
    for variable, cost in terms:
        by_variable[variable] = by_variable.get(variable, 0.0) + cost
    return list(by_variable), np.array(list(by_variable.values()))


def _add_kinks(plan: Any, system: System) -> None:
    kinks = [(g, *kink) for g, unit in enumerate(system.generators) for kink in unit.kinks]
    plan.kinks = pyo.Set(initialize=range(len(kinks)), dimen=1)
    plan.beyond = pyo.Var(plan.kinks, plan.steps, bounds=(0, None))
    plan.kink = pyo.Constraint(
        plan.kinks,
        plan.steps,
        rule=lambda p, j, k: p.output[kinks[j][0], k] - p.beyond[j, k] <= kinks[j][1],
    )


def _add_curves(plan: Any, system: System) -> list[Any]:
    units = system.generators
    breaks = {
        g: (_BREAKS * np.ptp(output_range(unit, system))).tolist()
        for g, unit in enumerate(units)
        if unit.quadratic and unit.min_mw < unit.max_mw
    }
    pieces = [(side, j) for side in (1, -1) for j in range(len(_BREAKS) - 1)]
    plan.curved = pyo.Set(initialize=list(breaks), dimen=1)
    cells = (plan.curved, plan.steps)
    plan.anchor = pyo.Param(
        *cells,
        mutable=True,
        within=pyo.Any,
        initialize=lambda _, g, k: float(np.mean(output_range(units[g], system))),
    )
    plan.away = pyo.Var(
        *cells, pieces, bounds=lambda _, g, k, side, j: (0, breaks[g][j + 1] - breaks[g][j])
    )

    def distance(p: Any, g: int, k: int) -> Any:
        moved = pyo.quicksum(side * p.away[g, k, side, j] for side, j in pieces)
        return p.output[g, k] - moved == p.anchor[g, k]

    def cost(g: int, k: int) -> Any:
        at = breaks[g]
        chords = pyo.quicksum((at[j] + at[j + 1]) * plan.away[g, k, side, j] for side, j in pieces)
        return units[g].quadratic * (2 * plan.anchor[g, k] * plan.output[g, k] + chords)

    plan.distance = pyo.Constraint(*cells, rule=distance)
    return [pyo.quicksum(cost(g, k) for g in plan.curved) for k in plan.steps]
