"""Checks a finished schedule against the physics, without the Pyomo model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esbm_grid import SolveError
from esbm_grid.base.arrays import Floats
from esbm_grid.base.tolerances import AUDIT_SLACK
from esbm_grid.model.weather_battery import initial_of

from .components.commitment import cut_short, starts_quickly, switches
from .outages import Outages
from .parameters import UNLIMITED_MW
from .system import HeldReserve, Schedule, System, all_batteries, battery_bounds, battery_buses

_CALL_SIGNS = np.array([[-1.0], [1.0]])  # upward reserve lowers a store's power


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
    """Check balance, limits, ramps, minimum times, wind, lines, stores and reserve at every step.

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
    if schedule.storage_mw is not None and schedule.stored_mwh is not None:
        excesses |= _storage(schedule.system, schedule.storage_mw, schedule.stored_mwh)
    if schedule.reserve is not None:
        excesses |= _reserve(schedule, schedule.reserve)
    return Audit(excesses)


def passed_audit(schedule: Schedule, is_extended: bool) -> Audit:
    """`audit`, which raises unless the schedule passes."""
    checked = audit(schedule)
    if checked.passed:
        return checked
    faults = ", ".join(f"{rule} by {size:.3g}" for rule, size in checked.failures.items())
    remedy = "Try another solver."
    if is_extended:
        remedy = (
            "An extension may add limits, but not lift ours. Let units stop with a Commitment, and "
            "add things with plan.connect."
        )
    raise SolveError(f"the solver's answer fails the audit ({faults}). {remedy}")


def _outside(values: Floats, low: Floats | float, high: Floats | float) -> float:
    return float(np.maximum(values - high, low - values).max(initial=0.0))


def _network(schedule: Schedule) -> dict[str, float]:
    system = schedule.system
    worst = []
    for steps in schedule.blocks():
        consumption = schedule.consumption_mw(steps)
        sheddable = system.sheddable_mw(steps)
        worst.append(
            [
                _outside(consumption @ system.network.members.T, 0, 0),
                _outside(system.network.flows_mw(consumption), *system.network.flow_limits_mw),
                _outside(schedule.shed_mw[steps], 0, sheddable),
            ]
        )
    return dict(zip(("balance", "lines", "shedding"), np.max(worst, axis=0).tolist(), strict=True))


def _generators(schedule: Schedule) -> dict[str, float]:
    system = schedule.system
    output_mw = schedule.generation_mw
    least_mw, most_mw = system.output_limits_mw
    is_on = system.on > 0
    may_run = is_on | starts_quickly(system)
    limits_mw = (np.where(is_on, least_mw, 0.0), np.where(may_run, most_mw, 0.0))
    excesses = {
        "generator limits": _outside(output_mw, *limits_mw),
        "ramps": _outside(_ramps_left_mw(schedule), 0, np.inf),
        "spilling": _outside(schedule.spill_mw, 0, np.maximum(output_mw, 0)),
    }
    if system.commitment is not None:
        excesses["minimum times"] = max((float(h) for *_, h in cut_short(system)), default=0.0)
    return excesses


def _ramps_left_mw(schedule: Schedule) -> Floats:
    """Steps × (up, down) × generators. A unit may jump to its minimum, and from it."""
    system = schedule.system
    before_mw = np.array([unit.initial_mw for unit in system.generators], dtype=float)
    rise_mw = np.diff(schedule.generation_mw, axis=0, prepend=[before_mw])
    jump_mw = np.maximum(system.output_limits_mw[0], 0) * switches(system)
    used_mw = np.stack([rise_mw - jump_mw.clip(min=0), jump_mw.clip(max=0) - rise_mw], axis=1)
    return np.asarray(
        np.nan_to_num(system.ramp_mw - used_mw, nan=UNLIMITED_MW, posinf=UNLIMITED_MW)
    )


def _batteries(schedule: Schedule) -> dict[str, float]:
    """In closed loop the devices set each state, so only an instruction's own step is checked."""
    limits = battery_bounds(schedule.system, schedule.storages)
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


def _storage(system: System, power_mw: Floats, stored_mwh: Floats) -> dict[str, float]:
    """A store that charged and discharged at once would hold less than its net power implies."""
    stores = system.stores
    before_mwh = np.vstack([stores.initial_mwh, stored_mwh[:-1]])
    return {
        "storage power": _outside(power_mw, -stores.power_mw, stores.power_mw),
        "storage energy": _outside(stored_mwh, 0, stores.energy_mwh),
        "storage dynamics": _outside(stores.after_mwh(before_mwh, power_mw) - stored_mwh, 0, 0),
        "storage at the end": _outside(stored_mwh[-1], stores.initial_mwh, np.inf),
    }


def _reserve(schedule: Schedule, reserve: HeldReserve) -> dict[str, float]:
    """The requirement is met, and each step's call is played on the schedule that followed."""
    system = schedule.system
    held_mw = reserve.generator_mw.sum(axis=2) + reserve.store_mw.sum(axis=2)
    least_mw, most_mw = system.output_limits_mw
    output_mw = schedule.generation_mw
    room_mw = np.stack([most_mw - output_mw, output_mw - least_mw], axis=1)
    room_mw = np.where(system.on[:, None] > 0, room_mw, 0.0)
    ramp_left_mw = _ramps_left_mw(schedule) * (system.response_minutes / system.step_minutes)
    too_late = np.arange(system.steps) + system.call_steps > system.steps
    return {
        "reserve required": _outside(held_mw + reserve.shortfall_mw - system.reserve_mw, 0, 0),
        "reserve past the end": _outside(reserve.store_mw[too_late], 0, 0),
        "generators' reserve": _outside(
            reserve.generator_mw, 0, np.minimum(room_mw, system.response_mw)
        ),
        "reserve and ramps": _outside(reserve.generator_mw, 0, ramp_left_mw),
        "lines in a call": _lines_called(schedule, reserve),
        "storage's reserve": _storage_called(schedule, _CALL_SIGNS * reserve.storage_mw),
        "fleets' reserve": _fleets_called(schedule, _CALL_SIGNS * reserve.battery_mw),
    }


def _lines_called(schedule: Schedule, reserve: HeldReserve) -> float:
    """How far a call overloads a line. It is drawn like the load, and stores keep it up."""
    system = schedule.system
    network = system.network
    store_mw = reserve.store_mw
    # Where the devices strayed, the generators were dispatched anew after the fleets had answered.
    strayed = (schedule.battery_mw != schedule.instructed_mw).any(axis=1)
    buses = [unit.bus for unit in system.generators] + [unit.bus for unit in system.storage]
    buses += battery_buses(schedule.storages)
    by_holder = (network.factors @ system.load_share)[:, None] - network.factors[:, buses]
    worst = 0.0
    for steps in schedule.blocks():
        flows_mw = schedule.flows_mw(steps)[:, None]
        now = np.arange(system.steps)[steps]
        for lag in range(min(system.call_steps, system.steps)):
            stores_mw = store_mw[np.maximum(now - lag, 0)] * (now >= lag)[:, None, None]
            stores_mw[strayed[now], :, reserve.grid_batteries :] = 0.0
            units_mw = reserve.generator_mw[now] if lag == 0 else 0 * reserve.generator_mw[now]
            supply_mw = -_CALL_SIGNS * np.concatenate([units_mw, stores_mw], axis=2)
            called_mw = flows_mw + supply_mw @ by_holder.T
            worst = max(worst, _outside(called_mw, *network.flow_limits_mw))
    return worst


def _storage_called(schedule: Schedule, call_mw: Floats) -> float:
    """How far any call, of steps × directions × stores, takes a grid battery past a limit."""
    if schedule.storage_mw is None or schedule.stored_mwh is None:
        return 0.0
    stores = schedule.system.stores
    stored_mwh = np.vstack([stores.initial_mwh, schedule.stored_mwh[:-1]])[:, None]
    worst = 0.0
    for lag in range(schedule.system.call_steps):
        calls = len(call_mw) - lag
        power_mw = schedule.storage_mw[lag:, None] + call_mw[:calls]
        stored_mwh = stores.after_mwh(stored_mwh[:calls], power_mw)
        worst = max(worst, _outside(power_mw, -stores.power_mw, stores.power_mw))
        worst = max(worst, _outside(stored_mwh, 0, stores.energy_mwh))
    return worst


def _fleets_called(schedule: Schedule, call_mw: Floats) -> float:
    """The same for the fleets' batteries."""
    limits = battery_bounds(schedule.system, schedule.storages)
    implied = limits.gamma * schedule.start_mwh + limits.delta * schedule.instructed_mw
    moved_mwh = np.zeros(call_mw.shape)
    worst = 0.0
    for lag in range(min(schedule.system.call_steps, len(limits))):
        calls = len(limits) - lag
        now = limits[lag:, None]
        moved_mwh = now.gamma * moved_mwh[:calls] + now.delta * call_mw[:calls]
        power = schedule.instructed_mw[lag:, None] + call_mw[:calls]
        state = implied[lag:, None] + moved_mwh
        felt = state if now.quick is None else state + now.quick * power
        worst = max(worst, _outside(power, -now.down, now.up))
        worst = max(worst, _outside(state, now.low, now.high), _outside(felt, now.low, now.high))
    return worst
