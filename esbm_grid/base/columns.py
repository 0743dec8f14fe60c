"""Each column of a study's results, once. Headings, axes, LaTeX and the manual come from here."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    """A share is stored between 0 and 1, and read in per cent: its `unit` is "%"."""

    name: str
    unit: str
    decimals: int
    meaning: str
    least: float = 0.0
    most: float = math.inf
    #: The name on an axis, where there is room for more words.
    long_name: str = ""
    is_change: bool = False

    @property
    def factor(self) -> int:
        return 100 if self.unit == "%" else 1

    @property
    def heading(self) -> str:
        """Above cells that carry their own per cent sign."""
        return self.name if self.unit in ("", "%") else f"{self.name} {self.unit}"

    @property
    def unit_of_difference(self) -> str:
        return "points" if self.unit == "%" else self.unit

    def text(self, value: float) -> str:
        sign = "+" if self.is_change else ""
        return f"{value:{sign}z,.{self.decimals}{'%' if self.unit == '%' else 'f'}}"


_ANY = -math.inf

# fmt: off
COLUMNS = {
    "mu": Column(
        "μ", "", 2,
        "The ESBM's place between the SBM (0) and the NBM (1), for the horizon that its "
        "certificate names.",
        least=-1, most=1,
    ),
    "n_plus_mw": Column("n₊", "MW", 2, "The most extra consumption.", long_name="Charging limit"),
    "n_minus_mw": Column(
        "n₋", "MW", 2, "The most that consumption can be cut. Energy may run out first.",
        long_name="Discharging limit",
    ),
    "capacity_mwh": Column(
        "C", "MWh", 2,
        "The most energy, stored as cold or heat, on either side of the set points.",
        long_name="Capacity C",
    ),
    "alpha_per_h": Column("α", "1/h", 3, "The rate at which stored energy leaks away."),
    "wind_utilization": Column(
        "η_w", "%", 1, "Wind utilization: the wind energy used, over that available.",
        most=1, long_name="Wind utilization η_w",
    ),
    "net_wind_utilization": Column(
        "net η_w", "%", 1,
        "η_w without the extra energy that the devices used. Rooms kept cooler than their set "
        "point take more, and η_w counts that as wind used.",
        most=1,
    ),
    "solar_utilization": Column(
        "solar used", "%", 1, "The solar energy used, over that available.", most=1
    ),
    "share_captured": Column(
        "captured", "%", 0,
        "The gain in η_w over no battery, as a part of the yardstick's gain. A model that leaves "
        "energy undelivered has not earned all of it.",
        least=_ANY,
    ),
    "instructed_mwh": Column(
        "instructed", "MWh", 2, "The energy that the fleets were asked to add or to shed."
    ),
    "undelivered_mwh": Column(
        "undelivered", "MWh", 2, "The energy by which the devices missed their instructions.",
        long_name="Undelivered energy",
    ),
    "comfort_margin_c": Column(
        "margin", "°C", 2, "The closest that any device came to the edge of its comfort band.",
        least=_ANY, long_name="Comfort margin",
    ),
    "fleet_overload_mw": Column(
        "overload", "MW", 2, "The most by which a fleet's flow passed one of its line limits."
    ),
    "reserve_missing_share": Column(
        "undelivered if wind drops", "%", 1,
        "Each step plans for the wind to drop. This share of the energy in those plans is more "
        "than the devices, from their real state, would have delivered.",
    ),
    "reserve_missing_mwh": Column(
        "most in one plan", "MWh", 2, "The most energy undelivered in any one of those plans."
    ),
    "cost": Column(
        "cost", "$", 0,
        "Of generation and starts, with the fleets' own price and the penalties for load shed, "
        "power spilt and reserve short.",
        least=_ANY,
    ),
    "start_cost": Column("start-up cost", "$", 0, "The part of the cost that starts units."),
    "commitment_gap": Column(
        "commitment gap", "$", 0, "How much more the solved commitment may cost than the best one."
    ),
    "net_cost": Column(
        "net cost", "$", 0,
        "The cost with the fleets' change in energy bought back or sold, at the mean price of "
        "their buses. In an energy-neutral dispatch, at the value found for their energy.",
        least=_ANY,
    ),
    "drift_share": Column(
        "saved by drift", "%", 0,
        "The part of the saving against no battery that is only energy not used, because rooms "
        "were left at the cheap edge of their bands.",
    ),
    "earnings": Column(
        "earnings", "$", 0,
        "What the fleets' delivered power earned at the nodal prices, which it also moves.",
        least=_ANY,
    ),
    "energy_change_mwh": Column(
        "energy change", "MWh", 2,
        "What the devices used beyond what their thermostats would have.",
        least=_ANY, is_change=True,
    ),
    "temperature_change_c": Column(
        "mean change", "°C", 2,
        "By how much the mean device was warmer than under its thermostat.",
        least=_ANY, is_change=True, long_name="Mean change of temperature",
    ),
    "equivalent_storage_mwh": Column(
        "as storage", "MWh", 1,
        "The least grid storage at the fleets' buses that gives the same net cost.",
        long_name="Equivalent storage",
    ),
    "shed_mwh": Column(
        "shed", "MWh", 2, "Load that could not be served.", long_name="Load shed"
    ),
    "spill_mwh": Column(
        "spilt", "MWh", 2, "Generation that could not be used or ramped down.",
        long_name="Generation spilt",
    ),
    "steps_planning_to_shed": Column(
        "steps at risk", "", 0,
        "Steps in which some wind path of the uncertainty set leads to shedding load later.",
    ),
    "reserve_up_mwh": Column(
        "held up", "MWh", 1, "The reserve that the fleets held to shed load, times the hours held.",
        long_name="Upward reserve held",
    ),
    "reserve_down_mwh": Column(
        "held down", "MWh", 1,
        "The reserve that the fleets held to add load, times the hours held.",
        long_name="Downward reserve held",
    ),
    "reserve_undelivered_mwh": Column(
        "undelivered if called", "MWh", 2,
        "Each step's reserve was called on a copy of the devices. They missed this much of it.",
        long_name="Reserve undelivered",
    ),
    "reserve_shortfall_mwh": Column(
        "shortfall", "MWh", 2, "Required reserve that nobody held.", long_name="Reserve shortfall"
    ),
    "reserve_price_per_mwh": Column(
        "price", "$/MWh", 2,
        "The price of holding a MW of reserve for an hour, weighted by the requirement.",
        long_name="Reserve price",
    ),
    "reserve_earnings": Column(
        "fleets earn", "$", 0, "At each step's price, for the reserve that the devices could give.",
        long_name="Reserve earnings",
    ),
    "outside_band_ch": Column(
        "outside band", "°C·h", 3,
        "Time outside the comfort band, weighted by how far, for each on/off device and day.",
    ),
    "starts_a_day": Column("starts a day", "", 0, "How often an on/off device started."),
}
# fmt: on


def column_of(key: str) -> Column:
    """A column that is not described goes by its own name, and may take any value."""
    return COLUMNS.get(key) or Column(key, "", 3, "", least=_ANY)
