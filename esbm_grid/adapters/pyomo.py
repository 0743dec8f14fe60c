"""A battery or a bank as a block of any Pyomo model."""

from __future__ import annotations

import datetime as dt
import itertools
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.param import ParamData

from ..base.arrays import Floats
from ..base.errors import InputError, SolveError
from ..base.renamed import earlier_keywords
from ..model.bounds import StoreBounds, bounds_of
from ..model.reserve import SIGNS, called_rows, stored_by_call
from ..model.weather_battery import AnyBattery
from .inputs import (
    Batteries,
    battery_list,
    checked_call,
    checked_first_step,
    checked_step,
    day_ends,
    initial_states,
    warn_beyond_certificate,
)


class BatteryBlock(ScalarBlock):  # type: ignore[misc]
    """What `battery_block` returns. It holds no functions, so its model can be pickled."""

    def to_frame(self) -> pd.DataFrame:
        """The solved `u`: one row a step and one column a battery, as the splitters take it."""
        rows = [[self.u[k, t].value for k in self.batteries] for t in self.time]
        if any(None in row for row in rows):
            raise SolveError("the block has no values yet. Solve its model first.")
        frame = pd.DataFrame(rows, index=pd.Index(list(self.time)), dtype=float)
        frame.attrs["step_minutes"] = self.step_minutes
        frame.attrs["first_step"] = getattr(self, "first_step", 0)
        return frame


class _InitialState(ParamData):  # type: ignore[misc]
    """Notices when a rolling model moves an ESBM away from rest."""

    __slots__ = ()

    def set_value(self, value: Any, *index: Any, **named: Any) -> None:
        super().set_value(value, *index, **named)
        block = self.parent_block()
        if getattr(block, "watched", None):
            warn_beyond_certificate([block.watched[self.index()]], 1, pyo.value(self))


def battery_block(
    batteries: Batteries,
    time: Any,
    *,
    step_minutes: float | None = None,
    initial_mwh: ArrayLike | None = None,
    first_step: int | None = None,
    reserve_minutes: float | None = None,
    neutral: bool = False,
) -> Any:
    """A block that puts batteries into your own Pyomo model.

    An ESBM that is used past its horizon or away from rest raises a `DataWarning`.

    Parameters
    ----------
    batteries : Battery, Bank, Announcement or list
        Any batteries, with or without weather.
    time : ordered Set or sequence
        Your model's steps. If they are times, their spacing must be the batteries' step.
    step_minutes : float, optional
        By default, the spacing of `time` or the step that the batteries are certified for.
    initial_mwh : float or array, optional
        Each battery's state before the first step. By default at rest, or as announced.
    first_step : int, optional
        For batteries with weather, the step of their forecast at which `time` begins. By default,
        the dates decide if both have any, and else it is 0.
    reserve_minutes : float, optional
        How long a call of reserve lasts, rounded up to whole steps. The block then has
        ``reserve_shed[t]`` and ``reserve_add[t]``: the MW held from step t on top of the schedule,
        and by battery ``u_shed[k, t]`` and ``u_add[k, t]``. A reserve that would outlast `time`
        is zero.
    neutral : bool
        Whether the power must sum to zero over each 24 hours, and each battery end no emptier
        than it began. Without that, a model that pays for energy saves by leaving rooms warm.

    Returns
    -------
    Block
        Assign it to your model. ``power[t]`` is the extra consumption in MW, for your balance.
        For battery k, ``u[k, t]`` is its power, ``x[k, t]`` its state in MWh after step t, and
        ``initial[k]`` a mutable parameter. Once solved, `Bank.follow` takes the block.

    Examples
    --------
    >>> from esbm_grid import esbm, example_fleet
    >>> model = pyo.ConcreteModel()
    >>> model.tcl = battery_block(esbm(example_fleet(), horizon=3), range(3))
    >>> len(model.tcl.dynamics)
    3
    """
    units = battery_list(batteries)
    if isinstance(time, set | frozenset) or not getattr(time, "isordered", lambda: True)():
        raise InputError("time must be ordered; use a list, or a Pyomo Set with ordered=True.")
    steps = list(time)
    if not steps or len(set(steps)) < len(steps):
        raise InputError("time must hold at least one step, and each step once.")
    times = time if isinstance(time, pd.DatetimeIndex) else _times(steps)
    step = checked_step(units, step_minutes, times) if units else 0.0
    first_step = checked_first_step(units, times, first_step, "the block's times")
    bounds = bounds_of(units, step, len(steps), first_step)
    start = initial_states(units, initial_mwh, step, first_step)
    warn_beyond_certificate(units, len(steps), start)
    block = block_of(bounds, steps, start.tolist())
    block.step_minutes = step
    block.first_step = first_step
    if reserve_minutes is not None:
        call_steps = checked_call(units, reserve_minutes, step or reserve_minutes, len(steps))
        stored_h = stored_by_call(bounds, call_steps)
        may_hold = np.arange(len(steps)) + call_steps <= len(steps)
        most_mw = (bounds.up + bounds.down) * may_hold[:, None]
        for direction in SIGNS:
            add_reserve(block, direction, bounds, stored_h, most_mw)
    if neutral and units:
        _keep_neutral(block, step)
    _watch(block, units)
    return block


def _keep_neutral(block: Any, step_minutes: float) -> None:
    steps = list(block.time)
    block.net_energy = pyo.ConstraintList()
    first = 0
    for last in day_ends(len(steps), step_minutes).tolist():
        block.net_energy.add(pyo.quicksum(block.power[t] for t in steps[first : last + 1]) == 0)
        first = last + 1
    block.refilled = pyo.Constraint(block.batteries)
    for k in block.batteries:
        block.refilled[k] = block.x[k, steps[-1]] >= block.initial[k]


def add_reserve(
    block: Any, direction: str, bounds: StoreBounds, stored_h: Floats, most_mw: Floats
) -> None:
    """Let a block with `u` and `x` hold reserve, up to `most_mw` (first steps × stores).

    If that has more rows than the block has steps, the first are calls that began before it, at
    steps counted from −1 backwards. The arrays may hold mutable parameters in place of numbers.
    """
    steps = list(block.time)
    earlier = len(most_mw) - len(steps)
    starts = [*range(-earlier, 0), *steps]
    limits: list[Any] = list(bounds.by_name().values())
    held = pyo.Var(block.batteries, starts if earlier else block.time, bounds=(0, None))
    total = pyo.Expression(block.time)
    rows = pyo.ConstraintList()
    block.add_component(f"u_{direction}", held)
    block.add_component(f"reserve_{direction}", total)
    block.add_component(f"called_{direction}", rows)
    for t in steps:
        total[t] = pyo.quicksum(held[k, t] for k in block.batteries)
    for k, (first, t) in itertools.product(block.batteries, enumerate(starts)):
        held[k, t].setub(most_mw.item(first, k))
        for lag in range(len(stored_h)):
            if 0 <= (step := first - earlier + lag) < len(steps):
                now = StoreBounds(*[values.item(step, k) for values in limits])
                schedule = (block.u[k, steps[step]], block.x[k, steps[step]])
                moved_h = stored_h.item(lag, first, k)
                for used, room in called_rows(
                    SIGNS[direction], now, moved_h, *schedule, held[k, t]
                ):
                    rows.add(used <= room)


def _times(steps: list[Any]) -> Any:
    """The steps as an index of times, if that is what they are."""
    kinds = (dt.date, dt.timedelta, np.datetime64, np.timedelta64, pd.Period)
    if all(isinstance(step, str) and step[:4].isdigit() and ":" in step for step in steps):
        zoned = len({step[19:].lstrip(".0123456789") for step in steps}) > 1  # as clocks change
        times = pd.to_datetime(steps, errors="coerce", format="ISO8601", utc=zoned)
        return None if times.hasnans else times
    if not all(isinstance(step, kinds) for step in steps):
        return None
    index = pd.Index(steps)
    return pd.to_datetime(index, utc=True) if index.dtype == object else index


def _watch(block: Any, units: tuple[AnyBattery, ...]) -> None:
    if any(unit.certificate.horizon for unit in units):
        block.watched = units
        for state in block.initial.values():
            state.__class__ = _InitialState


@earlier_keywords(profile="bounds")
def block_of(
    bounds: StoreBounds, steps: list[Any], start: list[float], mutable: bool = False
) -> Any:
    """The block itself. With `mutable`, each field of `bounds` is a parameter of that name."""
    block = BatteryBlock(concrete=True)
    block.batteries = pyo.Set(initialize=range(len(start)), dimen=1)
    block.time = pyo.Set(initialize=steps)
    cells = (block.batteries, block.time)
    block.initial = pyo.Param(
        block.batteries, mutable=True, within=pyo.Reals, initialize=dict(enumerate(start))
    )
    keys = [(k, *(t if isinstance(t, tuple) else [t])) for k in block.batteries for t in steps]
    data: dict[str, Any] = {}
    for name, values in bounds.by_name().items():
        data[name] = dict(zip(keys, values.T.ravel().tolist(), strict=True))
        if mutable:
            data[name] = pyo.Param(*cells, mutable=True, within=pyo.Any, initialize=data[name])
            block.add_component(name, data[name])
    block.u = pyo.Var(*cells, bounds={at: (-data["down"][at], data["up"][at]) for at in keys})
    block.x = pyo.Var(*cells, bounds={at: (data["low"][at], data["high"][at]) for at in keys})
    block.dynamics = pyo.Constraint(*cells)
    for number, at in enumerate(keys):
        before = block.x[keys[number - 1]] if number % len(steps) else block.initial[at[0]]
        block.dynamics[at] = (
            block.x[at] == data["gamma"][at] * before + data["delta"][at] * block.u[at]
        )
    if bounds.quick is not None:
        block.comfort = pyo.Constraint(*cells)
        for at in keys:
            felt = block.x[at] + data["quick"][at] * block.u[at]
            block.comfort[at] = (data["low"][at], felt, data["high"][at])
    block.power = pyo.Expression(block.time)
    for number, t in enumerate(steps):
        block.power[t] = pyo.quicksum(block.u[at] for at in keys[number :: len(steps)])
    return block
