"""From one log to one row of a fleet table, by the simplest model that explains it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Floats
from .balance import Balance, Regression
from .house import HouseFit, HouseLog, UnidentifiedError, Windows, one_mass, rating_of
from .patterns import droop_c, hourly_power_kw, setpoint_pattern

USUAL_COP = {False: 2.5, True: 3.5}  # by whether the device heats
TANK_R_TH = 550.0  # °C/kW, assumed: a log cannot tell a tank's leak from its draws
_TANK_C_TH = (0.02, 1.2)  # kWh/°C: 17 to 1,000 litres

_EXPLAINED = 0.25  # of the error of no change, below which one mass needs no rival
_NEARLY_EXPLAINED = 0.6  # below this it stands, unless two masses predict better
_NO_MASS = 0.02  # a second mass with less than this share of the air's capacitance is none


@dataclass(frozen=True, eq=False)
class Assumed:
    """What the user has said of the devices."""

    half_band_c: float
    rating_kw: float | None
    cop: float | None


@dataclass(eq=False)
class Row:
    """A device's columns, with the daily changes that go into its schedule."""

    values: dict[str, Any]
    setpoint_change_c: Floats = field(default_factory=lambda: np.zeros(24))
    gain_change_kw: Floats = field(default_factory=lambda: np.zeros(24))
    #: For a tank whose draws are yet to be spread over the day, its own hourly power.
    hourly_kw: Floats | None = None


@dataclass(frozen=True, eq=False)
class Fitted:
    """The row from all of a log and from its early part, and the figures that judge them."""

    whole: Row
    trial: Row
    storage_kw: tuple[float, float, float]  # from all of it, and from each half
    error_c: float
    no_change_c: float
    first_held_out: int


def fitted(log: HouseLog, heating: bool | None, assumed: Assumed, holdout: float) -> Fitted:
    """Raises `UnidentifiedError`, with the cause, for a log that gives no plausible device."""
    windows = Windows(log, holdout)
    whole, trial = one_mass(windows)
    heats = whole.push > 0 or log.of_tank
    if heating not in (None, heats):
        raise UnidentifiedError(
            f"its device seems to {'heat' if heats else 'cool'}, against its mode"
        )
    maker = _RowMaker(windows, heats, assumed)
    unexplained = whole.error_c / max(whole.no_change_c, 1e-12)
    if whole.plausible and unexplained < _EXPLAINED and heats == (whole.push > 0):
        return maker.with_one_mass(whole, trial)
    if maker.is_tank:
        return maker.tank(whole)

    regression = Regression(log, heats, maker.cop)
    balance = regression.fit()
    nearly_explained = whole.plausible and unexplained < _NEARLY_EXPLAINED
    if nearly_explained and regression.error_c(balance, windows) > whole.error_c:
        return maker.with_one_mass(whole, trial)
    regression.require_plausible(balance)
    return maker.with_two_masses(regression, balance, whole.no_change_c)


class _RowMaker:
    def __init__(self, windows: Windows, heating: bool, assumed: Assumed) -> None:
        self._windows = windows
        self._log = log = windows.log
        self._heating = heating
        self._assumed = assumed
        self.is_tank = log.of_tank
        self.cop = assumed.cop or (1.0 if self.is_tank else USUAL_COP[heating])
        self._all = slice(None)
        self._early = slice(windows.cut)

    def _row(self, rows: slice, cop_per_c: float = 0.0, **thermal: float) -> Row:
        """What is read from the log, with the `thermal` columns."""
        log = self._log
        setpoint_c, changes_c = setpoint_pattern(log, rows)
        values: dict[str, Any] = {
            "mode": "heating" if self._heating else "cooling",
            "cop": self.cop,
            "p_rated_kw": self._assumed.rating_kw or rating_of(log.power_kw),
            "setpoint_c": setpoint_c,
            "half_band_c": self._assumed.half_band_c,
            "ambient_c": log.usual_outdoor_c,
            "outdoor": not self.is_tank,
        }
        if cop_per_c:
            values |= {"cop_per_c": cop_per_c, "cop_at_c": log.usual_outdoor_c}
        if self._heating and np.nansum(log.backup_or_none_kw):
            values["backup_kw"] = np.nanmax(log.backup_or_none_kw)
        return Row(values | thermal, changes_c)

    def with_one_mass(self, whole: HouseFit, trial: HouseFit) -> Fitted:
        windows = self._windows
        if not self._assumed.cop and 1 <= whole.push / (whole.backing or np.inf) <= 8:
            self.cop = whole.push / whole.backing  # backup heat, at a COP of 1, reveals it

        def row(fit: HouseFit, rows: slice) -> Row:
            c_th = self.cop / abs(fit.push)
            gains = {"gain_kw": fit.warming * c_th, "solar_m2": 1e3 * fit.sunning * c_th}
            return self._row(rows, fit.cop_per_c, r_th=1 / (fit.rate * c_th), c_th=c_th, **gains)

        def storage_kw(fit: HouseFit) -> float:
            return float(fit.rate / -np.expm1(-fit.rate) / max(abs(fit.push), 1e-12))

        first_half = windows.first < windows.middle
        halves = [windows.at_rate(whole.rate, used)[0] for used in (first_half, ~first_half)]
        storage = (storage_kw(whole), storage_kw(halves[0]), storage_kw(halves[1]))
        rows = (row(whole, self._all), row(trial, self._early))
        return Fitted(*rows, storage, whole.error_c, whole.no_change_c, windows.cut)

    def with_two_masses(self, regression: Regression, whole: Balance, no_change_c: float) -> Fitted:
        windows = self._windows
        trial = regression.fit(stop_row=windows.cut)
        halves = (regression.fit(stop_row=windows.middle), regression.fit(windows.middle))
        storage = (whole.storage_kw, halves[0].storage_kw, halves[1].storage_kw)
        rows = (self._balance_row(whole, self._all), self._balance_row(trial, self._early))
        return Fitted(*rows, storage, regression.error_c(trial, windows), no_change_c, windows.cut)

    def _balance_row(self, balance: Balance, rows: slice) -> Row:
        """A balance is in electric kW, so the assumed COP turns it into heat."""
        cop = self.cop
        # The nearest single mass moves as far in an hour as the two do.
        rate_per_h = -np.log1p(-balance.to_outside / balance.storage_kw)
        gain_kw = cop * (balance.hourly_gain_kw - balance.heat_for_kw(droop_c(self._log, rows)))
        thermal = {
            "r_th": 1 / (cop * balance.to_outside),
            "c_th": cop * balance.to_outside / rate_per_h,
            "gain_kw": gain_kw.mean(),
            "solar_m2": cop * balance.solar_m2,
            "wall_share": balance.wall_share,
        }
        c_mass = balance.to_mass * balance.lag_h
        if c_mass > _NO_MASS * balance.c_air:
            r_mass = 1 / (cop * balance.to_mass)
            thermal |= {"c_air": cop * balance.c_air, "c_mass": cop * c_mass, "r_mass": r_mass}
        row = self._row(rows, balance.cop_per_c, **thermal)
        row.gain_change_kw = gain_kw - gain_kw.mean()
        return row

    def tank(self, whole: HouseFit) -> Fitted:
        """Its capacitance is from how fast it heats. All power beyond an assumed leak is drawn."""
        log = self._log
        middle = self._windows.middle
        parts = (self._all, slice(middle), slice(middle, None))
        capacitances = [self.cop * _tank_kwh_per_c(log, rows) for rows in parts]
        if not _TANK_C_TH[0] < capacitances[0] < _TANK_C_TH[1]:
            raise UnidentifiedError(
                "it looks like a tank, but its reading does not rise with its heating as the mean "
                "of a tank's layers would"
            )

        def row(rows: slice) -> Row:
            made = self._row(rows, r_th=TANK_R_TH, c_th=capacitances[0])
            # A thermostat sits low in the tank, and its set point is not the tank's mean.
            made.values["setpoint_c"] = float(np.nanmean(log.indoor_c[rows]))
            made.hourly_kw = hourly_power_kw(log, rows)
            return made

        storage = tuple(each / self.cop for each in capacitances)
        rows = (row(self._all), row(self._early))
        errors_c = (whole.error_c, whole.no_change_c)
        return Fitted(*rows, (storage[0], storage[1], storage[2]), *errors_c, self._windows.cut)


def _tank_kwh_per_c(log: HouseLog, rows: slice) -> float:
    """Draws only ever slow the heating, so the faster steps at high power show the tank itself."""
    first = log.whole(1)
    first = first[np.isin(first, np.arange(len(log.slot))[rows])]
    first = first[log.power_kw[first] > rating_of(log.power_kw) / 2]
    if not len(first):
        return np.nan
    rise_c = log.indoor_c[first + 1] - log.indoor_c[first]
    c_per_kwh = np.quantile(rise_c / (log.power_kw[first] * log.step_h), 0.7)
    return float(1 / c_per_kwh) if c_per_kwh > 0 else np.nan


def spread_draws(rows: list[Row]) -> None:
    """Give the tanks among `rows` their draws: each its own amount, in the pattern of them all.

    One tank's few days say little about its hours, and a fleet's say much.
    """
    tanks = [(row, row.hourly_kw) for row in rows if row.hourly_kw is not None]
    if not tanks:
        return
    pooled_kw = np.sum([hourly_kw for _, hourly_kw in tanks], axis=0)
    for row, hourly_kw in tanks:
        values = row.values
        heat_kw = values["cop"] * hourly_kw.mean() * pooled_kw / max(pooled_kw.mean(), 1e-12)
        leak_kw = (values["setpoint_c"] - values["ambient_c"]) / values["r_th"]
        values["gain_kw"] = leak_kw - heat_kw.mean()
        row.gain_change_kw = heat_kw.mean() - heat_kw
