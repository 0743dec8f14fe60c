"""Whether a dispatch left its fleets energy-neutral, and the search that follows if it did not.

The day-ahead plan knows nothing of σ or of an extension, so its value of a fleet's energy can be
off. A markup on that value is then searched for, by dispatching the period again.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from esbm_grid.adapters.inputs import day_ends, day_of_each
from esbm_grid.base.arrays import Floats, ratio
from esbm_grid.base.errors import warn
from esbm_grid.base.tolerances import AUDIT_SLACK

from .schedule import Schedule

_LEFT_SHARE = 0.01  # of the energy that a fleet moved in a day, which may be left as net energy
_FIRST_STRIDE_SHARE = 0.02  # of the price, by which the search first moves a markup
_STRIDE_GROWTH = 3.0
_LEAST_STRIDE = 0.01  # $/MWh; above the terms that break ties
_MOST_RUNS = 24


def _by_day(schedule: Schedule) -> tuple[Floats, Floats]:
    """Days × fleets: the net energy, and the most of it that still counts as none."""
    system = schedule.system
    firsts = np.append(0, day_ends(system.steps, system.step_minutes)[:-1] + 1)
    energy_mwh = schedule.fleet_mw * system.step_h
    moved_mwh = np.add.reduceat(np.abs(energy_mwh), firsts)
    return np.add.reduceat(energy_mwh, firsts), _LEFT_SHARE * moved_mwh + AUDIT_SLACK


def is_neutral(schedule: Schedule) -> bool:
    net_mwh, allowed_mwh = _by_day(schedule)
    return bool((np.abs(net_mwh) <= allowed_mwh).all())


def searched_markups(first: Schedule, run: Callable[[Floats], Schedule]) -> Floats:
    """Steps × fleets: markups at which `run` leaves each fleet next to no net energy in each day.

    `first` had none. A fleet uses more as its markup rises. Days and fleets bear little on each
    other, so each has a bracket of its own, and one run serves them all.
    """
    system = first.system
    day = day_of_each(system.steps, system.step_minutes)
    value = np.zeros((day[-1] + 1, len(first.storages)))
    prices = median_prices(first)
    stride = value + max(0 if prices is None else _FIRST_STRIDE_SHARE * np.abs(prices).mean(), 1.0)
    too_low = np.full(value.shape, -np.inf)
    too_high = np.full(value.shape, np.inf)
    best = (np.inf, value)
    for runs in range(_MOST_RUNS):
        net_mwh, allowed_mwh = _by_day(run(value[day]) if runs else first)
        is_off = np.abs(net_mwh) > allowed_mwh
        if (left_mwh := np.abs(net_mwh[is_off]).sum()) < best[0]:
            best = (left_mwh, value)
        too_low = np.where(is_off & (net_mwh < 0), value, too_low)
        too_high = np.where(is_off & (net_mwh > 0), value, too_high)

        # Other fleets have moved since a bracket's far end was tried. One that is spent reopens.
        is_spent = is_off & (too_high - too_low < _LEAST_STRIDE)
        too_low = np.where(is_spent & (net_mwh > 0), -np.inf, too_low)
        too_high = np.where(is_spent & (net_mwh < 0), np.inf, too_high)
        stride = np.where(is_spent, 2 * _LEAST_STRIDE, stride)

        # Stride outwards until the bracket closes, and then halve it.
        is_closed = np.isfinite(too_low) & np.isfinite(too_high)
        middle = (np.nan_to_num(too_low) + np.nan_to_num(too_high)) / 2
        outwards = np.clip(value - np.sign(net_mwh) * stride, -system.shed_cost, system.shed_cost)
        following = np.where(is_off, np.where(is_closed, middle, outwards), value)
        stride = np.where(is_off, _STRIDE_GROWTH * stride, stride)
        if np.array_equal(following, value):
            break
        value = following
    return np.asarray(best[1][day])


def median_prices(schedule: Schedule) -> Floats | None:
    """Steps × fleets: each day's median price, which a fleet is as often above as below."""
    system = schedule.system
    if (prices := schedule.fleet_price_per_mwh) is None:
        return None
    days = np.split(prices, day_ends(system.steps, system.step_minutes)[:-1] + 1)
    medians = np.array([np.median(of_day, axis=0) for of_day in days])
    return np.asarray(medians[day_of_each(system.steps, system.step_minutes)])


def warn_unless_neutral(schedule: Schedule) -> None:
    """Say where the search, or the devices in a closed loop, left net energy."""
    net_mwh, allowed_mwh = _by_day(schedule)
    excess = ratio(np.abs(net_mwh), allowed_mwh, 0.0)
    day, fleet = np.unravel_index(excess.argmax(), excess.shape)
    if excess[day, fleet] > 1:
        warn(
            f"no value of its energy made '{schedule.storages[int(fleet)].name}' neutral: "
            f"{net_mwh[day, fleet]:+.3g} MWh is left on day {day + 1}. net_cost prices that. A "
            "longer lookahead leaves less."
        )
