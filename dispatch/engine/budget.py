"""The budget set, by column-and-constraint generation.

The master holds one plan for each wind path found so far, all sharing the present step's
generation, and the stores' power and reserve. The subproblem finds the path that costs that step
the most.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from esbm_grid import SolveError
from esbm_grid.base.arrays import Bools, Floats
from esbm_grid.base.tolerances import COST_GAP

from .box import MOST_ROUNDS, Options
from .components import Scope
from .plan import Decision, Plan, Present
from .prices import nodal_prices
from .solvers import link_to
from .uncertainty import Edges
from .worst_path import WorstPath


class BudgetWindow:
    """At most Γ of the (step, farm) pairs sit at their lower edge, the others at the forecast."""

    def __init__(self, scope: Scope, options: Options) -> None:
        self._scope = scope
        self._system = scope.system
        self._options = options
        self._adversary = WorstPath(scope, options)
        self.plan = self._adversary.plan
        self.model = pyo.ConcreteModel()
        self.model.worst = pyo.Var()
        self.model.objective = pyo.Objective(expr=self.model.worst)
        self.link = link_to(
            self.model, options.solver, options.window_time_limit_s, self.plan.extended
        )
        self.link.clock = self._adversary.clock  # they share a window's time
        self._edges = Edges(scope.system)
        self._plans: list[Plan] = []
        self._lowered: list[Bools] = []
        self._add_plan()

    def _add_plan(self) -> None:
        plan = Plan(self._scope, self._options.extend)
        block = plan.block
        self.model.add_component(f"plan_{len(self._plans)}", block)
        block.bound = pyo.Constraint(expr=block.cost <= self.model.worst)
        block.shared = pyo.ConstraintList()
        if self._plans:
            first = self._plans[0]
            for ours, theirs in zip(plan.first_stage, first.first_stage, strict=True):
                block.shared.add(ours == theirs)
        self.link.add(block.component_data_objects(pyo.Constraint, active=True), block)
        plan.attach(self.link)
        if not self._options.lazy_lines:
            plan.lines.limit_all()
        self._plans.append(plan)
        self._lowered.append(np.zeros((self._system.window, len(self._system.farms)), dtype=bool))

    def solve(self, present: Present) -> Decision:
        """The present step with the least worst-case cost, and its plan for that worst case."""
        forecast, low = self._edges.at(present.step)
        kept: set[int] = set()  # plans that this window needs; the others may be given new paths
        self.link.clock.restart()
        for _ in range(MOST_ROUNDS):
            for plan, lowered in zip(self._plans, self._lowered, strict=True):
                plan.set_present(present)
                plan.set_wind(np.where(lowered, low, forecast))

            # The master: the best first step against the paths known so far.
            self._solve_master()
            fixed = replace(present, first_stage=self._plans[0].first_stage_values())

            # The subproblem: if no path costs this first step more than the known ones, it is best.
            costs = self._adversary.costs(fixed, self._lowered)
            lowered, worst = self._adversary.worst(fixed)
            if worst <= max(costs) + COST_GAP * max(abs(worst), 1.0):
                costliest = self.plan.decision()
                return replace(costliest, later_shed_mw=self._adversary.most_shed(fixed, lowered))

            # Give the new path to a plan that does not bind, or else to a new one.
            binding = np.array(costs) >= max(costs) - 1e3 * COST_GAP * abs(max(costs))
            kept.update(np.flatnonzero(binding).tolist())
            slot = min(set(range(len(self._plans) + 1)) - kept)
            if slot == len(self._plans):
                self._add_plan()
            self._lowered[slot] = lowered
            kept.add(slot)
        raise SolveError("column-and-constraint generation did not converge")

    def prices(self) -> Floats | None:
        """From the master. Each path counts by how much it bears on the worst cost."""
        bearing = self.link.duals([plan.block.bound for plan in self._plans])
        return None if bearing is None else nodal_prices(self.link, self._plans, np.abs(bearing))

    def _solve_master(self) -> None:
        for _ in range(MOST_ROUNDS):
            self.link.solve()
            were_broken = [plan.limit_broken_lines() for plan in self._plans]
            if not any(were_broken):
                return
        raise SolveError("the lines' limits did not converge")
