"""All houses' logs on one grid of times, and the fitted baseline beside the logged power."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..base.arrays import Floats, ratio
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.history import History
from ..model.weather import Weather
from .logs import Logged

_MOST_DAYS = 45  # at the logs' end, which are kept
_MOST_CELLS = 10_000_000


class Grid:
    """The last weeks of the logs, at their usual step."""

    def __init__(self, houses: Sequence[Logged]) -> None:
        self._houses = houses
        self.step_h = float(np.median([house.log.step_h for house in houses]))
        step = np.timedelta64(round(3600 * self.step_h), "s")
        last = max(house.instant[-1] for house in houses)
        logged_steps = round((last - min(house.instant[0] for house in houses)) / step) + 1
        self.steps = min(logged_steps, round(24 * _MOST_DAYS / self.step_h))
        self.steps = min(self.steps, _MOST_CELLS // len(houses))
        first = last - (self.steps - 1) * step
        self._places = [np.round((house.instant - first) / step).astype(int) for house in houses]

        # One house's offset from UTC stands for all, at its last row.
        latest = max(houses, key=lambda house: house.instant[-1])
        offsets = latest.clock - latest.instant
        instants = first + np.arange(self.steps) * step
        nearest = np.minimum(np.searchsorted(latest.instant, instants), len(offsets) - 1)
        self.clock = pd.DatetimeIndex(instants + offsets[nearest], name="time")

        self.outdoor_c = self._table([house.log.outdoor_c for house in houses])
        self.sun_w_m2 = self._table([house.log.sun_w_m2 for house in houses])
        has_sun = houses[0].log.ghi_w_m2 is not None
        hour = np.asarray(self.clock.hour + self.clock.minute / 60, dtype=float)
        sun = _mean_without_gaps(self.sun_w_m2) if has_sun else None
        weather = Weather(_mean_without_gaps(self.outdoor_c), sun, hour, 60 * self.step_h)
        backup_kw = self._table([house.log.backup_or_none_kw for house in houses])
        self.history = History(
            ids=tuple(house.id for house in houses),
            weather=weather,
            indoor_c=self._table([house.log.indoor_c for house in houses]),
            power_kw=self._table([house.log.power_kw for house in houses]) + backup_kw,
            backup_kw=backup_kw,
        )

    def _table(self, by_house: Sequence[Floats]) -> Floats:
        """Steps × houses: the mean of the values in each step, or NaN."""
        table = np.empty((self.steps, len(by_house)))
        for house, (places, values) in enumerate(zip(self._places, by_house, strict=True)):
            known = (places >= 0) & np.isfinite(values)
            total = np.bincount(places[known], values[known], self.steps).astype(float)
            count = np.bincount(places[known], minlength=self.steps).astype(float)
            table[:, house] = ratio(total, count, np.nan)
        return table

    def held_out_baseline(self, trial: Fleet, first_rows: Sequence[int]) -> pd.DataFrame:
        """Hourly kW of all houses from their `first_rows`: logged, and by the `trial` fit."""
        weather = self.history.weather
        # Each house had its own weather, which may differ from the mean.
        warmer_c = np.nan_to_num(self.outdoor_c - weather.temperature_c[:, None])
        other_kw = warmer_c * trial.outdoor / trial.r_th
        if weather.ghi_w_m2 is not None:
            sunnier = np.nan_to_num(self.sun_w_m2 - weather.ghi_w_m2[:, None])
            other_kw += sunnier * trial.solar_m2 / 1e3
        forecast = Forecast(weather, unexplained_kw=other_kw)
        thermostats = forecast.thermostats(trial, weather.step_minutes)
        fitted_kw = np.array([thermostats.step() for _ in range(self.steps)])

        logged_kw = self.history.power_kw
        firsts = [places[row] for places, row in zip(self._places, first_rows, strict=True)]
        judged = (np.arange(self.steps)[:, None] >= firsts) & np.isfinite(logged_kw)
        totals = {
            "logged_kw": np.where(judged, logged_kw, 0).sum(axis=1),
            "fitted_kw": np.where(judged, fitted_kw, 0).sum(axis=1),
        }
        by_step = pd.DataFrame(totals, index=self.clock)[judged.any(axis=1)]
        return by_step.groupby(by_step.index.floor("h")).mean()


def _mean_without_gaps(table: Floats) -> Floats:
    """The mean over the houses in each step. Steps that none has logged are bridged."""
    count = np.isfinite(table).sum(axis=1)
    steps = np.flatnonzero(count)
    mean = np.nansum(table, axis=1)[steps] / count[steps]
    return np.asarray(np.interp(np.arange(len(table)), steps, mean))
