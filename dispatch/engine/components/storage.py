"""Grid batteries, with their losses and the rule against burning power."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import InputError
from esbm_grid.base import ceilings
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import require_positive
from esbm_grid.base.tolerances import FLOW_SLACK_MW
from esbm_grid.model.bounds import StoreBounds

from ..parameters import Sender, mutable
from ..window import Aim, Decision, Present, State
from .base import Carried, Component, Injection, Terms, indices, within
from .renewables import SHORTFALL_MARKUP, WIND_NOW_BONUS

if TYPE_CHECKING:
    from ..schedule import Schedule

# Unless the day-ahead plan has it lower, a store must be able to refill by the period's end with
# this share of its power, and all stores together with this share of the mean load. Both are
# chosen, to leave the grid room.
_REFILL_POWER_SHARE = 0.5
_REFILL_LOAD_SHARE = 0.1

# A store must not earn the wind's bonus by losing power. This, over its efficiency, is more.
_DISCHARGE_PENALTY = 5 * WIND_NOW_BONUS


@dataclass(frozen=True)
class GridStorage:
    """A grid battery with losses. It ends the period no emptier than it began.

    Parameters
    ----------
    name : str
        Its label in the results.
    bus : int
        Its position in the network's buses, from `Network.bus`.
    power_mw : float
        The most that it takes from the grid, or gives to it.
    energy_mwh : float
        The most that it stores.
    efficiency : float
        Of the round trip. Charging and discharging lose equal shares.
    initial_share : float
        How full it is at the start, from 0 to 1.

    Examples
    --------
    >>> GridStorage("lithium", 5, power_mw=10, energy_mwh=20).initial_mwh
    10.0
    """

    name: str
    bus: int
    power_mw: float
    energy_mwh: float
    efficiency: float = 0.85
    initial_share: float = 0.5

    def __post_init__(self) -> None:
        for name in ("power_mw", "energy_mwh", "efficiency"):
            require_positive(f"storage '{self.name}': {name}", getattr(self, name))
        if max(self.power_mw, self.energy_mwh) > ceilings.STORE_SIZE:
            raise InputError(
                f"storage '{self.name}' is past the limit of {ceilings.STORE_SIZE:g} MW or MWh. "
                "For one that is unlimited, give what the period's load uses."
            )
        for name in ("efficiency", "initial_share"):
            if not 0 <= (share := getattr(self, name)) <= 1:
                raise InputError(
                    f"storage '{self.name}': {name} is {share:g}; give a share from 0 to 1."
                )

    @property
    def initial_mwh(self) -> float:
        return self.initial_share * self.energy_mwh


class StorageArrays:
    """Some grid batteries side by side. Positive power charges, as for a fleet."""

    def __init__(self, storage: Sequence[GridStorage], step_h: float) -> None:
        self.power_mw = np.array([unit.power_mw for unit in storage], dtype=float)
        self.energy_mwh = np.array([unit.energy_mwh for unit in storage], dtype=float)
        self.initial_mwh = np.array([unit.initial_mwh for unit in storage], dtype=float)
        one_way = np.array([math.sqrt(unit.efficiency) for unit in storage])
        #: The MWh stored by a MW of charging in a step, and spent on a MW of discharging.
        self.charged_h = step_h * one_way
        self.spent_h = step_h / one_way

    def after_mwh(self, before_mwh: Floats, power_mw: Floats) -> Floats:
        """What is stored after a step."""
        return before_mwh + np.where(power_mw > 0, self.charged_h, self.spent_h) * power_mw

    def for_calls(self, steps: int) -> StoreBounds:
        """The stores as reserve sees them. No MW moves the energy by more than `spent_h`."""
        empty = np.zeros(len(self.power_mw))
        limits = (self.power_mw, self.power_mw, empty, self.energy_mwh, empty + 1, self.spent_h)
        return StoreBounds(*[values[None] for values in limits]).over(steps)


class GridBatteries(Component):
    """`storage.u` is the power taken from the grid, `discharge` the part given, `x` the energy."""

    def injections(self) -> list[Injection]:
        buses = [unit.bus for unit in self.system.storage]
        return [Injection("storage.u", "storage_mw", range(len(buses)), buses, -1.0)]

    def build(self, plan: Any) -> None:
        stores = self.system.stores
        plan.storage = block = pyo.Block(concrete=True)
        block.batteries = indices(range(len(self.system.storage)))
        block.time = pyo.Set(initialize=list(plan.steps))
        cells = (block.batteries, block.time)
        block.initial = mutable(block.batteries)
        block.floor = mutable(*cells)
        block.most_charge = mutable(*cells)
        block.most_discharge = mutable(*cells)
        block.u = pyo.Var(*cells)
        block.discharge = pyo.Var(*cells, bounds=lambda b, s, k: (0, b.most_discharge[s, k]))
        block.x = pyo.Var(*cells, bounds=lambda b, s, k: (b.floor[s, k], stores.energy_mwh.item(s)))
        block.charge = pyo.Constraint(
            *cells, rule=lambda b, s, k: (0, b.u[s, k] + b.discharge[s, k], b.most_charge[s, k])
        )

        def dynamics(b: Any, s: int, k: int) -> Any:
            before = b.x[s, k - 1] if k else b.initial[s]
            charged = stores.charged_h.item(s) * b.u[s, k]
            lost = (stores.spent_h - stores.charged_h).item(s) * b.discharge[s, k]
            return b.x[s, k] - before - charged + lost == 0

        block.dynamics = pyo.Constraint(*cells, rule=dynamics)

    def ties(self, plan: Any, k: int) -> Terms:
        return [
            (plan.storage.discharge[s, k], _DISCHARGE_PENALTY / unit.efficiency)
            for s, unit in enumerate(self.system.storage)
        ]

    def first_stage(self, plan: Any) -> list[Any]:
        block = plan.storage
        return [each[s, 0] for each in (block.u, block.discharge) for s in block.batteries]

    def carried(self, plan: Any) -> list[Carried]:
        if not self.system.storage:
            return []
        first_mwh = self.system.stores.initial_mwh
        price = np.full(len(first_mwh), SHORTFALL_MARKUP * self.system.shed_cost)
        refilled = Aim(first_mwh, price, 0 * price)
        return [Carried("stored_mwh", plan.storage.x, plan.storage.dynamics, refilled)]

    def also_read(self) -> dict[str, Sequence[int]]:
        return {"storage.discharge": range(len(self.system.storage))}

    def initial_state(self) -> State:
        return {"stored_mwh": self.system.stores.initial_mwh}

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        system = self.system
        if not system.storage:
            return
        block = plan.storage
        most_mw = np.tile(system.stores.power_mw, (system.window, 1))
        most_mw[system.steps - present.step :] = 0.0  # so the last step holds the period's end
        one_way = np.zeros(most_mw.shape)
        if present.one_way is not None:
            one_way[0] = present.one_way
        send(block.initial, present.state["stored_mwh"])
        send(block.most_charge, most_mw * (one_way >= 0))
        send(block.most_discharge, most_mw * (one_way <= 0))
        floor_mwh = np.zeros(most_mw.shape)
        if not self.scope.is_day_ahead:
            floor_mwh[-1] = self._floor_mwh(present)
        send(block.floor, floor_mwh)

    def _floor_mwh(self, present: Present) -> Floats:
        """A window must end where the store can still get back to its first energy in time."""
        system = self.system
        stores = system.stores
        seen = min(system.window, system.steps - present.step)
        a_step_mwh = stores.power_mw * stores.charged_h
        afterwards_mwh = a_step_mwh * (system.steps - present.step - seen)
        by_load = _REFILL_LOAD_SHARE * system.mean_load_mw / stores.power_mw.sum()
        needed_mwh = stores.initial_mwh - min(_REFILL_POWER_SHARE, by_load) * afterwards_mwh
        if (aim := present.aims.get("stored_mwh")) is not None:
            needed_mwh = within(aim.target_mwh, stores.initial_mwh - afterwards_mwh, needed_mwh)
        # A plan that ends at full power leaves no room for the solver's rounding in earlier steps.
        return within(needed_mwh, 0, present.state["stored_mwh"] + seen * a_step_mwh)

    def records(self) -> dict[str, Any]:
        stores = len(self.system.storage)
        return {name: self._zeros(stores) for name in ("storage_mw", "stored_mwh") if stores}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        if done.storage_mw is None or done.stored_mwh is None:
            return {}
        stores = self.system.stores
        power_mw = decision["storage.u"][0]
        stored_mwh = stores.after_mwh(present.state["stored_mwh"], power_mw)
        done.storage_mw[present.step] = power_mw
        done.stored_mwh[present.step] = within(stored_mwh, 0, stores.energy_mwh)
        return {"stored_mwh": done.stored_mwh[present.step]}


def without_burning(plan: Decision, present: Present) -> Floats | None:
    """A new `one_way`, if the plan has a store charge and discharge at once in the present step.

    The LP does that to lose power where the price is negative. No real store can.
    """
    power_mw = plan["storage.u"][0]
    discharge_mw = plan["storage.discharge"][0]
    earlier = np.zeros(len(power_mw)) if present.one_way is None else present.one_way
    burns = (np.minimum(discharge_mw, power_mw + discharge_mw) > FLOW_SLACK_MW) & (earlier == 0)
    if not burns.any():
        return None
    return np.where(burns, np.where(power_mw < 0, -1.0, 1.0), earlier)
