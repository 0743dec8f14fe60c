"""The Pyomo model of one look-ahead window under one wind path, put together from components."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from esbm_grid import InputError

from .components import Component, Scope, components_of
from .components.base import Injection, indices
from .components.own import Own, UncountedCost, warn_of_uncounted_cost
from .costs import add_costs
from .parameters import assign, mutable
from .steering import add_steering
from .system import System

__all__ = ["Extension", "assign", "build_plan", "injection_buses", "injections"]

#: Called with each plan block once it is built. It may add variables, constraints, costs and things
#: of its own, and may return a function to be called with the step number before each window.
Extension = Callable[[Any], Callable[[int], None] | None]


def build_plan(scope: Scope, extend: Extension | None = None) -> Any:
    """A block with the window's variables, its constraints but for the lines, and `cost`.

    It is `built_from` its components, their carried states, and what the extension returned.
    """
    system = scope.system
    components = [*components_of(scope), *([Own(scope)] if extend else [])]
    plan = pyo.Block(concrete=True)
    plan.steps = pyo.Set(initialize=range(system.window))
    plan.directions = pyo.Set(initialize=system.reserve_directions, dimen=1)
    plan.weight = pyo.Param(plan.steps, mutable=True, initialize=1.0, within=pyo.Any)
    for component in components:
        component.build(plan)
    _add_balance(plan, system, injections(components))
    plan.lines = pyo.ConstraintList()
    plan.given_flow = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)

    # Our costs are written last, as their form depends on what the extension adds.
    plan.our_cost = pyo.Expression(expr=0.0)
    plan.our_penalty = pyo.Expression(expr=0.0)  # for our own extensions; it is not counted
    plan.cost = pyo.Expression(expr=plan.our_cost + plan.our_penalty)
    on_step = _extended(plan, extend) if extend else None
    for component in components:
        component.finish(plan)
    if extend and injections(components[-1:]):
        _write_balance(plan, system, injections(components))
    if system.budget is not None:
        _add_first_stage(plan, components)
    carried = [states for component in components for states in component.carried(plan)]
    add_costs(plan, components, add_steering(plan, carried, system.step_h))
    plan.built_from = (components, carried, on_step)
    return plan


def injections(components: Sequence[Component]) -> list[Injection]:
    """The one table of what puts power into the network, or takes it."""
    return [each for component in components for each in component.injections() if each.buses]


def injection_buses(table: Sequence[Injection]) -> list[int]:
    return [bus for injection in table for bus in injection.buses]


def injection_signs(table: Sequence[Injection]) -> list[float]:
    return [injection.sign for injection in table for _ in injection.buses]


def in_step(plan: Any, variables: Sequence[tuple[str, Sequence[int]]], k: int) -> list[Any]:
    """Step `k` of some variables, each given by its path and its things."""
    found = [(attrgetter(path)(plan), things) for path, things in variables]
    return [variable[thing, k] for variable, things in found for thing in things]


def _add_balance(plan: Any, system: System, table: Sequence[Injection]) -> None:
    """Each island meets its own `demand`: all consumption that is not dispatched."""
    members = system.network.members
    plan.islands = indices(range(len(members)))
    plan.demand = mutable(plan.islands, plan.steps)
    index = (plan.islands, plan.steps) if len(members) > 1 else (plan.steps,)
    plan.balance = pyo.Constraint(*index)
    _write_balance(plan, system, table)


def _write_balance(plan: Any, system: System, table: Sequence[Injection]) -> None:
    members = system.network.members
    inside = members[:, injection_buses(table)]
    if (empty := ~inside.any(axis=1)).any():
        raise InputError(
            f"the island of bus {system.network.buses[members[empty.argmax()].argmax()]} has "
            "nothing to dispatch. Give it a generator, or take it out of service."
        )
    signs = injection_signs(table)
    for k in plan.steps:
        variables = in_step(plan, [(each.variable, each.things) for each in table], k)
        for island in plan.islands:
            own = inside[island].nonzero()[0].tolist()
            supply = LinearExpression(
                linear_coefs=[signs[j] for j in own], linear_vars=[variables[j] for j in own]
            )
            plan.balance[(island, k) if len(members) > 1 else k] = supply == plan.demand[island, k]


def _extended(plan: Any, extend: Extension) -> Callable[[int], None] | None:
    """Pyomo lets a new component take an old one's name. Only a constraint can be spared."""
    own = dict(plan.component_map((pyo.Var, pyo.Param, pyo.Set, pyo.Block)))
    own["our_cost"] = plan.our_cost
    cost = plan.cost
    cost.__class__ = UncountedCost
    on_step = extend(plan)
    if replaced := [name for name, part in own.items() if plan.component(name) is not part]:
        raise InputError(
            f"the extension replaces plan.{replaced[0]}, which the dispatch needs. Rename it."
        )
    if plan.component("cost") is not cost:
        warn_of_uncounted_cost()
    return on_step


def _add_first_stage(plan: Any, components: Sequence[Component]) -> None:
    """Under the budget set, these ranges hold each wind path to the same first stage."""
    variables = first_stage(plan, components)
    plan.first_stage = block = pyo.Block(concrete=True)
    block.low = mutable(range(len(variables)))
    block.high = mutable(range(len(variables)))
    block.held = pyo.Constraint(
        range(len(variables)), rule=lambda b, at: (b.low[at], variables[at], b.high[at])
    )


def first_stage(plan: Any, components: Sequence[Component]) -> list[Any]:
    """The present step's variables that later steps depend on."""
    return [variable for component in components for variable in component.first_stage(plan)]
