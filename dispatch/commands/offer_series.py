"""The weather, prices and load of ``esbm-grid offer``, read over one period."""

from __future__ import annotations

from functools import partial
from typing import Any

import esbm_grid as eg
from esbm_grid.base.errors import warn
from esbm_grid.model.study_period import study_period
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
    sources = {role: partial(files.steps_of, role, day, days) for role in files.roles}
    is_open = not (day or days or "load" in sources)  # a load without times has a length too
    chosen = study_period(sources, day_is_named=bool(day), is_open=is_open)
    if chosen is not None:
        _, period = chosen
        if day and not period.local:
            warn(
                f"the files are in UTC, so {day} is a day in UTC. For a local day, add --timezone."
            )
        for source in sources.values():
            source(period)
    return {_ARGUMENTS[role]: series for role, series in files.last_read.items()}


class _Files:
    """The series that were given, at one step."""

    def __init__(self, reading: Reading, step_minutes: float) -> None:
        self._reading = reading
        self._step_minutes = step_minutes
        self.roles = [role for role in _ARGUMENTS if role in reading]
        self.last_read: dict[str, Any] = {}
        self._undated_steps = 0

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

    def steps_of(
        self, role: str, day: str | None, days: int | None, period: Timeline | None
    ) -> Timeline | None:
        """A file as a source of the study's period. One without times sets the others' length."""
        last = self.last_read.get(role)
        if period is None and self._undated_steps:
            last = self.read(role, day=day, steps=self._undated_steps)
        elif period is None:
            last = self.read(role, day=day, days=days)
            self._undated_steps = 0 if timeline_of(last) else len(last)
        elif last is None or not _lies_on(timeline_of(last), period):
            last = self.read(role, day=day, times=period.index())
        self.last_read[role] = last
        return timeline_of(last)


def _lies_on(steps: Timeline | None, period: Timeline) -> bool:
    """Whether a file need not be read again."""
    return steps is None or (steps.local == period.local and steps.clock.equals(period.clock))
