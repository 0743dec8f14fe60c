"""A tariff as one price for each minute of each kind of day."""

from __future__ import annotations

import calendar
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats
from ...base.errors import InputError
from ...model.timeline import Timeline

DAY_MINUTES = 1440
SHAPE = (12, 7, DAY_MINUTES)


@dataclass(frozen=True, eq=False)
class Tariff:
    """Months × days of the week, from Monday × minutes. NaN is a time that has no price."""

    name: str
    prices: Floats

    @property
    def by_month(self) -> bool:
        return not self._same_as(self.prices[:1])

    @property
    def by_weekday(self) -> bool:
        return not self._same_as(self.prices[:, :1])

    def _same_as(self, part: Floats) -> bool:
        return np.array_equal(self.prices, np.broadcast_to(part, SHAPE), equal_nan=True)

    def means(self, steps: Timeline, step_minutes: float) -> Floats:
        """The mean price in each step."""
        if self.by_weekday and steps.typical:
            raise InputError(
                f"{self.name}: its prices depend on the day of the week, which a typical year does "
                "not have. Set day with its year, as in 2026-07-09."
            )
        # The price in every minute of the period's days, and then its integral over each step.
        midnight = steps.clock.min().normalize()
        begins = np.asarray((steps.clock - midnight).total_seconds()) / 60
        ends = begins + step_minutes
        days = np.datetime64(midnight, "D") + np.arange(
            np.ceil(ends.max() / DAY_MINUTES), dtype=int
        )
        month = days.astype("datetime64[M]").astype(int) % 12
        weekday = (days.astype(int) + calendar.THURSDAY) % 7  # day 0 was one
        by_minute = self.prices[month, weekday].ravel()

        def mean_of(values: Floats) -> Floats:
            integral = np.r_[0, np.cumsum(values)]
            minutes = np.arange(len(integral))
            paid = np.interp(ends, minutes, integral) - np.interp(begins, minutes, integral)
            return np.asarray(paid / step_minutes)

        unpriced = mean_of(np.isnan(by_minute) * 1.0) > 0
        if unpriced.any():
            when = steps.clock[unpriced.argmax()]
            on_day = f" on a {when:%A}" if self.by_weekday else ""
            in_month = f" in {when:%B}" if self.by_month else ""
            raise InputError(
                f"{self.name}: no line gives a price for {when:%H:%M}{on_day}{in_month}. "
                "Add one for that time."
            )
        # A step within one period has that period's price, free of the integral's rounding.
        first_minute = begins.astype(int)
        last_minute = np.ceil(ends).astype(int) - 1
        period = np.cumsum(np.diff(by_minute, prepend=by_minute[0]) != 0)
        in_one_period = period[first_minute] == period[last_minute]
        return np.where(in_one_period, by_minute[first_minute], mean_of(np.nan_to_num(by_minute)))
