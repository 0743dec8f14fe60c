"""Plants whose power the weather gives: wind and solar, and those that must be taken."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from esbm_grid.base.arrays import Floats

from ..parameters import mutable
from ..window import Decision, Present, State
from .base import Component, Injection, Terms, indices, without_rounding

if TYPE_CHECKING:
    from ..schedule import Schedule

#: Wind that a later step counts on in vain is load shed at the farm's bus, at this many times
#: the price of shedding. It caps the value of wind, which makes the budget subproblem exact.
SHORTFALL_MARKUP = 2.0

#: $/MWh. Ties are broken towards using sun and then wind now. It is far below any real price, and
#: above the solver's tolerance.
WIND_NOW_BONUS = 1e-3


@dataclass(frozen=True, eq=False)
class WindFarm:
    """A plant that gives what its series allows: a wind farm, a solar one, or run-of-river hydro.

    Parameters
    ----------
    name : str
        Its label in the results.
    bus : int
        Its position in the network's buses, from `Network.bus`.
    available_mw : array
        What it could give in each step.
    sigma_mw : float
        k steps ahead, it may fall σ·√k below its forecast.
    forecast_mw : array, optional
        One value a step. Without it, the present value is expected to persist.
    solar : bool
        A solar plant is dispatched alike, but is reported apart from η_w.
    must_take : bool
        Such a plant cannot be curtailed. What the grid cannot take of it counts as spilt, at
        `spill_cost`. It is no part of η_w.
    day_ahead : bool
        Whether the forecast is a day old. A window then expects its present error to persist.

    Examples
    --------
    >>> WindFarm("ridge", 7, [30.0, 42.0], sigma_mw=5).solar
    False
    """

    name: str
    bus: int
    available_mw: Floats
    sigma_mw: float = 0.0
    forecast_mw: Floats | None = None
    solar: bool = False
    must_take: bool = False
    day_ahead: bool = False


class Renewables(Component):
    """`wind[f, k]`. A later step that counts on more than `wind_path` gives is short."""

    def injections(self) -> list[Injection]:
        farms = self.system.farms
        return [Injection("wind", "wind_mw", range(len(farms)), [farm.bus for farm in farms], 1.0)]

    def build(self, plan: Any) -> None:
        plan.farms = indices(range(len(self.system.farms)))
        cells = (plan.farms, plan.steps)
        plan.wind_path = mutable(*cells)
        plan.wind = pyo.Var(*cells, bounds=(0, None))
        plan.shortfall = pyo.Var(*cells, bounds=lambda _, f, k: (0, None if k else 0))
        plan.wind_limit = pyo.Constraint(
            *cells, rule=lambda p, f, k: p.wind[f, k] - p.shortfall[f, k] <= p.wind_path[f, k]
        )

    def costs(self, plan: Any, k: int) -> Terms:
        system = self.system
        terms = []
        for f, farm in enumerate(system.farms):
            # The spill is path + shortfall − wind. The path's part is in `other_costs`.
            spill_cost = system.spill_cost if farm.must_take else 0.0
            terms.append((plan.shortfall[f, k], SHORTFALL_MARKUP * system.shed_cost + spill_cost))
            terms.append((plan.wind[f, k], -spill_cost))
        return terms

    def other_costs(self, plan: Any) -> Any:
        taken = [f for f, farm in enumerate(self.system.farms) if farm.must_take]
        offered = [plan.weight[k] * plan.wind_path[f, k] for f in taken for k in plan.steps]
        return self.system.spill_cost * SumExpression(offered) if offered else 0

    def ties(self, plan: Any, k: int) -> Terms:
        farms = () if k else self.system.farms
        return [
            (plan.wind[f, 0], -WIND_NOW_BONUS * (1 + farm.solar + 2 * farm.must_take))
            for f, farm in enumerate(farms)
        ]

    def also_read(self) -> dict[str, Sequence[int]]:
        return {"shortfall": range(len(self.system.farms))}

    def records(self) -> dict[str, Any]:
        return {"wind_mw": self._zeros(len(self.system.farms))}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        solved_mw = decision["wind"][0]
        available_mw = self.system.wind_mw[present.step]
        done.wind_mw[present.step] = without_rounding(solved_mw, 0, available_mw)
        return {}

    def cost(self, done: Schedule) -> float:
        return self.system.spill_cost * float(done.untaken_mw.sum()) * self.system.step_h
