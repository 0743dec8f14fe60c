"""What the adapters share: one battery or many, at one step, from given states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Ints, finite_floats
from ..base.errors import InputError, warn
from ..base.tolerances import INSTRUCTION_SLACK
from ..delivery.notes import within
from ..delivery.split import agreed_step, first_step_in
from ..model.bounds import bounds_of
from ..model.reserve import steps_of_call
from ..model.weather_battery import AnyBattery, initial_of, timelines_of

#: A battery, a bank, or any other collection of batteries.
Batteries = AnyBattery | Iterable[AnyBattery]

_DAY_MINUTES = 1440


def battery_list(batteries: Batteries) -> tuple[AnyBattery, ...]:
    units = (batteries,) if isinstance(batteries, AnyBattery) else tuple(batteries)
    if not all(isinstance(unit, AnyBattery) for unit in units):
        raise InputError("give a battery, a bank, or a list of batteries.")
    return units


def checked_step(
    batteries: tuple[AnyBattery, ...], step_minutes: float | None, index: Any = None
) -> float:
    """The step given, or that of an index of times, if every certificate covers it; else theirs."""
    if step_minutes and not any(battery.certificate.step_minutes for battery in batteries):
        spacing = agreed_step(None, index)
        index = None
        if spacing and spacing != step_minutes:
            warn(f"the times are {spacing:g} minutes apart, but each step lasts {step_minutes:g}.")
    step = agreed_step(step_minutes, index)
    step = step or next(filter(None, (b.certificate.step_minutes for b in batteries)), None)
    if step is None:
        raise InputError("this battery holds for any step length; give step_minutes.")
    for battery in batteries:
        battery.certificate.require_step(step)
    return step


def checked_steps(
    batteries: tuple[AnyBattery, ...], step_minutes: float | None, runs: Sequence[Any]
) -> tuple[float, int]:
    """The batteries' step, and how many of those a host's step holds. `runs` are its times."""
    own = next(filter(None, (b.certificate.step_minutes for b in batteries)), None)
    if own is None:
        for times in runs or [None]:
            step_minutes = checked_step(batteries, step_minutes, times)
        return checked_step(batteries, step_minutes), 1
    spacings = [agreed_step(step_minutes, each) for each in runs or [None]]
    for minutes in filter(None, spacings):
        is_multiple = math.isclose(minutes / own, round(minutes / own), rel_tol=1e-6)
        if minutes > 1.5 * own and is_multiple and step_minutes:
            return checked_step(batteries, own), round(minutes / own)
        try:
            checked_step(batteries, minutes)
        except InputError as error:
            hint = f" Or hold its power for your steps, by giving step_minutes={minutes:g} here."
            raise InputError(f"{error}{hint if is_multiple and minutes > own else ''}") from None
    return checked_step(batteries, own), 1


def checked_first_step(
    batteries: tuple[AnyBattery, ...], times: Any, first_step: int | None, name: str, hold: int = 1
) -> int:
    """The step of the batteries' weather at which a host's `times` begin. `name` is theirs."""
    if (
        hold > 1
        and timelines_of(batteries)
        and isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    ):
        starts = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        times = within(starts, hold, checked_step(batteries, None))
    for timeline in timelines_of(batteries) if isinstance(times, pd.TimedeltaIndex) else ():
        # Spans from zero count the steps. Any others are times of day.
        begins = timeline.clock[0]
        if first_step is None and times[0] not in (pd.Timedelta(0), begins - begins.normalize()):
            warn(
                f"{name} name no date, so they begin with the bank's weather, at {begins}. Give "
                "first_step, or dates."
            )
    found = {first_step_in(each, times, first_step, name) for each in timelines_of(batteries)}
    if len(found) > 1:
        raise InputError(
            "the batteries' weather begins at different times. Add each bank by itself."
        )
    return found.pop() if found else first_step or 0


def initial_states(
    batteries: tuple[AnyBattery, ...],
    initial_mwh: ArrayLike | None,
    step_minutes: float = 10,
    first_step: int = 0,
) -> Floats:
    """One state a battery, within the limits that hold before `first_step`."""
    own = initial_of(batteries)
    if initial_mwh is None:
        if first_step and own.any():
            raise InputError("an announcement holds from its first step. Begin your times there.")
        return own
    states = finite_floats("initial_mwh", initial_mwh).ravel()
    if len(states) != len(batteries) and (len(states) != 1 or states.any()):
        raise InputError(f"initial_mwh needs one value for each of {len(batteries)} batteries.")
    states = np.broadcast_to(states, len(batteries))
    for unit, state, start in zip(batteries, states, own, strict=True):
        minutes = unit.certificate.step_minutes or step_minutes
        before = bounds_of([unit], minutes, 1, max(first_step - 1, 0))
        at_start = hasattr(unit, "steps") and not first_step
        low, high = (start, start) if at_start else (before.low.item(), before.high.item())
        if not low - INSTRUCTION_SLACK <= state <= high + INSTRUCTION_SLACK:
            raise InputError(
                f"initial_mwh is {state:g}, outside {low:g} to {high:g} MWh; 0 is at rest."
            )
    return states


def warn_beyond_certificate(batteries: Iterable[AnyBattery], steps: int, start: ArrayLike) -> None:
    """An ESBM is certified from rest and over its horizon, and no further."""
    remedy = "The devices may not deliver it. Use causal_bank, which holds for any use."
    units = list(batteries)
    for unit, state in zip(units, np.broadcast_to(start, len(units)), strict=True):
        if (horizon := unit.certificate.horizon) and steps > horizon:
            warn(
                f"an ESBM certified for a horizon of {horizon} is used for {steps} steps. {remedy}"
            )
        if horizon and abs(state) > INSTRUCTION_SLACK:
            warn(f"an ESBM certified from rest is started away from rest. {remedy}")


def checked_call(
    batteries: Iterable[AnyBattery], minutes: float, step_minutes: float, steps: int
) -> int:
    """The steps that a call of reserve lasts, in a model of so many `steps`."""
    call_steps = steps_of_call("the reserve's minutes", minutes, step_minutes)
    if call_steps > steps:
        warn(
            f"a reserve of {minutes:g} minutes would outlast the model's {steps} step(s), so it is "
            "zero. Give the model more steps."
        )
    if any(unit.certificate.horizon for unit in batteries):
        warn(
            "an ESBM is certified for instructions that are known beforehand, and a call of "
            "reserve is not. The devices may not deliver it. Use causal_bank."
        )
    return call_steps


def day_of_each(steps: int, step_minutes: float) -> Ints:
    """The day in which each step begins. Days count from the first step, and last 24 hours."""
    return day_of(np.arange(steps), step_minutes)


def day_of(steps: Ints, step_minutes: float) -> Ints:
    return (np.round(steps * step_minutes, 6) // _DAY_MINUTES).astype(np.intp)


def day_ends(steps: int, step_minutes: float) -> Ints:
    """The last step of each day. The period's end cuts the last day short."""
    return np.append(np.flatnonzero(np.diff(day_of_each(steps, step_minutes))), steps - 1)
