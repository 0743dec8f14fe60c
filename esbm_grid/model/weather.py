"""The weather of a period, one value a step."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats, Ints, finite_floats
from ..base.errors import InputError, require_count

if TYPE_CHECKING:
    from .timeline import Timeline

_PLAUSIBLE_C = (-90.0, 60.0)


@dataclass(frozen=True, eq=False)
class Weather:
    """Outdoor temperature, irradiance if known, and the hour of the day when each step starts.

    `timeline` gives the steps' dates, if they have any.
    """

    temperature_c: Floats
    ghi_w_m2: Floats | None
    hour: Floats
    step_minutes: float
    timeline: Timeline | None = None

    def __len__(self) -> int:
        return len(self.temperature_c)

    @property
    def constant(self) -> bool:
        return not (
            np.ptp(self.temperature_c) or (self.ghi_w_m2 is not None and np.ptp(self.ghi_w_m2))
        )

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


def implausible(temperature_c: Floats) -> Any:
    """Which values cannot be outdoor temperatures on Earth."""
    return ~((temperature_c >= _PLAUSIBLE_C[0]) & (temperature_c <= _PLAUSIBLE_C[1]))
