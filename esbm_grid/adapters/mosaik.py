"""A fleet as a mosaik simulator. It needs the extra ``esbm-grid[mosaik]``."""

from __future__ import annotations

import math
from typing import Any

import mosaik_api_v3
import numpy as np

from ..banks.bank import Bank
from ..banks.simulated_fleet import SimulatedFleet
from ..base.errors import InputError
from ..io.batteries import load

_META = {
    "type": "time-based",
    "models": {
        "Fleet": {
            "public": True,
            "params": ["bank", "seed"],
            "attrs": ["instruction_mw", "delivered_mw", "undelivered_mw", "least_mw", "most_mw"],
        },
        "Bus": {"public": False, "params": [], "attrs": ["load_mw"]},
    },
}


class FleetSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """Takes an instruction in each step, lets the devices respond, and gives their load.

    ``Fleet(bank=..., seed=0)`` takes a `Bank` or the path of a saved one. With `switching`, its
    devices are simulated as on or off. Its input ``instruction_mw`` is MW above the baseline, as
    one total or one value a battery; several sources add up, and the sum is cut to the bounds.
    Its outputs are ``delivered_mw`` and ``undelivered_mw``, and each battery's ``least_mw`` and
    ``most_mw`` for the next step. It has a child for each of ``bank.fleet.buses``, in that order,
    whose ``load_mw`` is the step's mean load there.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> simulator = FleetSimulator()
    >>> _ = simulator.init("fleets", time_resolution=60)
    >>> _ = simulator.create(1, "Fleet", bank=causal_bank(example_fleet()))
    >>> simulator.step(0, {"fleet-0": {"instruction_mw": {"operator": -2.0}}}, 10)
    10
    """

    def __init__(self) -> None:
        super().__init__(_META)
        self._fleets: dict[str, SimulatedFleet] = {}
        self._values: dict[str, dict[str, Any]] = {}
        self._unit_s = 1.0
        self._period = 0

    def init(self, sid: str, time_resolution: float = 1.0) -> Any:
        """Called by mosaik with the simulator's `sid` and the `time_resolution` in seconds."""
        self._unit_s = time_resolution
        return self.meta

    def create(self, num: int, model: str, bank: Bank | str, seed: int = 0) -> list[Any]:
        """Called by mosaik for `num` entities of `model`, each with `bank` and its own `seed`."""
        chosen: Any = bank if isinstance(bank, Bank) else load(bank)
        entities = []
        for number in range(len(self._fleets), len(self._fleets) + num):
            name = f"fleet-{number}"
            fleet = SimulatedFleet(chosen, seed + number)
            units = 60 * chosen.step_minutes / self._unit_s
            if not math.isclose(units, self._period or round(units)):
                raise InputError(
                    f"a step of {chosen.step_minutes:g} minutes must be a whole number of mosaik's "
                    f"units of {self._unit_s:g} s, and the same for all of a simulator's fleets."
                )
            self._fleets[name] = fleet
            self._period = round(units)
            buses = [{"eid": f"{name}/{bus}", "type": "Bus"} for bus in chosen.fleet.buses]
            entities.append({"eid": name, "type": model, "children": buses})
        return entities

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        """Called by mosaik at `time` with the `inputs`; `max_advance` is not needed."""
        for name, fleet in self._fleets.items():
            given = inputs.get(name, {}).get("instruction_mw", {}).values()
            orders = [np.atleast_1d(order) for order in given if order is not None]
            if len({order.shape for order in orders}) > 1:
                raise InputError(f"{name}: give all instructions as totals, or all by battery.")
            response = fleet.step(sum(orders))
            least, most = (side.tolist() for side in fleet.bounds_mw())
            self._values[name] = vars(response) | {"least_mw": least, "most_mw": most}
            for bus, mw in zip(fleet.bank.fleet.buses, response.load_mw.tolist(), strict=True):
                self._values[f"{name}/{bus}"] = {"load_mw": mw}
        return time + self._period

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
        """Called by mosaik for the `outputs` that other simulators are connected to."""
        return {
            name: {key: self._values[name][key] for key in keys} for name, keys in outputs.items()
        }
