"""A controller for pandapower's time-series loop that writes a fleet's load bus by bus."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from pandapower.topology import unsupplied_buses

from ..banks.bank import Bank
from ..base.arrays import Floats, in_step
from ..base.errors import InputError, InstructionError, listing
from ..delivery.disaggregation import Splitter
from ..delivery.notes import noted_start_mwh
from ..delivery.split import as_table, first_step_of, schedule_of
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.weather_battery import AnyBattery
from ..network.factors import bus_labels
from .inputs import warn_beyond_certificate


class FleetControl(ConstControl):  # type: ignore[misc]
    """Adds a load at each of a fleet's buses, and sets it in pandapower's time-series loop.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not touched if anything is refused.
    devices : Bank, Splitter or Battery
        A bank follows the schedule exactly, or refuses it. A splitter delivers what it can, and
        so does a single battery, such as an ESBM, which needs `fleet`.
    schedule_mw : array, DataFrame or battery block
        One row a step and one column a battery, in MW above the baseline, as any adapter gives
        it. Time steps may be its index's labels or, if those are times, positions from 0.
    bus : str or int, optional
        One bus for the whole fleet. By default, its own bus labels are the network's.
    power_factor : float
        Of the fleet's loads, lagging.
    fleet : Fleet, optional
        The devices behind a single battery.
    limits : LineLimits, optional
        The line limits that those devices keep.

    Attributes
    ----------
    load_mw : DataFrame
        The load at each bus in each step.
    undelivered_mw : Series
        What was left out of each step's instruction.

    Examples
    --------
    >>> import pandapower.networks
    >>> from esbm_grid import causal_bank, example_fleet
    >>> control = FleetControl(pandapower.networks.case14(), causal_bank(example_fleet()), [0, 2])
    >>> control.load_mw["6"].round(2).tolist()
    [15.29, 17.29]
    """

    def __init__(
        self,
        net: Any,
        devices: Bank | Splitter | AnyBattery,
        schedule_mw: ArrayLike,
        *,
        bus: str | int | None = None,
        power_factor: float = 1.0,
        fleet: Fleet | None = None,
        limits: LineLimits | None = None,
    ) -> None:
        if not 0 < power_factor <= 1:
            raise InputError(f"power_factor is {power_factor}; give a value above 0, up to 1.")
        table = as_table(schedule_mw)
        devices, schedule = _follower(devices, table, fleet, limits)
        labels = list(devices.fleet.buses) if bus is None else [str(bus)] * len(devices.fleet.buses)
        buses = _supplied(net, labels)
        baseline, moved = _loads(devices, schedule, table)
        self._q_per_p = math.tan(math.acos(power_factor))
        created = pp.create_loads(net, buses, baseline[0], baseline[0] * self._q_per_p, name="tcl")
        steps = table.index if isinstance(table, pd.Series | pd.DataFrame) else None
        self.load_mw = pd.DataFrame(baseline + moved, index=steps, columns=labels)
        self.undelivered_mw = pd.Series(schedule.sum(axis=1) - moved.sum(axis=1), index=steps)
        source = DFData(self.load_mw.set_axis(list(created), axis=1))
        super().__init__(net, "load", "p_mw", list(created), list(created), source)

    def time_step(self, net: Any, time: Any) -> None:
        index = self.load_mw.index
        if isinstance(time, Integral) and not pd.api.types.is_numeric_dtype(index):
            time = index[time] if 0 <= int(time) < len(index) else time
        if time not in index:
            raise InputError(f"the fleet's schedule has no time step {time!r}. Lengthen it.")
        super().time_step(net, time)
        net.load.loc[self.element_index, "q_mvar"] = (
            self.load_mw.loc[time].to_numpy() * self._q_per_p
        )


def _follower(
    devices: Bank | Splitter | AnyBattery,
    table: Any,
    fleet: Fleet | None,
    limits: LineLimits | None,
) -> tuple[Bank | Splitter, Floats]:
    """What will follow the schedule, and the schedule itself at a step that both agree on."""
    if isinstance(devices, Bank | Splitter):
        if fleet is not None or limits is not None:
            raise InputError("a bank or a splitter has its own fleet and limits. Leave those out.")
        return devices, schedule_of(table, devices.step_minutes)[0]
    if (start_mwh := noted_start_mwh(table)) is not None:
        warn_beyond_certificate([devices], 1, start_mwh.sum())
    if fleet is None or devices.certificate.steps:
        raise InputError(
            "a battery does not know its devices. Give fleet= too, or for a causal one its bank."
        )
    if devices.certificate.lines and limits is None:
        raise InputError("this battery was built within line limits. Give them as limits= too.")
    schedule, step = schedule_of(table, None, devices.certificate)
    warn_beyond_certificate([devices], len(schedule), 0.0)
    return Splitter(fleet, step_minutes=step, limits=limits), schedule


def _supplied(net: Any, labels: list[str]) -> list[int]:
    """The buses' indices. A load at a dead bus would count as delivered, and draw nothing."""
    index_of = {label: at for at, label in bus_labels(net).items()}
    if missing := [repr(label) for label in labels if label not in index_of]:
        raise InputError(
            f"the net has no bus labelled {listing(missing)}. Its labels are "
            f"{listing(index_of)}; use those in the fleet, or give bus."
        )
    dead = {*unsupplied_buses(net), *net.bus.index[~net.bus.in_service]}
    if cut_off := [repr(label) for label in labels if index_of[label] in dead]:
        raise InputError(
            f"bus {listing(cut_off)} is out of service or cut off, so its devices can deliver "
            "nothing. Connect it, or leave them out of the fleet."
        )
    return [index_of[label] for label in labels]


def _loads(devices: Bank | Splitter, schedule: Floats, table: Any) -> tuple[Floats, Floats]:
    """The baseline, and the deviation from it, as steps × buses."""
    fleet = devices.fleet
    dated_step = first_step_of(devices.forecast.timeline, table) if devices.forecast.steps else 0
    if isinstance(devices, Bank):
        controller = devices.controller()
        controller.rest_until(dated_step, noted_start_mwh(table))
        step_once = controller.deviation_kw
        first = dated_step
    else:
        step_once = devices.step
        first = devices.steps_done
        schedule = schedule.sum(axis=1)
        if dated_step not in (0, first):
            raise InputError(
                f"the schedule begins at step {dated_step} of the splitter's weather, which has "
                f"reached step {first}. Give both the same start."
            )
    moved = np.empty((len(schedule), len(fleet.buses)))
    for step, instruction in enumerate(schedule):
        try:
            moved[step] = fleet.by_bus_mw(step_once(instruction))
        except InstructionError as error:
            raise InstructionError(f"schedule_mw, row {step}: {error}") from None
    baseline = devices.forecast.baseline_by_bus(fleet)
    return np.array([in_step(baseline, first + step) for step in range(len(moved))]), moved
