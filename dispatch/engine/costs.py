"""The cost of a window, in $/h summed over its steps, kept linear for any solver.

HiGHS's quadratic solver can cycle on dispatch problems. So c·p² is written around an anchor a
as c·(2a·p − a²) + c·(p − a)², with the last term interpolated between points that crowd towards
the anchor. That over-estimates the cost except at the anchor, so moving the anchor to the
solution and solving again descends to the quadratic optimum.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import Generator
from esbm_grid.base.arrays import Floats

from .system import System

#: Wind that a later step counts on in vain is load shed at the farm's bus, at this many times
#: the price of shedding. It caps the value of wind, which makes the budget subproblem exact.
SHORTFALL_MARKUP = 2.0

# Ties are broken, in this order, towards using sun and then wind now, spending later, and the
# generator listed first. The terms are far below any real price, and above the solver's tolerance.
_WIND_NOW_BONUS = 1e-3
_DISCOUNT_A_STEP = 1e-6
_LISTING_PENALTY = 1e-6

_BREAKS = np.r_[0, 3.0 ** np.arange(-10, 1)]  # distances from the anchor, as shares of the range
_FIXED_PIECES = 32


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
    kinked = _add_kinks(plan, system)
    curved = _add_curves(plan, system)

    def in_step(k: int) -> Any:
        running = pyo.quicksum(
            (unit.linear + _LISTING_PENALTY * g) * plan.output[g, k]
            for g, unit in enumerate(system.generators)
        )
        running += pyo.quicksum(
            line.cost_per_mwh * plan.sent[d, k]
            for d, line in enumerate(system.network.dc_lines)
            if line.cost_per_mwh
        )
        short = pyo.quicksum(plan.shortfall[f, k] for f in plan.farms)
        shed = pyo.quicksum(plan.shed[b, k] for b in plan.load_buses)
        spilt = pyo.quicksum(plan.spill[g, k] for g in plan.spillers)
        penalties = system.shed_cost * (shed + SHORTFALL_MARKUP * short) + system.spill_cost * spilt
        return running + kinked[k] + curved[k] + penalties

    bonus = _WIND_NOW_BONUS * pyo.quicksum(
        (1 + farm.solar) * plan.wind[f, 0] for f, farm in enumerate(system.farms)
    )
    plan.cost = pyo.Expression(expr=sum(plan.weight[k] * in_step(k) for k in plan.steps) - bonus)


def tie_breakers(plan: Any, system: System) -> tuple[list[Any], Floats]:
    """The variables in `cost`, and the part of each one's cost that only breaks ties."""
    units = system.generators
    kinks = [extra for unit in units for _, extra in unit.kinks]
    lines = system.network.dc_lines
    terms = [
        (plan.wind[f, 0], -_WIND_NOW_BONUS * (1 + farm.solar))
        for f, farm in enumerate(system.farms)
    ]
    for k in plan.steps:
        discount = _DISCOUNT_A_STEP * k
        terms += [
            (plan.output[g, k], _LISTING_PENALTY * g - discount * unit.linear)
            for g, unit in enumerate(units)
        ]
        priced = [(plan.beyond[j, k], kinks[j]) for j in plan.kinks]
        priced += [(plan.sent[d, k], lines[d].cost_per_mwh) for d in plan.dc_lines]
        priced += [(plan.shed[b, k], system.shed_cost) for b in plan.load_buses]
        priced += [(plan.shortfall[f, k], SHORTFALL_MARKUP * system.shed_cost) for f in plan.farms]
        priced += [(plan.spill[g, k], system.spill_cost) for g in plan.spillers]
        terms += [(variable, -discount * cost) for variable, cost in priced if k]
    return [variable for variable, _ in terms], np.array([cost for _, cost in terms])


def _add_kinks(plan: Any, system: System) -> list[Any]:
    kinks = [(g, *kink) for g, unit in enumerate(system.generators) for kink in unit.kinks]
    plan.kinks = pyo.Set(initialize=range(len(kinks)), dimen=1)
    plan.beyond = pyo.Var(plan.kinks, plan.steps, bounds=(0, None))
    plan.kink = pyo.Constraint(
        plan.kinks,
        plan.steps,
        rule=lambda p, j, k: p.output[kinks[j][0], k] - p.beyond[j, k] <= kinks[j][1],
    )
    return [pyo.quicksum(kinks[j][2] * plan.beyond[j, k] for j in plan.kinks) for k in plan.steps]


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
