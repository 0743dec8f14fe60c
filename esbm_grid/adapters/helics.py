"""A fleet as a HELICS federate. It needs the extra ``esbm-grid[helics]``."""

from __future__ import annotations

import contextlib
from typing import Any

import helics as h
import numpy as np
import pandas as pd

from ..banks.bank import Bank
from ..banks.simulated_fleet import DrivenFleet, SimulatedFleet
from ..base.arrays import Floats
from ..base.errors import InputError, SolveError, require_count, warn
from .helics_values import received

_AHEAD_S = 0.001  # before a step, at which its expected load is published
_USUAL_INSTRUCTION = "operator/instruction_mw"


class FleetFederate:
    """Takes an instruction in each step, and has simulated devices or yours respond.

    It acts `offset_s` into each step or tick, so it sees what was published at its start. As usual
    in HELICS, an instruction stands until the next. One outside the bounds is cut to them.

    It publishes, under ``name/``, for the next step and first while initialising: ``baseline_mw``,
    each battery's ``least_mw`` and ``most_mw``, and their sums ``total_least_mw`` and
    ``total_most_mw``. After a step come ``delivered_mw`` and ``undelivered_mw``.

    With simulated devices, ``load_mw`` is the step's mean load at each of ``bank.fleet.buses``.
    ``total_load_mw`` and ``load_mw/BUS`` are the same as single numbers. Just before each step they
    are set to what the standing instruction will give, and at the end to the baseline.

    With `readings`, ``on`` and ``released`` hold a 0 or 1 for each device in each tick. A released
    device is to follow its own thermostat, as all are at the end.

    Parameters
    ----------
    bank : Bank
        From `causal_bank`. With `switching`, the devices are simulated as on or off.
    instruction : str
        The publication to follow: power above the baseline, as one total or one value a battery.
        It is in MW unless it names another unit.
    name : str
        The federate's name.
    core_type, core_init : str
        How HELICS reaches its broker, as in ``"zmq"`` and ``"--broker_address=127.0.0.1"``.
    offset_s : float
        Seconds from the start of a step until the fleet acts.
    seed : int
        For on/off devices' true parameters and sensor noise.
    readings : str, optional
        The publication of each device's temperature, for devices that another federate simulates.
    meters : str, optional
        That of each device's power in the last tick, in kW unless it names another unit.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> broker = h.helicsCreateBroker("inproc", "alone", "--federates=1 --loglevel=error")
    >>> bank = causal_bank(example_fleet())
    >>> fleet = FleetFederate(bank, core_type="inproc", core_init="--broker=alone")
    >>> fleet.run(steps=2).delivered_mw.tolist()
    [0.0, 0.0]
    """

    def __init__(
        self,
        bank: Bank,
        instruction: str = _USUAL_INSTRUCTION,
        *,
        name: str = "fleet",
        core_type: str = "zmq",
        core_init: str = "",
        offset_s: float = 1.0,
        seed: int = 0,
        readings: str | None = None,
        meters: str | None = None,
    ) -> None:
        if meters and not readings:
            raise InputError("meters are for devices that give readings too. Give readings.")
        self._fleet = DrivenFleet(bank) if readings else SimulatedFleet(bank, seed)
        self._step_s = 60 * bank.step_minutes
        self._tick_s = bank.switching.tick_seconds if readings and bank.switching else self._step_s
        self._offset_s = offset_s
        if not 0 < offset_s < self._tick_s:
            raise InputError(f"offset_s is {offset_s}; give a time above 0 and within a step.")
        info = h.helicsCreateFederateInfo()
        try:
            h.helicsFederateInfoSetCoreTypeFromString(info, core_type)
            h.helicsFederateInfoSetCoreName(info, f"{name} core")
            h.helicsFederateInfoSetCoreInitString(info, core_init)
            h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
            self.federate: Any = h.helicsCreateValueFederate(name, info)
        except h.HelicsException as error:
            raise InputError(
                f"HELICS: {error}. Check core_type, core_init and the broker."
            ) from None

        # HELICS converts no vector's unit, so inputs name none, and all are converted here.
        self._targets = {"instruction": instruction, "readings": readings, "meters": meters}
        self._inputs = {
            key: h.helicsFederateRegisterSubscription(self.federate, target, "")
            for key, target in self._targets.items()
            if target
        }
        vectors = ["least_mw", "most_mw", *(["on", "released"] if readings else ["load_mw"])]
        numbers = [
            "baseline_mw",
            "total_least_mw",
            "total_most_mw",
            "delivered_mw",
            "undelivered_mw",
        ]
        if not readings:
            numbers += ["total_load_mw", *(f"load_mw/{bus}" for bus in bank.fleet.buses if bus)]
        self._vectors = set(vectors)
        self._outputs = {
            key: h.helicsFederateRegisterGlobalTypePublication(
                self.federate,
                f"{name}/{key}",
                "vector" if key in vectors else "double",
                "MW" if "mw" in key else "",
            )
            for key in (*vectors, *numbers)
        }
        self._asked_mw: Floats = np.zeros(1)

    def run(self, steps: int | None = None) -> pd.DataFrame:
        """Take part in the co-simulation, and then leave it.

        Parameters
        ----------
        steps : int, optional
            How many steps. By default, the bank's period of weather.

        Returns
        -------
        DataFrame
            Each step's ``delivered_mw`` and ``undelivered_mw``, or with `readings` the driver's
            record.

        Examples
        --------
        >>> from esbm_grid import causal_bank, example_fleet
        >>> broker = h.helicsCreateBroker("inproc", "day", "--federates=1 --loglevel=error")
        >>> bank = causal_bank(example_fleet(), weather=[30, 31, 33])
        >>> len(FleetFederate(bank, name="f", core_type="inproc", core_init="--broker=day").run())
        3
        """
        fleet = self._fleet
        try:
            count = (fleet.bank.steps or 0) if steps is None else steps
            require_count("steps", count, fleet.bank.steps)
            h.helicsFederateEnterInitializingMode(self.federate)
            self._publish(delivered_mw=0.0, undelivered_mw=0.0)
            self._publish_bounds()
            self._let_go()
            h.helicsFederateEnterExecutingMode(self.federate)
            self._require_connected()
            if isinstance(fleet, DrivenFleet):
                return self._drive(fleet, count)
            return self._simulate(fleet, count)
        except InputError as error:  # or the others would go on with the last load published
            with contextlib.suppress(h.HelicsException):
                h.helicsFederateGlobalError(self.federate, 1, str(error))
            raise
        except h.HelicsException as error:
            raise SolveError(
                f"the co-simulation ended after {fleet.steps_done} step(s): HELICS says {error}. "
                "Look at the other federates' logs, and at the broker."
            ) from None
        finally:  # also after Ctrl-C, as the last shed would otherwise stand for ever
            with contextlib.suppress(h.HelicsException):
                self._let_go()
            with contextlib.suppress(h.HelicsException):
                h.helicsFederateDisconnect(self.federate)

    def _simulate(self, fleet: SimulatedFleet, steps: int) -> pd.DataFrame:
        rows = []
        for step in range(steps):
            self._wait_until(step * self._step_s + self._offset_s)
            response = fleet.step(self._instruction_mw())
            rows.append(
                {"delivered_mw": response.delivered_mw, "undelivered_mw": response.undelivered_mw}
            )
            self._publish(**rows[-1])
            self._publish_load(response.load_mw)
            self._publish_bounds()

            # A partner that reads at the next step's start should not get this step's load.
            self._wait_until((step + 1) * self._step_s - min(self._offset_s, _AHEAD_S))
            if step + 1 < steps:
                self._publish_load(fleet.expected_mw(self._instruction_mw()))
        return pd.DataFrame(rows).rename_axis("step")

    def _drive(self, fleet: DrivenFleet, steps: int) -> pd.DataFrame:
        driver = fleet.driver
        ticks = round(self._step_s / self._tick_s)
        for tick in range(steps * ticks + 1):
            self._wait_until(tick * self._tick_s + self._offset_s)
            if (metered_kw := self._received("meters", "kW")) is not None:
                driver.meter(metered_kw)
            if tick and tick % ticks == 0:
                last = driver.record().iloc[-1]
                self._publish(delivered_mw=last.delivered_mw, undelivered_mw=last.shortfall_mw)
            if tick == steps * ticks:
                break
            reading_c = self._received("readings", "degC")
            no_readings = np.full(len(driver.devices), np.nan)
            on = fleet.tick(self._instruction_mw(), no_readings if reading_c is None else reading_c)
            self._publish(on=on, released=driver.released)
            self._publish_bounds()
        return driver.record()

    def _wait_until(self, time_s: float) -> None:
        if h.helicsFederateRequestTime(self.federate, time_s) >= h.HELICS_TIME_MAXTIME:
            raise h.HelicsException("that the federation has stopped")

    def _require_connected(self) -> None:
        """A subscription that nobody publishes to would read as nothing for ever."""
        for key, source in self._inputs.items():
            if not h.helicsInputGetOption(source, h.HELICS_HANDLE_OPTION_CONNECTIONS):
                said = f"no federate publishes '{self._targets[key]}'"
                if key != "instruction" or self._targets[key] != _USUAL_INSTRUCTION:
                    raise InputError(f"{said}. Correct the name given as {key}.")
                warn(f"{said}, so the fleet gets no instruction. Set instruction to its name.")

    def _received(self, key: str, unit: str) -> Floats | None:
        """An input's new values in `unit`, with NaN for invalid ones. None if nothing is new."""
        source = self._inputs.get(key)
        if source is None or not h.helicsInputIsUpdated(source):
            return None
        return received(source, key, unit)

    def _instruction_mw(self) -> Floats:
        if (asked_mw := self._received("instruction", "MW")) is not None:
            if not len(asked_mw) or np.isnan(asked_mw).any():
                warn("an invalid instruction was published, and is taken as none.")
                asked_mw = np.zeros(1)
            self._asked_mw = asked_mw
        return self._asked_mw

    def _publish(self, **values: Any) -> None:
        for key, value in values.items():
            if key in self._vectors:
                h.helicsPublicationPublishVector(
                    self._outputs[key], np.asarray(value, float).tolist()
                )
            else:
                h.helicsPublicationPublishDouble(self._outputs[key], float(value))

    def _publish_load(self, load_mw: Floats) -> None:
        buses = zip(self._fleet.bank.fleet.buses, load_mw, strict=True)
        by_bus = {f"load_mw/{bus}": mw for bus, mw in buses if bus}
        self._publish(load_mw=load_mw, total_load_mw=load_mw.sum(), **by_bus)

    def _publish_bounds(self) -> None:
        least_mw, most_mw = self._fleet.bounds_mw()
        self._publish(least_mw=least_mw, most_mw=most_mw, baseline_mw=self._fleet.baseline_mw.sum())
        self._publish(total_least_mw=least_mw.sum(), total_most_mw=most_mw.sum())

    def _let_go(self) -> None:
        """Publish what holds when the devices are left to their thermostats."""
        fleet = self._fleet
        if isinstance(fleet, DrivenFleet):
            self._publish(released=np.ones(len(fleet.driver.devices)))
        else:
            self._publish_load(fleet.baseline_mw)
