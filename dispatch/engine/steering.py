"""The worth of the states at a window's end, by which the day-ahead plan steers it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .components.base import Carried
from .parameters import Sender, mutable
from .window import Aim


def add_steering(plan: Any, carried: Sequence[Carried], step_h: float) -> Any:
    """Add a block for each kind of state. Returns their cost, in the plan's $/h."""
    last = plan.steps.last()
    cost = 0
    for states in carried:
        things = range(len(states.at_the_end.target_mwh))
        block = pyo.Block(concrete=True)
        plan.add_component(f"aim_{states.name}", block)
        block.target = mutable(things)
        block.below = mutable(things)
        block.above = mutable(things)
        block.under = pyo.Var(things, bounds=(0, None))
        block.over = pyo.Var(things, bounds=(0, None))
        block.missing = pyo.Constraint(things)
        for j in things:
            reached = states.variable[j, last] + block.under[j] - block.over[j]
            block.missing[j] = reached == block.target[j]
            cost += (block.below[j] * block.under[j] - block.above[j] * block.over[j]) / step_h
    return cost


def send_aims(send: Sender, plan: Any, carried: Sequence[Carried], aims: Mapping[str, Aim]) -> None:
    for states in carried:
        block = plan.component(f"aim_{states.name}")
        nothing = np.zeros(len(block.target))
        aim = aims.get(states.name) or Aim(nothing, nothing, nothing)
        send(block.target, aim.target_mwh)
        send(block.below, aim.below_per_mwh)
        send(block.above, aim.above_per_mwh)
