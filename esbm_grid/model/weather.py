"""The weather of a period, one value a step."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats, Ints, finite_floats
from ..base.errors import InputError, require_count

if TYPE_CHECKING:
    from .timeline import Timeline

_PLAUSIBLE_C = (-90.0, 60.0)
_BOTH = ("the new forecast", "the announcement")
WALL_LAG_H = 3.25  # of heavy walls; fitted on OCHRE's and GridLAB-D's houses


@dataclass(frozen=True, eq=False)
class Weather:
    """Outdoor temperature, irradiance if known, and the hour of the day when each step starts.

    `timeline` gives the steps' dates, if they have any. `walls_start_c` is what heavy walls
    pass on before the first step, if that is known.
    """

    temperature_c: Floats
    ghi_w_m2: Floats | None
    hour: Floats
    step_minutes: float
    timeline: Timeline | None = None
    walls_start_c: float | None = None

    @classmethod
    def of_no_account(cls, steps: int, step_minutes: float) -> Weather:
        """Weather that only counts the steps, for a fleet that is all indoors."""
        return cls(np.zeros(steps), None, np.zeros(steps), step_minutes)

    def __len__(self) -> int:
        return len(self.temperature_c)

    @property
    def constant(self) -> bool:
        return not (
            np.ptp(self.temperature_c) or (self.ghi_w_m2 is not None and np.ptp(self.ghi_w_m2))
        )

    @cached_property
    def through_walls_c(self) -> Floats:
        """The temperature as heavy walls pass it on: before the first step, and after each.

        Unless their start is known, they lag as they will a day later, or in a shorter period not.
        """
        step_h = self.step_minutes / 60
        start_c = self.walls_start_c
        if start_c is None:
            start_c = self.temperature_c[0]
            first_day_c = self.temperature_c[: max(round(24 / step_h), 1)]
            if len(self) * step_h >= 24:
                start_c += lagged(first_day_c, step_h / WALL_LAG_H, start_c)[-1] - first_day_c[-1]
        return np.append(start_c, lagged(self.temperature_c, step_h / WALL_LAG_H, start_c))

    def to_frame(self) -> Any:
        """The table that `read_weather` gives."""
        import pandas as pd

        sun = {} if self.ghi_w_m2 is None else {"ghi_w_m2": self.ghi_w_m2}
        index = None if self.timeline is None else self.timeline.index()
        return pd.DataFrame({"temperature_c": self.temperature_c, **sun}, index=index)

    def part(self, first: int, steps: int) -> Weather:
        """At most `steps` steps from `first`, with the walls as they then are."""
        chosen = self.take(np.arange(first, min(first + steps, len(self))))
        return replace(chosen, walls_start_c=float(self.through_walls_c[first]))

    def first(self, steps: int) -> Weather:
        """The first `steps` steps. A period that runs out is an error, not an extrapolation."""
        if steps > len(self):
            raise InputError(
                f"the weather covers {len(self)} steps, and {steps} are needed. Give more days."
            )
        return self.take(np.arange(steps))

    def take(self, steps: Ints) -> Weather:
        return replace(
            self,
            temperature_c=self.temperature_c[steps],
            ghi_w_m2=None if self.ghi_w_m2 is None else self.ghi_w_m2[steps],
            hour=self.hour[steps],
            timeline=self.timeline and self.timeline[steps],
        )


def lagged(values: Floats, rate_a_step: float, start: float) -> Floats:
    """`values` through a low-pass filter, after each step."""
    kept = math.exp(-rate_a_step)
    filtered = itertools.accumulate(
        values.tolist(), lambda before, now: now + kept * (before - now), initial=float(start)
    )
    return np.fromiter(filtered, float)[1:]


def index_step_minutes(index: Any, what: str) -> float | None:
    """The spacing of an index of times, or None for any other index. It must be even."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or len(index) < 2:
        return None
    gaps = np.asarray((index[1:] - index[:-1]).total_seconds()) / 60
    step = float(np.median(gaps))
    uneven = ~np.isclose(gaps, step)
    if isinstance(index, pd.DatetimeIndex) and index.tz is None:  # a local clock may change
        uneven &= ~(np.isclose(np.abs(gaps - step), 60) & (index.hour[:-1] < 4) & (step <= 60))
    if step <= 0 or uneven.any():
        at = int(uneven.argmax())
        raise InputError(
            f"{what} goes from {index[at]} to {index[at + 1]}. Give times that rise in equal steps."
        )
    return step


def as_weather(given: Any, step_minutes: float) -> Weather:
    """Weather from `read_weather`'s table, or from temperatures in °C that start at midnight."""
    from .timeline import timeline_of

    if isinstance(given, Weather):
        weather = given
        spacing = given.step_minutes
    else:
        index = getattr(given, "index", None)
        spacing = index_step_minutes(index, "the weather's index") or step_minutes
        sun = None
        if hasattr(given, "columns"):
            if "temperature_c" not in given.columns:
                raise InputError("the weather has no column 'temperature_c'. Use read_weather.")
            if "ghi_w_m2" in given.columns:
                sun = np.maximum(finite_floats("ghi_w_m2", given["ghi_w_m2"]), 0.0)
            given = given["temperature_c"]
        if isinstance(given, str) or hasattr(given, "__fspath__"):
            raise InputError("weather is a file's name. Read the file with read_weather first.")
        temperature = finite_floats("the weather", given).copy()
        if temperature.ndim != 1:
            raise InputError("the weather must hold one temperature in °C for each step.")
        hour = np.arange(len(temperature)) * step_minutes / 60 % 24
        if (timeline := timeline_of(index)) is not None:
            hour = timeline.hour
        weather = Weather(temperature, sun, hour, float(step_minutes), timeline)
    if not math.isclose(spacing, step_minutes, rel_tol=1e-6):
        raise InputError(
            f"the weather has steps of {spacing:g} minutes, not {step_minutes:g}. Read it again "
            f"with step_minutes={step_minutes:g}."
        )
    require_count("the number of steps of weather", len(weather), ceilings.STEPS)
    if (odd := implausible(weather.temperature_c)).any():
        raise InputError(
            f"the weather at step {odd.argmax()} is {weather.temperature_c[odd][0]:g}, which is no "
            "outdoor temperature in °C. Convert °F or K, and fill in missing values."
        )
    return weather


def updated(weather: Weather, given: Any, step: int) -> Weather:
    """`weather`, with a newer forecast from `step` on, which may also reach further.

    A forecast with dates is matched by them. One without is for the whole period if it is as long,
    and else starts at `step`.
    """
    newer = as_weather(given, weather.step_minutes)
    dates = weather.timeline
    if newer.timeline is not None and dates is not None:
        first = newer.timeline.steps_at(dates.at_step(step, weather.step_minutes), _BOTH)[0]
    else:
        first = step if len(newer) == len(weather) else 0
    newer = newer.take(np.arange(first, len(newer)))
    steps = max(len(weather), step + len(newer))

    def spliced(older: Floats, newest: Floats) -> Floats:
        return np.concatenate([older[:step], newest, older[step + len(newest) :]])

    sun = weather.ghi_w_m2
    if sun is not None and newer.ghi_w_m2 is not None:
        sun = spliced(sun, newer.ghi_w_m2)
    elif sun is not None and steps > len(weather):
        raise InputError("the new forecast reaches further than the old, but lacks its ghi_w_m2.")
    further = np.arange(1, steps - len(weather) + 1)
    hour = np.append(weather.hour, (weather.hour[-1] + further * weather.step_minutes / 60) % 24)
    if len(further) and dates is not None and newer.timeline is not None:
        dates = dates.followed_by(newer.timeline[-len(further) :])
        hour = dates.hour
    elif len(further):
        dates = None
    temperature_c = spliced(weather.temperature_c, newer.temperature_c)
    walls_c = float(weather.through_walls_c[0])
    return Weather(temperature_c, sun, hour, weather.step_minutes, dates, walls_c)


def implausible(temperature_c: Floats) -> Any:
    """Which values cannot be outdoor temperatures on Earth."""
    return ~((temperature_c >= _PLAUSIBLE_C[0]) & (temperature_c <= _PLAUSIBLE_C[1]))
