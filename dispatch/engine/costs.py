"""The cost of a window, in $/h summed over its steps, from what its components say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from esbm_grid.base.arrays import Floats, Ints

from .anchors import output_range, with_fixed_pieces
from .components.base import Component
from .components.renewables import SHORTFALL_MARKUP

if TYPE_CHECKING:
    from .system import System

__all__ = ["SHORTFALL_MARKUP", "output_range", "with_fixed_pieces"]

# Ties are broken towards spending later. This is far below any real price, and above the solver's
# tolerance.
_DISCOUNT_A_STEP = 1e-6


def step_weights(system: System, step: int) -> list[float]:
    """The weight of each step of a window. Those past the end of the period count for nothing."""
    return [(1 - _DISCOUNT_A_STEP * k) * (step + k < system.steps) for k in range(system.window)]


def add_costs(plan: Any, components: Sequence[Component], steering: Any) -> None:
    """Fill `our_cost`, the part of `plan.cost` that no extension has added."""
    weighted = []
    for k in plan.steps:
        by_variable: dict[int, list[Any]] = {}
        for component in components:
            for variable, cost in (*component.costs(plan, k), *component.ties(plan, k)):
                by_variable.setdefault(id(variable), [variable, 0.0])[1] += cost
        weighted += [
            MonomialTermExpression((cost * plan.weight[k], variable))
            for variable, cost in by_variable.values()
            if not isinstance(cost, float) or cost
        ]
    others = sum(component.other_costs(plan) for component in components)
    plan.our_cost = LinearExpression(weighted) + (others + steering)


def tie_breakers(plan: Any, components: Sequence[Component]) -> tuple[list[Any], Floats, Ints]:
    """Variables, the part of each one's cost that only breaks ties, and its step."""
    terms = []
    for k in plan.steps:
        discount = _DISCOUNT_A_STEP * k
        for component in components:
            terms += [(variable, cost, k) for variable, cost in component.ties(plan, k)]
            terms += [
                (variable, -discount * cost, k)
                for variable, cost in component.costs(plan, k)
                if isinstance(cost, float | int) and discount * cost
            ]
    variables, costs, steps = zip(*terms, strict=True)
    return list(variables), np.array(costs), np.array(steps)
