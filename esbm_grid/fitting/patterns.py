"""What repeats from day to day in a log: the set point, the droop, backup heat, a tank's draws."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..base.arrays import Bools, Floats, Ints, ratio
from ..model.fleet import BACKUP_CLEARANCE_C
from .house import HouseLog, UnidentifiedError

_HALF_HOURS = 48
_SAME_C = 0.05  # set points that differ by less are one, in another unit
_MOST_DROOP_C = 1.5  # further from its set point, a room is recovering and not being held
_REGULATING_H = 1.5  # a thermostat is in control if its device runs within this long
_LEAST_START_C = 0.6  # a thermostat's own cycles need so much room


def setpoint_pattern(log: HouseLog, rows: slice | Bools) -> tuple[float, Floats]:
    """The usual set point, and its usual change in each hour, or if need be each half hour."""
    setpoint_c = log.setpoint_c[rows]
    known = np.isfinite(setpoint_c)
    if not known.any():
        raise UnidentifiedError("it has no set point")
    if np.ptp(setpoint_c[known]) < _SAME_C:
        return float(setpoint_c[known].mean()), np.zeros(24)

    half_hour = (2 * log.hour[rows][known]).astype(int)
    logged = np.unique(half_hour)
    medians_c = np.array([np.median(setpoint_c[known][half_hour == each]) for each in logged])
    # A half hour that was never logged keeps the set point before it.
    pattern_c = medians_c[np.searchsorted(logged, np.arange(_HALF_HOURS), "right") - 1].round(2)
    values_c, seen = np.unique(pattern_c, return_counts=True)
    usual_c = float(values_c[seen.argmax()])
    on_the_hour = np.array_equal(pattern_c[::2], pattern_c[1::2])
    return usual_c, (pattern_c[::2] if on_the_hour else pattern_c) - usual_c


def droop_c(log: HouseLog, rows: slice | Bools) -> Floats:
    """How far above its set point the thermostat holds the room, in each hour of the day.

    Short cycles leave a room's mean off the set point, the more so the less the device runs. A
    baseline that held the set point itself would overcool at night and fall short by day.
    """
    off_by_c = log.indoor_c - log.setpoint_c
    cycling = uniform_filter1d(log.running * 1.0, log.steps_in(_REGULATING_H)) > 1e-9
    regulating = (cycling & (np.abs(off_by_c) < _MOST_DROOP_C))[rows]
    hour = log.hour[rows][regulating].astype(int)
    total = _smoothed(np.bincount(hour, off_by_c[rows][regulating], 24))
    count = _smoothed(np.bincount(hour, minlength=24))
    return total / np.maximum(count, 1)


def held_temperature_c(log: HouseLog) -> float:
    """For a log without set points: the middle of the temperatures at which the device switches."""
    switches = np.flatnonzero(np.diff(log.running)) + 1
    switching_c = log.indoor_c[switches]
    return float(np.nanmean(switching_c)) if np.isfinite(switching_c).any() else np.nan


def backup_start_c(log: HouseLog) -> tuple[float, bool]:
    """How far below the set point backup heat starts, and whether the log shows that.

    If it does not, all that is known is that the room has been so cold without it.
    """
    need_c = log.setpoint_c - log.indoor_c
    runs = log.backup_or_none_kw > 0
    # After a set point is raised, a room is far below it without having got colder.
    settled = np.isfinite(need_c) & (np.abs(np.diff(log.setpoint_c, prepend=np.nan)) < _SAME_C)
    settled &= np.isfinite(log.power_kw)
    starts = settled & runs & ~np.roll(runs, 1)
    without_c = need_c[settled & ~runs]
    often_c, at_most_c = np.quantile(without_c, [0.9, 0.999]) if len(without_c) else (0.0, 0.0)
    # Starts where the room often is without it are a defrost's.
    starts &= need_c > often_c
    if starts.any():
        return max(float(np.quantile(need_c[starts], 0.25)), _LEAST_START_C), True
    safe_c = often_c if runs.any() else at_most_c
    return max(float(safe_c) + BACKUP_CLEARANCE_C, _LEAST_START_C), False


def hourly_power_kw(log: HouseLog, rows: slice | Bools) -> Floats:
    """The mean power in each hour of the day."""
    known = np.isfinite(log.power_kw[rows])
    hour = log.hour[rows][known].astype(int)
    power_kw = log.power_kw[rows][known]
    count = np.bincount(hour, minlength=24).astype(float)
    return ratio(np.asarray(np.bincount(hour, power_kw, 24), float), count, power_kw.mean())


def _smoothed(by_hour: Floats | Ints) -> Floats:
    return np.asarray(gaussian_filter1d(by_hour * 1.0, 1.0, mode="wrap"))
