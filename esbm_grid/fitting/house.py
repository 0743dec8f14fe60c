"""One house's log, and equation (1) fitted to it.

A fit of the next reading alone would follow the sensor's noise, so this one predicts the
temperature an hour ahead.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from ..base.arrays import Bools, Floats, Ints
from ..model.fleet import TANK_LEAST_C

_RATES_PER_H = np.geomspace(0.002, 4, 14)
LEAST_HOURS = 24
_LEAST_EFFECT = 4.0  # standard errors by which a device's effect must differ from none
_TANK_LEAST_LIFT_C = 10.0
_SLOPE_ROUNDS = 3
_WORTH_A_SLOPE = 0.9  # share of the squared error that may be left once the COP has a slope


@dataclass(frozen=True, eq=False)
class HouseLog:
    """Rows in time order, `slot` steps after the first. Power and weather apply from a row on.

    `power_kw` is the device's own, without `backup_kw`.
    """

    slot: Ints
    step_h: float
    hour: Floats
    indoor_c: Floats
    outdoor_c: Floats
    power_kw: Floats
    setpoint_c: Floats
    ghi_w_m2: Floats | None = None
    backup_kw: Floats | None = None

    @property
    def running(self) -> Bools:
        """The rows in which the device draws more than its standby power."""
        return np.asarray(self.power_kw > 0.05 * np.nanmax(self.power_kw))

    @property
    def sun_w_m2(self) -> Floats:
        return np.zeros(len(self.slot)) if self.ghi_w_m2 is None else self.ghi_w_m2

    @property
    def backup_or_none_kw(self) -> Floats:
        return np.zeros(len(self.slot)) if self.backup_kw is None else self.backup_kw

    @cached_property
    def of_tank(self) -> bool:
        """Whether it is too hot for a room, and far above its surroundings."""
        lift_c = np.nanmedian(self.indoor_c - self.outdoor_c)
        return bool(np.nanmedian(self.indoor_c) > TANK_LEAST_C and lift_c > _TANK_LEAST_LIFT_C)

    @cached_property
    def usual_outdoor_c(self) -> float:
        """The mean outdoors while the device ran, at which its COP is stated."""
        return float(np.nanmean(self.outdoor_c[self.running]))

    def whole(self, steps: int) -> Ints:
        """The first row of every run of `steps` steps that has no gap, nor one at its end."""
        inputs = self.outdoor_c + self.power_kw + self.sun_w_m2 + self.backup_or_none_kw
        sound = np.r_[0, np.cumsum(np.isfinite(inputs + self.indoor_c))]
        first = np.arange(max(len(self.slot) - steps, 0))
        last = first + steps
        unbroken = self.slot[last] - self.slot[first] == steps
        complete = (sound[last] - sound[first] == steps) & np.isfinite(self.indoor_c[last])
        return np.asarray(first[unbroken & complete])

    def steps_in(self, hours: float) -> int:
        return max(round(hours / self.step_h), 1)


@dataclass(frozen=True, eq=False)
class HouseFit:
    """dθ/dt = rate·(θ_out − θ) + push·k·p + warming + sunning·ghi + backing·backup, in °C/h.

    k = exp(`cop_per_c`·(θ_out − the log's usual)) is the relative COP. `error_c` and `no_change_c`
    are root mean squares an hour ahead, on the part held out. `pattern` adds to each hour's
    warming.
    """

    rate: float
    push: float
    warming: float
    sunning: float
    pattern: Floats = field(default_factory=lambda: np.zeros(24))
    error_c: float = np.nan
    no_change_c: float = np.nan
    backing: float = 0.0
    cop_per_c: float = 0.0

    @property
    def plausible(self) -> bool:
        return bool(1.05 * _RATES_PER_H[0] < self.rate < _RATES_PER_H[-1] / 1.05)


class UnidentifiedError(Exception):
    """The log does not determine the house. The message says why."""


class Windows:
    """Every stretch of an hour that has no gap, in an `early` and a `late` part."""

    def __init__(self, log: HouseLog, holdout: float) -> None:
        self.log = log
        self.ahead = log.steps_in(1)
        self.first = log.whole(self.ahead)
        _require_evidence(log, self.first)
        self.before = log.indoor_c[self.first]
        self.after = log.indoor_c[self.first + self.ahead]

        #: The first row that is held out, and the first of the log's second half.
        self.cut = int(self.first[int(len(self.first) * (1 - holdout))])
        self.middle = int(self.first[len(self.first) // 2])
        self.early = self.first + self.ahead <= self.cut
        self.late = self.first >= self.cut
        self.every = np.ones(len(self.first), dtype=bool)

        # Inputs × windows × steps.
        self._rows = self.first[:, None] + np.arange(self.ahead)
        inputs = [log.outdoor_c, log.power_kw, np.ones(len(log.slot)), log.sun_w_m2]
        if np.nansum(log.backup_or_none_kw):
            inputs.append(log.backup_or_none_kw)
        self._inputs = np.array(inputs)[:, self._rows]
        self._cop_per_c = 0.0

    def _weights(self, rate: float) -> Floats:
        """The part that each step has in the temperature at a window's end."""
        kept = np.exp(-rate * self.log.step_h)
        return np.asarray((1 - kept) * kept ** np.arange(self.ahead)[::-1])

    def _system(self, rate: float, used: Bools) -> tuple[Floats, Floats]:
        """What the weather leaves unexplained, and the effect of a unit of each other term."""
        effects = self._inputs @ self._weights(rate)
        kept = np.exp(-rate * self.log.step_h * self.ahead)
        left = self.after - kept * self.before - effects[0]
        return left[used], effects[1:, used].T / rate

    def at_rate(self, rate: float, used: Bools) -> tuple[HouseFit, float, float]:
        """For one leak rate, the prediction is linear in all else.

        Returns the fit, its sum of squares, and the variance of its push for unit noise.
        """
        left, terms = self._system(rate, used)
        found, spread = _least_squares(terms, left)
        push, warming, sunning, *backing = found.tolist()
        fit = HouseFit(
            rate, push, warming, sunning, backing=sum(backing), cop_per_c=self._cop_per_c
        )
        return fit, float(np.sum((left - terms @ found) ** 2)), spread

    def best(self, used: Bools, near: float | None = None) -> tuple[HouseFit, float]:
        """The best fit to the `used` windows, and how many standard errors its push is from 0."""

        def squares_at(log_rate: float) -> float:
            return self.at_rate(float(np.exp(log_rate)), used)[1]

        grid = np.log(_RATES_PER_H)
        misses = [squares_at(each) for each in grid] if near is None else abs(grid - np.log(near))
        best = int(np.argmin(misses))
        ends = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
        log_rate = minimize_scalar(squares_at, bounds=ends, options={"xatol": 1e-3}).x
        fit, squares, spread = self.at_rate(float(np.exp(log_rate)), used)
        # Windows overlap, so only one in `ahead` of them counts as new evidence.
        doubt = np.sqrt(squares / used.sum() * self.ahead * spread)
        return fit, abs(fit.push) / max(doubt, 1e-12)

    def with_cop_slope(self, fit: HouseFit) -> HouseFit:
        """`fit`, or one whose COP follows the outdoors if that is clearly better.

        Each round linearises the COP around its slope so far. Later fits keep the slope found.
        """
        log = self.log
        warmer_c = log.outdoor_c[self._rows] - log.usual_outdoor_c
        for done in range(_SLOPE_ROUNDS):
            left, terms = self._system(fit.rate, self.every)
            _, squares, _ = self.at_rate(fit.rate, self.every)
            by_slope = (self._inputs[1] * warmer_c) @ self._weights(fit.rate) / fit.rate
            by_rate = self.before - self._inputs[0].mean(axis=1)
            wider = np.c_[terms, by_rate, by_slope]
            found, _ = _least_squares(wider, left)
            slope = self._cop_per_c + found[-1] / found[0]
            worthwhile = done or np.sum((left - wider @ found) ** 2) < _WORTH_A_SLOPE * squares
            if not (worthwhile and 0.002 < slope * np.sign(fit.push) < 0.1):
                break
            self._cop_per_c = float(slope)
            self._inputs[1] = log.power_kw[self._rows] * np.exp(slope * warmer_c)
            fit, _ = self.best(self.every, near=fit.rate)
        return fit

    def error_c(self, fit: HouseFit, used: Bools) -> float:
        left, terms = self._system(fit.rate, used)
        values = [fit.push, fit.warming, fit.sunning, fit.backing]
        return root_mean_square(left - terms @ values[: terms.shape[1]])

    def no_change_c(self, used: Bools) -> float:
        return root_mean_square((self.after - self.before)[used])


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _require_evidence(log: HouseLog, first: Ints) -> None:
    if not np.isfinite(log.outdoor_c).any():
        raise UnidentifiedError("it has no outdoor temperature")
    if len(first) * log.step_h < LEAST_HOURS:
        raise UnidentifiedError(f"it has less than {LEAST_HOURS} hours without gaps")
    power = log.power_kw[np.isfinite(log.power_kw)]
    if np.ptp(power) <= 0.05 * power.max():
        raise UnidentifiedError(
            "its device never runs" if power.max() <= 0 else "its power never changes"
        )
    if not np.ptp(log.indoor_c[first]):
        raise UnidentifiedError("its indoor temperature never changes")


def _least_squares(terms: Floats, left: Floats) -> tuple[Floats, float]:
    """The coefficients, and the first one's variance for unit noise. The sun only warms."""
    sun = 2
    gram = terms.T @ terms
    moment = terms.T @ left
    for _ in range(2):
        inverse = np.linalg.pinv(gram, rcond=1e-13, hermitian=True)
        found = inverse @ moment
        if found[sun] >= 0:
            break
        gram[sun] = gram[:, sun] = moment[sun] = 0.0
    found[sun] *= gram[sun, sun] > 0
    return found, float(inverse[0, 0])


def one_mass(windows: Windows) -> tuple[HouseFit, HouseFit]:
    """The fits to all of the log and to its early part. The first holds the second's errors."""
    whole, certainty = windows.best(windows.every)
    if certainty < _LEAST_EFFECT and not windows.log.of_tank:  # draws hide a tank's heating
        raise UnidentifiedError("its device has no clear effect on its temperature")
    whole = windows.with_cop_slope(whole)
    trial, _ = windows.best(windows.early, near=whole.rate)
    error_c = windows.error_c(trial, windows.late)
    return replace(whole, error_c=error_c, no_change_c=windows.no_change_c(windows.late)), trial


def fit_house(log: HouseLog, holdout: float) -> HouseFit:
    """Equation (1) alone: judged on the last share `holdout`, and fitted to the whole log."""
    whole, _ = one_mass(Windows(log, holdout))
    if not whole.plausible:
        raise UnidentifiedError(
            "its temperature does not follow the outdoor one at any plausible rate"
        )
    return whole


def rating_of(power_kw: Floats) -> float:
    """What a device draws in the rows in which it runs throughout."""
    power = power_kw[power_kw > 0]
    most = np.quantile(power, 0.98)
    return float(np.median(power[power > 0.85 * most]))
