"""What a log of power leaves unsaid: which days were heating, and which power was backup heat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Bools, Floats
from .house import HouseLog

_LEAST_CORRELATION = 0.3  # of a day's power with its change of temperature, for the day to tell
_LEAST_HEATING_LIFT_C = 3.0  # a day on which it is less cold outdoors than this is not heating
_MOST_COOLING_LIFT_C = 6.0  # and one on which it is colder than this is not cooling
_LONGEST_STEP_H = 0.25  # in longer steps, a device's levels of power no longer show
_STEADY = 0.1  # relative change between rows within which a device runs throughout
_LEAST_STEADY_ROWS = 20
_BACKUP_RATIO = 1.9  # a second stage of a compressor takes less than this times the first


def in_one_mode(log: HouseLog, heating: bool | None) -> tuple[HouseLog, bool | None, int]:
    """The log with the other mode's days as gaps, the mode, and how many days those are.

    The mode is the one asked for, or else the one with more energy.
    """
    day = (
        ((log.slot * log.step_h + log.hour[0]) // 24 + 1e-9).astype(int)
        if len(log.slot)
        else log.slot
    )
    first = log.whole(1)
    if not len(first) or not np.nanmax(log.power_kw) > 0:
        return log, heating, 0

    def daily(values: Floats) -> Floats:
        return np.asarray(np.bincount(day[first], values, day[-1] + 1), dtype=float)

    def centred(values: Floats) -> Floats:
        return values - (daily(values) / np.maximum(daily(np.ones(len(first))), 1))[day[first]]

    power_kw = log.power_kw[first]
    change_c = centred(log.indoor_c[first + 1] - log.indoor_c[first])
    spread = np.sqrt(daily(centred(power_kw) ** 2) * daily(change_c**2))
    correlation = daily(centred(power_kw) * change_c) / np.maximum(spread, 1e-12)
    energy = daily(power_kw)
    lift_c = daily(power_kw * (log.indoor_c - log.outdoor_c)[first]) / np.maximum(energy, 1e-12)

    heats = (correlation > _LEAST_CORRELATION) & (lift_c > _LEAST_HEATING_LIFT_C)
    cools = (correlation < -_LEAST_CORRELATION) & (lift_c < _MOST_COOLING_LIFT_C)
    if not (heats.any() and cools.any()):
        return log, heating, 0
    if heating is None:
        heating = bool(energy[heats].sum() > energy[cools].sum())
    # A day that does not tell goes by its weather.
    dividing_c = (lift_c[heats].min() + lift_c[cools].max()) / 2
    heats |= ~cools & (lift_c > dividing_c)
    other: Bools = (heats != heating) | (energy == 0)
    gaps = np.where(other[day], np.nan, 1.0)
    own = replace(log, power_kw=log.power_kw * gaps, setpoint_c=log.setpoint_c * gaps)
    return own, heating, int((other & (energy > 0)).sum())


def with_backup_apart(log: HouseLog, rating_kw: float | None) -> HouseLog:
    """For a heating log without `backup_kw`: power far above the compressor's is taken as that."""
    power_kw = log.power_kw
    if log.backup_kw is not None or not np.isfinite(power_kw + log.indoor_c + log.outdoor_c).any():
        return log
    running = log.running
    lift_c = (log.indoor_c - log.outdoor_c)[running]
    if not np.isfinite(lift_c).any() or np.nanmean(lift_c) < _MOST_COOLING_LIFT_C:
        return log
    compressor_kw = rating_kw or _steady_level_kw(log)
    if compressor_kw is None or np.nanmax(power_kw) < _BACKUP_RATIO * compressor_kw:
        return log
    beyond = power_kw > (1 + 3 * _STEADY) * compressor_kw
    backup_kw = np.where(beyond, power_kw - compressor_kw, 0.0)
    return replace(log, power_kw=power_kw - backup_kw, backup_kw=backup_kw)


def _steady_level_kw(log: HouseLog) -> float | None:
    """The lower of the levels at which an on/off device runs for several rows on end."""
    power_kw = log.power_kw
    now = power_kw[1:-1]
    change_kw = np.maximum(np.abs(now - power_kw[:-2]), np.abs(now - power_kw[2:]))
    steady_kw = now[log.running[1:-1] & (change_kw < _STEADY * now)]
    if log.step_h > _LONGEST_STEP_H or len(steady_kw) < _LEAST_STEADY_ROWS:
        return None
    level_kw = float(np.quantile(steady_kw, 0.35))
    # A device that modulates has no such level.
    alone = steady_kw[steady_kw < _BACKUP_RATIO * level_kw]
    near = np.abs(alone / level_kw - 1) < 2 * _STEADY
    return float(np.median(alone[near])) if near.mean() > 0.8 else None
