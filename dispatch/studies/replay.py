"""Plays a model's instructions on the devices. What they cannot deliver is reported."""

from __future__ import annotations

import copy
import itertools
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from esbm_grid import Driver, Switching
from esbm_grid.base.arrays import Floats, group_sum
from esbm_grid.base.renamed import earlier_keywords
from esbm_grid.base.tolerances import INSTRUCTION_SLACK
from esbm_grid.delivery.simulation import SimulatedDevices
from esbm_grid.model.rooms import Deviation

from .site_batteries import SiteBatteries

_TRIED_CELLS = 50_000  # plans × rows, which stay in cache
_CALL_SIGNS = (-1, 1)  # of the fleet's power, when upward and downward reserve are called
_WATCHED_ROWS = 4  # of each site, whose temperatures are kept for tables and figures


@earlier_keywords(offer="built")
class SiteReplay:
    """One site's devices. It simulates them itself, whatever their controller believes."""

    def __init__(self, built: SiteBatteries, steps: int, step_minutes: float) -> None:
        self.built = built
        self.site = site = built.site
        fleet = site.fleet
        self._follow: Any = built.new_follower()
        self._rows = Deviation(fleet, step_minutes, site.weather)
        self._state_kwh: Floats = np.zeros(len(fleet))
        self._thermostats = site.forecast.thermostats(fleet, step_minutes)
        self._limits = None
        if site.limits is not None:
            self._limits = (site.limits.factors_at(fleet.buses), *site.limits.over(steps))
        self._step = 0
        size = np.array([sum(battery.means()[:2]) for battery in built.batteries])
        self._parts = size / size.sum() if size.any() else np.full(len(size), 1 / len(size))
        self._plans: list[tuple[int, tuple[int, Floats], Floats]] = []
        self._missing_mw = np.zeros(steps)
        self._earlier: deque[Any] = deque(maxlen=0)

        self._counted = site.forecast.flexible(fleet)
        self._device_share = fleet.count / fleet.count.sum()
        rows = np.flatnonzero(self._counted)
        stride = max(len(rows) // _WATCHED_ROWS, 1)
        self.watched = rows[::stride][:_WATCHED_ROWS]
        self.temperature_c = np.zeros((steps, len(self.watched)))
        self.setpoint_c = np.zeros_like(self.temperature_c)
        self.half_band_c = np.zeros_like(self.temperature_c)

        self.delivered_mw = np.zeros(steps)
        self.undelivered_mw = np.zeros(steps)
        self.margin_c = np.zeros(steps)
        self.overload_mw = np.zeros(steps)
        #: By how much the mean device is warmer than under its thermostat.
        self.warming_c = np.zeros(steps)
        #: Steps × (up, down): the reserve held, and what would not have come of it.
        self.held_mw = np.zeros((steps, len(_CALL_SIGNS)))
        self.not_come_mw = np.zeros((steps, len(_CALL_SIGNS)))
        #: On a feeder, the load at each of the fleet's buses.
        self.load_mw = np.zeros((steps if site.feeder else 0, len(fleet.buses)))

    @property
    def offer(self) -> SiteBatteries:
        """`built`, by its name in earlier releases."""
        return self.built

    def step(self, instructions_mw: Floats) -> tuple[Floats, Floats]:
        """The power delivered and the energy stored, for each battery."""
        if self._earlier.maxlen:
            self._earlier.append(self._copy())
        baseline_kw = self._thermostats.step()
        u_kw, temperature_c = self._respond(
            instructions_mw, baseline_kw, self._thermostats.temperature_c
        )
        self._record_comfort(temperature_c)
        self._record_overload(baseline_kw, u_kw)

        if len(self.load_mw):
            self.load_mw[self._step] = self.site.fleet.by_bus_mw(baseline_kw + u_kw)

        power_mw = self._by_battery(u_kw, instructions_mw)
        self.delivered_mw[self._step] = power_mw.sum()
        self.undelivered_mw[self._step] = abs(instructions_mw.sum() - power_mw.sum())
        self._step += 1
        return power_mw, self._by_battery(self._state_kwh)

    def _by_battery(self, per_device: Floats, asked: Floats | None = None) -> Floats:
        """From kW or kWh a device to MW or MWh a battery.

        Batteries that all rows serve together share, by their size, what differs from `asked`.
        """
        by_row = per_device * self.site.fleet.count / 1e3
        if self.built.group is not None:
            return group_sum(self.built.group, by_row, len(self.built.batteries))
        asked = 0 * self._parts if asked is None else asked
        return np.asarray(asked + self._parts * (by_row.sum() - asked.sum()))

    def _record_comfort(self, temperature_c: Floats) -> None:
        setpoint_c = self._thermostats.setpoint_c
        half_band_c = self._thermostats.half_band_c
        # Where the thermostat alone would be outside the band, that is the edge.
        alone_c = self._thermostats.temperature_c
        warmest_c = np.maximum(setpoint_c + half_band_c, alone_c)
        coolest_c = np.minimum(setpoint_c - half_band_c, alone_c)
        margin_c = np.minimum(warmest_c - temperature_c, temperature_c - coolest_c)

        self.margin_c[self._step] = margin_c.min(where=self._counted, initial=np.inf)
        self.temperature_c[self._step] = temperature_c[self.watched]
        self.setpoint_c[self._step] = setpoint_c[self.watched]
        self.half_band_c[self._step] = half_band_c[self.watched]

    def _record_overload(self, baseline_kw: Floats, u_kw: Floats) -> None:
        """An overload that the baseline causes by itself does not count."""
        if self._limits is None:
            return
        fleet = self.site.fleet
        factors, f_min, f_max = self._limits
        left_alone_mw = factors @ fleet.by_bus_mw(baseline_kw)
        flows_mw = factors @ fleet.by_bus_mw(baseline_kw + u_kw)
        above_mw = flows_mw - np.maximum(f_max[self._step], left_alone_mw)
        below_mw = np.minimum(f_min[self._step], left_alone_mw) - flows_mw
        self.overload_mw[self._step] = np.maximum(above_mw, below_mw).max(initial=0.0)

    def _respond(
        self, instructions_mw: Floats, baseline: Floats, alone: Floats
    ) -> tuple[Floats, Floats]:
        """Each row's kW above its baseline, and its temperature after the step."""
        u_kw: Floats = self._follow(instructions_mw)
        self._rows.advance(u_kw)
        self._state_kwh = self._rows.stored_kwh
        warming_c = self._rows.warming_c
        self.warming_c[self._step] = warming_c @ self._device_share
        return u_kw, alone + warming_c

    def call(self, instructed_mw: Floats, held_mw: Floats) -> None:
        """Play the last steps again with their first one's reserve called, in each direction.

        What does not come counts by its mean over the call, and up to what was held.
        """
        began = self._step - len(instructed_mw)
        self.held_mw[began] = held_mw.sum(axis=1)
        for way, sign in enumerate(_CALL_SIGNS):
            if (total_mw := self.held_mw[began, way]) > INSTRUCTION_SLACK:
                called_mw = instructed_mw + sign * held_mw[way]
                delivered_mw = self._delivered_mw(self._copy(self._earlier[0]), called_mw)
                short_mw = sign * (called_mw.sum(axis=1) - delivered_mw)
                self.not_come_mw[began, way] = short_mw.clip(0, total_mw).mean()

    def keep_earlier(self, steps: int) -> None:
        """Keep the devices as they were before each of the last `steps`, for `call`."""
        self._earlier = deque(maxlen=steps)

    def _copy(self, devices: Any = None) -> Any:
        """The `devices` of an earlier copy, or else the real ones, to try a path on."""
        return copy.copy(devices or self._follow)

    def _delivered_mw(self, devices: Any, path_mw: Floats) -> Floats:
        return np.array([devices(power) for power in path_mw]) @ self.site.fleet.count / 1e3

    def try_later(self, path_mw: Floats) -> None:
        """Note a plan's later steps, to be tried from where the devices are now.

        Many plans are tried at once, which is far quicker. A bank's own rule delivers any.
        """
        follower = self._follow
        if getattr(follower, "wishes", None) is None or not path_mw.any():
            return
        self._plans.append((self._step - 1, follower.devices.position, path_mw))
        if len(self._plans) * len(self._state_kwh) >= _TRIED_CELLS:
            self._try_plans()

    def _try_plans(self) -> None:
        if not self._plans:
            return
        steps, positions, paths = zip(*self._plans, strict=True)
        self._plans = []
        lengths = np.array([len(path) for path in paths])
        padded_mw = np.zeros((lengths.max(), len(paths), paths[0].shape[1]))
        for at, path in enumerate(paths):
            padded_mw[: len(path), at] = path
        wishes_mw = map(self._follow.wishes, padded_mw)
        self._missing_mw[list(steps)] = self._follow.devices.missing_mw(
            positions, wishes_mw, lengths
        )

    @property
    def reserve_missing_mw(self) -> Floats:
        """For each step, what the devices would not have delivered of its plan's later steps."""
        self._try_plans()
        return self._missing_mw

    def missing_mw(self, path_mw: Floats) -> float:
        """What the devices would not deliver of a plan's later steps, from where they are now."""
        if not len(path_mw):
            return 0.0
        return float(np.abs(path_mw.sum(axis=1) - self._delivered_mw(self._copy(), path_mw)).sum())


@earlier_keywords(offer="built")
class SwitchedReplay(SiteReplay):
    """The same on on/off devices, beside a twin that is left to its thermostats."""

    def __init__(
        self,
        built: SiteBatteries,
        steps: int,
        step_minutes: float,
        locks: Switching,
        error: float,
        seed: int,
    ) -> None:
        super().__init__(built, steps, step_minutes)
        site = built.site
        self._driver = Driver(
            site.fleet, built.batteries, locks, step_minutes, site.limits, site.weather
        )
        self.devices = SimulatedDevices(site.fleet, locks, step_minutes, site.weather, error, seed)
        self.twin = SimulatedDevices(site.fleet, locks, step_minutes, site.weather, error, seed)
        self.twin_undelivered_mw = np.zeros(steps)
        self._first = np.searchsorted(self.devices.rows, np.arange(len(site.fleet)))

    def step(self, instructions_mw: Floats) -> tuple[Floats, Floats]:
        """The driver pools all devices, so the batteries share any shortfall by their size."""
        power, energy = super().step(instructions_mw)
        return instructions_mw + self._parts * (power.sum() - instructions_mw.sum()), energy

    def _respond(
        self, instructions_mw: Floats, baseline: Floats, alone: Floats
    ) -> tuple[Floats, Floats]:
        fleet = self.site.fleet
        rows = self.devices.rows
        drawn = self.devices.step(partial(self._driver.tick, instructions_mw))
        ignored = (self.twin.step().sum() - baseline @ fleet.count) / 1e3 - instructions_mw.sum()
        self.twin_undelivered_mw[self._step] = abs(ignored)
        self.warming_c[self._step] = (self.devices.temperature_c - self.twin.temperature_c).mean()
        power = group_sum(rows, drawn, len(fleet)) / fleet.count
        mean_c = group_sum(rows, self.devices.temperature_c, len(fleet)) / fleet.count
        mass_c = group_sum(rows, self.devices.mass_c, len(fleet)) / fleet.count
        stored_kwh = self._rows.rooms.stored_kwh(mean_c - alone, mass_c - self._thermostats.mass_c)
        self._state_kwh = self._counted * fleet.direction * stored_kwh
        return power - baseline, self.devices.temperature_c[self._first]

    def _copy(self, devices: Any = None) -> Any:
        site = self.site
        # The tables and the weather never change, so the copies share them.
        fixed = (site.fleet, site.weather, self._driver.devices, self.devices.devices)
        real = (self._driver, self.devices, self._thermostats)
        return copy.deepcopy(devices or real, {id(each): each for each in fixed})

    def _delivered_mw(self, devices: Any, path_mw: Floats) -> Floats:
        driver, simulated, thermostats = devices
        drawn_kw = [simulated.step(partial(driver.tick, power)).sum() for power in path_mw]
        baseline_kw = [thermostats.step() @ self.site.fleet.count for _ in path_mw]
        return np.asarray(np.subtract(drawn_kw, baseline_kw) / 1e3)


@earlier_keywords(offers="fleets")
class Replay:
    """All the sites of one model. It is also the plant of a closed-loop dispatch.

    With `switching` (the locks, the error in R and C, and a seed) the devices are on or off.
    """

    def __init__(
        self,
        fleets: Sequence[SiteBatteries],
        steps: int,
        step_minutes: float,
        switching: tuple[Switching, float, int] | None = None,
    ) -> None:
        self.switched = [
            SwitchedReplay(built, steps, step_minutes, *switching[:2], switching[2] + at)
            for at, built in enumerate(fleets)
            if switching
        ]
        self.sites: Sequence[SiteReplay] = self.switched or [
            SiteReplay(each, steps, step_minutes) for each in fleets
        ]
        ends = np.cumsum([0, *(len(built.batteries) for built in fleets)]).tolist()
        self._parts = [slice(first, stop) for first, stop in itertools.pairwise(ends)]
        self._steps = steps
        self._done = 0
        self.reserve_mw = np.zeros(steps)

    @property
    def reserve_missing_mw(self) -> Floats:
        return self.total("reserve_missing_mw")

    def __call__(self, instructions_mw: Floats) -> tuple[Floats, Floats]:
        answers = [
            site.step(instructions_mw[part])
            for site, part in zip(self.sites, self._parts, strict=True)
        ]
        power, energy = np.hstack([np.zeros((2, 0)), *answers])
        self._done += 1
        return power, energy

    def call(self, instructed_mw: Floats, held_mw: Floats) -> None:
        """The last steps' instructions, and the first one's reserve as (up, down) × batteries."""
        for site, part in zip(self.sites, self._parts, strict=True):
            site.call(instructed_mw[:, part], held_mw[:, part])

    def try_reserve(self, path_mw: Floats) -> None:
        """After a step, play the rest of its window's worst-case plan on a copy of the devices."""
        for site, part in zip(self.sites, self._parts, strict=True):
            self.reserve_mw[self._done - 1] += np.abs(path_mw[:, part].sum(axis=1)).sum()
            site.try_later(path_mw[:, part])

    def total(self, name: str) -> Floats:
        """A series of the sites, summed."""
        return np.asarray(sum((getattr(site, name) for site in self.sites), np.zeros(self._steps)))
