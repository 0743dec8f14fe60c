"""On/off commands from measured temperatures. Locks come first, then comfort, lines, tracking."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints, finite_floats, in_step
from ..base.errors import InputError
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.states import BatteryStates
from ..model.thermostats import Conditions, baseline_by_bus
from ..model.weather import Weather
from ..model.weather_battery import AnyBattery
from .observer import Observer, Trend
from .stack import stacked, stacked_within
from .switching import Relays, Switching, device_rows, single_devices, thermostat

_STAYING_BONUS = 2.7  # a running device counts as so many times as urgent, which saves starts
_OVERSHOOT = 0.5  # ticks past an edge of the band; a plain thermostat goes up to a whole one
_RUNNING = 0.25  # share of its rating above which a metered device counts as on
_LEAST_TREND_C = 1e-9  # a tick; a room that needs no power has all the time in the world
_LEAST_TICKS = 1e-3  # keeps the bonus in force at the very edge of the band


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
        Kept at every tick, unless locks or comfort leave no choice.
    weather : Weather, optional
        The forecast that the baseline was announced for.
    start_c : array, optional
        The temperatures of the rows from which that baseline starts.
    baseline_mw : array, optional
        The announced baseline itself, one value a step, in place of that of the thermostats.

    Attributes
    ----------
    undelivered_mwh, instructed_mwh : float
        Over the finished steps: Σ|mean power − baseline − U| and Σ|U|, times the step.
    shortfall_mw : float
        Baseline plus instruction, less the mean power, in the last finished step.
    overload_mw : float
        The most by which a line has been over its limit in any tick.
    released : array of bool
        The devices that the last tick left to their own thermostats.

    Examples
    --------
    >>> from esbm_grid import Switching, causal_bank, sample_fleet
    >>> fleet = sample_fleet(200)
    >>> driver = causal_bank(fleet).driver(Switching())
    >>> on = driver.tick(0.1, fleet.setpoint_c)
    >>> print(f"{fleet.p_rated_kw @ on / 1e3 - fleet.census()['baseline_mw']:.2f} MW")
    0.10 MW
    """

    shortfall_mw: float = 0.0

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
    ) -> None:
        self.devices = single_devices(fleet, device_rows(fleet))
        self.switching = switching
        self.step_minutes = step_minutes
        self._states = BatteryStates(batteries, step_minutes)
        self._ticks_per_step = switching.ticks_in(step_minutes)
        self._conditions = Conditions(self.devices, weather)
        if baseline_mw is None:
            baseline_mw = baseline_by_bus(fleet, weather, start_c).sum(axis=1)
        self._baseline_mw = np.atleast_1d(finite_floats("baseline_mw", baseline_mw))
        self._relays = Relays(len(self.devices), switching)
        self._observer = Observer(self.devices, switching, self._conditions.at_rest_c())
        self._running_mw = self.devices.p_rated_kw / 1e3  # until meters tell better

        # Each line has two sides: sides·(power by bus) ≤ most, with one row of the latter a step.
        self._lines = None
        if limits is not None:
            if weather is None and limits.steps:
                raise InputError("limits that change from step to step need a bank with weather.")
            factors = limits.factors_at(fleet.buses)
            f_min, f_max = limits.over(len(weather) if weather else 1)
            self._lines = (np.vstack([factors, -factors]), np.hstack([f_max, -f_min]))

        # The step in hand: its mean instruction, and the power missing summed over its ticks.
        self._instruction_mw = np.zeros(len(batteries))
        self._owed_mw = 0.0
        self._reckoned_mw = np.zeros(len(self.devices))  # each device's power in the last tick

        # The finished steps. Meters may still correct the last, so `shortfall_mw` is kept apart.
        self._earlier_missed_mw = 0.0
        self.instructed_mwh = 0.0
        self.overload_mw = 0.0
        self.ticks_done = 0
        self.released: Bools = np.zeros(len(self.devices), dtype=bool)

    @property
    def undelivered_mwh(self) -> float:
        return (abs(self.shortfall_mw) + self._earlier_missed_mw) * self.step_minutes / 60

    def bounds_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that each battery offers in this step, in MW."""
        return self._states.bounds()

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
        temperature_c : array
            Each device's reading. One that reads NaN is left to its own thermostat.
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
        instruction_mw = self._states.shaped(u_mw)
        reading_c = self._each("temperature_c", temperature_c)
        opting_out = False if opted_out is None else self._each("opted_out", opted_out) != 0
        metered = None if metered_kw is None else self._each("metered_kw", metered_kw)
        setpoint_c, half_band_c, free_c = self._conditions.at(step)

        if metered is not None and self.ticks_done:
            self._correct_by_meters(metered / 1e3)
        trend = self._observer.observe(reading_c, self._relays.on, setpoint_c, free_c)
        self.released = self._observer.unseen | opting_out

        # Steps 1 and 2 of the manual's list: locks, and then comfort.
        on, free = self._forced(trend, half_band_c)
        order = self._by_urgency(free, trend, half_band_c)

        # Steps 3 and 4: lines, and then tracking. The step's remaining ticks make up what it owes.
        wanted_mw = in_step(self._baseline_mw, step) + instruction_mw.sum()
        unseen_mw = self._observer.unseen_duty(on, trend, metered) * self._running_mw
        ticks_left = self._ticks_per_step - tick_in_step
        target_mw = float(wanted_mw + self._owed_mw / ticks_left - unseen_mw.sum())
        on = self._stack(on, order, target_mw, step, last_tick=ticks_left == 1)

        on = self._relays.set(on)
        self._observer.expect(trend, on)
        self._reckoned_mw = self._running_mw * on + unseen_mw
        self._tally(instruction_mw, float(wanted_mw - self._reckoned_mw.sum()))
        return on.copy()

    def _each(self, name: str, values: ArrayLike) -> Floats:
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
        known = np.isfinite(metered_mw)
        running = known & (metered_mw > _RUNNING * self.devices.p_rated_kw / 1e3)
        self._relays.correct(running, known)
        self._running_mw = np.where(running, metered_mw, self._running_mw)

        missed_mw = float((self._reckoned_mw - metered_mw)[known].sum())
        last_tick_ended_a_step = self.ticks_done % self._ticks_per_step == 0
        if last_tick_ended_a_step:
            self.shortfall_mw += missed_mw / self._ticks_per_step
        else:
            self._owed_mw += missed_mw

    def _forced(self, trend: Trend, half_band_c: Floats) -> tuple[Bools, Ints]:
        """What locks, comfort and released thermostats dictate, and which devices are free."""
        was_on = self._relays.on
        min_on_ticks, min_off_ticks = self.switching.lock_ticks

        # A switch starts a lock. Staying as it is binds a device for one tick only.
        ticks_off = np.where(was_on, min_off_ticks, 1)
        ticks_on = np.where(was_on, 1, min_on_ticks)

        # How far outside the band each choice leads before it can be taken back.
        need_after_off_c = trend.need_c + trend.if_off_c * ticks_off
        need_after_on_c = trend.need_c + trend.if_on_c * ticks_on
        outside_if_off_c = need_after_off_c - half_band_c - _OVERSHOOT * trend.if_off_c
        outside_if_on_c = -need_after_on_c - half_band_c + _OVERSHOOT * trend.if_on_c

        more_comfortable = outside_if_off_c > outside_if_on_c
        by_thermostat = thermostat(was_on, trend.need_c, half_band_c)
        on = np.where(self.released, by_thermostat, more_comfortable)

        locked = self._relays.locked_ticks > 0
        either_will_do = np.maximum(outside_if_off_c, outside_if_on_c) <= 0
        free = np.flatnonzero(either_will_do & ~locked & ~self.released)
        return np.where(locked, was_on, on), free

    def _by_urgency(self, free: Ints, trend: Trend, half_band_c: Floats) -> Ints:
        """The `free` devices, first those that would leave their band soonest if they were off."""
        margin_c = half_band_c[free] - trend.need_c[free]
        ticks_left = margin_c / np.maximum(trend.if_off_c[free], _LEAST_TREND_C)
        bonus = np.where(self._relays.on[free], _STAYING_BONUS, 1)
        patience = np.maximum(ticks_left, _LEAST_TICKS) / bonus
        return free[np.argsort(patience)]

    def _stack(self, on: Bools, order: Ints, target_mw: float, step: int, last_tick: bool) -> Bools:
        """`on`, with the devices of `order` switched towards the target, and within the lines."""
        power_mw = self._running_mw
        if self._lines is None:
            return stacked(on, order, power_mw, target_mw, last_tick)
        sides, most_by_step = self._lines
        most_mw = in_step(most_by_step, step)
        bus = self.devices.bus_index
        on = stacked_within(on, order, power_mw, target_mw, last_tick, bus, sides, most_mw)

        flows_mw = sides @ self.devices.by_bus_mw(1e3 * power_mw * on)
        overload_mw = float((flows_mw - most_mw).max(initial=0))
        self.overload_mw = max(self.overload_mw, overload_mw)
        return on

    def _tally(self, instruction_mw: Floats, missing_mw: float) -> None:
        self._owed_mw += missing_mw
        self._instruction_mw += instruction_mw / self._ticks_per_step
        self.ticks_done += 1
        if self.ticks_done % self._ticks_per_step == 0:
            self._finish_step()

    def _finish_step(self) -> None:
        self._earlier_missed_mw += abs(self.shortfall_mw)
        self.shortfall_mw = self._owed_mw / self._ticks_per_step
        total_mw = float(self._instruction_mw.sum())
        self.instructed_mwh += abs(total_mw) * self.step_minutes / 60

        # The batteries move by as much of the instruction as they offered.
        least_mw, most_mw = self._states.bounds()
        self._states.advance(np.clip(self._instruction_mw, least_mw, most_mw))
        self._owed_mw = 0.0
        self._instruction_mw = np.zeros_like(self._instruction_mw)

    def __repr__(self) -> str:
        return (
            f"Driver of {len(self.devices):,} devices after {self.ticks_done} tick(s), "
            f"{self.undelivered_mwh:.4g} of {self.instructed_mwh:.4g} MWh undelivered"
        )
