"""Energy-neutral fleets: each uses as much energy in a day as its thermostats would.

A window that sees a day's end takes that as a constraint. Until then the day-ahead plan steers it.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid.adapters.pyomo_rows import add_net_energy
from esbm_grid.base.arrays import Floats
from esbm_grid.model.weather_battery import initial_of

from ..parameters import Sender, mutable
from ..window import Aim, Decision, Present, State
from .base import Carried, Component, Scope, indices
from .fleets import fleet_members, fleet_power

if TYPE_CHECKING:
    from ..schedule import Schedule

# The constraint is soft, as a window may find too late that it cannot be kept. Its price is the
# dearest generator's and this share of `shed_cost`, so that no load is shed for it.
_END_PRICE_SHARE = 0.05


class Neutrality(Component):
    """`neutral.net[f, k]` is fleet f's energy above its baseline since the day began."""

    @staticmethod
    def is_needed(scope: Scope) -> bool:
        return scope.system.neutral and bool(scope.batteries)

    @cached_property
    def _members(self) -> Floats:
        return fleet_members(self.scope.storages)

    @cached_property
    def _end_price(self) -> float:
        system = self.system
        dearest = min(abs(system.marginal_costs[1]), system.shed_cost / 2)
        return _END_PRICE_SHARE * system.shed_cost + dearest

    def build(self, plan: Any) -> None:
        plan.neutral = block = pyo.Block(concrete=True)
        tcl = plan.tcl
        block.fleets = indices(range(len(self.scope.storages)))
        cells = (block.fleets, plan.steps)
        step_h = self.system.step_h
        add_net_energy(
            block,
            len(block.fleets),
            len(plan.steps),
            lambda f, k: step_h * fleet_power(plan, self._members, f, k),
        )

        # The size of the net energy, which has a price only in a day's last step.
        block.uneven = pyo.Var(*cells, bounds=(0, None))
        block.sizing = pyo.Constraint(
            *cells, (1, -1), rule=lambda b, f, k, sign: sign * b.net[f, k] - b.uneven[f, k] <= 0
        )
        block.uneven_price = mutable(plan.steps)

        # What a battery lacks of its first state, which has one only in the period's last step.
        began_mwh = initial_of(self.scope.batteries).tolist()
        block.lack = pyo.Var(tcl.batteries, plan.steps, bounds=(0, None))
        block.refilled = pyo.Constraint(
            tcl.batteries,
            plan.steps,
            rule=lambda b, at, k: tcl.x[at, k] + b.lack[at, k] >= began_mwh[at],
        )
        block.lack_price = mutable(plan.steps)

    def other_costs(self, plan: Any) -> Any:
        block = plan.neutral
        uneven = sum(block.uneven_price[k] * size for (_, k), size in block.uneven.items())
        return uneven + sum(block.lack_price[k] * lack for (_, k), lack in block.lack.items())

    def carried(self, plan: Any) -> list[Carried]:
        began_mwh = initial_of(self.scope.batteries)
        by_battery = np.full(len(began_mwh), self._end_price)
        by_fleet = np.full(len(self.scope.storages), self._end_price)
        refilled = Aim(began_mwh, by_battery, 0 * by_battery)
        even = Aim(0 * by_fleet, by_fleet, -by_fleet)
        same_day = 1.0 - np.append(False, self.system.ends_day[:-1])[:, None]
        return [
            Carried("state_mwh", plan.tcl.x, plan.tcl.dynamics, refilled, self.scope.bounds.gamma),
            Carried("net_mwh", plan.neutral.net, plan.neutral.counting, even, same_day),
        ]

    def initial_state(self) -> State:
        return {"net_mwh": np.zeros(len(self.scope.storages))}

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        system = self.system
        block = plan.neutral
        steps = present.step + np.arange(system.window)
        ends_day = system.ends_day[self.scope.steps_from(present.step)]
        price_per_h = self._end_price / system.step_h
        send(block.initial, present.state["net_mwh"])
        send(block.same_day, 1.0 - np.append(False, ends_day[:-1]))
        send(block.uneven_price, np.where(ends_day & (steps < system.steps), price_per_h, 0.0))
        send(block.lack_price, price_per_h * (steps == system.steps - 1))

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        drawn_mwh = done.battery_mw[present.step] @ self._members * self.system.step_h
        net_mwh = present.state["net_mwh"] + drawn_mwh
        return {
            "net_mwh": np.zeros_like(net_mwh) if self.system.ends_day[present.step] else net_mwh
        }
