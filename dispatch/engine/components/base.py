"""What every component is told, and what it can tell the engine."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats, Ints
from esbm_grid.base.tolerances import AUDIT_SLACK
from esbm_grid.model.bounds import StoreBounds, bounds_of
from esbm_grid.model.weather_battery import AnyBattery, period_of

from ..parameters import Sender
from ..window import Aim, Decision, Present, State

if TYPE_CHECKING:
    from ..schedule import Schedule
    from ..system import System
    from .fleets import FleetStorage

#: Variables, each with its cost in $/MWh.
Terms = list[tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Scope:
    """What one model is of."""

    system: System
    storages: Sequence[FleetStorage] = ()
    #: Whether real devices follow the fleets' instructions, and may leave their bounds.
    closed: bool = False
    #: For a model of the day ahead: the fleets' bounds at its own, longer steps.
    day_ahead_bounds: StoreBounds | None = None

    @property
    def is_day_ahead(self) -> bool:
        return self.day_ahead_bounds is not None

    @cached_property
    def batteries(self) -> list[AnyBattery]:
        return [battery for storage in self.storages for battery in storage.batteries]

    @cached_property
    def bounds(self) -> StoreBounds:
        """Every battery's limits in every step of the period."""
        if self.day_ahead_bounds is not None:
            return self.day_ahead_bounds
        return bounds_of(self.batteries, self.system.step_minutes, self.system.steps)

    @cached_property
    def bounds_change(self) -> bool:
        """Whether the batteries' limits differ from one window to the next."""
        return self.closed or bool(period_of(self.batteries))

    @cached_property
    def _step_numbers(self) -> Ints:
        system = self.system
        return np.minimum(np.arange(system.steps + system.window), system.steps - 1)

    def steps_from(self, step: int) -> Ints:
        """The steps of a window. Those past the period's end repeat the last, with no weight."""
        return self._step_numbers[step : step + self.system.window]


@dataclass(frozen=True, eq=False)
class Injection:
    """Power that some things put into the network, or with a `sign` of −1 take from it.

    The balance, the lines, the outages, the prices and the audit all go by these.
    """

    #: The path in the plan of a variable over things and steps.
    variable: str
    #: The attribute of `Schedule` that holds it, as steps × things.
    record: str
    things: Sequence[int]
    buses: Sequence[int]
    sign: float


@dataclass(frozen=True, eq=False)
class Carried:
    """States in MWh that outlast a window, and that the day-ahead plan therefore steers."""

    #: Their name in `State`.
    name: str
    #: A variable over things and steps, and the rows that carry it from step to step.
    variable: Any
    dynamics: Any
    #: Where the day-ahead plan is to leave them.
    at_the_end: Aim
    #: Steps × things: the share that a step keeps, if they decay.
    kept: Floats | None = None


class Component:
    """One kind of thing: its variables and rows, its data, its state, its record and its cost.

    Step k = 0 of a plan is the present. All that changes between windows is a mutable parameter.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.system = scope.system

    @staticmethod
    def is_needed(scope: Scope) -> bool:
        return True

    def injections(self) -> list[Injection]:
        return []

    def build(self, plan: Any) -> None:
        """Add the variables and rows that an extension may use."""

    def finish(self, plan: Any) -> None:
        """Add what depends on the extension."""

    def costs(self, plan: Any, k: int) -> Terms:
        """The real costs of step `k` that are linear."""
        return []

    def ties(self, plan: Any, k: int) -> Terms:
        """The costs of step `k` that only break ties. Prices are free of them."""
        return []

    def other_costs(self, plan: Any) -> Any:
        """The rest of the window's cost, in $/h summed over its steps."""
        return 0

    def first_stage(self, plan: Any) -> list[Any]:
        """The present step's variables that bind later ones, and that all wind paths share."""
        return []

    def carried(self, plan: Any) -> list[Carried]:
        return []

    def also_read(self) -> dict[str, Sequence[int]]:
        """Variables that a `Decision` holds beside the injections: each path with its things."""
        return {}

    def read_now(self, plan: Any) -> dict[str, list[Any]]:
        """The variables of `Decision.now`."""
        return {}

    def initial_state(self) -> State:
        return {}

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        """Give the parameters their values for a window."""

    def records(self) -> dict[str, Any]:
        """Its fields of an empty `Schedule`."""
        return {}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        """Record the present step, and return the state that it leaves."""
        return {}

    def cost(self, done: Schedule) -> float:
        """What the whole period cost, in $."""
        return 0.0

    def _zeros(self, *shape: int) -> Floats:
        """An empty record. Rows that stay untouched take no memory."""
        return np.zeros((self.system.steps, *shape))


def indices(chosen: Iterable[Any]) -> Any:
    return pyo.Set(initialize=[int(at) for at in chosen], dimen=1)


def within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """`np.clip`, at a fraction of its cost for a few numbers."""
    return np.minimum(np.maximum(values, low), high)


def without_rounding(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """`within`, as far as a solver's rounding goes. The audit must see anything larger."""
    return within(within(values, low, high), values - AUDIT_SLACK, values + AUDIT_SLACK)


def require_bus(owner: str, bus: Any, buses: int) -> None:
    if isinstance(bus, bool) or not isinstance(bus, int | np.integer) or not 0 <= bus < buses:
        raise InputError(
            f"{owner} needs its bus from Network.bus: {bus!r} is no position from 0 to {buses - 1}."
        )
