"""A battery or a bank as a block of any Pyomo model."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.param import ParamData

from ..base.errors import InputError, warn
from ..model.bounds import bounds_of
from ..model.weather_battery import period_of
from .host_times import runs_of_times
from .inputs import (
    Batteries,
    battery_list,
    checked_call,
    checked_first_step,
    checked_steps,
    initial_states,
    warn_beyond_certificate,
)
from .period import Period
from .pyomo_rows import BatteryBlock, add_reserve, block_of
from .pyomo_window import Window

__all__ = ["BatteryBlock", "add_reserve", "battery_block", "block_of"]


class _InitialState(ParamData):  # type: ignore[misc]
    """Notices when a model is rolled by setting its states, where that is not enough."""

    __slots__ = ()

    def set_value(self, value: Any, *index: Any, **named: Any) -> None:
        window = getattr(self.parent_block(), "window", None)
        if window is not None and not math.isclose(pyo.value(value), self.value, abs_tol=1e-12):
            unit = window.period.batteries[self.index()]
            warn_beyond_certificate([unit], 1, pyo.value(value))
            if period_of([unit]) and not window.depends_on_initial(self.index()):
                raise InputError(
                    "setting initial has no effect here, as this battery follows the weather, and "
                    "its limits must move on too. Call the block's advance() in its place."
                )
            if period_of([unit]):
                warn("setting initial leaves the weather's limits where they were. Use advance().")
        super().set_value(value, *index, **named)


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
        Your model's steps. If they are times, their spacing must be the step.
    step_minutes : float, optional
        By default, the spacing of `time` or the step that the batteries are certified for. It may
        be a whole multiple of that. Each power is then held, and the limits stand at each of the
        batteries' own steps.
    initial_mwh : float or array, optional
        Each battery's state before the first step. By default at rest, or as announced.
    first_step : int, optional
        For batteries with weather, the step of their forecast at which `time` begins. By default,
        the dates decide if both have any, and else it is 0.
    reserve_minutes : float, optional
        How long a call of reserve lasts, rounded up to the batteries' steps. The block then has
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

        To roll, solve and call ``advance(steps=1)``. It carries out the first step, and moves the
        states, the weather's limits, the reserve promised and the net energy on.
        ``carried_out()`` gives all steps so far. ``steer(plan)`` gives a neutral block a solved
        block or table for the whole day, at which each window then ends.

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
    runs = [time] if isinstance(time, pd.DatetimeIndex) else runs_of_times(steps)
    times = runs[0] if len(runs) == 1 else None
    step, hold = checked_steps(units, step_minutes, runs) if units else (step_minutes or 60.0, 1)
    first_step = checked_first_step(units, times, first_step, "the block's times", hold)
    own_steps = hold * len(steps)
    bounds_of(units, step, own_steps, first_step)  # the weather must cover them
    start = initial_states(units, initial_mwh, step, first_step)
    warn_beyond_certificate(units, own_steps, start)
    call_steps = None
    if reserve_minutes is not None:
        call_steps = checked_call(units, reserve_minutes, step, own_steps)
    window = Window(Period(units, step, hold, first_step), steps, times, start)
    block = window.build(call_steps, neutral)
    for state in block.initial.values():
        state.__class__ = _InitialState
    block.step_minutes = hold * step
    block.first_step = first_step

    # A block's rule moves attributes into a plain block, where methods of a class would be lost.
    block.window = window
    for name in ("to_frame", "advance", "carried_out", "steer"):
        setattr(block, name, getattr(window, name))
    return block
