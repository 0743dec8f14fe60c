"""Weather, prices and a load on one timeline."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats, finite_floats
from ..base.errors import InputError, silenced
from ..delivery.split import agreed_step
from ..model.study_period import study_period
from ..model.timeline import Timeline, timeline_of
from ..model.weather import Weather

_NAMES = {"load_mw": "the load", "weather": "the weather", "prices": "the price series"}


@dataclass(frozen=True, eq=False)
class Joined:
    """Each series over the same `steps`. The `timeline` is None if none of them has dates."""

    steps: int
    timeline: Timeline | None
    weather: Weather | None
    prices: Floats | None
    load_mw: Floats | None


def joined(
    weather: Weather | None, prices: Any, load_mw: Any, step_minutes: float, weather_leads: bool
) -> Joined:
    """The load sets the period, or else the weather, or else the prices. The others must cover it.

    A series without times must have one value a step.
    """
    values: dict[str, Any] = {}
    timelines: dict[str, Timeline | None] = {}
    for name, given in (("load_mw", load_mw), ("weather", weather), ("prices", prices)):
        if isinstance(given, Weather):
            values[name] = given
            timelines[name] = given.timeline
        elif given is not None:
            values[name] = _one_column(name, given)
            timelines[name] = timeline_of(given)
            _require_step(timelines[name], step_minutes)
    if not values:
        return Joined(math.ceil(1440 / step_minutes), None, None, None, None)

    if weather_leads and "weather" in timelines:
        timelines = {"weather": timelines["weather"]} | timelines
    sources = {name: partial(_own_steps, name, times) for name, times in timelines.items()}
    leader, period = study_period(sources, is_fixed=weather_leads) or (next(iter(values)), None)
    steps = len(values[leader]) if period is None else len(period)

    for name, times in timelines.items():
        if period is not None and times is not None:
            at = times.steps_at(period, (_NAMES[name], _NAMES[leader]))
        elif len(values[name]) == steps > 0:
            at = np.arange(steps)
        else:
            lengths = ", ".join(f"{name} {len(each)}" for name, each in values.items())
            raise InputError(
                f"give one value for each of the same steps. The lengths are: {lengths}."
            )
        values[name] = values[name].take(at)
    if weather is not None and period is not None:
        values["weather"] = replace(values["weather"], hour=period.hour, timeline=period)
    return Joined(steps, period, values.get("weather"), values.get("prices"), values.get("load_mw"))


def _one_column(name: str, given: Any) -> Floats:
    values = finite_floats(name, given)
    if values.size != max(values.shape, default=1):
        raise InputError(f"{name} has {values.shape[-1]} columns. Give one value a step.")
    return values.ravel()


def _require_step(times: Timeline | None, step_minutes: float) -> None:
    if times is not None:
        agreed_step(step_minutes, times.clock if times.utc is None else times.utc)


def _own_steps(name: str, times: Timeline | None, period: Timeline | None) -> Timeline | None:
    """A series as a source of the study's period."""
    if times is None or period is None:
        return times
    with silenced():  # `joined` warns, once the period is chosen
        at = times.steps_at(period, (_NAMES[name], "the period"))
    if period.typical and not times.typical and at[0] <= at[-1]:
        return times[at[0] : at[-1] + 1]
    return replace(times[at], typical=times.typical or period.typical)
