"""A bank with simulated devices behind it, as a co-simulation steps it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, finite_floats, in_step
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


class SimulatedFleet:
    """The devices are on or off if the bank was tested for that, and continuous otherwise.

    A co-simulation must go on, so an instruction outside the bounds is cut to them. What is
    missing is reported.
    """

    def __init__(self, bank: Bank, seed: int = 0) -> None:
        if not isinstance(bank, Bank):
            raise InputError("a co-simulation needs a bank, as causal_bank gives it.")
        self.bank = bank
        self._baseline_mw = bank.forecast.baseline_by_bus(bank.fleet)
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
            self._switched = (bank.driver(), devices)

    def bounds_mw(self) -> tuple[Floats, Floats]:
        """Each battery's least and most instruction in the next step; zero once the period ends."""
        if self._controller.steps_done == self.bank.steps:
            return np.zeros(len(self.bank)), np.zeros(len(self.bank))
        return self._controller.bounds_mw()

    def step(self, instruction_mw: ArrayLike) -> Response:
        """Take one instruction a battery, or one total that the batteries share by their room."""
        asked = finite_floats("the instruction", instruction_mw).ravel()
        power = _within_bounds(asked, *self._controller.bounds_mw())
        baseline = in_step(self._baseline_mw, self._controller.steps_done)
        load = baseline + self.bank.fleet.by_bus_mw(self._controller.deviation_kw(power))
        if self._switched:
            driver, simulated = self._switched
            drawn_kw = simulated.step(partial(driver.tick, power))
            load = simulated.devices.by_bus_mw(drawn_kw)
        delivered = float(load.sum() - baseline.sum())
        return Response(load, delivered, float(asked.sum()) - delivered)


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
