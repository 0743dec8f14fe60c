"""What a dispatch returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from esbm_grid import Fleet
from esbm_grid.base.arrays import Bools, Floats

from .components import Component, Scope, components_of
from .components.fleets import FleetStorage, fleet_members
from .components.generators import start_cost
from .components.own import Own, OwnThings
from .components.reserve import HeldReserve

if TYPE_CHECKING:
    from ..casefile.feeders import Feeder
    from .system import System


@dataclass(frozen=True, eq=False)
class FeederLoad:
    """What a study's fleet drew on its feeder, as steps × the fleet's buses."""

    name: str
    feeder: Feeder
    fleet: Fleet
    load_mw: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The steps carried out. Every array has one row a step.

    Batteries stand in the order of `storages`. `start_mwh` and `state_mwh` are their states
    before and after a step. `instructed_mw` differs from `battery_mw` only in `closed_loop`.
    `planned_shed_mw` is the most that is shed in a later step on any path of the uncertainty set.
    `generation_mw`, `wind_mw`, `shed_mw` and `spill_mw` have one column for each generator, plant,
    bus and generator of the `system`. `dc_line_mw` is what each DC line takes in.
    In a study, `feeders` holds what the devices drew on their feeders.
    `price_per_mwh` (steps × buses) is the marginal cost of load in each step as it was planned.
    At a kink it lies between the last MWh's and the next one's.
    With integer variables it is that of the LP in which they are fixed. It is None if the solver
    gives no duals.
    `storage_mw` is what each grid battery takes from the grid, and `stored_mwh` what it then holds.
    `reserve` says who held the reserve, and at what price. In a neutral dispatch, `value_per_mwh`
    (steps × fleets) is the day's median price, at which any net energy that is left counts.
    `own` holds the things and costs that an extension added.

    Examples
    --------
    >>> from esbm_dispatch import check_case, dispatch
    >>> dispatch(check_case("letter", {"time.steps": 3}).system).generation_mw.shape
    (3, 3)
    """

    system: System
    storages: Sequence[FleetStorage]
    generation_mw: Floats
    wind_mw: Floats
    instructed_mw: Floats
    battery_mw: Floats
    start_mwh: Floats
    state_mwh: Floats
    shed_mw: Floats
    spill_mw: Floats
    planned_shed_mw: Floats
    closed_loop: bool = False
    dc_line_mw: Floats | None = None
    feeders: Sequence[FeederLoad] = ()
    price_per_mwh: Floats | None = None
    storage_mw: Floats | None = None
    stored_mwh: Floats | None = None
    reserve: HeldReserve | None = None
    value_per_mwh: Floats | None = None
    own: OwnThings | None = None

    @property
    def fleet_mw(self) -> Floats:
        """`battery_mw`, as steps × fleets."""
        return self.battery_mw @ fleet_members(self.storages)

    @property
    def fleet_price_per_mwh(self) -> Floats | None:
        """Steps × fleets: each one's price, within the range of the generators' marginal costs.

        Nobody would buy energy back while load is shed, or reserve is short.
        """
        if self.price_per_mwh is None:
            return None
        buses = [storage.bus for storage in self.storages]
        return self.price_per_mwh[:, buses].clip(*self.system.marginal_costs)

    @property
    def dc_received_mw(self) -> Floats | None:
        """What each DC line gives out."""
        if self.dc_line_mw is None:
            return None
        lines = self.system.network.dc_lines
        kept, loss_mw = np.array([[line.kept, line.loss_mw] for line in lines]).T
        return np.asarray(kept * self.dc_line_mw - loss_mw)

    @property
    def untaken_mw(self) -> Floats:
        """In each step, what the grid could not take of the plants that must be taken."""
        plants = self.system.must_take
        return np.asarray((self.system.wind_mw[:, plants] - self.wind_mw[:, plants]).sum(axis=1))

    @property
    def net_cost(self) -> float | None:
        """`cost`, with the fleets' net energy bought back or sold.

        It is priced at `value_per_mwh`, or else at the mean of `fleet_price_per_mwh`. Without
        prices, there is none.
        """
        if not self.battery_mw.any():
            return self.cost
        value_per_mwh = self.value_per_mwh
        if value_per_mwh is None:
            if (prices := self.fleet_price_per_mwh) is None:
                return None
            value_per_mwh = prices.mean(axis=0)
        return self.cost - float((value_per_mwh * self.fleet_mw).sum()) * self.system.step_h

    def reserve_earnings_of(self, held_mw: Floats) -> float | None:
        """What `held_mw`, as steps × (up, down), earns at the reserve's prices."""
        if self.reserve is None or self.reserve.price_per_mwh is None:
            return None
        return float((self.reserve.price_per_mwh * held_mw).sum()) * self.system.step_h

    @property
    def reserve_earnings(self) -> dict[str, float | None]:
        """For each fleet by name, what the reserve that it held earns, in $."""
        if self.reserve is None:
            return {}
        held_mw = self.reserve.battery_mw @ fleet_members(self.storages)
        return {
            storage.name: self.reserve_earnings_of(held_mw[..., at])
            for at, storage in enumerate(self.storages)
        }

    def earnings_of(self, bus: int, power_mw: Floats) -> float | None:
        """What drawing `power_mw` above its baseline earns a fleet at a `bus`, at the prices."""
        if self.price_per_mwh is None:
            return None
        return -float(self.price_per_mwh[:, bus] @ power_mw) * self.system.step_h + 0.0

    @property
    def earnings(self) -> dict[str, float | None]:
        """For each storage by name, what its batteries earn at their bus's prices, in $."""
        pairs = zip(self.storages, self.fleet_mw.T, strict=True)
        return {each.name: self.earnings_of(each.bus, power_mw) for each, power_mw in pairs}

    @property
    def wind_utilization(self) -> float | None:
        """η_w: wind energy used over wind energy available. None without wind."""
        return self._utilization(self.system.wind)

    @property
    def solar_utilization(self) -> float | None:
        """The same for the solar plants."""
        return self._utilization(self.system.solar)

    def _utilization(self, farms: Bools) -> float | None:
        available = float(self.system.wind_mw[:, farms].sum())
        return min(float(self.wind_mw[:, farms].sum()) / available, 1.0) if available else None

    @property
    def shed_mwh(self) -> float:
        return float(self.shed_mw.sum()) * self.system.step_h

    @property
    def spill_mwh(self) -> float:
        return float(self.spill_mw.sum() + self.untaken_mw.sum()) * self.system.step_h

    @property
    def reserve_shortfall_mwh(self) -> float:
        """The reserve that nobody held, times the step."""
        short_mw = 0.0 if self.reserve is None else float(self.reserve.shortfall_mw.sum())
        return short_mw * self.system.step_h

    @property
    def start_cost(self) -> float:
        """The part of `cost` that the commitment's starts make up."""
        return start_cost(self.system)

    @property
    def cost(self) -> float:
        """Generation, starts and penalties in $, free of the terms that break ties."""
        return sum(component.cost(self) for component in self._components())

    def _components(self) -> list[Component]:
        scope = Scope(self.system, self.storages)
        own = [] if self.own is None else [Own(scope, self.own.buses)]
        return [*components_of(scope), *own]

    def consumption_mw(self, steps: slice = slice(None)) -> Floats:
        """Net consumption in `steps`, as steps × buses."""
        net_mw = self.system.given_mw(steps)
        for component in self._components():
            for each in component.injections():
                if each.buses:
                    power_mw = attrgetter(each.record)(self)[steps, each.things]
                    np.add.at(net_mw.T, np.array(each.buses), -each.sign * power_mw.T)
        return net_mw

    def flows_mw(self, steps: slice = slice(None)) -> Floats:
        """Flows in `steps`, as steps × branches."""
        return self.system.network.flows_mw(self.consumption_mw(steps))

    def __repr__(self) -> str:
        eta = "" if self.wind_utilization is None else f", η_w {self.wind_utilization:.1%}"
        return f"Schedule of {self.system.steps} step(s), cost ${self.cost:,.0f}{eta}"

    def blocks(self) -> list[slice]:
        """The steps in runs short enough to hold all their flows in memory."""
        return [slice(first, first + 500) for first in range(0, self.system.steps, 500)]
