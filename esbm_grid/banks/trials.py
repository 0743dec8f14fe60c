"""Shrinks a bank until simulated on/off devices deliver it. That is a test, and not a proof."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats, Ints, in_step
from ..base.errors import InputError, warn
from ..delivery.announcing import AnnouncementRule
from ..delivery.driver import Driver
from ..delivery.simulation import SENSOR_NOISE_C, SimulatedDevices
from ..delivery.switching import Switching, device_rows, single_devices
from ..model.battery import Battery, Certificate
from ..model.bounds import StoreBounds
from ..model.forecast import Forecast
from ..model.history import History
from ..model.instructions import Policy, around_a_peak, at_the_bounds, held_events
from ..model.limits import LineLimits
from ..model.states import BatteryStates
from ..model.weather import Weather
from ..model.weather_battery import AnyBattery, WeatherBattery
from .bank import Bank

CHANCES = (0.5, 0.15, 0.03)  # that the instruction changes sides in a step
_ENERGY_SHARES = (0.9, 0.8, 0.75, 0.7, 0.67, 0.62, 0.56, 0.5, 0.44, 0.37, 0.3, 0.22, 0.14, 0.07)
# Of the band that locks leave. The largest is fitted on GridLAB-D streets: larger ones can pass
# on our model, and then fail there.
_BAND_SHARES = (0.8, 0.7, 0.6, 0.55, 0.5, 0.45, 0.4, 0.3, 0.2, 0.1)
_LOGGED_DAYS = 7  # the latest, which are replayed
_BEYOND_LOGS_C = 4.0  # chosen
_ONLY_AN_OUTLOOK = "Only what the driver announces is promised."
_POWER_EXPONENT = 0.5  # locks cost energy more than power, so power shrinks as the root
_LEAN = 3.0  # fitted on the GridLAB-D houses
_MARGIN = 0.7  # of the tolerance, as the first size that passes may have been lucky
_REPLAY_MARGIN = 0.85  # logged days vary more than simulated ones, so their worst says more
_SAMPLE = 1000  # devices that stand in for a larger fleet, which can only do better
_FEW = 300  # devices; smaller fleets vary more from trial to trial, and get twice as many


def shrunk(bank: Bank, energy: float, certificate: Certificate) -> tuple[AnyBattery, ...]:
    """The batteries with about the share `energy` of their range of states.

    One lock moves a room furthest in the direction that its device takes least often. So hours of
    high duty lose more of the energy to borrow, and hours of low duty more of that to store.
    """
    power = energy**_POWER_EXPONENT
    duty = bank.baseline_mw / (bank.fleet.p_rated_kw @ bank.fleet.count / 1e3)
    lean = min(energy, 1 - energy) * np.clip(_LEAN * (duty - duty.mean()), -1, 1)
    units: list[AnyBattery] = []
    for unit in bank:
        if isinstance(unit, WeatherBattery):
            smaller = _shrunk_by_step(unit, power, energy - lean, energy + lean)
            units.append(replace(smaller, certificate=certificate))
        else:
            up = unit.n_plus_mw * power
            down = unit.n_minus_mw * power
            capacity = unit.capacity_mwh * energy
            units.append(
                Battery(up, down, capacity, unit.alpha_per_h, certificate, quick_h=unit.quick_h)
            )
    return tuple(units)


def _shrunk_by_step(
    unit: WeatherBattery, power: float, borrowing: Floats, storing: Floats
) -> WeatherBattery:
    """The battery with these shares of its bounds, and a way to go on from every state."""
    bounds = StoreBounds(
        up=unit.n_plus_mw * power,
        down=unit.n_minus_mw * power,
        low=unit.x_min_mwh * borrowing,
        high=unit.x_max_mwh * storing,
        gamma=unit.gamma,
        delta=unit.delta_h,
        quick=unit.quick_h if unit.quick_h.any() else None,
    )
    bounds[:, None].make_viable()
    low = bounds.low + 0.0  # turns −0.0 into 0.0
    return replace(
        unit, n_plus_mw=bounds.up, n_minus_mw=bounds.down, x_min_mwh=low, x_max_mwh=bounds.high
    )


def tested(
    bank: Bank,
    switching: Switching,
    parameter_error: float,
    history: History | None = None,
    announce_steps: int | None = None,
) -> Bank:
    """The largest size on a ladder at which every trial is delivered within the tolerance."""
    trials = _Trials(bank, switching, parameter_error, history, announce_steps)
    sizes = _BAND_SHARES if announce_steps else _ENERGY_SHARES
    for size in sizes:
        if (worst := trials.worst(size)) is not None:
            break
    else:
        size = 0.0
        warn(f"the bank is empty: {trials.cause(sizes[len(sizes) // 2])}")

    days = f"{trials.logged_days} logged day(s) of " if history else ""
    delay = f"a delay of {switching.delay_ticks} tick(s), " if switching.delay_ticks else ""
    setting = (
        f"{days}{len(trials.fleet):,} on/off devices with locks of {switching.min_on_minutes:g} "
        f"and {switching.min_off_minutes:g} minutes, {delay}"
        f"R and C off by up to {parameter_error:.0%} and {SENSOR_NOISE_C} °C of sensor noise"
    )
    label = replace(
        bank.certificate,
        kind="tested",
        trials=len(trials),
        shortfall=worst,
        setting=setting,
        announced_steps=announce_steps,
        caveat=_ONLY_AN_OUTLOOK if announce_steps else None,
    )
    return replace(
        bank,
        batteries=shrunk(bank, size, label),
        switching=switching,
        parameter_error=parameter_error,
        band_share=size if announce_steps else None,
    )


@dataclass(frozen=True, eq=False)
class _Trial:
    """A period's forecast, how far the real weather is from it, and the instructions."""

    seed: int
    forecast: Forecast
    bias_c: float
    new_policy: Callable[[], Policy]
    allowed: float


class _Trials:
    """Days of instructions that jump between the bounds, follow prices, or are held.

    The days are the forecast's period, or those of a `history`, with the heat that really came in.
    """

    def __init__(
        self,
        bank: Bank,
        switching: Switching,
        parameter_error: float,
        history: History | None,
        announce_steps: int | None,
    ) -> None:
        self._bank = bank
        self._switching = switching
        self._parameter_error = parameter_error
        self._announce_steps = announce_steps
        self._steps = bank.steps or max(round(1440 / bank.step_minutes), 1)
        switching.ticks_in(bank.step_minutes)
        if self._steps * bank.step_minutes > 1440 * ceilings.TRIAL_DAYS:
            raise InputError(
                f"a bank is tested on switching devices for at most {ceilings.TRIAL_DAYS} days. "
                "Give a shorter period of weather."
            )
        rows = _sampled(device_rows(bank.fleet))
        self.fleet = single_devices(bank.fleet, rows)
        self._group = bank.group[rows]
        self._scale = len(rows) / bank.fleet.count.sum()

        self._forecast = bank.forecast.for_rows(rows)
        baseline_by_bus_mw = self._forecast.baseline_by_bus(self.fleet)
        self._baseline_mw = baseline_by_bus_mw.sum(axis=1)
        self._limits = bank.limits and self._limits_of_sample(bank.limits, baseline_by_bus_mw)

        self._real = self.fleet  # what is simulated, while the driver believes the table
        days = []
        if history is not None:
            days = self._logged(history, rows)
            self._real = history.of_fleet(self.fleet).at_its_smallest(self.fleet)
        self.logged_days = len(days)
        self._trials = self._planned(days or [self._forecast])

    def __len__(self) -> int:
        return len(self._trials)

    def _limits_of_sample(self, limits: LineLimits, baseline_mw: Floats) -> LineLimits:
        """Limits that give the sample its part of each line's headroom, from its own baseline."""
        bank = self._bank
        limits = limits if bank.steps else limits.tightest()
        its_part_mw = self._scale * bank.forecast.baseline_by_bus(bank.fleet)
        shift_mw = (baseline_mw - its_part_mw) @ limits.factors_at(bank.fleet.buses).T
        f_min, f_max = limits.over(len(baseline_mw))
        steps = slice(None) if bank.steps else 0
        return replace(
            limits,
            f_min_mw=(f_min * self._scale + shift_mw)[steps],
            f_max_mw=(f_max * self._scale + shift_mw)[steps],
        )

    def _logged(self, history: History, rows: Ints) -> list[Forecast]:
        """Each logged day, with the heat that the fleet table leaves unexplained.

        Announcements are tried under that day's weather. A bank for the whole period is tied to its
        own forecast, so it meets only that day's unexplained heat, at the same hours.
        """
        bank = self._bank
        if bank.forecast.weather is None:
            raise InputError("history cannot be honoured without weather. Give weather.")
        distinct, places = np.unique(rows, return_inverse=True)
        houses = bank.fleet.select(distinct)
        own = history.of_fleet(houses)
        days = own.days(own.at_its_smallest(houses), bank.step_minutes, _LOGGED_DAYS)
        if not days:
            raise InputError("history has no whole day in which most houses were logged. Log more.")
        _warn_beyond(np.concatenate([day.temperature_c for day, _ in days]), bank.forecast.weather)
        forecasts = []
        for weather, unexplained_kw in days:
            if self._announce_steps:
                forecasts.append(Forecast(weather, unexplained_kw=unexplained_kw[:, places]))
                continue
            since_h = (bank.forecast.weather.hour - weather.hour[0]) % 24
            steps = (since_h * 60 / bank.step_minutes + 1e-9).astype(int) % len(weather)
            forecasts.append(
                replace(self._forecast, unexplained_kw=unexplained_kw[steps][:, places])
            )
        return forecasts

    def _planned(self, days: list[Forecast]) -> list[_Trial]:
        bank = self._bank
        minutes = bank.step_minutes
        tolerance = self._switching.tolerance
        jumping = len(CHANCES) * (4 if len(self.fleet) < _FEW else 2)
        jumping = max(len(days), len(CHANCES) * 2) if self._announce_steps else jumping
        # Prices and events are each tried once, so on the day that is most like the forecast.
        likest = min(days, key=self._unlike_the_forecast_mw)
        trials = []
        for seed in range(jumping + 2):
            day = days[seed % len(days)] if seed < jumping else likest
            steps = day.steps or self._steps
            policy = partial(at_the_bounds, steps, CHANCES[seed % len(CHANCES)], seed)
            if seed == jumping:
                by_step_mw = day.baseline_by_bus(self.fleet).sum(axis=1)
                peak = int(by_step_mw.argmax()) if day.steps else steps // 2
                policy = partial(around_a_peak, peak, minutes)
            elif seed > jumping:
                policy = partial(held_events, minutes)
            # The real weather is at the edge of the forecast's error, on either side in turn.
            bias_c = bank.forecast.error_c * (-1) ** seed
            margin = _REPLAY_MARGIN if self.logged_days else _MARGIN
            margin = margin if seed < jumping else 1.0
            trials.append(_Trial(seed, day, bias_c, policy, margin * tolerance))
        return trials

    def _unlike_the_forecast_mw(self, day: Forecast) -> float:
        baseline_mw = day.baseline_by_bus(self.fleet).sum(axis=1)
        return float(abs(baseline_mw.mean() - self._baseline_mw.mean()))

    def worst(self, size: float) -> float | None:
        """The largest share undelivered, or None as soon as a trial fails."""
        shares = []
        for at, trial in enumerate(self._trials):
            shares.append(self._undelivered(size, trial))
            if shares[-1] > trial.allowed:
                self._trials.insert(0, self._trials.pop(at))  # it is likely to fail the next size
                return None
        return max(shares)

    def cause(self, size: float) -> str:
        """Why no size passed: the first thing without which a failing trial does far better."""
        self.worst(size)  # which puts a trial that fails at this size first
        trial = self._trials[0]
        missed = self._undelivered(size, replace(trial, allowed=np.inf))
        tolerance = self._switching.tolerance
        said = f"no size kept a tolerance of {tolerance:.1%}"
        if trial.allowed < tolerance:
            said += f", for which a trial may miss {trial.allowed:.1%}, as real days vary more"
        rounded_up = np.ceil(1e3 * missed) / 1e3  # so that it never reads as what was allowed
        said += f"; a middling one left {rounded_up:.1%} undelivered"
        by_announcing = (
            "" if self._announce_steps else " Or announce as you go, with announce_steps."
        )

        known = replace(trial, forecast=replace(trial.forecast, unexplained_kw=None))
        easier = copy.copy(self)
        easier._limits = None
        exact = copy.copy(self)
        exact._parameter_error = 0.0
        sure = copy.copy(self)
        sure._real = self.fleet
        prompt = copy.copy(self)
        prompt._switching = replace(self._switching, delay_ticks=0)
        for applies, trials, tried, reason in (
            (
                trial.bias_c,
                self,
                replace(trial, bias_c=0.0),
                "the forecast's error moves the baseline by more than the rooms can store. Lower "
                "weather_error_c." + by_announcing,
            ),
            (
                self.logged_days,
                self,
                known,
                "the logs show heat that the fit does not explain. Raise the tolerance."
                + by_announcing,
            ),
            (
                (self._real.c_th < self.fleet.c_th).any(),
                sure,
                trial,
                "the logs leave the tanks' size in doubt. Give fit_fleet their litres, in known.",
            ),
            (
                self._parameter_error,
                exact,
                trial,
                "the errors in R and C move the baseline. Fit the devices to logs." + by_announcing,
            ),
            (
                self._limits,
                easier,
                trial,
                "the lines leave too little room for devices that switch. Ease the limits.",
            ),
            (
                self._switching.delay_ticks,
                prompt,
                trial,
                "commands arrive too late. Lengthen step_minutes.",
            ),
        ):
            enough = max(missed / 2, trial.allowed)
            if applies and trials._undelivered(size, replace(tried, allowed=np.inf)) < enough:
                return f"{said}, as {reason}"
        if any(any(each.setpoint_change_c) for each in self.fleet.schedules.values()):
            return (
                f"{said}. When the schedules move a set point, rooms outside their new band must "
                "run or rest whatever the baseline says. Raise the tolerance, widen the bands, or "
                "move the set points in smaller steps."
            )
        return (
            f"{said}. The {self._bank.fleet.count.sum():,.0f} on/off device(s) are too few, or "
            "their locks too long for their bands. Add devices, widen bands or raise the tolerance."
        )

    def _undelivered(self, size: float, trial: _Trial) -> float:
        """The share of one trial's instructions that is missed. It may stop once it has failed."""
        minutes = self._bank.step_minutes
        forecast = trial.forecast
        expected = forecast.weather
        steps = forecast.steps or self._steps
        real = expected and replace(expected, temperature_c=expected.temperature_c + trial.bias_c)
        start_c = forecast.rooms_at_start_c(self.fleet)
        devices = SimulatedDevices(
            self._real,
            self._switching,
            minutes,
            real,
            self._parameter_error,
            trial.seed,
            start_c,
            forecast.unexplained_kw,
        )
        driver, foreseen_mw = self._driver(size, trial, steps)

        policy = trial.new_policy()
        instructed_mw = 0.0
        missed_mw = 0.0
        for step in range(steps):
            if self._announce_steps and step % self._announce_steps == 0:
                baseline_mw = driver.announce(devices.reading_c()).baseline_mw
            elif not self._announce_steps:
                baseline_mw = self._baseline_mw
            instruction_mw = policy(step, driver.states)
            announced_mw = in_step(baseline_mw, driver.states.steps_done)
            drawn_mw = devices.step(partial(driver.tick, instruction_mw)).sum() / 1e3
            missed_mw += abs(drawn_mw - announced_mw - instruction_mw.sum())
            instructed_mw += abs(instruction_mw.sum())
            if missed_mw > trial.allowed * foreseen_mw > 0:
                return float(missed_mw / foreseen_mw)
        return float(missed_mw / instructed_mw) if instructed_mw else 0.0

    def _driver(self, size: float, trial: _Trial, steps: int) -> tuple[Driver, float]:
        """The sample's driver, and Σ|U| of the trial if that is known beforehand."""
        bank = self._bank
        minutes = bank.step_minutes
        shared = (self._switching, minutes)
        weather = trial.forecast.weather
        if self._announce_steps:
            label = bank.certificate.withdrawn()
            rule = AnnouncementRule(self._announce_steps, size, self._group, label)
            limits = self._limits
            if limits is not None and self.logged_days:  # whose hours are not the forecast's
                limits = limits.tightest()
            start_c = trial.forecast.expected_start_c
            return Driver(self.fleet, (), *shared, limits, weather, start_c, announcing=rule), 0.0

        batteries = [unit.scaled(self._scale) for unit in shrunk(bank, size, bank.certificate)]
        states = BatteryStates(batteries, minutes)
        policy = trial.new_policy()
        foreseen_mw = 0.0
        for step in range(steps):
            instruction_mw = policy(step, states)
            foreseen_mw += abs(instruction_mw.sum())
            states.advance(instruction_mw)
        driver = Driver(
            self.fleet, batteries, *shared, self._limits, weather, baseline_mw=self._baseline_mw
        )
        return driver, foreseen_mw


def _warn_beyond(logged_c: Floats, forecast: Weather) -> None:
    """Replays say little of weather that they did not have."""
    coldest_c, hottest_c = forecast.temperature_c.min(), forecast.temperature_c.max()
    if max(logged_c.min() - coldest_c, hottest_c - logged_c.max()) > _BEYOND_LOGS_C:
        warn(
            f"the forecast runs from {coldest_c:.0f} to {hottest_c:.0f} °C, and the replayed days "
            f"only from {logged_c.min():.0f} to {logged_c.max():.0f} °C. The devices may miss more "
            "than they did in the trials. Fit logs of days like this one."
        )


def _sampled(rows: Ints) -> Ints:
    """At most `_SAMPLE` of the devices: one from each of equal runs, so every kind is there."""
    if len(rows) <= _SAMPLE:
        return rows
    offsets = np.random.default_rng(0).random(_SAMPLE)
    positions = (np.arange(_SAMPLE) + offsets) * len(rows) / _SAMPLE
    return rows.take(positions.astype(int))
