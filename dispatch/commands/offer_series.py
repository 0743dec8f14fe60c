"""The weather, prices and load of ``esbm-grid offer``, read over one period."""

from __future__ import annotations

from typing import Any

import pandas as pd

import esbm_grid as eg
from esbm_grid.base.errors import warn
from esbm_grid.model.timeline import Timeline, timeline_of

from .reading import Reading

#: Each file's role, and the argument of `esbm_grid.offer` that it fills.
_ARGUMENTS = {"load": "load_mw", "weather": "weather", "prices": "prices"}


def series_for_bank(
    bank: eg.Bank, reading: Reading, day: str | None, days: int | None
) -> dict[str, Any]:
    """A bank with dates sets the period itself. A `day` then only names the year."""
    if bank.times is None:
        return series_of_files(reading, bank.step_minutes, day, days)
    if days is not None:
        raise eg.InputError("the bank's weather sets the period. Drop --days.")
    files = _Files(reading, bank.step_minutes)
    return {_ARGUMENTS[role]: files.read(role, times=bank.times, day=day) for role in files.roles}


def series_of_files(
    reading: Reading, step_minutes: float, day: str | None, days: int | None
) -> dict[str, Any]:
    """The load sets the period, or else the weather, or else the prices."""
    files = _Files(reading, step_minutes)
    if not files.roles:
        return {}
    leader = files.roles[0]
    first = files.read(leader, day=day, days=days)
    times = timeline_of(first)
    try:
        series = files.following(leader, first, day)
    except eg.InputError as error:
        if day or days or not (leader == "weather" and times and times.typical):
            raise
        series = _days_of_the_prices(files, error)

    dated = {role: found for role, each in series.items() if (found := _dates_of(each))}
    local = [role for role, found in dated.items() if found.local]
    if day and local and leader in dated and leader not in local:
        # A day is meant on the local clock, which only another file knows.
        series = files.following(local[0], files.read(local[0], day=day, days=days), day)
    elif day and dated and not local:
        warn(f"the files are in UTC, so {day} is a day in UTC. For a local day, add --timezone.")
    elif leader == "weather" and dated[leader].typical and "prices" in dated:
        # Dated prices give a typical year its calendar.
        series["weather"] = files.read("weather", times=series["prices"])
    return {_ARGUMENTS[role]: each for role, each in series.items()}


def _dates_of(series: Any) -> Timeline | None:
    """A tariff has no dates of its own."""
    return timeline_of(series) if isinstance(series.index, pd.DatetimeIndex) else None


def _days_of_the_prices(files: _Files, error: eg.InputError) -> dict[str, Any]:
    """Of a whole typical year, the days that the prices cover. Else `error` stands."""
    try:
        prices = files.read("prices")
    except eg.InputError:
        raise error from None
    if _dates_of(prices) is None:
        raise error
    return files.following("prices", prices, None)


class _Files:
    """The series that were given, at one step."""

    def __init__(self, reading: Reading, step_minutes: float) -> None:
        self._reading = reading
        self._step_minutes = step_minutes
        self.roles = [role for role in _ARGUMENTS if role in reading]

    def read(self, role: str, **period: Any) -> Any:
        if role != "load":
            return self._reading.read(role, step_minutes=self._step_minutes, **period)
        days = period.pop("days", None)
        load = self._reading.read(
            role, step_minutes=self._step_minutes, days=days or 1, to_mw=True, **period
        )
        if days and not period["day"]:  # `read_series` counts days only from a given one
            return load.iloc[: round(days * 1440 / self._step_minutes)]
        return load

    def following(self, leader: str, first: Any, day: str | None) -> dict[str, Any]:
        """`first`, and the other files over its period."""
        series = {leader: first}
        period = {"times": first} if _dates_of(first) else {"steps": len(first)}
        for role in self.roles:
            if role != leader:
                series[role] = self.read(role, day=day, **period)
                if "times" not in period and _dates_of(series[role]):
                    period = {"times": series[role]}
        return series
