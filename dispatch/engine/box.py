"""The box set. Wind can be curtailed for free, so its lower edge is the exact worst case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from esbm_grid import SolveError

from .plan import Decision, Extension, Plan, Present
from .solvers import link_to
from .system import Storage, System
from .uncertainty import wind_edges

MOST_ROUNDS = 2000  # of lines, anchors or scenarios in one window; each kind ends far sooner


@dataclass(frozen=True)
class Options:
    """How windows are solved.

    `solver` is ``highs``, another Pyomo solver's name, or a Pyomo solver object. With
    `lazy_lines`, a line's limit joins the model when a solution first overloads it.
    """

    solver: Any = "highs"
    lazy_lines: bool = True
    window_time_limit_s: float | None = None
    extend: Extension | None = None


class BoxWindow:
    """One persistent model, ``model.plan``, solved for window after window."""

    def __init__(self, system: System, storages: Sequence[Storage], options: Options) -> None:
        self.plan = Plan(system, storages, options.extend)
        self.model = pyo.ConcreteModel()
        self.model.plan = self.plan.block
        self.model.objective = pyo.Objective(expr=self.plan.block.cost)
        self.link = link_to(self.model, options.solver, options.window_time_limit_s)
        self.plan.attach(self.link)
        if not options.lazy_lines:
            self.plan.limit_lines()

    def solve(self, present: Present) -> Decision:
        """The least-cost plan against the lower edge of the wind."""
        plan = self.plan
        plan.set_present(present)
        plan.set_wind(wind_edges(plan.system, present.step)[1])
        plan.anchors.shift()
        for _ in range(MOST_ROUNDS):
            self.link.solve()
            if len(lines := plan.overloaded()):
                plan.limit_lines(lines)
            elif not plan.move_anchors():
                return plan.decision()
        raise SolveError("the quadratic costs did not converge")
