"""Which devices the driver may choose among, and in which order it takes them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from .observer import Trend
from .switching import Relays, thermostat

_STAYING_BONUS = 2.7  # a running device counts as so many times as urgent, which saves starts
_OVERSHOOT = 0.5  # ticks past an edge of the band; a plain thermostat goes up to a whole one
_LEAST_TREND_C = 1e-9  # a tick; a room that needs no power has all the time in the world
_LEAST_TICKS = 1e-3  # keeps the bonus in force at the very edge of the band


def forced(
    relays: Relays,
    lock_ticks: Sequence[Floats | float],
    released: Bools,
    trend: Trend,
    half_band_c: Floats,
    borrowing_band_c: Floats | None = None,
) -> tuple[Bools, Ints]:
    """What locks, comfort and released thermostats dictate, and which devices are free."""
    most_need_c = half_band_c if borrowing_band_c is None else borrowing_band_c
    was_on = relays.on
    min_on_ticks, min_off_ticks = lock_ticks

    # A switch starts a lock. Staying as it is binds a device for one tick only.
    ticks_off = np.where(was_on, min_off_ticks, 1)
    ticks_on = np.where(was_on, 1, min_on_ticks)

    # How far outside the band each choice leads before it can be taken back.
    need_after_off_c = trend.need_c + trend.if_off_c * ticks_off
    need_after_on_c = trend.need_c + trend.if_on_c * ticks_on
    outside_if_off_c = need_after_off_c - most_need_c - _OVERSHOOT * trend.if_off_c
    outside_if_on_c = -need_after_on_c - half_band_c + _OVERSHOOT * trend.if_on_c

    more_comfortable = outside_if_off_c > outside_if_on_c
    by_thermostat = thermostat(was_on, trend.need_c, half_band_c)
    on = np.where(released, by_thermostat, more_comfortable)

    locked = relays.locked_ticks > 0
    either_will_do = np.maximum(outside_if_off_c, outside_if_on_c) <= 0
    free = np.flatnonzero(either_will_do & ~locked & ~released)
    return np.where(locked, was_on, on), free


def by_urgency(free: Ints, was_on: Bools, trend: Trend, half_band_c: Floats) -> Ints:
    """The `free` devices, first those that would leave their band soonest if they were off."""
    margin_c = half_band_c[free] - trend.need_c[free]
    ticks_left = margin_c / np.maximum(trend.if_off_c[free], _LEAST_TREND_C)
    bonus = np.where(was_on[free], _STAYING_BONUS, 1)
    patience = np.maximum(ticks_left, _LEAST_TICKS) / bonus
    return free[np.argsort(patience)]
