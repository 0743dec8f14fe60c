"""A fleet as a mosaik simulator. It needs the extra ``esbm-grid[mosaik]``."""

from __future__ import annotations

import math
from typing import Any

import mosaik_api_v3
import numpy as np

from ..banks.bank import Bank
from ..banks.simulated_fleet import DrivenFleet, SimulatedFleet
from ..base.errors import InputError
from ..io.batteries import load

_META = {
    "type": "time-based",
    "models": {
        "Fleet": {
            "public": True,
            "params": ["bank", "seed"],
            "attrs": [
                "instruction_mw",
                "delivered_mw",
                "undelivered_mw",
                "least_mw",
                "most_mw",
                "baseline_mw",
            ],
        },
        "Driver": {
            "public": True,
            "params": ["bank"],
            "attrs": [
                "instruction_mw",
                "temperature_c",
                "metered_kw",
                "on",
                "released",
                "least_mw",
                "most_mw",
                "baseline_mw",
            ],
        },
        "Bus": {"public": False, "params": [], "attrs": ["load_mw"]},
    },
}


class FleetSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """Takes an instruction in each step, lets the devices respond, and gives their load.

    ``Fleet(bank=..., seed=0)`` takes a `Bank` or the path of a saved one. With `switching`, its
    devices are simulated as on or off. Its input ``instruction_mw`` is MW above the baseline, as
    one total or one value a battery; each source's stands until its next, and the sum of all is
    cut to the bounds. Its outputs are ``delivered_mw`` and ``undelivered_mw``, and for the next
    step ``baseline_mw`` and each battery's ``least_mw`` and ``most_mw``. It has a child for each of
    ``bank.fleet.buses``, in that order, whose ``load_mw`` is the step's mean load there.

    ``Driver(bank=...)`` is for devices that another simulator has, and steps once a tick. It also
    takes the lists ``temperature_c`` and ``metered_kw``, and gives the lists ``on`` and
    ``released``. To start either in a process of its own, give mosaik the command
    ``%(python)s -m esbm_grid.adapters.mosaik %(addr)s``.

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
        self._fleets: dict[str, SimulatedFleet | DrivenFleet] = {}
        self._orders: dict[str, dict[str, Any]] = {}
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
            driven = model == "Driver"
            fleet = DrivenFleet(chosen) if driven else SimulatedFleet(chosen, seed + number)
            seconds = chosen.switching.tick_seconds if driven else 60 * chosen.step_minutes
            units = seconds / self._unit_s
            if not math.isclose(units, self._period or round(units)):
                raise InputError(
                    f"a step of {seconds / 60:g} minutes must be a whole number of mosaik's "
                    f"units of {self._unit_s:g} s, and the same for all of a simulator's fleets."
                )
            self._fleets[name] = fleet
            self._period = round(units)
            buses = [{"eid": f"{name}/{bus}", "type": "Bus"} for bus in chosen.fleet.buses]
            entities.append({"eid": name, "type": model, "children": [] if driven else buses})
        return entities

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        """Called by mosaik at `time` with the `inputs`; `max_advance` is not needed."""
        for name, fleet in self._fleets.items():
            given = inputs.get(name, {})
            instruction_mw = self._instruction_mw(name, given.get("instruction_mw", {}))
            if isinstance(fleet, DrivenFleet):
                self._values[name] = _commands(fleet, instruction_mw, given)
            else:
                response = fleet.step(instruction_mw)
                self._values[name] = dict(vars(response))
                for bus, mw in zip(fleet.bank.fleet.buses, response.load_mw.tolist(), strict=True):
                    self._values[f"{name}/{bus}"] = {"load_mw": mw}
            least, most = (side.tolist() for side in fleet.bounds_mw())
            baseline_mw = float(fleet.baseline_mw.sum())
            self._values[name] |= {"least_mw": least, "most_mw": most, "baseline_mw": baseline_mw}
        return time + self._period

    def _instruction_mw(self, name: str, new: dict[str, Any]) -> Any:
        """An event reaches a simulator once, so each source's last instruction is kept."""
        standing = self._orders.setdefault(name, {})
        standing |= new
        orders = [np.atleast_1d(order) for order in standing.values() if order is not None]
        if len({order.shape for order in orders}) > 1:
            raise InputError(f"{name}: give all instructions as totals, or all by battery.")
        return sum(orders)

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
        """Called by mosaik for the `outputs` that other simulators are connected to."""
        return {
            name: {key: self._values[name][key] for key in keys} for name, keys in outputs.items()
        }


def _commands(fleet: DrivenFleet, instruction_mw: Any, given: dict[str, Any]) -> dict[str, Any]:
    devices = len(fleet.driver.devices)

    def received(key: str) -> Any:
        lists = [values for values in given.get(key, {}).values() if values is not None]
        if len(lists) > 1:
            raise InputError(f"{key} has {len(lists)} sources. Give one list for all devices.")
        return lists[0] if lists else np.full(devices, np.nan)

    on = fleet.tick(instruction_mw, received("temperature_c"), received("metered_kw"))
    return {"on": on.tolist(), "released": fleet.driver.released.tolist()}


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(FleetSimulator(), "A fleet of esbm-grid")
