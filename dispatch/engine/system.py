"""What a dispatch is given, and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from esbm_grid import Battery, Fleet, Generator, InputError, Network, WeatherBattery
from esbm_grid.adapters.inputs import day_ends
from esbm_grid.base import ceilings
from esbm_grid.base.arrays import Bools, Floats, finite_floats
from esbm_grid.base.errors import require_count, require_positive
from esbm_grid.model.bounds import StoreBounds, bounds_of
from esbm_grid.model.reserve import steps_of_call

from .services import DIRECTIONS, GridStorage, HeldReserve, Reserves, StorageArrays

if TYPE_CHECKING:
    from ..feeders import Feeder


@dataclass(frozen=True, eq=False)
class WindFarm:
    """A curtailable plant: a wind farm, or a solar one.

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

    Examples
    --------
    >>> WindFarm("ridge", 7, np.array([30.0, 42.0]), sigma_mw=5).solar
    False
    """

    name: str
    bus: int
    available_mw: Floats
    sigma_mw: float = 0.0
    forecast_mw: Floats | None = None
    solar: bool = False


@dataclass(frozen=True, eq=False)
class Storage:
    """The batteries of one fleet. For a lithium battery, see `GridStorage`.

    Parameters
    ----------
    name : str
        Its label in the results.
    bus : int
        Its position in the network's buses, from `Network.bus`.
    batteries : Bank or list of batteries
        Those with weather must cover the whole period.

    Examples
    --------
    >>> len(Storage("town", 5, [Battery(4, 2, 1, 0.25)]).batteries)
    1
    """

    name: str
    bus: int
    batteries: Sequence[Battery | WeatherBattery]


@dataclass(frozen=True, eq=False)
class System:
    """A network, its generators and a period to dispatch.

    Parameters
    ----------
    network : Network
        From `load_network`.
    generators : list of Generator
        The units to dispatch, such as `generators_of(network)`.
    load_mw : array
        The total load in each step. It includes `baseline_mw`; the rest is spread like the
        network's own load.
    farms : list of WindFarm
        Wind and solar plants.
    baseline_mw : float or array
        The fleets' baseline at each bus, or steps × buses under weather.
    step_minutes : float
        Length of a step.
    lookahead : int
        Steps in each solve, the present one included.
    budget : int, optional
        How many (farm, step) pairs may fall to their lower edge at once. By default, all.
    shed_cost, spill_cost : float
        $/MWh for load that is shed, and for generation that is thrown away.
    n_minus_1 : bool
        Whether flows must also keep their ratings after the loss of any one branch that does not
        split the network.
    emergency_rating : float
        The factor on the ratings after such a loss.
    reserves : Reserves, optional
        What generators, grid storage and fleets must hold between them.
    storage : list of GridStorage
        Grid batteries.
    neutral : bool
        Whether each fleet is to use as much energy in each 24 hours as its thermostats would, and
        end no emptier than it began. The period is then dispatched several times.

    Examples
    --------
    >>> from esbm_grid import generators_of, load_network
    >>> grid = load_network("case9")
    >>> System(grid, generators_of(grid), np.array([300.0, 315.0])).window
    2
    """

    network: Network
    generators: Sequence[Generator]
    load_mw: Floats
    farms: Sequence[WindFarm] = ()
    baseline_mw: Floats | float = 0.0
    step_minutes: float = 10
    lookahead: int = 9
    budget: int | None = None
    shed_cost: float = 6000.0
    spill_cost: float = 600.0
    n_minus_1: bool = False
    emergency_rating: float = 1.0
    reserves: Reserves | None = None
    storage: Sequence[GridStorage] = ()
    neutral: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "load_mw", finite_floats("load_mw", self.load_mw))
        require_count("the number of steps", self.steps, ceilings.STEPS)
        require_count("lookahead", self.lookahead, ceilings.LOOKAHEAD)
        require_positive("step_minutes", self.step_minutes)
        require_positive("emergency_rating", self.emergency_rating)
        self.network.require_one_slack()
        if not self.generators:
            raise InputError("there is no generator to dispatch. Add one.")
        for farm in self.farms:
            for series in (farm.available_mw, farm.forecast_mw):
                if series is not None and (len(series) != self.steps or not np.min(series) >= 0):
                    raise InputError(f"wind '{farm.name}' needs {self.steps} values of at least 0.")
        shape = np.shape(self.baseline_mw)
        buses = len(self.network.buses)
        if shape not in ((buses,), (self.steps, buses)) and np.any(self.baseline_mw):
            raise InputError(
                f"baseline_mw needs a value for each of {buses} buses, or steps × buses."
            )
        if (short := self.spread_mw < 0).any():
            step = int(short.argmax())
            raise InputError(
                f"the load at step {step} is {self.load_mw[step]:.4g} MW, less than the fleets' "
                f"baseline of {self.load_mw[step] - self.spread_mw[step]:.4g} MW, which it "
                "includes. Raise the load."
            )
        if not self.network.load_mw.any() and self.spread_mw.any():
            raise InputError(f"{self.network.name} has no load to spread the series over. Add one.")
        self._check_storage()
        self._check_reserves()

    def _check_storage(self) -> None:
        for unit in self.storage:
            if not isinstance(unit, GridStorage):
                raise InputError("storage takes GridStorage. Give a fleet's Storage to dispatch.")
            if unit.bus not in range(len(self.network.buses)):
                raise InputError(f"storage '{unit.name}' needs its bus from Network.bus.")

    def _check_reserves(self) -> None:
        if self.reserves is not None and not isinstance(self.reserves, Reserves):
            raise InputError("reserves takes a Reserves, as in Reserves(up_mw=30).")
        if self.reserve_directions and len(self.network.members) > 1:
            raise InputError(
                "reserves cannot be shared between islands. Dispatch each island by itself."
            )

    def require_calls_in_sight(self) -> None:
        """A store can hold reserve only if a window sees the whole of a call."""
        if self.reserve_directions and self.window < self.call_steps:
            more = "lookahead" if self.window < self.steps else "the number of steps"
            raise InputError(
                f"a call of reserve lasts {self.call_steps} steps, but a window sees only "
                f"{self.window}. Raise {more}, or lower the reserves' minutes."
            )

    @cached_property
    def reserve_mw(self) -> Floats:
        """The reserve required: steps × (up, down)."""
        return (self.reserves or Reserves()).required_mw(self.steps)

    @cached_property
    def reserve_columns(self) -> list[int]:
        """The columns of `reserve_mw` in which any is required."""
        return [at for at, required_mw in enumerate(self.reserve_mw.T) if required_mw.any()]

    @cached_property
    def reserve_directions(self) -> list[str]:
        """The same by name: "up", "down" or both."""
        return [list(DIRECTIONS)[at] for at in self.reserve_columns]

    @cached_property
    def call_steps(self) -> int:
        """The steps that a call of reserve lasts."""
        return steps_of_call("minutes", (self.reserves or Reserves()).minutes, self.step_minutes)

    @cached_property
    def response_mw(self) -> Floats:
        """How far each generator can ramp to answer a call."""
        minutes = (self.reserves or Reserves()).response_minutes or self.step_minutes
        ramps = np.array([unit.ramp_mw_per_step for unit in self.generators], dtype=float)
        return ramps * (minutes / self.step_minutes)

    @cached_property
    def mean_load_mw(self) -> float:
        return float(self.load_mw.mean())

    @cached_property
    def ends_day(self) -> Bools:
        """Whether each step is the last of a day, or of the period."""
        return np.isin(np.arange(self.steps), day_ends(self.steps, self.step_minutes))

    @cached_property
    def stores(self) -> StorageArrays:
        """`storage`, as arrays."""
        return StorageArrays(self.storage, self.step_h)

    @property
    def steps(self) -> int:
        return len(self.load_mw)

    @property
    def window(self) -> int:
        """Steps in one solve, the present one included."""
        return min(self.lookahead, self.steps)

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def fleet_load_mw(self) -> Floats | float:
        """The fleets' baseline in all: one value, or one a step under weather."""
        return np.sum(np.atleast_1d(self.baseline_mw), axis=-1)  # type: ignore[no-any-return]

    @cached_property
    def spread_mw(self) -> Floats:
        """The load of each step that is not a fleet's baseline."""
        return self.load_mw - self.fleet_load_mw

    @cached_property
    def load_share(self) -> Floats:
        """Each bus's share of the load that is not a fleet's baseline."""
        return self.network.load_mw / (float(self.network.load_mw.sum()) or 1.0)

    @cached_property
    def steady_mw(self) -> Floats:
        """Consumption that does not follow the load series: by bus, or steps × buses."""
        return self.network.fixed_mw + self.baseline_mw

    def given_mw(self, steps: slice = slice(None)) -> Floats:
        """All consumption that is not dispatched in `steps`, as steps × buses."""
        steady = self.steady_mw[steps] if self.steady_mw.ndim > 1 else self.steady_mw
        return steady + np.outer(self.spread_mw[steps], self.load_share)

    def weighted_mw(self, weights: Floats, steps: slice = slice(None)) -> Floats:
        """`given_mw` in `steps` times each row of `weights`, without holding steps × buses."""
        steady = self.steady_mw[steps] if self.steady_mw.ndim > 1 else self.steady_mw
        return steady @ weights.T + np.outer(self.spread_mw[steps], weights @ self.load_share)

    @cached_property
    def solar(self) -> Bools:
        """Which of `farms` are solar plants."""
        return np.array([farm.solar for farm in self.farms], dtype=bool)

    @cached_property
    def wind_mw(self) -> Floats:
        """Power available: steps × farms, solar ones included."""
        return np.array([farm.available_mw for farm in self.farms]).reshape(-1, self.steps).T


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
    It is None if the solver gives no duals, as with integer variables.
    `storage_mw` is what each grid battery takes from the grid, and `stored_mwh` what it then holds.
    `reserve` says who held the reserve, and at what price. In a neutral dispatch, `value_per_mwh`
    (steps × fleets) is the value that the search gave to each fleet's energy.

    Examples
    --------
    >>> from esbm_dispatch import check_case, dispatch
    >>> dispatch(check_case("letter", {"time.steps": 3}).system).generation_mw.shape
    (3, 3)
    """

    system: System
    storages: Sequence[Storage]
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

    @property
    def fleet_mw(self) -> Floats:
        """`battery_mw`, as steps × fleets."""
        return self.battery_mw @ fleet_members(self.storages)

    @property
    def net_cost(self) -> float | None:
        """`cost`, with the fleets' net energy bought back or sold.

        It is priced at `value_per_mwh`, or else at the mean price of each fleet's bus. Without
        prices, there is none.
        """
        if not self.battery_mw.any():
            return self.cost
        value_per_mwh = self.value_per_mwh
        if value_per_mwh is None:
            if self.price_per_mwh is None:
                return None
            buses = [storage.bus for storage in self.storages]
            value_per_mwh = self.price_per_mwh[:, buses].mean(axis=0)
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
        return self._utilization(~self.system.solar)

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
        return float(self.spill_mw.sum()) * self.system.step_h

    @property
    def reserve_shortfall_mwh(self) -> float:
        """The reserve that nobody held, times the step."""
        short_mw = 0.0 if self.reserve is None else float(self.reserve.shortfall_mw.sum())
        return short_mw * self.system.step_h

    @property
    def cost(self) -> float:
        """Generation and penalties in $, free of the terms that break ties."""
        system = self.system
        units = zip(system.generators, self.generation_mw.T, strict=True)
        running = sum(float(unit.cost_per_h(output).sum()) for unit, output in units)
        running += system.network.standing_cost_per_h * system.steps
        for at, line in enumerate(system.network.dc_lines):
            assert self.dc_line_mw is not None
            running += float((line.cost_per_h + line.cost_per_mwh * self.dc_line_mw[:, at]).sum())
        penalties = system.shed_cost * self.shed_mwh + system.spill_cost * self.spill_mwh
        if system.reserves is not None:
            penalties += system.reserves.shortfall_cost * self.reserve_shortfall_mwh
        return running * system.step_h + penalties

    def consumption_mw(self, steps: slice = slice(None)) -> Floats:
        """Net consumption in `steps`, as steps × buses."""
        system = self.system
        net = system.given_mw(steps) - self.shed_mw[steps]
        for at, line in enumerate(system.network.dc_lines):
            assert self.dc_line_mw is not None
            net[:, line.start] += self.dc_line_mw[steps, at]
            net[:, line.end] -= line.kept * self.dc_line_mw[steps, at] - line.loss_mw
        for at, store in enumerate(system.storage):
            assert self.storage_mw is not None
            net[:, store.bus] += self.storage_mw[steps, at]
        for buses, power in (
            (
                [unit.bus for unit in system.generators],
                self.spill_mw[steps] - self.generation_mw[steps],
            ),
            ([farm.bus for farm in system.farms], -self.wind_mw[steps]),
            (battery_buses(self.storages), self.battery_mw[steps]),
        ):
            np.add.at(net.T, np.array(buses, dtype=int), power.T)
        return net

    def flows_mw(self, steps: slice = slice(None)) -> Floats:
        """Flows in `steps`, as steps × branches."""
        return self.system.network.flows_mw(self.consumption_mw(steps))

    def __repr__(self) -> str:
        eta = "" if self.wind_utilization is None else f", η_w {self.wind_utilization:.1%}"
        return f"Schedule of {self.system.steps} step(s), cost ${self.cost:,.0f}{eta}"

    def blocks(self) -> list[slice]:
        """The steps in runs short enough to hold all their flows in memory."""
        return [slice(first, first + 500) for first in range(0, self.system.steps, 500)]


def all_batteries(storages: Sequence[Storage]) -> list[Battery | WeatherBattery]:
    return [battery for storage in storages for battery in storage.batteries]


def battery_bounds(system: System, storages: Sequence[Storage]) -> StoreBounds:
    """Every battery's limits in every step of the period."""
    return bounds_of(all_batteries(storages), system.step_minutes, system.steps)


def battery_buses(storages: Sequence[Storage]) -> list[int]:
    return [storage.bus for storage in storages for _ in storage.batteries]


def fleet_members(storages: Sequence[Storage]) -> Floats:
    """Batteries × fleets: 1 where a battery is the fleet's."""
    sizes = [len(storage.batteries) for storage in storages]
    return np.repeat(np.eye(len(storages)), np.array(sizes, dtype=int), axis=0)


battery_profile = battery_bounds  # its name in earlier releases
