"""The exact subproblem of the budget set: the wind path that costs a fixed present step most."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from esbm_grid import InputError, SolveError
from esbm_grid.base import lp
from esbm_grid.base.arrays import Bools, Floats, Ints
from esbm_grid.base.tolerances import COST_GAP, LP_FEASIBILITY

from .box import MOST_ROUNDS, BoxWindow, Options
from .components import Scope
from .components.renewables import SHORTFALL_MARKUP
from .highs_link import HighsLink
from .plan import Present
from .uncertainty import Edges

ENUMERATED_PATHS = 100  # up to here, one warm LP for each path is quicker than the MILP
_PATHS_WITH_OUTAGES = 2000  # the MILP would need every outage written out


class WorstPath:
    """Always solved by HiGHS, whose matrices the dual programme is built from."""

    def __init__(self, scope: Scope, options: Options) -> None:
        system = scope.system
        window = BoxWindow(scope, replace(options, solver="highs"))
        assert isinstance(window.link, HighsLink)
        self.plan = window.plan
        self._link = window.link
        self._system = system
        self.clock = window.link.clock
        self._edges = Edges(system)
        self._shed_mw = 0.0

    def _cost(self, path: Floats) -> float:
        self.plan.set_wind(path)
        for _ in range(MOST_ROUNDS):
            cost = self._link.solve()
            if self._link.has_integers:
                raise InputError(
                    "the budget set needs a model without integer variables. Use the box."
                )
            if not self.plan.limit_broken_lines():
                return cost
        raise SolveError("the lines' limits did not converge")

    def _prepare(self, present: Present) -> tuple[Floats, Floats]:
        self.plan.set_present(present)
        return self._edges.at(present.step)

    def costs(self, present: Present, patterns: Sequence[Bools]) -> list[float]:
        """The least cost of the window when the marked pairs sit at their lower edge."""
        forecast, low = self._prepare(present)
        return [self._cost(np.where(lowered, low, forecast)) for lowered in patterns]

    def _pairs(self, present: Present) -> tuple[Floats, Floats, Ints, int]:
        """The edges, the (step, farm) pairs that can fall, and how many of them do."""
        forecast, low = self._prepare(present)
        pairs = np.flatnonzero((forecast - low)[: self._system.steps - present.step].ravel() > 0)
        return forecast, low, pairs, min(self._system.budget or 0, len(pairs))

    def _can_enumerate(self, pairs: int, size: int) -> bool:
        paths = math.comb(pairs, size)
        if self._system.n_minus_1 and paths > _PATHS_WITH_OUTAGES:
            raise InputError(
                f"with n_minus_1, each of the budget's {paths:,} wind paths is tried, which is "
                f"past the limit of {_PATHS_WITH_OUTAGES:,}. Lower the budget, or use the box."
            )
        return paths <= ENUMERATED_PATHS or self._system.n_minus_1

    def worst(self, present: Present) -> tuple[Bools, float]:
        """The costliest pattern and its cost. The plan is left holding its solution."""
        forecast, low, pairs, size = self._pairs(present)  # less wind never costs less
        self._shed_mw = 0.0

        def cost(lowered: Bools) -> float:
            value = self._cost(np.where(lowered, low, forecast))
            self._shed_mw = max(self._shed_mw, self.plan.decision().later_shed_mw)
            return value

        if self._can_enumerate(len(pairs), size):
            chosen = itertools.combinations(pairs.tolist(), size)
            lowered = max((_pattern(each, forecast) for each in chosen), key=cost)
        else:
            lowered = self._by_milp(forecast, low, pairs, size, shedding=False)
        return lowered, cost(lowered)

    def most_shed(self, present: Present, costliest: Bools) -> float:
        """After `worst`: the most that a later step sheds, on any path of the set.

        The costliest path need not be the one that forces shedding. Where the paths were not all
        tried, a second programme finds the one that forces the most.
        """
        forecast, low, pairs, size = self._pairs(present)
        if not self._can_enumerate(len(pairs), size):
            self._cost(np.where(self._by_milp(forecast, low, pairs, size, True), low, forecast))
            self._shed_mw = max(self._shed_mw, self.plan.decision().later_shed_mw)
            self._cost(np.where(costliest, low, forecast))  # for the values of users' variables
        return self._shed_mw

    def _by_milp(
        self, forecast: Floats, low: Floats, pairs: Ints, size: int, shedding: bool
    ) -> Bools:
        # Paths that are tried one by one each find their own lines. Here, one that was left out
        # could hide the worst path.
        self.plan.lines.limit_all()
        self._cost(forecast)
        block = self.plan.block
        link = self._link
        rows = np.array(
            [link.row_of(block.wind_limit[f, k]) for k in block.steps for f in block.farms]
        )
        costs = np.array(link.highs.getLp().col_cost_)
        price = SHORTFALL_MARKUP * self._system.shed_cost
        if shedding:
            counted = [
                v for each in (block.shed, block.shortfall) for (_, k), v in each.items() if k
            ]
            columns = link.columns_of(counted)
            costs = np.isin(np.arange(len(costs)), columns) * (costs > 0) * 1.0
            price = 1.0
        drop = (forecast - low).ravel()[pairs]
        return _pattern(pairs[self._dual_milp(rows[pairs], drop, size, costs, price)], forecast)

    def _dual_milp(
        self, wind_rows: Ints, drop: Floats, budget: int, costs: Floats, price: float
    ) -> Bools:
        """Maximise the window's dual over its multipliers π and binaries z.

        Lowering pair j adds drop_j·z_j·π_j. The product is q_j ≤ min(π_j, M·z_j), which is exact
        because the `price` M of a shortfall bounds π_j.
        """
        self._link.highs.ensureColwise()
        primal = self._link.highs.getLp()
        stored = primal.a_matrix_
        shape = (primal.num_row_, primal.num_col_)
        matrix = sparse.csc_array((stored.value_, stored.index_, stored.start_), shape=shape)
        normals = sparse.hstack([matrix.T, sparse.eye_array(shape[1])], format="csc")
        low = np.r_[primal.row_lower_, primal.col_lower_]
        high = np.r_[primal.row_upper_, primal.col_upper_]
        floors = np.flatnonzero(np.isfinite(low))
        roofs = np.flatnonzero(np.isfinite(high))
        duals = len(floors) + len(roofs)
        pairs = len(drop)
        wind_duals = len(floors) + np.searchsorted(roofs, wind_rows)
        each = sparse.eye_array(pairs)
        constraints = sparse.block_array(
            [
                [sparse.hstack([normals[:, floors], -normals[:, roofs]]), None, None],
                [-sparse.eye_array(duals, format="csr")[wind_duals], each, None],
                [None, each, -price * each],
                [None, None, sparse.csr_array(np.ones((1, pairs)))],
            ]
        )
        milp = lp.linear_program(
            np.r_[-low[floors], high[roofs], -drop, np.zeros(pairs)],
            (0, np.r_[np.full(duals + pairs, np.inf), np.ones(pairs)]),
            constraints,
            (
                np.r_[costs, np.full(2 * pairs, -np.inf), budget],
                np.r_[costs, np.zeros(2 * pairs), budget],
            ),
        )
        for column in range(duals + pairs, duals + 2 * pairs):
            milp.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        milp.setOptionValue("mip_rel_gap", COST_GAP)
        milp.setOptionValue("mip_feasibility_tolerance", 10 * LP_FEASIBILITY)
        with self.clock.running() as deadline:
            lp.solve(milp, deadline)
        return lp.solution(milp)[duals + pairs :] > 0.5


def _pattern(chosen: Sequence[int] | Ints, like: Floats) -> Bools:
    lowered = np.zeros(like.size, dtype=bool)
    lowered[list(chosen)] = True
    return lowered.reshape(like.shape)
