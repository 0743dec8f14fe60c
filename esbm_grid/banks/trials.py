"""Shrinks a bank until simulated on/off devices deliver it. That is a test, and not a proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats, Ints
from ..base.errors import InputError, warn
from ..delivery.driver import Driver
from ..delivery.simulation import SENSOR_NOISE_C, SimulatedDevices
from ..delivery.switching import Switching, device_rows, single_devices
from ..model.battery import Battery, Certificate
from ..model.bounds import StoreBounds
from ..model.limits import LineLimits
from ..model.states import bang_bang
from ..model.weather_battery import AnyBattery, WeatherBattery
from .bank import Bank

CHANCES = (0.5, 0.15, 0.03)  # that the instruction changes sides in a step
_ENERGY_SHARES = (0.9, 0.8, 0.75, 0.7, 0.67, 0.62, 0.56, 0.5, 0.44, 0.37, 0.3, 0.22, 0.14, 0.07)
_POWER_EXPONENT = 0.5  # locks cost energy more than power, so power shrinks as the root
_LEAN = 3.0  # fitted on the GridLAB-D houses
_MARGIN = 0.7  # of the tolerance, as the first size that passes may have been lucky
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
            units.append(Battery(up, down, capacity, unit.alpha_per_h, certificate))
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
    )
    bounds[:, None].make_viable()
    low = bounds.low + 0.0  # turns −0.0 into 0.0
    return replace(
        unit, n_plus_mw=bounds.up, n_minus_mw=bounds.down, x_min_mwh=low, x_max_mwh=bounds.high
    )


def tested(bank: Bank, switching: Switching, parameter_error: float) -> Bank:
    """The largest size on a ladder at which every trial is delivered within the tolerance."""
    trials = _Trials(bank, switching, parameter_error)
    for energy in _ENERGY_SHARES:
        units = shrunk(bank, energy, bank.certificate)
        if (worst := trials.worst(units, _MARGIN * switching.tolerance)) is not None:
            break
    else:
        energy = worst = 0.0
        warn(
            f"the bank is empty: at no size did {bank.fleet.count.sum():,.0f} on/off device(s) "
            f"stay within a tolerance of {switching.tolerance:.1%}. They are too few, too near "
            "their limits, or too little known. Add devices, widen bands or raise the tolerance."
        )
    setting = (
        f"{len(trials.fleet):,} on/off devices with locks of {switching.min_on_minutes:g} and "
        f"{switching.min_off_minutes:g} minutes, R and C off by up to {parameter_error:.0%} and "
        f"{SENSOR_NOISE_C} °C of sensor noise"
    )
    label = replace(
        bank.certificate, kind="tested", trials=trials.count, shortfall=worst, setting=setting
    )
    smaller = shrunk(bank, energy, label)
    return replace(bank, batteries=smaller, switching=switching, parameter_error=parameter_error)


class _Trials:
    """A day, or the forecast's period, of instructions that jump between the bounds."""

    def __init__(self, bank: Bank, switching: Switching, parameter_error: float) -> None:
        self._bank = bank
        self._switching = switching
        self._parameter_error = parameter_error
        self._steps = bank.steps or max(round(1440 / bank.step_minutes), 1)
        switching.ticks_in(bank.step_minutes)
        if self._steps * bank.step_minutes > 1440 * ceilings.TRIAL_DAYS:
            raise InputError(
                f"a bank is tested on switching devices for at most {ceilings.TRIAL_DAYS} days. "
                "Give a shorter period of weather."
            )
        rows = _sampled(device_rows(bank.fleet))
        self.fleet = single_devices(bank.fleet, rows)
        self.count = len(CHANCES) * (4 if len(rows) < _FEW else 2)
        self._scale = len(rows) / bank.fleet.count.sum()

        self._forecast = bank.forecast.for_rows(rows)
        baseline_by_bus_mw = self._forecast.baseline_by_bus(self.fleet)
        self._baseline_mw = np.broadcast_to(baseline_by_bus_mw.sum(axis=1), self._steps)
        self._limits = bank.limits and self._limits_of_sample(bank.limits, baseline_by_bus_mw)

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

    def worst(self, batteries: Sequence[AnyBattery], allowed: float) -> float | None:
        """The largest share undelivered, or None as soon as a trial passes `allowed`."""
        shares = []
        for seed in range(self.count):
            shares.append(self._undelivered(batteries, seed, allowed))
            if shares[-1] > allowed:
                return None
        return max(shares)

    def _undelivered(self, batteries: Sequence[AnyBattery], seed: int, allowed: float) -> float:
        """The share of one trial's instructions that is missed. It stops once past `allowed`."""
        minutes = self._bank.step_minutes
        chance = CHANCES[seed % len(CHANCES)]
        instructions_mw = self._scale * bang_bang(batteries, minutes, self._steps, chance, seed)
        instructed_mw = float(np.abs(instructions_mw.sum(axis=1)).sum())
        if not instructed_mw:
            return 0.0

        # The real weather is at the edge of the forecast's error, on either side in turn.
        expected = self._bank.forecast.weather
        bias_c = self._bank.forecast.error_c * (-1) ** seed
        real = expected and replace(expected, temperature_c=expected.temperature_c + bias_c)
        start_c = self._forecast.rooms_at_start_c(self.fleet)
        devices = SimulatedDevices(
            self.fleet, self._switching, minutes, real, self._parameter_error, seed, start_c
        )
        driver = Driver(
            self.fleet,
            batteries,
            self._switching,
            minutes,
            self._limits,
            expected,
            baseline_mw=self._baseline_mw if expected else self._baseline_mw[0],
        )

        missed = 0.0
        for instruction_mw, baseline_mw in zip(instructions_mw, self._baseline_mw, strict=True):
            drawn_mw = devices.step(partial(driver.tick, instruction_mw)).sum() / 1e3
            missed += abs(drawn_mw - baseline_mw - instruction_mw.sum()) / instructed_mw
            if missed > allowed:
                break
        return float(missed)


def _sampled(rows: Ints) -> Ints:
    """At most `_SAMPLE` of the devices: one from each of equal runs, so every kind is there."""
    if len(rows) <= _SAMPLE:
        return rows
    offsets = np.random.default_rng(0).random(_SAMPLE)
    positions = (np.arange(_SAMPLE) + offsets) * len(rows) / _SAMPLE
    return rows.take(positions.astype(int))
