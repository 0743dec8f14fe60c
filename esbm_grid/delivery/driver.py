"""On/off commands from measured temperatures. Locks come first, then comfort, lines, tracking."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints, finite_floats, in_step
from ..base.errors import InputError, InstructionError
from ..base.tolerances import INSTRUCTION_SLACK
from ..causal.announcement import Announcement
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.readings import in_row_order, require_celsius
from ..model.states import BatteryStates
from ..model.thermostats import Conditions, baseline_by_bus
from ..model.weather import Weather, updated
from ..model.weather_battery import AnyBattery
from .announcing import AnnouncementRule, Announcer
from .choosing import by_urgency, forced
from .observer import Observer, Trend
from .settlement import Tally
from .stack import stacked, stacked_within
from .switching import (
    Delay,
    Relays,
    Switching,
    backup_runs,
    device_rows,
    single_devices,
)
from .watching import DelayWatch, MissWatch, TankWatch

if TYPE_CHECKING:
    import pandas as pd

_RUNNING = 0.25  # share of its rating above which a metered device counts as on
_METERED = 0.5  # share of the devices that must have meters for a step's miss to be watched
_REFUSAL_MINUTES = 20  # chosen
_FLAT_OUT = 0.8  # the duty that a room needs; chosen
_LIKELY_AGAIN = 0.3  # share of an instruction that delayed commands carry into the next step
_WITH_BACKUP = 1.5  # times its rating, above which a meter shows backup heat too


@dataclass(frozen=True, eq=False)
class _Promise:
    """What is being tracked, from `first_step` on.

    Each line has two sides, and `most_mw` (steps × sides) is the flow that each may carry.
    """

    first_step: int
    baseline_mw: Floats
    states: BatteryStates
    most_mw: Floats | None


class Driver:
    """Switches devices so that the fleet draws its announced baseline plus the instruction.

    `Bank.driver` is the usual way to get one. Devices start off and unlocked. A row of n devices
    is n devices, in file order.

    Parameters
    ----------
    fleet : Fleet
        The devices, as far as they are known. Readings correct their rates of warming and cooling.
    batteries : sequence of Battery
        What the instructions are addressed to.
    switching : Switching
        The locks and the tick.
    step_minutes : float
        Length of a step. The mean power of each step is what is tracked.
    limits : LineLimits, optional
        Kept at every tick, unless locks or comfort leave no choice. A line that the baseline
        overloads gets no worse.
    weather : Weather, optional
        The forecast that the baseline was announced for.
    start_c : array, optional
        The temperatures of the rows from which that baseline starts.
    baseline_mw : array, optional
        The announced baseline itself, one value a step, in place of that of the thermostats.
    announcing : AnnouncementRule, optional
        From a bank built with `announce_steps`. The driver then follows its own announcements.

    Attributes
    ----------
    undelivered_mwh, instructed_mwh : float
        Over the finished steps: Σ|mean power − baseline − U| and Σ|U|, times the step.
    shortfall_mw : float
        Baseline plus instruction, less the mean power, in the last finished step.
    overload_mw : float
        The most by which a line has been over its limit in any tick, by any meters.
    released : array of bool
        The devices that the last tick left to their own thermostats.
    trust : float
        The part of their tested size that announcements now have. It falls while meters show a
        miss above the tolerance.

    Examples
    --------
    >>> from esbm_grid import Switching, causal_bank, sample_fleet
    >>> fleet = sample_fleet(200)
    >>> driver = causal_bank(fleet).driver(Switching())
    >>> on = driver.tick(0.1, fleet.setpoint_c)
    >>> print(f"{fleet.p_rated_kw @ on / 1e3 - fleet.census()['baseline_mw']:.2f} MW")
    0.10 MW
    """

    def __init__(
        self,
        fleet: Fleet,
        batteries: Sequence[AnyBattery],
        switching: Switching,
        step_minutes: float,
        limits: LineLimits | None = None,
        weather: Weather | None = None,
        start_c: Floats | None = None,
        baseline_mw: ArrayLike | None = None,
        announcing: AnnouncementRule | None = None,
    ) -> None:
        rows = device_rows(fleet)
        self.devices = devices = single_devices(fleet, rows)
        self.switching = switching
        self.step_minutes = step_minutes
        self._ticks_per_step = switching.ticks_in(step_minutes)
        self._conditions = Conditions(devices, weather)
        self._conditions_step = -1  # for which `_now` holds
        self._limits = limits
        self._sides = np.zeros((0, len(fleet.buses)))
        if limits is not None:
            if weather is None and limits.steps:
                raise InputError("limits that change from step to step need a bank with weather.")
            self._sides = limits.sides_at(fleet.buses)

        at_rest_c = self._conditions.at_rest_c()
        self._promise: _Promise | None = None
        self._announcer = None
        if announcing is None:
            self._promise = self._standing_promise(fleet, batteries, start_c, baseline_mw)
        else:
            rule = replace(announcing, group=announcing.group[rows])
            first_c = at_rest_c if start_c is None else start_c[rows]
            self._announcer = Announcer(devices, rule, switching, step_minutes, first_c)

        self._relays = Relays(len(devices), switching)
        self._delay = Delay(len(devices), switching.delay_ticks)
        self._observer = Observer(devices, switching, at_rest_c)
        self._lock_ticks = [self._observer.ticks_worth(ticks) for ticks in switching.lock_ticks]
        self._delay_watch = DelayWatch(switching.delay_ticks)
        self._tank_watch = TankWatch(devices, switching.tick_seconds / 60)
        self._miss_watch = MissWatch(
            switching.tolerance,
            rating_mw=float(devices.p_rated_kw.sum()) / 1e3,
            step_h=step_minutes / 60,
            announces=announcing is not None,
        )
        self._has_backup = (devices.backup_kw > 0) | (devices.backup_start_c > 0)
        self._tally = Tally(self._ticks_per_step)
        self._running_mw = devices.p_rated_kw / 1e3  # until meters tell better
        self._instruction_mw: Floats | float = 0.0  # the mean of the step in hand
        self._promised_mw: float | None = None  # the last step's, unless it passed the bounds

        # The last tick: which devices ran, their power, and the backup heat in that.
        self._ran: Bools = np.zeros(len(devices), dtype=bool)
        self._drawn_mw = np.zeros(len(devices))
        self._backup_mw: Floats | float = 0.0
        self._refused_at = np.full(len(devices), -np.inf)  # in ticks
        self._refusing_until = np.zeros(len(devices))
        self._metered = True  # or nothing is left to meter
        self._most_flow_mw: Floats | None = None
        self._earlier_overload_mw = 0.0
        self.released: Bools = np.zeros(len(devices), dtype=bool)

    def _standing_promise(
        self,
        fleet: Fleet,
        batteries: Sequence[AnyBattery],
        start_c: Floats | None,
        baseline_mw: ArrayLike | None,
    ) -> _Promise:
        """One baseline and one set of batteries for the whole period."""
        most_mw = None
        if baseline_mw is None or self._limits is not None:
            by_bus_mw = baseline_by_bus(fleet, self._conditions.weather, start_c)
            most_mw = self._most_mw(self._limits, by_bus_mw)
            baseline_mw = by_bus_mw.sum(axis=1) if baseline_mw is None else baseline_mw
        total_mw = np.atleast_1d(finite_floats("baseline_mw", baseline_mw))
        return _Promise(0, total_mw, BatteryStates(batteries, self.step_minutes), most_mw)

    def _most_mw(self, limits: LineLimits | None, by_bus_mw: Floats) -> Floats | None:
        if limits is None:
            return None
        return limits.most_beside(by_bus_mw @ self._sides.T)

    @property
    def ticks_done(self) -> int:
        return self._tally.ticks_done

    @property
    def trust(self) -> float:
        return self._miss_watch.trust

    @property
    def overload_mw(self) -> float:
        if self._most_flow_mw is None:
            return 0.0
        flows_mw = self._sides @ self.devices.by_bus_mw(1e3 * self._drawn_mw)
        return float((flows_mw - self._most_flow_mw).max(initial=self._earlier_overload_mw))

    @property
    def shortfall_mw(self) -> float:
        return self._tally.last_shortfall_mw

    @property
    def undelivered_mwh(self) -> float:
        return float(np.abs(self._tally.means()["shortfall_mw"]).sum() * self.step_minutes / 60)

    @property
    def instructed_mwh(self) -> float:
        return float(np.abs(self._tally.means()["instructed_mw"]).sum() * self.step_minutes / 60)

    @property
    def states(self) -> BatteryStates:
        """The batteries that are being followed, or were until their announcement ran out."""
        return (self._promise or self._in_force()).states

    def _in_force(self) -> _Promise:
        promise = self._promise
        if promise is not None and self._announcer is None:
            return promise
        if promise is None or promise.states.steps_done == len(promise.baseline_mw):
            raise InstructionError(
                "no announcement covers this step. Call announce(temperature_c) first."
            )
        return promise

    def bounds_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that each battery offers in this step, in MW."""
        return self._in_force().states.bounds()

    def record(self) -> pd.DataFrame:
        """A record for settlement, with one row for each finished step.

        Returns
        -------
        DataFrame
            ``announced_mw`` is the baseline, ``instructed_mw`` the instruction, and ``metered_mw``
            the fleet's mean power. ``delivered_mw`` is that above the baseline, and
            ``shortfall_mw`` what it lacks. ``metered_share`` says how much of the power was
            measured; the rest is reckoned from commands and ratings.

        Examples
        --------
        >>> from esbm_grid import Switching, causal_bank, sample_fleet
        >>> fleet = sample_fleet(200)
        >>> driver = causal_bank(fleet).driver(Switching(tick_seconds=600))
        >>> _ = driver.tick(0.1, fleet.setpoint_c)
        >>> driver.record().delivered_mw.round(2).tolist()
        [0.1]
        """
        weather = self._conditions.weather
        return self._tally.to_frame(self.step_minutes, (weather and weather.timeline) or None)

    def announce(self, temperature_c: ArrayLike, weather: Any = None) -> Announcement:
        """Promise a baseline and batteries for the next steps, from what has been measured.

        Call it at a step's start: before the first step, and again before the last announcement
        runs out. `tick` follows the latest.

        Parameters
        ----------
        temperature_c : array
            Each device's reading now, as for `tick`.
        weather : DataFrame or array, optional
            A newer forecast, which holds from now on and may reach further. Without dates, it
            starts now, unless it is as long as the whole period.

        Returns
        -------
        Announcement
            For the bank's `announce_steps`, or up to the end of the forecast.

        Examples
        --------
        >>> from esbm_grid import Switching, causal_bank, sample_fleet
        >>> fleet = sample_fleet(300)
        >>> locks = Switching(tolerance=0.03)
        >>> bank = causal_bank(fleet, weather=[32] * 12, switching=locks, announce_steps=6)
        >>> bool(bank.driver().announce(fleet.setpoint_c + 0.2).initial_mwh < 0)
        True
        """
        if self._announcer is None:
            raise InputError(
                "this driver's bank was not tested for announcements. Give causal_bank both "
                "switching and announce_steps."
            )
        step, tick_in_step = divmod(self.ticks_done, self._ticks_per_step)
        if tick_in_step:
            raise InputError(
                "an announcement is made at a step's start, in "
                f"{self._ticks_per_step - tick_in_step} more tick(s)."
            )
        reading_c = self._readings_c(temperature_c)
        if weather is not None:
            self._take_forecast(weather, step)
        self._conditions.at(step)  # which refuses a step past the forecast

        ahead = self._announcer.announce(
            step,
            self._conditions.weather,
            self._limits,
            self._observer.temperatures_c(reading_c),
            self._observer.unexplained_kw,
            self._miss_watch.review(),
        )
        states = BatteryStates(ahead.batteries, self.step_minutes)
        most_mw = self._most_mw(ahead.limits, ahead.by_bus_mw)
        self._promise = _Promise(step, ahead.baseline_mw, states, most_mw)
        return ahead

    def _take_forecast(self, weather: Any, step: int) -> None:
        earlier = self._conditions
        if earlier.weather is None:
            raise InputError("a new forecast needs a bank that was built with weather.")
        self._conditions = Conditions(self.devices, updated(earlier.weather, weather, step))
        self._conditions_step = -1
        if 0 < step < len(earlier.weather):  # what the new forecast explains is no disturbance
            explained_c = self._conditions.at(step)[2] - earlier.at(step)[2]
            self._observer.unexplained_kw -= explained_c / self.devices.r_th

    def meter(self, metered_kw: ArrayLike) -> None:
        """Take in `metered_kw`, each device's power in the last tick, when no `tick` follows."""
        self._correct_by_meters(self._each("metered_kw", metered_kw) / 1e3)

    def tick(
        self,
        u_mw: ArrayLike,
        temperature_c: ArrayLike,
        *,
        opted_out: ArrayLike | None = None,
        metered_kw: ArrayLike | None = None,
    ) -> Bools:
        """Decide one tick.

        Parameters
        ----------
        u_mw : array
            The step's instruction for each battery, in MW above the baseline. More than
            `bounds_mw` is tried all the same, and what is missing is reported.
        temperature_c : Series or array
            Each device's reading in °C, by id or in order; for a tank, the mean of its layers. One
            that reads NaN is left to its own thermostat.
        opted_out : array of bool, optional
            Devices to leave to their own thermostats. The others make up for them.
        metered_kw : array, optional
            Each device's measured power in the last tick, or NaN. It corrects the ratings and the
            tally, and tells the driver of locks that a device's own thermostat has started.

        Returns
        -------
        array of bool
            Whether each device is to run. For one in `released`, what its thermostat is expected
            to do.

        Examples
        --------
        >>> from esbm_grid import Switching, causal_bank, sample_fleet
        >>> fleet = sample_fleet(200)
        >>> driver = causal_bank(fleet).driver(Switching())
        >>> bool(driver.tick(-9, fleet.setpoint_c + 2).all())  # comfort comes first
        True
        """
        # All that can be refused comes before anything changes.
        step, tick_in_step = divmod(self.ticks_done, self._ticks_per_step)
        promise = self._in_force()
        instruction_mw = promise.states.shaped(u_mw)
        reading_c = self._readings_c(temperature_c)
        opting_out = False if opted_out is None else self._each("opted_out", opted_out) != 0
        metered = None if metered_kw is None else self._each("metered_kw", metered_kw)
        setpoint_c, half_band_c, free_c, cop = self._conditions_in(step)

        if metered is not None:
            self._correct_by_meters(metered / 1e3)
        heat_kw = 1e3 * (cop * (self._drawn_mw - self._backup_mw) + self._backup_mw)
        trend = self._observer.observe(reading_c, self._ran, heat_kw, (setpoint_c, free_c, cop))
        self.released = self._observer.unseen | opting_out
        self._tank_watch.read(trend.temperature_c)

        # Steps 1 and 2 of the manual's list: locks, and then comfort, when this command arrives.
        on_arrival = self._after_waiting_commands(trend)
        borrowing_c = self._borrowing_band_c(trend, half_band_c)
        on, free = forced(
            self._relays, self._lock_ticks, self.released, on_arrival, half_band_c, borrowing_c
        )
        free = free[self._refusing_until[free] <= self.ticks_done]
        order = by_urgency(free, self._relays.on, on_arrival, borrowing_c)

        # Steps 3 and 4: lines, and then tracking.
        own_step = step - promise.first_step
        baseline_mw = float(in_step(promise.baseline_mw, own_step))
        backup_mw = self._backup_in_use_mw(trend, half_band_c)
        uncommanded_mw = self._observer.unseen_duty(on, trend, metered) * self._running_mw
        uncommanded_mw += backup_mw
        ticks_left = self._ticks_per_step - tick_in_step - self.switching.delay_ticks
        wanted_mw = baseline_mw + float(instruction_mw.sum())
        target_mw = self._target_mw(promise, own_step, wanted_mw, ticks_left, uncommanded_mw.sum())
        most_mw = None if promise.most_mw is None else in_step(promise.most_mw, own_step)
        on = self._stack(on, order, target_mw, most_mw, backup_mw, last_tick=ticks_left == 1)

        on = self._relays.set(on)
        self._delay_watch.commanded(on)
        self._ran = self._delay.passed(on)
        self._observer.expect(trend, self._ran)
        self._earlier_overload_mw = self.overload_mw
        self._most_flow_mw = most_mw
        self._drawn_mw = self._running_mw * self._ran + uncommanded_mw
        self._backup_mw = backup_mw
        self._metered = False
        self._count(promise, baseline_mw, instruction_mw)
        return on.copy()

    def _borrowing_band_c(self, trend: Trend, half_band_c: Floats) -> Floats:
        """A heat pump that runs nearly flat out could win a loss back only by its backup heat."""
        band_c = self.devices.borrowing_band_c(half_band_c)
        if not self._has_backup.any():
            return band_c
        is_flat_out = trend.if_off_c > _FLAT_OUT * (trend.if_off_c - trend.if_on_c)
        return np.where(self._has_backup & is_flat_out, 0.0, band_c)

    def _conditions_in(self, step: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The set points, half bands, free temperatures and COPs, which last through a step."""
        if step != self._conditions_step:
            self._now = (*self._conditions.at(step), self._conditions.cop(step))
            self._conditions_step = step
        return self._now

    def _readings_c(self, temperature_c: ArrayLike) -> Floats:
        reading_c = self._each("temperature_c", temperature_c)
        require_celsius(self.devices, reading_c, "temperature_c", warns=False)
        return reading_c

    def _each(self, name: str, values: ArrayLike) -> Floats:
        values = in_row_order(self.devices, values, name)
        try:
            array = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must hold numbers only, with NaN where there is none."
            ) from None
        if array.shape != self.released.shape:
            raise InputError(
                f"{name} needs one value for each of the {len(self.devices):,} devices, not "
                f"shape {array.shape}. A row of n devices is n devices."
            )
        return array

    def _correct_by_meters(self, metered_mw: Floats) -> None:
        """Replace what was reckoned of the last tick by what was measured."""
        if self._metered:
            return
        self._metered = True
        devices = self.devices
        rating_mw = devices.p_rated_kw / 1e3
        known = np.isfinite(metered_mw)
        running = known & (metered_mw > _RUNNING * rating_mw)
        self._delay_watch.metered(running, known & ~self.released)

        # A device that a newer command is on its way to will do as that says.
        settled = known
        for waiting in self._delay.waiting:
            settled = settled & (waiting == self._ran)
        # One that twice stays off, as at a tank's safety cut-out, is not counted on for a while.
        refused = settled & self._ran & ~running & ~self.released
        pause = _REFUSAL_MINUTES * 60 / self.switching.tick_seconds
        again = refused & (self.ticks_done <= self._refused_at + pause)
        self._refusing_until[again] = self.ticks_done + pause
        self._refused_at[refused] = self.ticks_done
        self._relays.correct(running, settled)
        self._ran = np.where(known, running, self._ran)

        with_backup = self._has_backup & (metered_mw > _WITH_BACKUP * rating_mw)
        self._running_mw = np.where(running & ~with_backup, metered_mw, self._running_mw)
        self._backup_mw = np.where(
            known, with_backup * (metered_mw - self._running_mw), self._backup_mw
        )
        measured_mw = np.where(known, metered_mw, self._drawn_mw)
        self._tally.correct(float((measured_mw - self._drawn_mw).sum()), float(known.mean()))
        self._drawn_mw = measured_mw

        ends_a_step = self.ticks_done % self._ticks_per_step == 0
        if ends_a_step and self._promised_mw is not None and known.mean() > _METERED:
            backup_mw = float(np.sum(self._backup_mw))
            released = float(self.released.mean())
            self._miss_watch.step(self._promised_mw, self.shortfall_mw, backup_mw, released)

    def _after_waiting_commands(self, trend: Trend) -> Trend:
        for on in self._delay.waiting:
            trend = replace(
                trend, need_c=trend.need_c + np.where(on, trend.if_on_c, trend.if_off_c)
            )
        return trend

    def _backup_in_use_mw(self, trend: Trend, half_band_c: Floats) -> Floats | float:
        """Backup heat takes no commands. A room that calls for it has its compressor forced on."""
        if "backup_kw" not in self.devices.extras:
            return 0.0
        able = self._relays.on | (self._relays.locked_ticks == 0)
        edge_c = self.devices.backup_edge_c(half_band_c)
        return self.devices.backup_kw / 1e3 * backup_runs(able, trend.need_c, edge_c)

    def _target_mw(
        self, promise: _Promise, step: int, wanted_mw: float, ticks_left: int, uncommanded_mw: float
    ) -> float:
        """The power to command. The `ticks_left` within reach make up what the step owes."""
        if ticks_left < 1:  # it arrives in the next step, whose instruction is not known yet
            next_baseline_mw = promise.baseline_mw.take(step + 1, mode="clip")
            instructed_mw = wanted_mw - in_step(promise.baseline_mw, step)
            return float(next_baseline_mw + _LIKELY_AGAIN * instructed_mw - uncommanded_mw)
        owed_mw = self._tally.owed_mw
        for on in self._delay.waiting:
            owed_mw += wanted_mw - float(self._running_mw @ on) - uncommanded_mw
        return float(wanted_mw + owed_mw / ticks_left - uncommanded_mw)

    def _stack(
        self,
        on: Bools,
        order: Ints,
        target_mw: float,
        most_mw: Floats | None,
        backup_mw: Floats | float,
        last_tick: bool,
    ) -> Bools:
        """`on`, with the devices of `order` switched towards the target, and within the lines."""
        power_mw = self._running_mw
        if most_mw is None:
            return stacked(on, order, power_mw, target_mw, last_tick)
        if np.any(backup_mw):
            most_mw = most_mw - self._sides @ self.devices.by_bus_mw(1e3 * np.asarray(backup_mw))
        bus = self.devices.bus_index
        return stacked_within(on, order, power_mw, target_mw, last_tick, bus, self._sides, most_mw)

    def _count(self, promise: _Promise, baseline_mw: float, instruction_mw: Floats) -> None:
        self._tally.add(baseline_mw, float(instruction_mw.sum()), float(self._drawn_mw.sum()))
        self._instruction_mw = self._instruction_mw + instruction_mw / self._ticks_per_step
        if self.ticks_done % self._ticks_per_step == 0:
            # The batteries move by as much of the instruction as they offered.
            offered_mw = np.clip(self._instruction_mw, *promise.states.bounds())
            promise.states.advance(offered_mw)
            was_offered = np.allclose(offered_mw, self._instruction_mw, atol=INSTRUCTION_SLACK)
            self._promised_mw = float(offered_mw.sum()) if was_offered else None
            self._instruction_mw = 0.0

    def __repr__(self) -> str:
        return (
            f"Driver of {len(self.devices):,} devices after {self.ticks_done} tick(s), "
            f"{self.undelivered_mwh:.4g} of {self.instructed_mwh:.4g} MWh undelivered"
        )
