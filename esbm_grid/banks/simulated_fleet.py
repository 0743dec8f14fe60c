"""A bank as a co-simulation steps it: with simulated devices behind it, or someone else's.

A co-simulation must go on, so an instruction outside the bounds is cut to them. What is missing is
reported.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, finite_floats
from ..base.errors import InputError
from ..delivery.simulation import SimulatedDevices
from .bank import Bank

#: Added to a user's seed, because a bank's own trials have small seeds.
FIRST_UNTRIED_SEED = 1000


@dataclass(frozen=True, eq=False)
class Response:
    """One step, in MW: the whole load at each of the fleet's buses, and how it met the order."""

    load_mw: Floats
    delivered_mw: float
    undelivered_mw: float


class _SteppedFleet:
    """What a partner may ask before a step."""

    def __init__(self, bank: Bank) -> None:
        if not isinstance(bank, Bank):
            raise InputError("a co-simulation needs a bank, as causal_bank gives it.")
        self.bank = bank
        self.steps_done = 0
        self._by_bus_mw = bank.forecast.baseline_by_bus(bank.fleet)
        self._first_step = 0  # of that baseline

    @property
    def baseline_mw(self) -> Floats:
        """The next step's baseline at each bus. Once the period ends, the last step's."""
        return np.asarray(self._by_bus_mw.take(self.steps_done - self._first_step, 0, mode="clip"))

    def bounds_mw(self) -> tuple[Floats, Floats]:
        """Each battery's least and most instruction in the next step; zero once the period ends."""
        if self.steps_done == self.bank.steps:
            return np.zeros(len(self.bank)), np.zeros(len(self.bank))
        return self._bounds_mw()

    def _bounds_mw(self) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def admitted(self, instruction_mw: ArrayLike) -> Floats:
        """From one instruction a battery, or one total that the batteries share by their room."""
        asked = finite_floats("the instruction", instruction_mw).ravel()
        return _within_bounds(asked, *self.bounds_mw())

    def expected_mw(self, instruction_mw: ArrayLike) -> Floats:
        """The next step's load at each bus, if the instruction is shared like the baseline."""
        baseline_mw = self.baseline_mw
        weights = baseline_mw if baseline_mw.sum() > 0 else np.ones(len(baseline_mw))
        return np.asarray(
            baseline_mw + self.admitted(instruction_mw).sum() * weights / weights.sum()
        )


class DrivenFleet(_SteppedFleet):
    """Readings in and commands out, tick by tick. It announces whenever that is due."""

    def __init__(self, bank: Bank) -> None:
        super().__init__(bank)
        self.driver = bank.driver()
        self._ticks_per_step = self.driver.switching.ticks_in(bank.step_minutes)
        self._power_mw = np.zeros(len(bank))
        self._announce_if_due()

    def _announce_if_due(self) -> None:
        """Partners need the bounds before a step's readings come, so those are predicted."""
        every = self.bank.announce_steps
        if every and self.steps_done % every == 0 and self.steps_done != self.bank.steps:
            no_readings = np.full(len(self.driver.devices), np.nan)
            self._by_bus_mw = self.driver.announce(no_readings).by_bus_mw
            self._first_step = self.steps_done

    def _bounds_mw(self) -> tuple[Floats, Floats]:
        return self.driver.bounds_mw()

    def tick(
        self, instruction_mw: ArrayLike, temperature_c: ArrayLike, metered_kw: Floats | None = None
    ) -> Bools:
        """The commands. Only the instruction of a step's first tick counts."""
        if self.driver.ticks_done % self._ticks_per_step == 0:
            self._power_mw = self.admitted(instruction_mw)
        on = self.driver.tick(self._power_mw, temperature_c, metered_kw=metered_kw)
        if self.driver.ticks_done % self._ticks_per_step == 0:
            self.steps_done += 1
            self._announce_if_due()
        return on


class SimulatedFleet(_SteppedFleet):
    """The devices are on or off if the bank was tested for that, and continuous otherwise."""

    def __init__(self, bank: Bank, seed: int = 0) -> None:
        super().__init__(bank)
        self._controller = bank.controller()
        self._switched = None
        if bank.switching is not None:
            devices = SimulatedDevices(
                bank.fleet,
                bank.switching,
                bank.step_minutes,
                bank.forecast.weather,
                bank.parameter_error,
                FIRST_UNTRIED_SEED + seed,
                bank.forecast.rooms_at_start_c(bank.fleet),
            )
            self._switched = (DrivenFleet(bank), devices)

    @property
    def baseline_mw(self) -> Floats:
        return self._switched[0].baseline_mw if self._switched else super().baseline_mw

    def _bounds_mw(self) -> tuple[Floats, Floats]:
        return (self._switched[0] if self._switched else self._controller).bounds_mw()

    def step(self, instruction_mw: ArrayLike) -> Response:
        """Take one instruction a battery, or one total."""
        baseline_mw = self.baseline_mw
        power_mw = self.admitted(instruction_mw)
        if self._switched:
            driven, simulated = self._switched
            load_mw = simulated.devices.by_bus_mw(simulated.step(partial(driven.tick, power_mw)))
        else:
            load_mw = baseline_mw + self.bank.fleet.by_bus_mw(
                self._controller.deviation_kw(power_mw)
            )
        self.steps_done += 1
        delivered_mw = float(load_mw.sum() - baseline_mw.sum())
        asked_mw = float(np.asarray(instruction_mw, dtype=float).sum())
        return Response(load_mw, delivered_mw, asked_mw - delivered_mw)


def _within_bounds(asked: Floats, least: Floats, most: Floats) -> Floats:
    """One instruction a battery, as near to `asked` as the bounds allow."""
    if len(asked) == len(least):
        return np.asarray(np.clip(asked, least, most))
    if len(asked) != 1:
        raise InputError(f"give one instruction, or one for each of {len(least)} batteries.")
    # Each battery starts nearest to zero, and goes the same fraction of the way to its bound.
    idle = np.clip(0, least, most)
    missing = asked[0] - idle.sum()
    reach = (most if missing > 0 else least) - idle
    fraction = min(missing / (reach.sum() or np.inf), 1)
    return np.asarray(idle + reach * fraction)
