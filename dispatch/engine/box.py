"""The box set. Wind can be curtailed for free, so its lower edge is the exact worst case."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from esbm_grid import SolveError
from esbm_grid.base.arrays import Floats

from .components import Scope
from .plan import Decision, Extension, Plan, Present
from .prices import nodal_prices
from .solvers import link_to
from .uncertainty import Edges

MOST_ROUNDS = 2000  # of lines, anchors or scenarios in one window; each kind ends far sooner


@dataclass(frozen=True)
class Options:
    """How windows are solved.

    Parameters
    ----------
    solver : str or Pyomo solver
        ``highs``, another Pyomo solver's name, or a solver object of any of Pyomo's interfaces.
    lazy_lines : bool
        Whether a line's limit joins the model only when a solution first overloads it.
    window_time_limit_s : float, optional
        Seconds that the solver may take for each window.
    extend : function, optional
        Called with a window's Pyomo block, to add to it. It may return a function, which is then
        called with the step number before each window.

    Examples
    --------
    >>> Options(solver="appsi_highs").lazy_lines
    True
    """

    solver: Any = "highs"
    lazy_lines: bool = True
    window_time_limit_s: float | None = None
    extend: Extension | None = None


class BoxWindow:
    """One persistent model, ``model.plan``, solved for window after window."""

    def __init__(self, scope: Scope, options: Options) -> None:
        self.plan = Plan(scope, options.extend)
        self.model = pyo.ConcreteModel()
        self.model.plan = self.plan.block
        self.model.objective = pyo.Objective(expr=self.plan.block.cost)
        self.link = link_to(
            self.model, options.solver, options.window_time_limit_s, self.plan.extended
        )
        self._edges = Edges(scope.system)
        self.plan.attach(self.link)
        if not options.lazy_lines:
            self.plan.lines.limit_all()
        #: Of the last solution.
        self.objective = 0.0

    def solve(self, present: Present, wind_mw: Floats | None = None) -> Decision:
        """The least-cost plan against a path of the wind: by default, its lower edge."""
        plan = self.plan
        plan.set_present(present)
        plan.set_wind(self._edges.at(present.step)[1] if wind_mw is None else wind_mw)
        plan.anchors.shift()
        self.link.clock.restart()
        for _ in range(MOST_ROUNDS):
            self.objective = self.link.solve()
            if not plan.limit_broken_lines() and not plan.move_anchors():
                return plan.decision()
        raise SolveError("the quadratic costs did not converge")

    def prices(self) -> Floats | None:
        """Each bus's price in the present step of the last solution."""
        return nodal_prices(self.link, [self.plan])
