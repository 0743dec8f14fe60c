"""Reserve: what each holder can give, and the requirement that they share.

Only the present step's reserve is carried out, and it binds the stores for as long as a call would
last. So a window also holds the calls that began before it, at negative steps. A later step's call
may outlast the window, and is then checked as far as the window sees.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import InputError
from esbm_grid.adapters.pyomo_rows import add_reserve
from esbm_grid.base.arrays import Floats, finite_floats
from esbm_grid.base.errors import require_positive
from esbm_grid.base.tolerances import INSTRUCTION_SLACK
from esbm_grid.model.bounds import StoreBounds
from esbm_grid.model.reserve import stored_by_call

from ..parameters import UNLIMITED_MW, Sender, as_table, mutable
from ..window import Decision, Present, State
from .base import Component, Scope, Terms
from .generators import past_ramp

if TYPE_CHECKING:
    from ..schedule import Schedule
    from ..system import System

#: The grid's two directions of reserve, each with what a store then does with its load.
DIRECTIONS = {"up": "shed", "down": "add"}
#: And with the sign of the supply that is called.
SUPPLY_SIGNS = {"up": 1, "down": -1}

_LONGEST_CALL_MINUTES = 7 * 1440
# Reserve that costs nothing either way is held by generators, then grid storage, then fleets.
_STORAGE_PENALTY = 1e-4
_FLEET_PENALTY = 2e-4
_BREAKING_MARKUP = 1.01  # so that a promised reserve is not given up for an equal one later


@dataclass(frozen=True, eq=False)
class Reserves:
    """The reserve that generators, grid storage and fleets must hold between them.

    Parameters
    ----------
    up_mw, down_mw : float or array
        The MW of more supply, and of less, that can be called in each step.
    minutes : float
        How long a call lasts, rounded up to whole steps.
    response_minutes : float, optional
        How long a generator may ramp to answer a call. By default, one step.
    shortfall_cost : float
        $ for each MW that is not held for an hour.

    Examples
    --------
    >>> Reserves(up_mw=30).required_mw(2).tolist()
    [[30.0, 0.0], [30.0, 0.0]]
    """

    up_mw: Floats | float = 0.0
    down_mw: Floats | float = 0.0
    minutes: float = 60
    response_minutes: float | None = None
    shortfall_cost: float = 1000.0

    def __post_init__(self) -> None:
        require_positive("the reserves' minutes", self.minutes)
        if self.minutes > _LONGEST_CALL_MINUTES:
            raise InputError(
                f"the reserves' minutes are {self.minutes:g}, and a call may last a week at most. "
                "Lower them."
            )
        require_positive("the reserves' shortfall_cost", self.shortfall_cost)
        if self.response_minutes is not None:
            require_positive("the reserves' response_minutes", self.response_minutes)

    def required_mw(self, steps: int) -> Floats:
        """The requirement in so many `steps`, with a column for up and one for down."""
        columns = []
        for name in ("up_mw", "down_mw"):
            values = finite_floats(name, getattr(self, name))
            if values.shape not in ((), (steps,)) or (values < 0).any():
                raise InputError(
                    f"the reserves' {name} needs one number of at least 0, or {steps}."
                )
            columns.append(np.broadcast_to(values, steps))
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class HeldReserve:
    """Who held the reserve. Each array is steps × (up, down), and then one entry a holder.

    `store_mw` has the grid batteries, and then the fleets'. A store held its reserve on top of
    the schedule that it really had. One that was forced to break it counts in `shortfall_mw`.
    """

    generator_mw: Floats
    store_mw: Floats
    shortfall_mw: Floats
    grid_batteries: int
    price_per_mwh: Floats | None = None

    @property
    def storage_mw(self) -> Floats:
        return self.store_mw[..., : self.grid_batteries]

    @property
    def battery_mw(self) -> Floats:
        return self.store_mw[..., self.grid_batteries :]


class Reserve(Component):
    """`reserve[way, g, k]` is a generator's. The stores' blocks have `u_shed` and `u_add`."""

    @staticmethod
    def is_needed(scope: Scope) -> bool:
        return bool(scope.system.reserve_directions)

    @cached_property
    def _stores(self) -> int:
        return len(self.system.storage) + len(self.scope.batteries)

    @cached_property
    def _call_steps(self) -> int:
        """Only stores are bound for as long as a call lasts."""
        return self.system.call_steps if self._stores else 1

    @cached_property
    def _starts(self) -> range:
        """The steps at which the calls begin that reach into a window."""
        return range(1 - self._call_steps, self.system.window)

    def build(self, plan: Any) -> None:
        if self._stores and not self.scope.is_day_ahead:
            self.system.require_calls_in_sight()
        self._add_generators(plan)
        self._add_stores(plan)

        # The requirement. What nobody holds is short, at a price.
        plan.reserve_required = mutable(plan.directions, plan.steps)
        plan.reserve_short = pyo.Var(plan.directions, plan.steps, bounds=(0, None))

        def balance(p: Any, way: str, k: int) -> Any:
            held = [*(p.reserve[way, g, k] for g in p.generators), *all_stores_reserve(p, way, k)]
            return pyo.quicksum(held) + p.reserve_short[way, k] == p.reserve_required[way, k]

        plan.reserve_balance = pyo.Constraint(plan.directions, plan.steps, rule=balance)

    def _add_generators(self, plan: Any) -> None:
        """A generator holds what its limits allow, and what its schedule leaves of its ramp."""
        system = self.system
        status = plan.unit_status
        least_mw, most_mw = system.output_limits_mw
        cells = (plan.directions, plan.generators, plan.steps)

        def in_reach(_: Any, way: str, g: int, k: int) -> Any:
            response_mw = system.response_mw.item(g)
            if status.switched(g) and not status.decides:
                return 0, min(response_mw, UNLIMITED_MW) * status.on(plan, g, k)
            return 0, response_mw

        def within_limits(p: Any, way: str, g: int, k: int) -> Any:
            sign = SUPPLY_SIGNS[way]
            if math.isinf((most_mw if sign > 0 else least_mw).item(g)):
                return pyo.Constraint.Skip
            limit_mw = status.limits_mw(p, g, k)[sign > 0]
            return sign * p.output[g, k] + p.reserve[way, g, k] - sign * limit_mw <= 0

        def within_ramp(p: Any, way: str, g: int, k: int) -> Any:
            if math.isinf(system.ramp_mw.item(g)) or least_mw.item(g) == most_mw.item(g) == 0:
                return pyo.Constraint.Skip
            a_step_mw = system.step_minutes / system.response_minutes * p.reserve[way, g, k]
            return past_ramp(p, g, k, SUPPLY_SIGNS[way]) + a_step_mw <= 0

        plan.reserve = pyo.Var(*cells, bounds=in_reach)
        plan.reserve_limit = pyo.Constraint(*cells, rule=within_limits)
        plan.reserve_ramp = pyo.Constraint(*cells, rule=within_ramp)

    def _add_stores(self, plan: Any) -> None:
        """Fleets and grid batteries hold reserve by the rows of the public block."""
        tcl = plan.tcl
        starts = self._starts
        bounds = self.scope.bounds[: self.system.window]
        if self.scope.bounds_change:
            tcl.stored_h = mutable(tcl.batteries, starts, range(self._call_steps))
            stored_h = as_table(tcl.stored_h)
            bounds = StoreBounds(*[as_table(tcl.component(name)) for name in bounds.by_name()])
        else:
            stored_h = stored_by_call(bounds[:1].over(len(starts)), self._call_steps)
        of_storage = self.system.stores.for_calls(len(starts))
        holders = [
            (tcl, bounds, stored_h),
            (plan.storage, of_storage, stored_by_call(of_storage, self._call_steps)),
        ]
        for (block, limits, moved_h), way in itertools.product(holders, plan.directions):
            most_mw = mutable(block.batteries, starts)
            block.add_component(f"most_{way}", most_mw)
            add_reserve(block, DIRECTIONS[way], limits, moved_h, as_table(most_mw))

    @property
    def _shortfall_cost(self) -> float:
        assert self.system.reserves is not None
        return self.system.reserves.shortfall_cost

    def costs(self, plan: Any, k: int) -> Terms:
        return [(plan.reserve_short[way, k], self._shortfall_cost) for way in plan.directions]

    def ties(self, plan: Any, k: int) -> Terms:
        return [
            (held, penalty)
            for way in plan.directions
            for block, penalty in ((plan.storage, _STORAGE_PENALTY), (plan.tcl, _FLEET_PENALTY))
            for held in stores_reserve(block, way, k)
        ]

    def other_costs(self, plan: Any) -> Any:
        """A store that breaks an earlier step's reserve causes a shortfall there."""
        calls = itertools.product(plan.directions, range(self._starts[0], 0))
        kept = pyo.quicksum(held for call in calls for held in all_stores_reserve(plan, *call))
        return -_BREAKING_MARKUP * self._shortfall_cost * kept

    def first_stage(self, plan: Any) -> list[Any]:
        """Each store's reserve from the steps before the window and the present, oldest first."""
        calls = itertools.product(plan.directions, range(self._starts[0], 1))
        return [held for call in calls for held in all_stores_reserve(plan, *call)]

    def read_now(self, plan: Any) -> dict[str, list[Any]]:
        of_units = [plan.reserve[way, g, 0] for way in plan.directions for g in plan.generators]
        return {"generator_reserve": of_units, "store_reserve": self.first_stage(plan)}

    def _by_direction(self, held_mw: Floats) -> Floats:
        columns = self.system.reserve_columns
        both_mw = np.zeros((len(DIRECTIONS), len(held_mw) // len(columns)))
        both_mw[columns] = np.maximum(held_mw, 0).reshape(len(columns), both_mw.shape[1])
        return both_mw

    def _running_mw(self, decision: Decision) -> Floats:
        """The stores' reserve in all running calls, oldest first: calls × (up, down) × stores."""
        held_mw = self._by_direction(decision.now["store_reserve"])
        return held_mw.reshape(len(DIRECTIONS), self._call_steps, self._stores).swapaxes(0, 1)

    def initial_state(self) -> State:
        """Earlier steps × (up, down) × stores, with the grid batteries before the fleets'."""
        return {"promised_mw": np.zeros((self._call_steps - 1, len(DIRECTIONS), self._stores))}

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        system = self.system
        steps = present.step + np.array(self._starts)
        earlier = self._call_steps - 1
        grid = len(system.storage)
        required_mw = system.reserve_mw[self.scope.steps_from(present.step)]

        # Starts × directions × stores. An earlier step's reserve can only be kept, or broken.
        most_mw = np.zeros((len(steps), len(DIRECTIONS), self._stores))
        most_mw[steps + self._call_steps <= system.steps] = UNLIMITED_MW
        most_mw[:earlier] = present.state["promised_mw"]
        if present.delivered is not None:  # the fleets' step is over, and their reserve stands
            credited_mw = self._running_mw(present.delivered.planned)[-1, :, grid:].sum(axis=1)
            required_mw[0] = np.maximum(required_mw[0] - credited_mw, 0)
            most_mw[: earlier + 1, :, grid:] = 0.0
        for way, column in zip(system.reserve_directions, system.reserve_columns, strict=True):
            send(plan.storage.component(f"most_{way}"), most_mw[:, column, :grid])
            send(plan.tcl.component(f"most_{way}"), most_mw[:, column, grid:])
        send(plan.reserve_required, required_mw[:, system.reserve_columns])
        if self.scope.bounds_change:
            in_reach = self.scope.bounds[steps.clip(0, system.steps - 1)]
            send(plan.tcl.stored_h, stored_by_call(in_reach, self._call_steps))

    def records(self) -> dict[str, Any]:
        ways = len(DIRECTIONS)
        of_units = self._zeros(ways, len(self.system.generators))
        of_stores = self._zeros(ways, self._stores)
        grid = len(self.system.storage)
        return {"reserve": HeldReserve(of_units, of_stores, self._zeros(ways), grid)}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        held = done.reserve
        assert held is not None
        running_mw = self._running_mw(decision)
        if present.delivered is not None:
            fleets = slice(held.grid_batteries, None)
            running_mw[..., fleets] = self._running_mw(present.delivered.planned)[..., fleets]
        held.generator_mw[present.step] = self._by_direction(decision.now["generator_reserve"])
        calls = slice(max(present.step + 1 - self._call_steps, 0), present.step + 1)
        held.store_mw[calls] = running_mw[-present.step - 1 :]
        held_mw = held.generator_mw[calls].sum(axis=2) + held.store_mw[calls].sum(axis=2)
        short_mw = self.system.reserve_mw[calls] - held_mw
        held.shortfall_mw[calls] = np.where(short_mw > INSTRUCTION_SLACK, short_mw, 0.0)
        return {"promised_mw": running_mw[1:]}

    def cost(self, done: Schedule) -> float:
        return self._shortfall_cost * done.reserve_shortfall_mwh


def stores_reserve(block: Any, way: str, k: int) -> list[Any]:
    """What each store of `plan.tcl` or `plan.storage` holds from step `k`."""
    held = block.component(f"u_{DIRECTIONS[way]}")
    return [held[store, k] for store in block.batteries]


def all_stores_reserve(plan: Any, way: str, k: int) -> list[Any]:
    """The same for the grid batteries, and then the fleets'."""
    return [*stores_reserve(plan.storage, way, k), *stores_reserve(plan.tcl, way, k)]


def called_flows(system: System, factors: Floats, buses: list[int]) -> Floats:
    """Lines × holders: the flow for each MW of upward reserve, which is drawn like the load."""
    return np.asarray((factors @ system.load_share)[:, None] - factors[:, buses])
