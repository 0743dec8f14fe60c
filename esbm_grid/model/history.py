"""Logged days of a fleet, on one grid of times, from which its real heat gains follow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..base.arrays import Floats, Ints, ratio
from ..base.errors import InputError, listing
from .fleet import Fleet
from .rooms import RoomModel
from .thermostats import Conditions
from .weather import Weather

_SMOOTHING_MINUTES = 30  # within which a model's errors in the cycles cancel
_LEAST_LOGGED = 0.8  # share of a day's cells without which it is not replayed


@dataclass(frozen=True, eq=False)
class History:
    """Steps × houses as logged, with NaN for gaps. `weather` is the mean of the houses'.

    `indoor_c` is read at each step's start. `power_kw` includes `backup_kw`.
    `fitted` is the fit to all of it, and `unseen[k]` one without the steps whose `fold` is k.
    `size_doubt` is the share by which each house may store less than `fitted` says.
    """

    ids: tuple[str, ...]
    weather: Weather
    indoor_c: Floats
    power_kw: Floats
    backup_kw: Floats
    fitted: Fleet | None = None
    unseen: tuple[Fleet, ...] = ()
    fold: Ints | None = None
    size_doubt: Floats | float = 0.0

    def of_fleet(self, fleet: Fleet) -> History:
        """One column for each row of `fleet`, by its id."""
        ids = tuple(str(label) for label in fleet.ids)
        places = {label: at for at, label in enumerate(self.ids)}
        if missing := [label for label in ids if label not in places]:
            raise InputError(
                f"history has no log of {listing(missing, 3)}. Give the fleet of the same fit."
            )
        houses = np.array([places[label] for label in ids])
        tables = (self.indoor_c, self.power_kw, self.backup_kw)
        indoor_c, power_kw, backup_kw = (table[:, houses] for table in tables)
        return History(
            ids,
            self.weather,
            indoor_c,
            power_kw,
            backup_kw,
            self.fitted and self.fitted.select(houses),
            tuple(each.select(houses) for each in self.unseen),
            self.fold,
            np.broadcast_to(self.size_doubt, len(self.ids))[houses],
        )

    def at_its_smallest(self, fleet: Fleet) -> Fleet:
        """`fleet`, a row a house, with as little storage as the logs leave possible."""
        return replace(fleet, c_th=fleet.c_th * (1 - self.size_doubt))

    def _as_if_unseen_kw(self, fleet: Fleet) -> Floats:
        """`unexplained_kw`, and on top what a fit misses on days that it has not seen."""
        unexplained_kw = self.unexplained_kw(fleet)
        if self.fitted is not None:
            unexplained_kw -= self.unexplained_kw(self.fitted)
        for fold, other in enumerate(self.unseen):
            steps = np.asarray(self.fold == fold)
            if steps.any():
                unexplained_kw[steps] += self.unexplained_kw(other)[steps]
        return unexplained_kw

    def unexplained_kw(self, fleet: Fleet) -> Floats:
        """The heat that came into each room beyond what `fleet`, a row a house, accounts for.

        It is the residual of the heat balance, so it does not depend on how the devices were run.
        """
        rooms = RoomModel(fleet, self.weather.step_minutes)
        conditions = Conditions(fleet, self.weather)
        residual_kw = np.full(self.indoor_c.shape, np.nan)
        mass_c = self.indoor_c[0]
        for step in range(len(self.weather) - 1):
            air_c = self.indoor_c[step]
            mass_c = np.where(np.isnan(mass_c), air_c, mass_c)  # after a gap
            own_kw = self.power_kw[step] - self.backup_kw[step]
            heat_kw = fleet.direction * conditions.cop(step) * own_kw + self.backup_kw[step]
            settling_c = conditions.at(step)[2] + fleet.r_th * heat_kw
            surprise_c = self.indoor_c[step + 1] - rooms.coasting_c(air_c, mass_c, settling_c)
            residual_kw[step] = surprise_c / (rooms.response * fleet.r_th)
            mass_c = rooms.mass_after_c(air_c, mass_c, self.indoor_c[step + 1])

        span = max(round(_SMOOTHING_MINUTES / self.weather.step_minutes), 1)
        known = np.isfinite(residual_kw)
        total = uniform_filter1d(np.where(known, residual_kw, 0), span, axis=0)
        count = uniform_filter1d(known * 1.0, span, axis=0)
        return ratio(total, count.round(9), 0.0)

    def days(self, fleet: Fleet, step_minutes: float, most: int) -> list[tuple[Weather, Floats]]:
        """The last `most` well-logged days, each as its weather and its unexplained heat."""
        own_minutes = self.weather.step_minutes
        length = round(1440 / own_minutes)
        unexplained_kw = self._as_if_unseen_kw(fleet)
        steps = max(int(1440 / step_minutes), 1)

        def resampled(by_own_step: Floats) -> Floats:
            """Means over the new steps, by way of each minute."""
            minute = np.arange(round(steps * step_minutes)) + 0.5
            own = np.minimum((minute / own_minutes).astype(int), len(by_own_step) - 1)
            edges = np.searchsorted(minute, np.arange(steps) * step_minutes)
            minutes = np.diff(np.append(edges, len(minute)))
            return np.asarray((np.add.reduceat(by_own_step[own], edges).T / minutes).T)

        found = []
        for first in range(len(self.weather) - length, -1, -length):
            day = slice(first, first + length)
            if np.isfinite(self.indoor_c[day] + self.power_kw[day]).mean() < _LEAST_LOGGED:
                continue
            logged = self.weather.part(first, length)
            weather = replace(
                logged,
                temperature_c=resampled(logged.temperature_c),
                ghi_w_m2=None if logged.ghi_w_m2 is None else resampled(logged.ghi_w_m2),
                hour=(logged.hour[0] + np.arange(steps) * step_minutes / 60) % 24,
                step_minutes=step_minutes,
                timeline=None,
            )
            found.append((weather, resampled(unexplained_kw[day])))
        return found[:most]
