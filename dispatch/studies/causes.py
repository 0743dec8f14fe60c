"""The likely cause of load that was shed, and of power that was spilt."""

from __future__ import annotations

import numpy as np

from esbm_grid.base.tolerances import AUDIT_SLACK

from ..engine.components.commitment import starts_quickly
from ..engine.system import Schedule

_AT_LIMIT_MW = 1e-3


def shed_cause(schedule: Schedule) -> str | None:
    """Of the step that shed the most."""
    system = schedule.system
    by_step_mw = schedule.shed_mw.sum(axis=1)
    if by_step_mw.max() <= AUDIT_SLACK:
        return None
    step = int(by_step_mw.argmax())
    output_mw = schedule.generation_mw[step]
    may_run = (system.on[step] > 0) | starts_quickly(system)
    has_room = output_mw < system.output_limits_mw[1] - _AT_LIMIT_MW
    idle = [system.generators[g] for g in np.flatnonzero(has_room & may_run).tolist()]
    for unit, at_mw in zip(idle, output_mw[has_room & may_run], strict=True):
        cost = float(
            np.diff(unit.cost_per_h(at_mw + np.array([0, _AT_LIMIT_MW])))[0] / _AT_LIMIT_MW
        )
        if cost >= system.shed_cost:
            return (
                f"shed_cost, {system.shed_cost:,g}, is below the {cost:,.0f} a MWh that "
                f"'{unit.name}' costs. Raise dispatch.shed_cost"
            )
    if not idle and (has_room & ~may_run).any():
        return "the commitment has too few units on. Hold more reserve, or allow quick starts"
    if not idle:
        return "the load is above all that the generators can give"
    if _is_congested(schedule, step):
        return "lines are full, so that idle generators cannot reach the load"
    if system.reserves is not None and system.reserves.shortfall_cost >= system.shed_cost:
        return "reserve is worth more than load. Lower reserves.shortfall_cost below shed_cost"
    return "the generators cannot ramp up in time. Raise σ or the lookahead"


def spill_cause(schedule: Schedule) -> str | None:
    """Of the step that spilt the most."""
    system = schedule.system
    by_step_mw = schedule.spill_mw.sum(axis=1) + schedule.untaken_mw
    if by_step_mw.max() <= AUDIT_SLACK:
        return None
    step = int(by_step_mw.argmax())
    least_mw = system.output_limits_mw[0][system.on[step] > 0].sum()
    taken_mw = system.wind_mw[step, system.must_take].sum()
    load_mw = system.given_mw(slice(step, step + 1)).sum()
    if least_mw + taken_mw > load_mw:
        others = " and the plants that must be taken" if taken_mw else ""
        remedy = ". Let units stop, with [commitment]" if system.commitment is None else ""
        return (
            f"the minimum outputs{others}, {least_mw + taken_mw:,.0f} MW, are above the load of "
            f"{load_mw:,.0f} MW{remedy}"
        )
    if _is_congested(schedule, step):
        return "lines are full, so that output which cannot be lowered has no way out"
    return "the generators cannot ramp down in time, or must stay high for the hours ahead"


def _is_congested(schedule: Schedule, step: int) -> bool:
    system = schedule.system
    flows_mw = schedule.flows_mw(slice(step, step + 1))[0]
    low, high = system.network.flow_limits_mw
    if (np.minimum(high - flows_mw, flows_mw - low) < _AT_LIMIT_MW).any():
        return True
    # A limit after an outage shows only in the prices.
    prices = schedule.price_per_mwh
    return system.n_minus_1 and prices is not None and bool(np.ptp(prices[step]) > 1)
