"""The fleets' batteries, by the rows of the public block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import Battery, InputError, WeatherBattery
from esbm_grid.adapters.inputs import battery_list
from esbm_grid.adapters.pyomo_rows import block_of
from esbm_grid.base.arrays import Bools, Floats
from esbm_grid.base.tolerances import ROUNDING
from esbm_grid.model.bounds import StoreBounds
from esbm_grid.model.weather_battery import initial_of

from ..parameters import Sender
from ..window import Decision, Delivered, Present, State
from .base import Component, Injection, Terms, indices, require_bus, within

if TYPE_CHECKING:
    from ..schedule import Schedule

#: Given one step's instructions, returns the power delivered and the real states after it.
Plant = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class FleetStorage:
    """The virtual batteries of one fleet. For a lithium battery, see `GridStorage`.

    Parameters
    ----------
    name : str
        Its label in the results.
    bus : int
        Its position in the network's buses, from `Network.bus`.
    batteries : Battery, Bank or list of batteries
        Those with weather must cover the whole period.
    cost_per_mwh : float
        What the fleet is paid for each MWh that it draws below its baseline.

    Examples
    --------
    >>> len(FleetStorage("town", 5, Battery(4, 2, 1, 0.25)).batteries)
    1
    """

    name: str
    bus: int
    batteries: Sequence[Battery | WeatherBattery]
    cost_per_mwh: float = 0.0

    def __post_init__(self) -> None:
        units = battery_list(self.batteries)
        if not hasattr(self.batteries, "__len__"):
            object.__setattr__(self, "batteries", units)
        if not 0 <= self.cost_per_mwh < np.inf:
            raise InputError(f"fleet '{self.name}': give a cost_per_mwh of at least 0.")


def all_batteries(storages: Sequence[FleetStorage]) -> list[Battery | WeatherBattery]:
    return [battery for storage in storages for battery in storage.batteries]


def battery_buses(storages: Sequence[FleetStorage]) -> list[int]:
    return [storage.bus for storage in storages for _ in storage.batteries]


def fleet_members(storages: Sequence[FleetStorage]) -> Floats:
    """Batteries × fleets: 1 where a battery is the fleet's."""
    sizes = [len(storage.batteries) for storage in storages]
    return np.repeat(np.eye(len(storages)), np.array(sizes, dtype=int), axis=0)


def fleet_power(plan: Any, members: Floats, f: int, k: int) -> Any:
    """What all batteries of fleet `f` draw in step `k` of a plan."""
    return pyo.quicksum(plan.tcl.u[b, k] for b in np.flatnonzero(members[:, f]).tolist())


def check_fleets(storages: Sequence[FleetStorage], buses: int) -> None:
    if not isinstance(storages, Sequence) or not all(isinstance(s, FleetStorage) for s in storages):
        raise InputError("give the fleets as a list: [FleetStorage(name, bus, batteries)].")
    for storage in storages:
        require_bus(f"fleet '{storage.name}'", storage.bus, buses)


class Fleets(Component):
    """`tcl`, whose limits are mutable under weather and in a closed loop."""

    def injections(self) -> list[Injection]:
        buses = battery_buses(self.scope.storages)
        return [Injection("tcl.u", "battery_mw", range(len(buses)), buses, -1.0)]

    def build(self, plan: Any) -> None:
        scope = self.scope
        at_rest = [0.0] * len(scope.batteries)
        first_bounds = scope.bounds[: self.system.window]
        plan.tcl = tcl = block_of(first_bounds, list(plan.steps), at_rest, scope.bounds_change)

        # What the fleets that ask a price draw below their baseline.
        tcl.paid = indices(f for f, each in enumerate(scope.storages) if each.cost_per_mwh)
        members = fleet_members(scope.storages)
        tcl.shed = pyo.Var(tcl.paid, plan.steps, bounds=(0, None))
        tcl.shedding = pyo.Constraint(
            tcl.paid,
            plan.steps,
            rule=lambda b, f, k: fleet_power(plan, members, f, k) + b.shed[f, k] >= 0,
        )

    def costs(self, plan: Any, k: int) -> Terms:
        return [(plan.tcl.shed[f, k], self.scope.storages[f].cost_per_mwh) for f in plan.tcl.paid]

    def first_stage(self, plan: Any) -> list[Any]:
        return [plan.tcl.u[b, 0] for b in plan.tcl.batteries]

    def initial_state(self) -> State:
        return {"state_mwh": initial_of(self.scope.batteries)}

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        scope = self.scope
        delivered = present.delivered
        start_mwh = present.state["state_mwh"] if delivered is None else delivered.reached_mwh
        send(plan.tcl.initial, start_mwh)
        if not scope.bounds_change:
            return
        bounds = scope.bounds[scope.steps_from(present.step)]
        bounds.gamma[self.system.steps - present.step :] = 0.0  # past the end, no power is forced
        if delivered is not None:
            _mark_first_step_done(bounds, delivered)
        for name, values in bounds.by_name().items():
            send(plan.tcl.component(name), values)

    def records(self) -> dict[str, Any]:
        names = ("instructed_mw", "battery_mw", "start_mwh", "state_mwh")
        empty = {name: self._zeros(len(self.scope.batteries)) for name in names}
        return empty | {"closed_loop": self.scope.closed}

    @cached_property
    def _has_rule(self) -> Bools:
        return np.array([b.certificate.kind in ("causal", "tested") for b in self.scope.batteries])

    def instruct(
        self, present: Present, decision: Decision, done: Schedule, plant: Plant | None
    ) -> Delivered | None:
        """Give the batteries the plan's first step. Returns what they did, if that differs."""
        if not self.scope.batteries:
            return None
        step = present.step
        limits = self.scope.bounds
        start_mwh = present.state["state_mwh"]

        # Clipping removes the solver's rounding; anything larger would fail the audit's balance.
        power_mw = within(decision["tcl.u"][0], *limits.power_range(step, start_mwh))
        decayed_mwh = limits.gamma[step] * start_mwh
        state_mwh = decayed_mwh + limits.delta[step] * power_mw
        if plant is not None:
            drawn_mw, measured_mwh = plant(power_mw)
            allowed_mw = within(drawn_mw, -limits.down[step], limits.up[step])
            by_rule_mwh = decayed_mwh + limits.delta[step] * allowed_mw
            state_mwh = np.where(self._has_rule, by_rule_mwh, measured_mwh)
        state_mwh = within(state_mwh, limits.low[step], limits.high[step])
        done.instructed_mw[step] = done.battery_mw[step] = power_mw
        done.start_mwh[step] = start_mwh
        done.state_mwh[step] = state_mwh
        if plant is None or np.allclose(drawn_mw, power_mw, rtol=0, atol=ROUNDING):
            return None
        done.battery_mw[step] = drawn_mw
        return Delivered(drawn_mw, state_mwh, decision)

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        return {"state_mwh": done.state_mwh[present.step]}

    def cost(self, done: Schedule) -> float:
        prices = np.array([storage.cost_per_mwh for storage in self.scope.storages])
        return float((np.maximum(-done.fleet_mw, 0) @ prices).sum()) * self.system.step_h


def _mark_first_step_done(bounds: StoreBounds, delivered: Delivered) -> None:
    """The first step becomes X = 1·start + 0·U, with U where the devices were."""
    done: dict[str, Any] = {
        "up": delivered.power_mw,
        "down": -delivered.power_mw,
        "low": delivered.reached_mwh,
        "high": delivered.reached_mwh,
        "gamma": 1,
    }
    for name, values in bounds.by_name().items():
        values[0] = done.get(name, 0.0)
