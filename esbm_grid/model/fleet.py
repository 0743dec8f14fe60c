"""A fleet of thermostatically controlled loads, held as one array for each parameter."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bools, Floats, Ints, group_sum, is_repeated
from ..base.display import html_table
from ..base.errors import InputError, require_positive
from .eq1_thermal import holding_power_kw, storage_kwh
from .schedules import DailySchedule

if TYPE_CHECKING:
    import pandas as pd

PARAMETERS = ("r_th", "c_th", "cop", "p_rated_kw", "setpoint_c", "half_band_c", "ambient_c")
SECOND_MASS = ("c_air", "c_mass", "r_mass")
#: The columns that take a device beyond equation (1). All are zero by default.
BEYOND_THE_LETTER = (
    "cop_per_c",
    "cop_at_c",
    *SECOND_MASS,
    "wall_share",
    "backup_kw",
    "backup_start_c",
)
#: All optional columns that describe a device, with their defaults.
EXTRAS: dict[str, Any] = {"outdoor": True, "gain_kw": 0.0, "solar_m2": 0.0, "schedule": ""}
EXTRAS |= dict.fromkeys(BEYOND_THE_LETTER, 0.0)
TANK_LEAST_C = 38.0  # no room is kept so warm
#: Rooms are kept so far from where backup heat starts, which is more than a thermostat overshoots.
BACKUP_CLEARANCE_C = 0.3


def _can_change(values: Any) -> bool:
    """Whether `values` is an array that can be written, or a view of one."""
    if not isinstance(values, np.ndarray) or is_repeated(values):
        return False
    return values.flags.writeable or not values.flags.owndata


def _unset() -> Any:
    return np.zeros(0)


Derived = TypeVar("Derived")


class _KeptIfFrozen(Generic[Derived]):
    """A `cached_property` that is kept only by a fleet whose arrays cannot change."""

    def __init__(self, work_out: Callable[[Fleet], Derived]) -> None:
        self._work_out = work_out
        self.__doc__ = work_out.__doc__

    def __get__(self, fleet: Fleet | None, owner: type) -> Derived:
        if fleet is None:
            return self  # type: ignore[return-value]
        value = self._work_out(fleet)
        if fleet.is_frozen:
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(fleet, self._work_out.__name__, value)
        return value


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Rows of identical devices, after equation (1) of the letter. `read_fleet` makes one.

    Each array has one value a row, which is that of one device. You may edit the arrays. A bank
    keeps a copy of its own, which cannot be edited.

    Attributes
    ----------
    r_th, c_th : array
        Thermal resistance in °C/kW, and capacitance in kWh/°C.
    cop, p_rated_kw : array
        The coefficient of performance, and the electric power when running.
    setpoint_c, half_band_c, ambient_c : array
        The set point, half the width of the comfort band, and the temperature around. The last
        may be NaN in a row that follows the weather.
    count, heating, ids : array
        How many devices the row stands for, whether they heat, and its name.
    buses, bus_index
        Row i sits at bus ``buses[bus_index[i]]``.
    outdoor, gain_kw, solar_m2 : array
        Whether the row follows the weather, steady heat into its room, and the area that
        multiplies the irradiance.
    schedule, schedules
        The name of each row's `DailySchedule`, or none, and those schedules by name.
    first_without_ambient : str
        Where the first NaN ambient stands, for messages.
    cop_per_c, cop_at_c : array
        The COP at a temperature θ around is ``cop·exp(cop_per_c·(θ − cop_at_c))``.
    c_air, c_mass, r_mass : array
        With a second mass: the capacitances of the air and of that mass, and the resistance
        between them. `c_th` is then the nearest single mass, which the letter's batteries use.
    wall_share : array
        The share of the outdoor temperature that reaches the room late, through heavy walls.
    backup_kw : array
        Resistance heat that runs when the device alone cannot keep the band. It is not offered.
    backup_start_c : array
        How far below the set point that starts. By default, 0.3 °C below the band.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> example_fleet().scaled(2).census()["rows"]
    4
    """

    r_th: Floats
    c_th: Floats
    cop: Floats
    p_rated_kw: Floats
    setpoint_c: Floats
    half_band_c: Floats
    ambient_c: Floats
    count: Floats
    heating: Bools
    bus_index: Ints
    buses: tuple[str, ...]
    ids: NDArray[Any]
    outdoor: Bools = field(default_factory=_unset)
    gain_kw: Floats = field(default_factory=_unset)
    solar_m2: Floats = field(default_factory=_unset)
    schedule: NDArray[Any] = field(default_factory=_unset)
    schedules: dict[str, DailySchedule] = field(default_factory=dict)
    first_without_ambient: str = "the fleet, column 'ambient_c'"  # where, for the message
    cop_per_c: Floats = field(default_factory=_unset)
    cop_at_c: Floats = field(default_factory=_unset)
    c_air: Floats = field(default_factory=_unset)
    c_mass: Floats = field(default_factory=_unset)
    r_mass: Floats = field(default_factory=_unset)
    wall_share: Floats = field(default_factory=_unset)
    backup_kw: Floats = field(default_factory=_unset)
    backup_start_c: Floats = field(default_factory=_unset)

    def __post_init__(self) -> None:
        for name, default in EXTRAS.items():
            values = getattr(self, name)
            if not len(values) or is_repeated(values):  # one value stands for all rows
                same = values[0] if len(values) else default
                object.__setattr__(self, name, np.broadcast_to(same, len(self)))

    #: Whether `frozen` made it, and so nothing can change its arrays.
    is_frozen = False

    def __len__(self) -> int:
        return len(self.count)

    def __getstate__(self) -> dict[str, Any]:
        """A copy's arrays can be written, so it is not frozen."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def frozen(self) -> Fleet:
        """This fleet as it is now, in arrays that cannot be written. That makes it quicker too."""
        if self.is_frozen:
            return self
        arrays = {name: each for name, each in self.__getstate__().items() if _can_change(each)}
        copies = {name: values.copy() for name, values in arrays.items()}
        return replace(self, **copies, schedules=dict(self.schedules))._locked()

    def _locked(self) -> Fleet:
        """For a fleet whose arrays nobody else can write."""
        for values in self.__getstate__().values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False
        object.__setattr__(self, "is_frozen", True)
        return self

    @_KeptIfFrozen
    def extras(self) -> tuple[str, ...]:
        """The columns of `EXTRAS` in which some row differs from the default."""
        used = []
        for name, default in EXTRAS.items():
            values = getattr(self, name)
            distinct = values[:1] if is_repeated(values) else values
            if (distinct != default).any() or (name == "cop_at_c" and "cop_per_c" in used):
                used.append(name)
        return tuple(used)

    @property
    def two_masses(self) -> bool:
        """Whether some row has a second mass."""
        return "c_mass" in self.extras

    @property
    def cop_varies(self) -> bool:
        """Whether some row's COP follows the temperature around it."""
        return "cop_per_c" in self.extras

    @_KeptIfFrozen
    def steady_cop(self) -> Floats:
        """The COP at `ambient_c`, or `cop` where a row has none. Stored energy is counted at it."""
        if not self.cop_varies:
            return self.cop
        off_reference_c = np.nan_to_num(self.ambient_c - self.cop_at_c)
        return np.asarray(self.cop * np.exp(self.cop_per_c * off_reference_c))

    def relative_cop(self, outdoor_c: Floats | float) -> Floats:
        """Each row's COP at `outdoor_c`, over its `steady_cop`."""
        around_c = np.where(self.outdoor, outdoor_c, self.ambient_c)
        cop = self.cop * np.exp(self.cop_per_c * (around_c - self.cop_at_c))
        return np.asarray(cop / self.steady_cop)

    def indoors(self) -> Fleet:
        """The fleet as it is without weather: at `ambient_c`, with no sun and no schedules."""
        never = np.zeros(len(self), dtype=bool)
        return replace(self, outdoor=never, solar_m2=_unset(), schedule=_unset(), schedules={})

    def with_one_mass(self) -> Fleet:
        """The fleet with each row's nearest single mass, `c_th`, in place of its two."""
        return replace(self, c_air=_unset(), c_mass=_unset(), r_mass=_unset())

    @_KeptIfFrozen
    def needs_weather(self) -> bool:
        """Whether some row has no ambient temperature of its own."""
        return bool(np.isnan(self.ambient_c).any())

    @_KeptIfFrozen
    def direction(self) -> Floats:
        """+1 where consuming warms the room, −1 where it cools it."""
        return np.where(self.heating, 1.0, -1.0)

    @_KeptIfFrozen
    def _needed_kw(self) -> Floats:
        if self.needs_weather:
            raise InputError(
                f"{self.first_without_ambient}: is missing. Give every row its ambient "
                "temperature, or give weather."
            )
        lift = self.direction * (self.setpoint_c - self.ambient_c)
        if "gain_kw" in self.extras:
            lift -= self.direction * self.gain_kw * self.r_th
        return holding_power_kw(lift, self.r_th, self.steady_cop)

    @property
    def idle(self) -> Bools:
        """Rows that need no power at their ambient temperature."""
        return self._needed_kw <= 0

    @property
    def saturated(self) -> Bools:
        """Rows that run flat out at their ambient temperature."""
        return self._needed_kw >= self.p_rated_kw

    @_KeptIfFrozen
    def flexible(self) -> Bools:
        """Rows that are neither idle nor saturated. Only these offer flexibility."""
        return ~(self.idle | self.saturated)

    @_KeptIfFrozen
    def baseline_kw(self) -> Floats:
        """p_b of one device, with any backup heat."""
        if "backup_kw" in self.extras:
            return self._own_kw + self._backup_used_kw
        return self._own_kw

    @_KeptIfFrozen
    def _own_kw(self) -> Floats:
        return np.minimum(np.maximum(self._needed_kw, 0.0), self.p_rated_kw)

    @property
    def _backup_used_kw(self) -> Floats:
        missing_kw = (self._needed_kw - self.p_rated_kw) * self.steady_cop
        return np.clip(
            missing_kw - self.backup_edge_c(self.half_band_c) / self.r_th, 0, self.backup_kw
        )

    def backup_edge_c(self, half_band_c: Floats) -> Floats:
        """How far below its set point backup heat holds a room whose band is now `half_band_c`."""
        if "backup_start_c" not in self.extras:
            return half_band_c
        start_c = self.backup_start_c
        return np.where(start_c > 0, start_c - BACKUP_CLEARANCE_C, half_band_c)

    def borrowing_band_c(self, half_band_c: Floats) -> Floats:
        """How far a shed may take a room: through `half_band_c`, but clear of its backup heat."""
        if "backup_start_c" not in self.extras:
            return half_band_c
        return np.minimum(half_band_c, self.backup_edge_c(half_band_c))

    @property
    def rate_per_h(self) -> Floats:
        """a = 1/(R·C)."""
        return 1 / (self.r_th * self.c_th)

    @property
    def storage_kwh(self) -> Floats:
        """c of one device."""
        return storage_kwh(self.borrowing_band_c(self.half_band_c), self.c_th, self.steady_cop)

    def by_bus_mw(self, power_kw: Floats) -> Floats:
        """Sum `power_kw`, given for one device of each row, over each of `buses`, in MW."""
        return group_sum(self.bus_index, power_kw * self.count, len(self.buses)) / 1e3

    @property
    def flat_out_mw(self) -> Floats:
        """The most that the devices at each of `buses` can draw, with their backup heat."""
        return self.by_bus_mw(self.p_rated_kw + self.backup_kw)

    def temperature_c(self, state_kwh: Floats) -> Floats:
        """Temperatures for `state_kwh`, the states x of equation (1) for one device a row.

        An idle or saturated device rests where its baseline leaves it, off its set point.
        """
        surplus_kw = (self._own_kw - self._needed_kw) * self.steady_cop + self._backup_used_kw
        return self.setpoint_c + self.direction * surplus_kw * self.r_th + self.warming_c(state_kwh)

    def warming_c(self, state_kwh: Floats) -> Floats:
        """By how many °C a stored `state_kwh` warms each row's single mass."""
        return self.direction * self.steady_cop * state_kwh / self.c_th

    def select(self, rows: Bools | Ints | slice) -> Fleet:
        """The fleet of the chosen `rows`."""
        used, index = np.unique(self.bus_index[rows], return_inverse=True)
        names = (*PARAMETERS, *self.extras, "count", "heating", "ids")
        arrays = {name: getattr(self, name)[rows] for name in names}
        buses = tuple(self.buses[bus] for bus in used)
        columns = dict.fromkeys(EXTRAS, _unset()) | arrays
        chosen = replace(self, **columns, bus_index=index, buses=buses)
        return chosen._locked() if self.is_frozen else chosen

    def scaled(self, factor: float) -> Fleet:
        """The fleet with every `count` multiplied by `factor`."""
        require_positive("the fleet's scale", factor)
        return replace(self, count=self.count * factor)

    def fingerprint(self) -> str:
        """SHA-256 of everything that a battery depends on, in row order."""
        digest = hashlib.sha256("\0".join(self.buses).encode())
        for name in (*PARAMETERS, "count", "heating", "bus_index"):
            column = np.ascontiguousarray(getattr(self, name), dtype="<f8")
            digest.update(column.data)
        for name in self.extras:
            cells = getattr(self, name).tolist()
            digest.update(repr((name, cells)).encode())
        if self.schedules:
            schedules = sorted(self.schedules.items())
            digest.update(repr(schedules).encode())
        return digest.hexdigest()

    def census(self) -> dict[str, float]:
        """How many rows and devices there are, how many offer nothing, and their baseline."""
        return {
            "rows": len(self),
            "devices": round(float(self.count.sum())),
            "idle": round(float(self.count[self.idle].sum())),
            "saturated": round(float(self.count[self.saturated].sum())),
            "baseline_mw": float(self.by_bus_mw(self.baseline_kw).sum()),
        }

    def to_frame(self) -> pd.DataFrame:
        """The fleet as the table that `read_fleet` accepts."""
        import pandas as pd

        return pd.DataFrame(
            {
                "id": self.ids,
                "count": self.count,
                "bus": np.array(self.buses, dtype=object)[self.bus_index],
                "mode": np.where(self.heating, "heating", "cooling"),
                **{name: getattr(self, name) for name in (*PARAMETERS, *self.extras)},
            }
        )

    def __repr__(self) -> str:
        if self.needs_weather:
            return f"Fleet of {self.count.sum():,.0f} devices in {len(self):,} rows, for weather"
        return (
            "Fleet of {devices:,} devices in {rows:,} rows, baseline {baseline_mw:.4g} MW, "
            "{idle:,} idle, {saturated:,} saturated"
        ).format(**self.census())

    def _repr_html_(self) -> str:
        baseline = np.nan if self.needs_weather else self.baseline_kw
        frame = self.to_frame().assign(baseline_kw=baseline, storage_kwh=self.storage_kwh)
        return html_table(repr(self), frame.set_index("id"))
