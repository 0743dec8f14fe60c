"""What a user's extension adds: things at buses, and costs that count in the results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.expr import replace_expressions

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import warn

from ..window import Decision, Present, State
from .base import Component, Injection, Scope, indices, require_bus

if TYPE_CHECKING:
    from ..schedule import Schedule


@dataclass(frozen=True, eq=False)
class OwnThings:
    """What an extension connected, and what it added to `step_cost`."""

    #: Each thing's bus, by its name.
    buses: dict[str, int]
    #: Steps × things: the power taken from the grid.
    taken_mw: Floats
    cost_per_h: Floats


class Own(Component):
    """`plan.connect` and `plan.step_cost`."""

    def __init__(self, scope: Scope, buses: dict[str, int] | None = None) -> None:
        super().__init__(scope)
        self._buses = buses or {}
        self._taken: list[list[Any]] = []
        self._is_open = True

    def injections(self) -> list[Injection]:
        buses = list(self._buses.values())
        return [Injection("own_things.taken", "own.taken_mw", range(len(buses)), buses, -1.0)]

    def build(self, plan: Any) -> None:
        plan.system = self.system
        plan.connect = self.connect
        plan.own_things = pyo.Block(concrete=True)
        plan.step_cost = pyo.Expression(plan.steps, initialize=0.0)
        self._step_cost = plan.step_cost
        for cost in plan.step_cost.values():
            cost.__class__ = _StepCost

    def connect(self, name: str, bus: int, *, takes: Any = None, gives: Any = None) -> None:
        """Put a thing at a bus. It `takes` or `gives` MW, as an expression for each step."""
        if not self._is_open:
            raise InputError(f"connect '{name}' in extend itself, not in the function it returns.")
        if name in self._buses:
            raise InputError(f"'{name}' is connected twice. Rename one.")
        if takes is None and gives is None:
            raise InputError(f"say what '{name}' takes or gives, as in takes=plan.power.")
        require_bus(f"'{name}'", bus, len(self.system.network.buses))
        try:
            taken = [
                (0 if takes is None else takes[k]) - (0 if gives is None else gives[k])
                for k in range(self.system.window)
            ]
        except (KeyError, IndexError, TypeError):
            raise InputError(f"'{name}' needs a power for each of plan.steps.") from None
        self._buses[name] = int(bus)
        self._taken.append(taken)

    def finish(self, plan: Any) -> None:
        self._is_open = False
        if plan.component("step_cost") is not self._step_cost:
            raise InputError("the extension replaces plan.step_cost. Add to plan.step_cost[k].")
        block = plan.own_things
        block.things = indices(range(len(self._buses)))
        block.taken = pyo.Var(block.things, plan.steps)
        block.taking = pyo.Constraint(
            block.things, plan.steps, rule=lambda b, j, k: b.taken[j, k] == self._taken[j][k]
        )

    def other_costs(self, plan: Any) -> Any:
        return sum(plan.weight[k] * plan.step_cost[k] for k in plan.steps)

    def first_stage(self, plan: Any) -> list[Any]:
        return [plan.own_things.taken[j, 0] for j in plan.own_things.things]

    def records(self) -> dict[str, Any]:
        return {"own": OwnThings(self._buses, self._zeros(len(self._buses)), self._zeros())}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        assert done.own is not None
        done.own.taken_mw[present.step] = decision["own_things.taken"][0]
        # An extended model's variables hold the last solution.
        done.own.cost_per_h[present.step] = pyo.value(self._step_cost[0])
        return {}

    def cost(self, done: Schedule) -> float:
        assert done.own is not None
        return float(done.own.cost_per_h.sum()) * self.system.step_h


def _unrolled(cost: Any, new: Any) -> Any:
    """In ``cost = cost + x``, the right side means what the cost was. Pyomo would make a loop."""
    if not hasattr(new, "is_expression_type"):
        return new
    return replace_expressions(new, {id(cost): cost.expr}, remove_named_expressions=False)


class _StepCost(ExpressionData):  # type: ignore[misc]
    __slots__ = ()

    def set_value(self, expr: Any) -> None:
        super().set_value(_unrolled(self, expr))


class UncountedCost(ScalarExpression):  # type: ignore[misc]
    """`plan.cost`, which says so when an extension adds to it."""

    def set_value(self, expr: Any) -> None:
        warn_of_uncounted_cost()
        super().set_value(_unrolled(self, expr))


def warn_of_uncounted_cost() -> None:
    warn(
        "what the extension adds to plan.cost steers the dispatch, but is not counted in its cost. "
        "To have it counted, add it to plan.step_cost[k]."
    )
