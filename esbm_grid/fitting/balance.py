"""Two masses, fitted to one house's log by its heat balance.

    ±k·p + backup/COP = c_air·dθ/dt + to_mass·(θ − θ_mass) + to_outside·(θ − θ_out) − gains

All is in electric kW at the log's usual COP, and k is the COP relative to that. θ_mass is θ through
a low-pass filter. For a given lag of that filter the balance is linear, so each lag tried takes
one bounded least squares. Regressing power on temperatures errs towards too little storage.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh, expm
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

from ..base.arrays import Bools, Floats, Ints
from ..model.weather import WALL_LAG_H
from .house import HouseLog, UnidentifiedError, Windows, rating_of, root_mean_square

#: The COP's relative change for each °C outdoors, by whether the device heats. Assumed.
USUAL_COP_PER_C = {False: -0.028, True: 0.022}
_SLOPES_TRIED = (1.0, 0.0, 0.5, 1.5)  # times the usual one, which comes first
_WORTH_A_SLOPE = 0.8  # share of the squared error that another slope may leave

# These were chosen on OCHRE's logs and on GridLAB-D's.
_LAGS_H = (0.5, 0.75, 1.0, 1.5, 2.25, 3.5)
_HARMONICS = 3
_MEANS = ((1 / 6, 1.0), (1.0, 2.0))  # hours that the balance is averaged over, and the weight
_COARSE_MEANS = ((0.5, 1.0), (1.5, 2.0))  # for a sensor that shows only whole °F
_COARSE_C = 0.4
_MOST_ROUNDING = 0.4  # share of any term's variance that may be put down to such rounding

_NOTHING = 1e-6  # a term so near its bound is at it
_FURTHEST_HELD_C = 200.0  # no device holds its room further from the outdoors than this
_LEAST_EXPLAINED = 0.3  # share of the variance of hourly power
_PERSISTENCE = 0.5  # share of the last hour's unexplained heat that a prediction counts on

# The balance's terms.
_AIR, _MASS, _OUTSIDE, _SUN, _WALLS, _STEADY = range(6)


@dataclass(frozen=True, eq=False)
class Balance:
    """The fitted `terms`, in the order of the indices above, with the daily harmonics last."""

    terms: Floats
    lag_h: float
    cop_per_c: float

    @property
    def c_air(self) -> float:
        return float(self.terms[_AIR])

    @property
    def to_mass(self) -> float:
        return float(self.terms[_MASS])

    @property
    def to_outside(self) -> float:
        return float(self.terms[_OUTSIDE])

    @property
    def solar_m2(self) -> float:
        return float(self.terms[_SUN])

    @property
    def wall_share(self) -> float:
        return float(self.terms[_WALLS] / self.terms[_OUTSIDE])

    @property
    def hourly_gain_kw(self) -> Floats:
        return np.asarray(_daily_terms(np.linspace(0.5, 23.5, 24)) @ self.terms[_STEADY:])

    def transition(self, hours: float) -> tuple[Floats, Floats]:
        """What `hours` do to the air and the mass: of themselves, and of one kW."""
        of_air = np.array([-self.to_outside - self.to_mass, self.to_mass, 1]) / self.c_air
        of_mass = np.array([1, -1, 0]) / self.lag_h
        whole = expm(np.array([of_air, of_mass, np.zeros(3)]) * hours)
        return whole[:2, :2], whole[:2, 2]

    @property
    def storage_kw(self) -> float:
        """The steady power that moves the room by 1 °C in an hour."""
        return float(1 / self.transition(1.0)[1][0])

    def heat_for_kw(self, hourly_c: Floats) -> Floats:
        """The heat that makes the room follow a daily pattern of 24 temperatures."""
        per_h = 2j * np.pi * np.fft.rfftfreq(24)
        behind = per_h * self.lag_h / (1 + per_h * self.lag_h)
        admittance = per_h * self.c_air + behind * self.to_mass + self.to_outside
        return np.fft.irfft(admittance * np.fft.rfft(hourly_c), 24)


class Regression:
    """One log's balance, to be fitted to any run of its rows."""

    def __init__(self, log: HouseLog, heating: bool, cop: float) -> None:
        self._log = log
        self._heating = heating
        self._cop = cop
        readings_c = np.unique(log.indoor_c[np.isfinite(log.indoor_c)])
        resolution_c = float(np.diff(readings_c).min())
        coarse = resolution_c > _COARSE_C
        means = _COARSE_MEANS if coarse else _MEANS
        self._runs = [(log.whole(log.steps_in(h)), log.steps_in(h), weight) for h, weight in means]
        self._first = np.concatenate([first for first, _, _ in self._runs])
        self._last = np.concatenate([first + steps for first, steps, _ in self._runs])

        # Each row stands for the step that begins with it.
        late_c = _low_pass(log, log.outdoor_c, WALL_LAG_H) - log.outdoor_c
        self._gains = np.c_[log.sun_w_m2 / 1e3, late_c, _daily_terms(log.hour + log.step_h / 2)]
        self._terms, self._to_masses = self._terms_of(log.indoor_c, log.outdoor_c, self._gains)

        # A coarse sensor's rounding would pass for a room that moves for no reason, and so for
        # little storage. What such rounding adds to the normal equations is taken off again.
        self._rounding = None
        if coarse:
            rounding_c = resolution_c * np.random.default_rng(0).uniform(-0.5, 0.5, len(log.slot))
            self._rounding = self._terms_of(rounding_c, 0 * rounding_c, 0 * self._gains)

        self._slopes = USUAL_COP_PER_C[heating] * np.array(_SLOPES_TRIED) + 0.0
        self._heats = self._averaged(np.array([self._heat_kw(s) for s in self._slopes]).T)

    def _terms_of(
        self, indoor_c: Floats, outdoor_c: Floats, gains: Floats
    ) -> tuple[Floats, Floats]:
        """Runs × terms with the mass's left empty, and runs × lags of that one."""
        air_c = _mid_step(indoor_c)
        change_c_per_h = np.append(np.diff(indoor_c), np.nan) / self._log.step_h
        terms = np.c_[change_c_per_h, np.zeros(len(air_c)), air_c - outdoor_c, -gains]
        to_masses = np.array([self._ahead_of_mass_c(air_c, lag_h) for lag_h in _LAGS_H]).T
        return self._averaged(terms), self._averaged(to_masses)

    def _heat_kw(self, cop_per_c: float) -> Floats:
        log = self._log
        own_kw = log.power_kw * np.exp(cop_per_c * (log.outdoor_c - log.usual_outdoor_c))
        return np.asarray(own_kw + log.backup_or_none_kw / self._cop if self._heating else -own_kw)

    def _mass_c(self, air_c: Floats, lag_h: float) -> Floats:
        """At the start of each row's step."""
        after_c = _low_pass(self._log, air_c, lag_h)
        return np.append(after_c[0], after_c[:-1])

    def _ahead_of_mass_c(self, air_c: Floats, lag_h: float) -> Floats:
        before_c = self._mass_c(air_c, lag_h)
        return np.asarray(air_c - (before_c + np.append(before_c[1:], before_c[-1])) / 2)

    def _averaged(self, columns: Floats) -> Floats:
        """The weighted means over each run, one under another."""
        sums = np.vstack([np.zeros(columns.shape[1]), np.nancumsum(columns, axis=0)])
        return np.vstack([(sums[at + n] - sums[at]) * weight / n for at, n, weight in self._runs])

    def fit(self, first_row: int = 0, stop_row: int | None = None) -> Balance:
        """The best balance for the runs between two rows."""
        used = (self._first >= first_row) & (self._last <= (stop_row or len(self._log.slot)))
        by_lag = [self._solve(used, lag, 0) for lag in range(len(_LAGS_H))]
        lag = int(np.argmin([missed for _, missed in by_lag]))
        best, missed = by_lag[lag]

        unexplained = float(np.sum(self._unexplained_kw(best)[used] ** 2))
        to_beat = missed - (1 - _WORTH_A_SLOPE) * unexplained
        for slope in range(1, len(self._slopes)):
            other, missed = self._solve(used, lag, slope)
            if missed < to_beat:
                best = other
                to_beat = missed
        return best

    def refit(self, balance: Balance, rows: Bools) -> Balance:
        """`balance`, with its lag and its COP's slope, fitted again to the runs within `rows`."""
        used = rows[self._first] & rows[self._last]
        slope = self._slopes.tolist().index(balance.cop_per_c)
        return self._solve(used, _LAGS_H.index(balance.lag_h), slope)[0]

    @property
    def _least(self) -> float:
        """The least conductance that is plausible for this device."""
        return rating_of(self._log.power_kw) / _FURTHEST_HELD_C

    def _solve(self, used: Bools, lag: int, slope: int) -> tuple[Balance, float]:
        """The bounded least squares, and its sum of squares."""
        terms = _with_mass(self._terms, self._to_masses, lag)[used]
        heat_kw = self._heats[used, slope]

        # The outdoors acts at once or through the walls, and neither part may be negative.
        unknowns = np.eye(terms.shape[1])
        unknowns[_OUTSIDE, _WALLS] = 1
        design = terms @ unknowns
        lowest = np.full(terms.shape[1], -np.inf)
        lowest[:_STEADY] = 0
        lowest[[_AIR, _OUTSIDE]] = self._least / 2

        # The normal equations' factor is small, however long the log.
        gram = design.T @ design
        gram += 1e-10 * np.trace(gram) * np.eye(len(gram))
        blur = np.zeros(gram.shape)
        if self._rounding is not None:
            rounding = _with_mass(*self._rounding, lag)[used] @ unknowns
            blur = rounding.T @ rounding
            largest_part = eigvalsh(blur, gram)[-1]
            blur *= min(_MOST_ROUNDING / largest_part, 1)
        factor = np.linalg.cholesky(gram - blur)
        target = np.linalg.solve(factor, design.T @ heat_kw)
        found = lsq_linear(factor.T, target, (lowest, np.inf), method="bvls").x
        found = np.where(found < lowest + _NOTHING, lowest, found)
        missed = np.sum((heat_kw - design @ found) ** 2) - found @ blur @ found
        return Balance(unknowns @ found, _LAGS_H[lag], self._slopes[slope]), float(missed)

    def _unexplained_kw(self, balance: Balance) -> Floats:
        """For each run: the heat that came in beyond the balance's, times the run's weight."""
        terms = _with_mass(self._terms, self._to_masses, _LAGS_H.index(balance.lag_h))
        heat_kw = self._heats[:, self._slopes.tolist().index(balance.cop_per_c)]
        return np.asarray(terms @ balance.terms - heat_kw)

    def explained(self, balance: Balance) -> float:
        """The share of the variance of the longer means of heat that `balance` explains."""
        longer = slice(len(self._runs[0][0]), None)
        unexplained = np.mean(self._unexplained_kw(balance)[longer] ** 2)
        return float(1 - unexplained / max(float(np.var(self._heats[longer, 0])), 1e-30))

    def require_plausible(self, balance: Balance) -> None:
        if balance.to_outside < self._least:
            raise UnidentifiedError("its heat does not follow the outdoor temperature")
        if (explained := self.explained(balance)) < _LEAST_EXPLAINED:
            raise UnidentifiedError(
                f"temperatures and weather explain only {max(explained, 0):.0%} of its hourly "
                "power, so something else heats or cools it"
            )

    def error_c(self, balance: Balance, windows: Windows) -> float:
        """The error an hour ahead on the late windows, as a driver would predict it."""
        log = self._log
        first = windows.first[windows.late]
        known_kw = self._heat_kw(balance.cop_per_c) + self._gains @ balance.terms[_SUN:]
        known_kw += balance.to_outside * log.outdoor_c

        # What the balance missed in the hour before, where that hour is known.
        starts, _, weight = self._runs[1]
        longer = slice(-len(starts), None)
        missed_kw = np.zeros(len(log.slot) + 1)
        missed_kw[self._last[longer]] = self._unexplained_kw(balance)[longer] / weight

        kept, per_kw = balance.transition(log.step_h)
        mass_c = self._mass_c(_mid_step(log.indoor_c), balance.lag_h)
        state_c = np.array([log.indoor_c[first], mass_c[first]])
        for step in range(windows.ahead):
            heat_kw = known_kw[first + step] + _PERSISTENCE * missed_kw[first]
            state_c = kept @ state_c + np.outer(per_kw, heat_kw)
        return root_mean_square(state_c[0] - windows.after[windows.late])


def _with_mass(terms: Floats, to_masses: Floats, lag: int) -> Floats:
    whole = terms.copy()
    whole[:, _MASS] = to_masses[:, lag]
    return whole


def _mid_step(readings: Floats) -> Floats:
    return np.append((readings[1:] + readings[:-1]) / 2, np.nan)


def _daily_terms(hour: Floats) -> Floats:
    """A constant, and the sine and cosine of each daily harmonic."""
    angle = np.outer(hour * np.pi / 12, np.arange(1, _HARMONICS + 1))
    return np.asarray(np.c_[np.ones(len(hour)), np.sin(angle), np.cos(angle)])


def _low_pass(log: HouseLog, values: Floats, lag_h: float) -> Floats:
    """`values` through a filter, after each row's step. Gaps are bridged by straight lines."""
    slot = _without_long_gaps(log)
    known = np.isfinite(values)
    every_step = np.interp(np.arange(slot[-1] + 1), slot[known], values[known])
    kept = np.exp(-log.step_h / lag_h)
    start = every_step[0]
    return np.asarray(lfilter([1 - kept], [1, -kept], every_step - start)[slot] + start)


def _without_long_gaps(log: HouseLog) -> Ints:
    """The rows' slots, with each gap cut to the day that any filter here has forgotten by."""
    return np.append(0, np.cumsum(np.minimum(np.diff(log.slot), log.steps_in(24))))
