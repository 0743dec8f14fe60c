"""What a dispatch is given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from esbm_grid import Generator, InputError, Network
from esbm_grid.adapters.inputs import day_ends
from esbm_grid.base import ceilings
from esbm_grid.base.arrays import Bools, Floats, finite_floats
from esbm_grid.base.errors import require_count, require_positive
from esbm_grid.base.tolerances import AUDIT_SLACK
from esbm_grid.model.bounds import StoreBounds, bounds_of
from esbm_grid.model.reserve import steps_of_call

from .anchors import output_range
from .components.base import require_bus
from .components.commitment import Commitment
from .components.fleets import FleetStorage, all_batteries, battery_buses, fleet_members
from .components.load import Load
from .components.renewables import WindFarm
from .components.reserve import DIRECTIONS, HeldReserve, Reserves
from .components.storage import GridStorage, StorageArrays
from .schedule import FeederLoad, Schedule

__all__ = [
    "DIRECTIONS",
    "Commitment",
    "FeederLoad",
    "FleetStorage",
    "GridStorage",
    "HeldReserve",
    "Load",
    "Reserves",
    "Schedule",
    "Storage",
    "System",
    "WindFarm",
    "all_batteries",
    "battery_bounds",
    "battery_buses",
    "fleet_members",
]

Storage = FleetStorage  # its name in earlier releases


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
        The total load in each step. It includes `baseline_mw` and `loads`; the rest is spread like
        the network's own load, over the buses that no `loads` name.
    farms : list of WindFarm
        Wind and solar plants, and those that must be taken.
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
        end no emptier than it began.
    loads : list of Load
        Parts of `load_mw` that follow series of their own, such as the areas'.
    commitment : Commitment, optional
        Which generators are on. By default, all are, always.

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
    loads: Sequence[Load] = ()
    commitment: Commitment | None = None

    def __post_init__(self) -> None:
        self.network.require_one_slack()
        object.__setattr__(self, "load_mw", finite_floats("load_mw", self.load_mw))
        if self.load_mw.ndim != 1:
            raise InputError(
                f"load_mw has the shape {self.load_mw.shape}; give one total for each step. Loads "
                "by area or by bus go into loads."
            )
        require_count("the number of steps", self.steps, ceilings.STEPS)
        require_count("lookahead", self.lookahead, ceilings.LOOKAHEAD)
        require_positive("step_minutes", self.step_minutes)
        require_positive("emergency_rating", self.emergency_rating)
        if not self.generators:
            raise InputError("there is no generator to dispatch. Add one.")
        self._check_places()
        self._check_farms()
        self._check_loads()
        self._check_reserves()
        self._check_commitment()

    def _check_places(self) -> None:
        if not all(isinstance(unit, GridStorage) for unit in self.storage):
            raise InputError("storage takes GridStorage. Give a FleetStorage to dispatch.")
        if not all(isinstance(load, Load) for load in self.loads):
            raise InputError("loads takes a list of Load, as in Load(name, buses, load_mw).")
        buses = len(self.network.buses)
        for unit in self.generators:
            require_bus(f"generator '{unit.name}'", unit.bus, buses)
        for farm in self.farms:
            require_bus(f"plant '{farm.name}'", farm.bus, buses)
        for store in self.storage:
            require_bus(f"storage '{store.name}'", store.bus, buses)
        owners: dict[int, Load] = {}
        for load in self.loads:
            if not len(load.buses):
                raise InputError(f"load '{load.name}' has no bus. Give it one.")
            for bus in load.buses:
                require_bus(f"load '{load.name}'", bus, buses)
                if (other := owners.setdefault(bus, load)) is not load:
                    raise InputError(
                        f"bus {self.network.buses[bus]} belongs to both load '{other.name}' and "
                        f"load '{load.name}'. Take it out of one."
                    )

    def _check_farms(self) -> None:
        for farm in self.farms:
            for series in (farm.available_mw, farm.forecast_mw):
                if series is not None and not self._is_series(series):
                    raise InputError(f"wind '{farm.name}' needs {self.steps} values of at least 0.")
            if farm.must_take and farm.sigma_mw:
                raise InputError(
                    f"'{farm.name}' must be taken, so its lower edge is not its worst case. Give "
                    "it no sigma_mw."
                )

    def _is_series(self, values: Floats) -> bool:
        return np.shape(values) == (self.steps,) and bool(np.min(values) >= 0)

    def _check_loads(self) -> None:
        buses = len(self.network.buses)
        shapes = ((buses,), (self.steps, buses))
        if np.shape(self.baseline_mw) not in shapes and np.any(self.baseline_mw):
            raise InputError(
                f"baseline_mw needs a value for each of {buses} buses, or steps × buses."
            )
        for load in self.loads:
            for series in (load.load_mw, load.forecast_mw):
                if series is not None and not self._is_series(series):
                    raise InputError(f"load '{load.name}' needs {self.steps} values of at least 0.")
        if len(short := np.argwhere(self._parts_less_baseline_mw < -AUDIT_SLACK)):
            step, part = short[0].tolist()
            name = f"load '{self.loads[part - 1].name}'" if part else "the load"
            own_mw = self.loads[part - 1].load_mw[step] if part else self.load_mw[step]
            included = "loads and the fleets'" if self.loads and not part else "fleets'"
            raise InputError(
                f"{name} at step {step} is {own_mw:.4g} MW, less than the {included} baseline of "
                f"{own_mw - self._parts_less_baseline_mw[step, part]:.4g} MW, which it includes. "
                "Raise the load."
            )
        if not self.part_shares[0].any() and self.parts_mw[:, 0].any():
            outside = " outside the buses of loads" if self.loads else ""
            raise InputError(
                f"{self.network.name} has no load{outside} to spread the series over. Add one."
            )

    def _check_commitment(self) -> None:
        if self.commitment is not None and not isinstance(self.commitment, Commitment):
            raise InputError("commitment takes a Commitment, as in Commitment(on=table).")
        if self.on.shape != (self.steps, len(self.generators)):
            raise InputError(
                f"the commitment needs {self.steps} steps × {len(self.generators)} generators, and "
                f"has the shape {self.on.shape}."
            )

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
        return self.ramp_mw * (self.response_minutes / self.step_minutes)

    @property
    def response_minutes(self) -> float:
        return (self.reserves or Reserves()).response_minutes or self.step_minutes

    @cached_property
    def ramp_mw(self) -> Floats:
        """The most that each generator's output changes in a step."""
        by_step = [unit.ramp_mw_per_step for unit in self.generators]
        by_minute = np.array([unit.ramp_mw_per_minute for unit in self.generators], dtype=float)
        return np.asarray(np.minimum(by_step, by_minute * self.step_minutes))

    @cached_property
    def output_limits_mw(self) -> tuple[Floats, Floats]:
        """Each generator's least and most output while it is on."""
        limits_mw = np.array([[unit.min_mw, unit.max_mw] for unit in self.generators], dtype=float)
        return limits_mw[:, 0], limits_mw[:, 1]

    @cached_property
    def on(self) -> Floats:
        """Steps × generators: 1 where the commitment has a unit on, as all are without one."""
        if self.commitment is None or self.commitment.on is None:
            return np.broadcast_to(1.0, (self.steps, len(self.generators)))
        return self.commitment.on

    @cached_property
    def marginal_costs(self) -> tuple[float, float]:
        """The least and the most that any generator's or plant's next MWh can cost."""
        costs = [0.0] if self.farms else []
        for unit in self.generators:
            low, high = output_range(unit, self) if unit.quadratic else (0.0, 0.0)
            dearest = unit.linear + sum(extra for _, extra in unit.kinks)
            costs += [unit.linear + 2 * unit.quadratic * low, dearest + 2 * unit.quadratic * high]
        return min(costs), max(costs)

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

    @cached_property
    def steps(self) -> int:
        return len(self.load_mw)

    @cached_property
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
    def _part_buses(self) -> Floats:
        """Parts × buses: 1 where a bus belongs. The first part has all that no `loads` name."""
        members = np.zeros((1 + len(self.loads), len(self.network.buses)))
        for part, load in enumerate(self.loads, 1):
            members[part, list(load.buses)] = 1.0
        members[0] = 1 - members.sum(axis=0)
        return members

    @cached_property
    def _parts_less_baseline_mw(self) -> Floats:
        named_mw = np.reshape([load.load_mw for load in self.loads], (-1, self.steps))
        parts_mw = np.vstack([self.load_mw - named_mw.sum(axis=0), named_mw]).T
        baseline_mw = self.baseline_mw + np.zeros(len(self.network.buses))
        return np.asarray(parts_mw - baseline_mw @ self._part_buses.T)

    @cached_property
    def parts_mw(self) -> Floats:
        """Steps × parts of the load, each without the baseline of the fleets at its buses."""
        parts_mw = self._parts_less_baseline_mw
        return np.where(parts_mw > AUDIT_SLACK, parts_mw, 0.0)

    @cached_property
    def part_shares(self) -> Floats:
        """Parts × buses: how each part is spread."""
        weights = self._part_buses * self.network.load_mw
        is_empty = np.asarray(~weights.any(axis=1))
        is_empty[0] = False
        weights[is_empty] = self._part_buses[is_empty]
        totals = weights.sum(axis=1, keepdims=True)
        return np.asarray(weights / np.where(totals, totals, 1.0))

    @cached_property
    def load_share(self) -> Floats:
        """Each bus's share, over the whole period, of the load that is not a fleet's baseline."""
        totals_mw = self.parts_mw.sum(axis=0)
        if not (self.loads and totals_mw.any()):
            return np.asarray(self.part_shares[0])
        return np.asarray(totals_mw / totals_mw.sum() @ self.part_shares)

    def sheddable_mw(self, steps: slice = slice(None)) -> Floats:
        """The load that is not a fleet's baseline in `steps`, as steps × buses."""
        return self.parts_mw[steps] @ self.part_shares

    @cached_property
    def steady_mw(self) -> Floats:
        """Consumption that does not follow the load series: by bus, or steps × buses."""
        return self.network.fixed_mw + self.baseline_mw

    def given_mw(self, steps: slice = slice(None)) -> Floats:
        """All consumption that is not dispatched in `steps`, as steps × buses."""
        steady = self.steady_mw[steps] if self.steady_mw.ndim > 1 else self.steady_mw
        return steady + self.sheddable_mw(steps)

    def weighted_mw(self, weights: Floats, steps: slice = slice(None)) -> Floats:
        """`given_mw` in `steps` times each row of `weights`, without holding steps × buses."""
        steady = self.steady_mw[steps] if self.steady_mw.ndim > 1 else self.steady_mw
        return steady @ weights.T + self.parts_mw[steps] @ (self.part_shares @ weights.T)

    @cached_property
    def solar(self) -> Bools:
        """Which of `farms` are solar plants that can be curtailed."""
        return np.array([farm.solar for farm in self.farms], dtype=bool) & ~self.must_take

    @cached_property
    def must_take(self) -> Bools:
        """Which of `farms` cannot be curtailed."""
        return np.array([farm.must_take for farm in self.farms], dtype=bool)

    @cached_property
    def wind(self) -> Bools:
        """Which of `farms` count in η_w."""
        return ~(self.solar | self.must_take)

    @cached_property
    def wind_mw(self) -> Floats:
        """Power available: steps × farms, solar ones included."""
        return np.array([farm.available_mw for farm in self.farms]).reshape(-1, self.steps).T


def battery_bounds(system: System, storages: Sequence[FleetStorage]) -> StoreBounds:
    """Every battery's limits in every step of the period."""
    return bounds_of(all_batteries(storages), system.step_minutes, system.steps)


battery_profile = battery_bounds  # its name in earlier releases
