"""Grid storage and the reserve requirement, as a `System` is given them, and the reserve held."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats, finite_floats
from esbm_grid.base.errors import require_positive
from esbm_grid.model.bounds import StoreBounds

#: The grid's two directions of reserve, each with what a store then does with its load.
DIRECTIONS = {"up": "shed", "down": "add"}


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
