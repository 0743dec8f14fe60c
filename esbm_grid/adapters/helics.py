"""A fleet as a HELICS federate. It needs the extra ``esbm-grid[helics]``."""

from __future__ import annotations

from typing import Any

import helics as h
import numpy as np
import pandas as pd

from ..banks.bank import Bank
from ..banks.simulated_fleet import SimulatedFleet
from ..base.errors import InputError, require_count

_VECTORS = ("load_mw", "least_mw", "most_mw")
_NUMBERS = ("delivered_mw", "undelivered_mw")


class FleetFederate:
    """Takes an instruction in each step, lets the devices respond, and publishes their load.

    It acts `offset_s` into each step, so it sees an instruction published at the step's start.
    As usual in HELICS, an instruction stands until the next. One outside the bounds is cut to them.

    It publishes, under ``name/``: ``load_mw``, the step's mean load at each of
    ``bank.fleet.buses``; ``delivered_mw`` and ``undelivered_mw``; and ``least_mw`` and
    ``most_mw``, each battery's bounds for the next step, first while initialising.

    Parameters
    ----------
    bank : Bank
        From `causal_bank`. With `switching`, the devices are simulated as on or off.
    instruction : str
        The publication to follow: MW above the baseline, as one total or one value a battery.
    name : str
        The federate's name.
    core_type, core_init : str
        How HELICS reaches its broker, as in ``"zmq"`` and ``"--broker_address=127.0.0.1"``.
    offset_s : float
        Seconds from the start of a step until the fleet acts.
    seed : int
        For on/off devices' true parameters and sensor noise.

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
        instruction: str = "operator/instruction_mw",
        *,
        name: str = "fleet",
        core_type: str = "zmq",
        core_init: str = "",
        offset_s: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._fleet = SimulatedFleet(bank, seed)
        self._offset_s = offset_s
        if not 0 < offset_s < 60 * bank.step_minutes:
            raise InputError(f"offset_s is {offset_s}; give a time above 0 and within a step.")
        info = h.helicsCreateFederateInfo()
        h.helicsFederateInfoSetCoreTypeFromString(info, core_type)
        h.helicsFederateInfoSetCoreName(info, f"{name} core")
        h.helicsFederateInfoSetCoreInitString(info, core_init)
        h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
        self.federate: Any = h.helicsCreateValueFederate(name, info)
        self._input = h.helicsFederateRegisterSubscription(self.federate, instruction, "MW")
        self._outputs = {
            key: h.helicsFederateRegisterGlobalTypePublication(
                self.federate, f"{name}/{key}", "vector" if key in _VECTORS else "double", "MW"
            )
            for key in (*_VECTORS, *_NUMBERS)
        }

    def run(self, steps: int | None = None) -> pd.DataFrame:
        """Take part in the co-simulation, and then leave it.

        Parameters
        ----------
        steps : int, optional
            How many steps. By default, the bank's period of weather.

        Returns
        -------
        DataFrame
            Each step's ``delivered_mw`` and ``undelivered_mw``.

        Examples
        --------
        >>> from esbm_grid import causal_bank, example_fleet
        >>> broker = h.helicsCreateBroker("inproc", "day", "--federates=1 --loglevel=error")
        >>> bank = causal_bank(example_fleet(), weather=[30, 31, 33])
        >>> len(FleetFederate(bank, name="f", core_type="inproc", core_init="--broker=day").run())
        3
        """
        bank = self._fleet.bank
        rows = []
        asked = [0.0]
        try:
            count = (bank.steps or 0) if steps is None else steps
            require_count("steps", count, bank.steps)
            h.helicsFederateEnterInitializingMode(self.federate)
            self._publish_bounds()
            h.helicsFederateEnterExecutingMode(self.federate)
            for step in range(count):
                h.helicsFederateRequestTime(
                    self.federate, 60 * bank.step_minutes * step + self._offset_s
                )
                if h.helicsInputIsUpdated(self._input):
                    asked = h.helicsInputGetVector(self._input)
                response = self._fleet.step(asked)
                rows.append([getattr(response, key) for key in _NUMBERS])
                for key, value in zip(_NUMBERS, rows[-1], strict=True):
                    h.helicsPublicationPublishDouble(self._outputs[key], value)
                self._publish("load_mw", response.load_mw)
                self._publish_bounds()
        except InputError as error:  # or the others would go on with the last load published
            h.helicsFederateGlobalError(self.federate, 1, str(error))
            raise
        finally:
            h.helicsFederateDisconnect(self.federate)
        return pd.DataFrame(rows, columns=list(_NUMBERS)).rename_axis("step")

    def _publish(self, key: str, values: Any) -> None:
        h.helicsPublicationPublishVector(self._outputs[key], np.asarray(values).tolist())

    def _publish_bounds(self) -> None:
        for key, values in zip(_VECTORS[1:], self._fleet.bounds_mw(), strict=True):
            self._publish(key, values)
