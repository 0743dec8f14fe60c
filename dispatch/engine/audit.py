"""Checks a finished schedule against the physics, without the Pyomo model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esbm_grid.base.arrays import Floats
from esbm_grid.base.tolerances import AUDIT_SLACK
from esbm_grid.model.weather_battery import initial_of

from .outages import Outages
from .system import Schedule, all_batteries, battery_profile


@dataclass(frozen=True, repr=False)
class Audit:
    """What `audit` found.

    Attributes
    ----------
    worst : dict
        For each rule, its worst violation in MW or MWh over all steps carried out.

    Examples
    --------
    >>> from esbm_dispatch import check_case, dispatch
    >>> schedule = dispatch(check_case("letter", {"time.steps": 1}).system)
    >>> audit(schedule).passed
    True
    """

    worst: dict[str, float]

    @property
    def failures(self) -> dict[str, float]:
        return {rule: size for rule, size in self.worst.items() if not size <= AUDIT_SLACK}

    @property
    def passed(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        faults = ", ".join(f"{rule} by {size:.3g}" for rule, size in self.failures.items())
        return f"Audit failed: {faults}" if faults else "Audit passed"


def audit(schedule: Schedule) -> Audit:
    """Check balance, limits, ramps, wind, lines and batteries at every step.

    Parameters
    ----------
    schedule : Schedule
        From `dispatch`, or from `Results.schedules`.

    Returns
    -------
    Audit
        With `passed`, and each rule's worst violation.

    Examples
    --------
    >>> from esbm_dispatch import check_case, dispatch
    >>> audit(dispatch(check_case("letter", {"time.steps": 3}).system))
    Audit passed
    """
    excesses = {**_network(schedule), **_generators(schedule), **_batteries(schedule)}
    excesses["wind"] = _outside(schedule.wind_mw, 0, schedule.system.wind_mw)
    if (sent := schedule.dc_line_mw) is not None:
        ends = np.array([[line.min_mw, line.max_mw] for line in schedule.system.network.dc_lines])
        excesses["DC lines"] = _outside(sent, *ends.T)
    if schedule.system.n_minus_1:
        outages = Outages(schedule.system)
        after_mw = [outages.excess_mw(schedule.flows_mw(steps)) for steps in schedule.blocks()]
        excesses["lines after an outage"] = float(max(each.max(initial=0.0) for each in after_mw))
    return Audit(excesses)


def _outside(values: Floats, low: Floats | float, high: Floats | float) -> float:
    return float(np.maximum(values - high, low - values).max(initial=0.0))


def _network(schedule: Schedule) -> dict[str, float]:
    system = schedule.system
    worst = []
    for steps in schedule.blocks():
        consumption = schedule.consumption_mw(steps)
        sheddable = np.outer(system.spread_mw[steps], system.load_share)
        worst.append(
            [
                _outside(consumption @ system.network.members.T, 0, 0),
                _outside(system.network.flows_mw(consumption), *system.network.flow_limits_mw),
                _outside(schedule.shed_mw[steps], 0, sheddable),
            ]
        )
    return dict(zip(("balance", "lines", "shedding"), np.max(worst, axis=0).tolist(), strict=True))


def _generators(schedule: Schedule) -> dict[str, float]:
    units = schedule.system.generators
    output = schedule.generation_mw
    least, most, ramp = np.array([[u.min_mw, u.max_mw, u.ramp_mw_per_step] for u in units]).T
    before = [
        now if u.initial_mw is None else u.initial_mw
        for u, now in zip(units, output[0], strict=True)
    ]
    return {
        "generator limits": _outside(output, least, most),
        "ramps": _outside(np.diff(output, axis=0, prepend=[before]), -ramp, ramp),
        "spilling": _outside(schedule.spill_mw, 0, np.maximum(output, 0)),
    }


def _batteries(schedule: Schedule) -> dict[str, float]:
    """In closed loop the devices set each state, so only an instruction's own step is checked."""
    limits = battery_profile(schedule.system, schedule.storages)
    first = initial_of(all_batteries(schedule.storages))
    start = schedule.start_mwh
    end = schedule.state_mwh
    implied = limits.gamma * start + limits.delta * schedule.instructed_mw
    power = _outside(schedule.instructed_mw, -limits.down, limits.up)
    carried = _outside(start - np.vstack([first, end[:-1]]), 0, 0)
    if not schedule.closed_loop:
        power = max(power, _outside(schedule.battery_mw, -limits.down, limits.up))
        carried = max(carried, _outside(implied - end, 0, 0))
    states = max(_outside(each, limits.low, limits.high) for each in (implied, end))
    if limits.quick is not None:
        felt = implied + limits.quick * schedule.instructed_mw
        states = max(states, _outside(felt, limits.low, limits.high))
    return {"battery power": power, "battery energy": states, "battery dynamics": carried}
