"""Equation (1) fitted to one house's log.

Fits of the next reading alone follow the sensor's noise and the air's quick response, so both fits
here look an hour ahead. The first predicts the temperature. Where the air swings widely within
each short cycle, no first-order model can, and that fit gives a poor baseline. The second then
predicts the hour's energy, with gains that follow the time of day.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.optimize import minimize_scalar

from ..base.arrays import Bools, Floats, Ints

_RATES_PER_H = np.geomspace(0.004, 4, 13)
_LEAST_HOURS = 24
_LEAST_EFFECT = 4.0  # standard errors by which a device's effect must differ from none
_CLEARLY_BETTER = 0.5  # a fit of temperatures is kept if its error is below this share of no change
_LEAST_EXPLAINED = 0.6  # share of the variance of hourly power that a fit of energy must explain
_MOST_DROOP_C = 1.5  # further from its set point, a room is recovering and not being held
_STIFFNESS = 0.03  # pulls each hour's gain towards the mean, so that a week can tell it from sun


@dataclass(frozen=True, eq=False)
class HouseLog:
    """Rows in time order, `slot` steps after the first. Power and weather apply from a row on."""

    slot: Ints
    step_h: float
    hour: Floats
    indoor_c: Floats
    outdoor_c: Floats
    power_kw: Floats
    setpoint_c: Floats
    ghi_w_m2: Floats | None = None

    @property
    def running(self) -> Bools:
        """The rows in which the device draws more than its standby power."""
        return np.asarray(self.power_kw > 0.05 * np.nanmax(self.power_kw))


@dataclass(frozen=True, eq=False)
class HouseFit:
    """dθ/dt = rate·(θ_out − θ) + push·p + warming + sunning·ghi + pattern[hour], in °C and hours.

    `error_c` and `no_change_c` are root mean squares an hour ahead, on the part held out.
    """

    rate: float
    push: float
    warming: float
    sunning: float
    pattern: Floats = field(default_factory=lambda: np.zeros(24))
    error_c: float = np.nan
    no_change_c: float = np.nan


class UnidentifiedError(Exception):
    """The log does not determine the house. The message says why."""


class _Windows:
    """Every stretch of an hour that has no gap."""

    def __init__(self, log: HouseLog) -> None:
        self.step_h = log.step_h
        self.ahead = max(round(1 / log.step_h), 1)
        sun = np.zeros(len(log.slot)) if log.ghi_w_m2 is None else log.ghi_w_m2
        inputs = np.array([log.outdoor_c, log.power_kw, np.ones(len(sun)), sun])
        sound = np.r_[0, np.cumsum(np.isfinite(inputs + log.indoor_c).all(axis=0))]
        first = np.arange(max(len(sun) - self.ahead, 0))
        last = first + self.ahead
        whole = (log.slot[last] - log.slot[first] == self.ahead) & (
            sound[last] - sound[first] == self.ahead
        )
        self.first = first[whole & np.isfinite(log.indoor_c[last])]
        self.before = log.indoor_c[self.first]
        self.after = log.indoor_c[self.first + self.ahead]
        rows = self.first[:, None] + np.arange(self.ahead)
        self._inputs, self._indoor = inputs[:, rows], log.indoor_c[rows]  # … × windows × steps
        self._hour = log.hour[rows].astype(int)
        self._slot = log.slot[self.first]

    def _weights(self, rate: float) -> Floats:
        """The part that each step has in the temperature at a window's end."""
        kept = np.exp(-rate * self.step_h)
        return np.asarray((1 - kept) * kept ** np.arange(self.ahead)[::-1])

    def system(self, rate: float) -> tuple[Floats, Floats]:
        """What the weather leaves unexplained, and the effect of a unit of each other term."""
        effects = self._inputs @ self._weights(rate)
        kept = np.exp(-rate * self.step_h * self.ahead)
        return self.after - kept * self.before - effects[0], effects[1:].T / rate

    def by_temperature(self, used: Bools) -> tuple[HouseFit, float]:
        """The best fit to the `used` windows, and how many standard errors its push is from 0.

        For a given leak rate the prediction is linear in all else, so only that is searched for.
        """

        def at(log_rate: float) -> tuple[float, Floats, float]:
            left, terms = (each[used] for each in self.system(float(np.exp(log_rate))))
            found, spread = _least_squares(terms, left, sun=2, sign=1)
            return float(np.sum((left - terms @ found) ** 2)), found, spread

        grid = np.log(_RATES_PER_H)
        best = int(np.argmin([at(each)[0] for each in grid]))
        ends = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
        log_rate = minimize_scalar(lambda x: at(x)[0], bounds=ends, options={"xatol": 1e-3}).x
        squares, found, spread = at(log_rate)
        # Windows overlap, so only one in `ahead` of them counts as new evidence.
        doubt = np.sqrt(squares / used.sum() * self.ahead * spread)
        return HouseFit(float(np.exp(log_rate)), *found.tolist()), abs(found[0]) / max(doubt, 1e-12)

    def by_energy(self, used: Bools) -> HouseFit | None:
        """The fit to each window's mean power, or None if that is not explained well.

        The equation is linear, so it also holds for the mean of half an hour of windows, in which
        the cycles' ripple cancels.
        """
        outdoor, power, ones, sun = self._inputs.mean(axis=2)
        change = (self.after - self.before) / (self.ahead * self.step_h)
        indoor = self._indoor.mean(axis=1) + change * self.step_h / 2
        hours = (self._hour[..., None] == np.arange(24)).mean(axis=1)
        sums = np.cumsum(np.c_[power, change, outdoor - indoor, ones, sun, hours][used], axis=0)
        span = max(self.ahead // 2, 1)
        slot = self._slot[used]
        means = ((sums[span:] - sums[:-span]) / span)[slot[span:] - slot[:-span] == span]
        if len(means) * self.step_h < _LEAST_HOURS / 2:
            return None
        power = means[:, 0]
        terms = means[:, 1:]
        stiffness = np.r_[np.zeros(4), np.full(24, _STIFFNESS * len(power) / 24)]
        heats = np.sign(_least_squares(terms, power, 3, 0, stiffness)[0][0])
        found, _ = _least_squares(terms, power, 3, -heats, stiffness)
        variance = float(np.var(power - terms @ found))
        if not found[0] or variance > (1 - _LEAST_EXPLAINED) * np.var(power):
            return None
        rate, warming, sunning = (-found[1:4] / found[0]).tolist()
        fit = HouseFit(rate, 1 / found[0], warming, sunning, -found[4:] / found[0])
        return fit if _plausible(fit) else None

    def errors(self, fit: HouseFit, used: Bools) -> tuple[float, float]:
        left, terms = self.system(fit.rate)
        left = left - fit.pattern[self._hour] @ self._weights(fit.rate) / fit.rate
        misses = (left - terms @ [fit.push, fit.warming, fit.sunning], self.after - self.before)
        model, no_change = (float(np.sqrt(np.mean(each[used] ** 2))) for each in misses)
        return model, no_change


def _least_squares(
    terms: Floats, left: Floats, sun: int, sign: float, stiffness: Floats | None = None
) -> tuple[Floats, float]:
    """The coefficients, and the first one's variance for unit noise. The sun only warms."""
    gram = terms.T @ terms
    moment = terms.T @ left
    if stiffness is not None:
        gram += np.diag(stiffness)
    for _ in range(2):
        inverse = np.linalg.pinv(gram, rcond=1e-13, hermitian=True)
        found = inverse @ moment
        if found[sun] * sign >= 0:
            break
        gram[sun] = gram[:, sun] = moment[sun] = 0.0
    found[sun] *= gram[sun, sun] > 0
    return found, float(inverse[0, 0])


def _plausible(fit: HouseFit) -> bool:
    return bool(1.05 * _RATES_PER_H[0] < fit.rate < _RATES_PER_H[-1] / 1.05)


def fit_house(log: HouseLog, holdout: float) -> HouseFit:
    """Fit the first part of the log to judge it on the rest, and then fit all of it."""
    windows = _Windows(log)
    if len(windows.first) * log.step_h < _LEAST_HOURS:
        raise UnidentifiedError(f"it has less than {_LEAST_HOURS} hours without gaps")
    power = log.power_kw[np.isfinite(log.power_kw)]
    if np.ptp(power) <= 0.05 * power.max():
        raise UnidentifiedError(
            "its device never runs" if power.max() <= 0 else "its power never changes"
        )
    if not np.ptp(windows.before):
        raise UnidentifiedError("its indoor temperature never changes")
    cut = windows.first[int(len(windows.first) * (1 - holdout))]
    early = windows.first + windows.ahead <= cut
    late = windows.first >= cut
    every = np.ones(len(late), dtype=bool)
    trial, _ = windows.by_temperature(early)
    whole, certainty = windows.by_temperature(every)
    error, no_change = windows.errors(trial, early)
    if certainty < _LEAST_EFFECT:
        raise UnidentifiedError("its device has no clear effect on its temperature")
    if error > _CLEARLY_BETTER * no_change:
        other = windows.by_energy(early)
        all_of_it = windows.by_energy(every)
        if other and all_of_it and other.push * whole.push > 0 < all_of_it.push * whole.push:
            trial = other
            whole = all_of_it
    if not _plausible(whole):
        raise UnidentifiedError(
            "its temperature does not follow the outdoor one at any plausible rate"
        )
    error, no_change = windows.errors(trial, late)
    if error > no_change:
        raise UnidentifiedError(
            f"its fit predicts worse ({error:.3f} °C) than no change ({no_change:.3f} °C)"
        )
    if whole.pattern.any():
        error, _ = windows.errors(_with_droop(trial, log, cut), late)
        whole = _with_droop(whole, log, None)
    return replace(whole, error_c=error, no_change_c=no_change)


def _with_droop(fit: HouseFit, log: HouseLog, rows: int | None) -> HouseFit:
    """Fold into the gains how far from its set point the thermostat holds the room, hour by hour.

    Short cycles leave a room's mean off the set point, the more so the less the device runs. A
    baseline that held the set point itself would overcool at night and fall short by day.
    """
    span = max(round(1.5 / log.step_h), 1)
    off_by = log.indoor_c - log.setpoint_c
    cycling = uniform_filter1d(log.running * 1.0, span) > 1e-9
    regulating = cycling & (np.abs(off_by) < _MOST_DROOP_C)
    hour, off_by = (each[:rows][regulating[:rows]] for each in (log.hour.astype(int), off_by))
    total, count = (
        gaussian_filter1d(np.bincount(hour, each, 24), 1.0, mode="wrap")
        for each in (off_by, np.ones(len(hour)))
    )
    droop = total / np.maximum(count, 1)
    drift = fit.rate * droop + (np.roll(droop, -1) - np.roll(droop, 1)) / 2
    return replace(
        fit, warming=fit.warming - drift.mean(), pattern=fit.pattern - drift + drift.mean()
    )


def rating_of(power_kw: Floats) -> float:
    """What a device draws in the rows in which it runs throughout."""
    power = power_kw[power_kw > 0]
    most = np.quantile(power, 0.98)
    return float(np.median(power[power > 0.85 * most]))
