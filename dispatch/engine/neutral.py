"""A neutral dispatch: each fleet uses as much energy in a day as its thermostats would.

A window that sees a day's end takes that as a constraint. Before then it cannot, so the fleet's
energy is given a value, and the fleet gains only from prices that differ from it. The value is
searched for, by dispatching the period again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import InputError
from esbm_grid.adapters.inputs import day_ends, day_of_each
from esbm_grid.base.arrays import Floats, ratio
from esbm_grid.base.errors import warn
from esbm_grid.base.tolerances import AUDIT_SLACK
from esbm_grid.model.weather_battery import initial_of

from .parameters import Sender, mutable
from .system import Schedule, Storage, System, all_batteries, fleet_members
from .window import Present

# The constraint is soft, as a window may find too late that it cannot be kept. Its price is this
# share of `shed_cost`, so that no load is shed for it.
_END_PRICE_SHARE = 0.05
# Where prices are flat, the net energy would jump at one value. This share of the value draws it
# towards zero there.
_PULL_SHARE = 0.002
_LEAST_PULL = 0.01  # $/MWh; above the terms that break ties
_LEFT_SHARE = 0.01  # of the energy that a fleet moved in a day, which may be left as net energy
_FIRST_STRIDE_SHARE = 0.02  # of the price, by which the search first moves a value
_STRIDE_GROWTH = 3.0
_MOST_RUNS = 24


def add_neutrality(plan: Any, system: System, storages: Sequence[Storage]) -> None:
    """`net[f, k]` is fleet f's energy above its baseline since the day began."""
    plan.neutral = block = pyo.Block(concrete=True)
    tcl = plan.tcl
    members = [np.flatnonzero(column).tolist() for column in fleet_members(storages).T]
    block.fleets = pyo.Set(initialize=range(len(storages)), dimen=1)
    cells = (block.fleets, plan.steps)
    block.initial = mutable(block.fleets)
    block.same_day = mutable(plan.steps)
    block.surplus = pyo.Var(*cells, bounds=(0, None))
    block.deficit = pyo.Var(*cells, bounds=(0, None))

    def power(f: int, k: int) -> Any:
        return pyo.quicksum(tcl.u[b, k] for b in members[f])

    def counting(b: Any, f: int, k: int) -> Any:
        before = b.surplus[f, k - 1] - b.deficit[f, k - 1] if k else b.initial[f]
        kept = b.same_day[k] * before if k else before
        return b.surplus[f, k] - b.deficit[f, k] == kept + system.step_h * power(f, k)

    block.counting = pyo.Constraint(*cells, rule=counting)

    # What a battery lacks of its first state. It has a price only in the period's last step.
    began_mwh = initial_of(all_batteries(storages)).tolist()
    block.lack = pyo.Var(tcl.batteries, plan.steps, bounds=(0, None))
    block.refilled = pyo.Constraint(
        tcl.batteries,
        plan.steps,
        rule=lambda b, at, k: tcl.x[at, k] + b.lack[at, k] >= began_mwh[at],
    )

    block.value = mutable(*cells)
    block.net_price = mutable(*cells)
    block.lack_price = mutable(plan.steps)
    block.cost = pyo.Expression(plan.steps)
    for k in plan.steps:
        worth = pyo.quicksum(block.value[f, k] * power(f, k) for f in block.fleets)
        uneven = pyo.quicksum(
            block.net_price[f, k] * (block.surplus[f, k] + block.deficit[f, k])
            for f in block.fleets
        )
        lacking = block.lack_price[k] * pyo.quicksum(block.lack[:, k])
        block.cost[k] = (uneven + lacking) / system.step_h - worth


def send_neutrality(send: Sender, block: Any, system: System, present: Present) -> None:
    steps = np.minimum(present.step + np.arange(system.window), system.steps - 1)
    ends_day = system.ends_day[steps]
    value = present.value_per_mwh[steps]
    end_price = _END_PRICE_SHARE * system.shed_cost + np.abs(value)
    net_price = end_price * ends_day[:, None]
    if not ends_day[-1]:
        net_price[-1] = np.maximum(_PULL_SHARE * np.abs(value[-1]), _LEAST_PULL)
    send(block.initial, present.net_mwh)
    send(block.same_day, 1.0 - np.append(False, ends_day[:-1]))
    send(block.value, value)
    send(block.net_price, net_price)
    send(block.lack_price, end_price.max(axis=1) * (steps == system.steps - 1))


def _by_day(schedule: Schedule) -> tuple[Floats, Floats]:
    """Days × fleets: the net energy, and the most of it that still counts as none."""
    system = schedule.system
    firsts = np.append(0, day_ends(system.steps, system.step_minutes)[:-1] + 1)
    energy_mwh = schedule.fleet_mw * system.step_h
    moved_mwh = np.add.reduceat(np.abs(energy_mwh), firsts)
    return np.add.reduceat(energy_mwh, firsts), _LEFT_SHARE * moved_mwh + AUDIT_SLACK


def searched_values(
    system: System, storages: Sequence[Storage], run: Callable[[Floats], Schedule]
) -> Floats:
    """Steps × fleets: values at which `run` leaves each fleet next to no net energy in each day.

    A fleet uses more as its value rises. Days and fleets bear little on each other, so each has
    a bracket of its own, and one run serves them all.
    """
    day = day_of_each(system.steps, system.step_minutes)
    value = _first_values(run(np.zeros((system.steps, len(storages)))))
    stride = np.maximum(_FIRST_STRIDE_SHARE * np.abs(value), 1.0)
    too_low = np.full(value.shape, -np.inf)
    too_high = np.full(value.shape, np.inf)
    best = (np.inf, value)
    for _ in range(_MOST_RUNS):
        net_mwh, allowed_mwh = _by_day(run(value[day]))
        is_off = np.abs(net_mwh) > allowed_mwh
        if (left_mwh := np.abs(net_mwh[is_off]).sum()) < best[0]:
            best = (left_mwh, value)
        too_low = np.where(is_off & (net_mwh < 0), value, too_low)
        too_high = np.where(is_off & (net_mwh > 0), value, too_high)

        # Other fleets have moved since a bracket's far end was tried. One that is spent reopens.
        is_spent = is_off & (too_high - too_low < _LEAST_PULL)
        too_low = np.where(is_spent & (net_mwh > 0), -np.inf, too_low)
        too_high = np.where(is_spent & (net_mwh < 0), np.inf, too_high)
        stride = np.where(is_spent, 2 * _LEAST_PULL, stride)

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


def _first_values(schedule: Schedule) -> Floats:
    """Days × fleets: the median price, which a fleet is as often above as below."""
    system = schedule.system
    if schedule.price_per_mwh is None:
        raise InputError(
            "a neutral dispatch starts from prices, which a model with integer variables has not. "
            "Leave out neutral, or use battery_block(neutral=True) in a model of the whole day."
        )
    prices = schedule.price_per_mwh[:, [storage.bus for storage in schedule.storages]]
    days = np.split(prices, day_ends(system.steps, system.step_minutes)[:-1] + 1)
    return np.array([np.median(of_day, axis=0) for of_day in days])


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
