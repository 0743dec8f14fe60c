"""From one log to one row of a fleet table, by the simplest model that explains it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from .balance import Balance, Regression
from .house import LEAST_HOURS, HouseFit, HouseLog, UnidentifiedError, Windows, one_mass, rating_of
from .patterns import backup_start_c, droop_c, hourly_power_kw, setpoint_pattern

USUAL_COP = {False: 2.5, True: 3.5}  # by whether the device heats
TANK_R_TH = 550.0  # °C/kW, assumed: a log cannot tell a tank's leak from its draws
_TANK_C_TH = (0.02, 1.2)  # kWh/°C: 17 to 1,000 litres
_KWH_PER_LITRE_C = 1.163e-3
_HEAT_PUMP_COP = 1.6  # a tank that heats so many times faster than its power allows has one
# Chosen on OCHRE's tanks, which then come out from 3% too small to 9% too large.
_WITHOUT_DRAWS = 0.95  # quantile of the rates of heating
_TANK_DOUBT = 0.1
FOLDS = 7  # a day is left out of a fit with all those of its weekday

_SIZE_NOT_SHOWN = (
    "the log gives only the most that the tank can hold, as draws slow its heating. Trials allow "
    f"for {_TANK_DOUBT:.0%} less. Give its litres in known."
)
_START_NOT_SHOWN = (
    "the log does not show where backup heat starts, so the room is kept no colder than it has "
    "been. Give backup_start_c in known, or log colder days."
)

_EXPLAINED = 0.25  # of the error of no change, below which one mass needs no rival
_NEARLY_EXPLAINED = 0.6  # below this it stands, unless two masses predict better
_NO_MASS = 0.02  # a second mass with less than this share of the air's capacitance is none


@dataclass(frozen=True, eq=False)
class Assumed:
    """What the user has said of the devices."""

    half_band_c: float
    rating_kw: float | None
    cop: float | None
    litres: float | None = None
    backup_kw: float | None = None
    backup_start_c: float | None = None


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
    #: For each fold of days, the row from all the others.
    unseen: tuple[Row, ...] = ()
    #: The share by which it may store less than `whole` says.
    size_doubt: float = 0.0
    notes: tuple[str, ...] = ()


def fitted(
    log: HouseLog, heating: bool | None, assumed: Assumed, holdout: float, fold: Ints | None = None
) -> Fitted:
    """Raises `UnidentifiedError`, with the cause, for a log that gives no plausible device.

    `fold` is that of each row's day.
    """
    if assumed.litres and not log.of_tank:
        raise UnidentifiedError("it is known to have litres, but its readings are a room's")
    windows = Windows(log, holdout)
    whole, trial = one_mass(windows)
    heats = whole.push > 0 or log.of_tank
    if heating not in (None, heats):
        raise UnidentifiedError(
            f"its device seems to {'heat' if heats else 'cool'}, against its mode"
        )
    maker = _RowMaker(windows, heats, assumed, fold)
    # Last days on which the room hardly moves are no test of a model.
    unexplained = whole.error_c / max(whole.no_change_c, windows.no_change_c(windows.every) / 2)
    explained = whole.plausible and unexplained < _EXPLAINED and heats == (whole.push > 0)
    if explained and not assumed.litres:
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
    def __init__(
        self, windows: Windows, heating: bool, assumed: Assumed, fold: Ints | None
    ) -> None:
        self._windows = windows
        self._log = log = windows.log
        self._heating = heating
        self._assumed = assumed
        self.is_tank = log.of_tank
        self.cop = assumed.cop or (1.0 if self.is_tank else USUAL_COP[heating])
        self._all = slice(None)
        self._early = slice(windows.cut)
        self._fold = fold
        self._notes: list[str] = []
        self._ratings = {"p_rated_kw": assumed.rating_kw or rating_of(log.power_kw)}
        if heating:
            self._ratings |= self._backup()

    def _backup(self) -> dict[str, float]:
        """The columns of backup heat, if the log or the user says that there is any."""
        log = self._log
        known = self._assumed
        if log.backup_kw is None and not (known.backup_kw or known.backup_start_c):
            return {}
        backup_kw = known.backup_kw or np.nanmax(log.backup_or_none_kw)
        start_c, is_shown = backup_start_c(log)
        if not (is_shown or known.backup_start_c):
            self._notes.append(_START_NOT_SHOWN)
        return {"backup_kw": backup_kw, "backup_start_c": known.backup_start_c or start_c}

    def _fitted(
        self,
        rows: tuple[Row, Row],
        row_from: Callable[[Bools], Row],
        storage_kw: Sequence[float],
        errors_c: tuple[float, float],
    ) -> Fitted:
        """With the whole log's row and the early part's, and one without each fold of days."""
        whole, trial = rows
        unseen = []
        for fold in range(0 if self._fold is None else FOLDS):
            others = np.asarray(self._fold != fold)
            hours = others[self._windows.first].sum() * self._log.step_h
            if others.all():
                unseen.append(whole)
                continue
            try:
                unseen.append(row_from(others) if hours >= LEAST_HOURS / 2 else trial)
            except UnidentifiedError:  # as when only that day has a set point
                unseen.append(trial)
        storage = (storage_kw[0], storage_kw[1], storage_kw[2])
        cut = self._windows.cut
        return Fitted(*rows, storage, *errors_c, cut, tuple(unseen), notes=tuple(self._notes))

    def _row(self, rows: slice | Bools, cop_per_c: float = 0.0, **thermal: float) -> Row:
        """What is read from the log, with the `thermal` columns."""
        log = self._log
        setpoint_c, changes_c = setpoint_pattern(log, rows)
        values: dict[str, Any] = {
            "mode": "heating" if self._heating else "cooling",
            "cop": self.cop,
            "setpoint_c": setpoint_c,
            "half_band_c": self._assumed.half_band_c,
            "ambient_c": log.usual_outdoor_c,
            "outdoor": not self.is_tank,
        }
        if cop_per_c:
            values |= {"cop_per_c": cop_per_c, "cop_at_c": log.usual_outdoor_c}
        return Row(values | self._ratings | thermal, changes_c)

    def with_one_mass(self, whole: HouseFit, trial: HouseFit) -> Fitted:
        windows = self._windows
        if not self._assumed.cop and 1 <= whole.push / (whole.backing or np.inf) <= 8:
            self.cop = whole.push / whole.backing  # backup heat, at a COP of 1, reveals it

        def row(fit: HouseFit, rows: slice | Bools) -> Row:
            c_th = self.cop / abs(fit.push)
            gains = {"gain_kw": fit.warming * c_th, "solar_m2": 1e3 * fit.sunning * c_th}
            return self._row(rows, fit.cop_per_c, r_th=1 / (fit.rate * c_th), c_th=c_th, **gains)

        def storage_kw(fit: HouseFit) -> float:
            return float(fit.rate / -np.expm1(-fit.rate) / max(abs(fit.push), 1e-12))

        first_half = windows.first < windows.middle
        halves = [windows.at_rate(whole.rate, used)[0] for used in (first_half, ~first_half)]
        storage = (storage_kw(whole), storage_kw(halves[0]), storage_kw(halves[1]))
        rows = (row(whole, self._all), row(trial, self._early))

        def row_from(rows: Bools) -> Row:
            used = rows[windows.first] & rows[windows.first + windows.ahead]
            return row(windows.best(used, near=whole.rate)[0], rows)

        return self._fitted(rows, row_from, storage, (whole.error_c, whole.no_change_c))

    def with_two_masses(self, regression: Regression, whole: Balance, no_change_c: float) -> Fitted:
        windows = self._windows
        trial = regression.fit(stop_row=windows.cut)
        halves = (regression.fit(stop_row=windows.middle), regression.fit(windows.middle))
        storage = (whole.storage_kw, halves[0].storage_kw, halves[1].storage_kw)
        rows = (self._balance_row(whole, self._all), self._balance_row(trial, self._early))

        def row_from(rows: Bools) -> Row:
            return self._balance_row(regression.refit(whole, rows), rows)

        errors_c = (regression.error_c(trial, windows), no_change_c)
        return self._fitted(rows, row_from, storage, errors_c)

    def _balance_row(self, balance: Balance, rows: slice | Bools) -> Row:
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
        storage = [_tank_kwh_per_c(log, rows) for rows in parts]
        known_c_th = _KWH_PER_LITRE_C * (self._assumed.litres or 0)
        if known_c_th > _HEAT_PUMP_COP * storage[0] and not self._assumed.cop:
            self.cop = known_c_th / storage[0]  # no element heats so many litres so fast
        elif known_c_th:
            storage[0] = known_c_th / self.cop
        c_th = self.cop * storage[0]
        if not (known_c_th or _TANK_C_TH[0] < c_th < _TANK_C_TH[1]):
            raise UnidentifiedError(
                "it looks like a tank, but its reading does not rise with its heating as the mean "
                "of a tank's layers would"
            )

        def row(rows: slice | Bools) -> Row:
            made = self._row(rows, r_th=TANK_R_TH, c_th=c_th)
            # A thermostat sits low in the tank, and its set point is not the tank's mean.
            made.values["setpoint_c"] = float(np.nanmean(log.indoor_c[rows]))
            made.hourly_kw = hourly_power_kw(log, rows)
            return made

        if not known_c_th:
            self._notes.append(_SIZE_NOT_SHOWN)
        rows = (row(self._all), row(self._early))
        found = self._fitted(rows, row, storage, (whole.error_c, whole.no_change_c))
        return replace(found, size_doubt=0.0 if known_c_th else _TANK_DOUBT)


def _tank_kwh_per_c(log: HouseLog, rows: slice) -> float:
    """Draws only ever slow the heating, so the fastest steps at high power show the tank itself."""
    first = log.whole(1)
    first = first[np.isin(first, np.arange(len(log.slot))[rows])]
    first = first[log.power_kw[first] > rating_of(log.power_kw) / 2]
    if not len(first):
        return np.nan
    rise_c = log.indoor_c[first + 1] - log.indoor_c[first]
    c_per_kwh = np.quantile(rise_c / (log.power_kw[first] * log.step_h), _WITHOUT_DRAWS)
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
