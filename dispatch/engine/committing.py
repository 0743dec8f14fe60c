"""Unit commitment: the model of the day ahead, with a binary for each unit and hour."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esbm_grid import InputError, SolveError
from esbm_grid.base import lp
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import warn
from esbm_grid.base.progress import Progress, ProgressCounter

from .coarse import CoarseModel
from .commitment_search import Search
from .components import Scope
from .components.commitment import Commitment, can_stop, cut_short
from .components.fleets import FleetStorage, check_fleets
from .system import System
from .window import State

_STEP_MINUTES = 60
_DAY_HOURS = 24
_OVERLAP_HOURS = 4  # of the next day, so that units are not stopped for midnight


def commit(
    system: System, storages: Sequence[FleetStorage] = (), progress: Progress | None = None
) -> System:
    """The system with its commitment solved for, day by day and on forecasts only.

    `dispatch` does this by itself, without the fleets. Call it first to let several dispatches
    share one commitment, or to commit with the fleets.

    Parameters
    ----------
    system : System
        With ``commitment=Commitment()``. One that has its table, or no commitment, is only checked.
    storages : list of FleetStorage
        Fleets that the commitment may count on.
    progress : function, optional
        Called with a label, the days done and the days in all.

    Returns
    -------
    System
        Its `commitment` has `on`, and as `gap_cost` the $ by which the best may be cheaper.

    References
    ----------
    D. Rajan and S. Takriti, "Minimum up/down polytopes of the unit commitment problem with
    start-up costs", IBM Research Report RC23628, 2005.

    Examples
    --------
    >>> from esbm_grid import Generator, load_network
    >>> units = [Generator("coal", 0, 0, 200, 20), Generator("gas", 1, 30, 100, 50)]
    >>> day = System(load_network("case9"), units, [150, 220, 150], step_minutes=60)
    >>> commit(replace(day, commitment=Commitment())).on[:, 1].tolist()
    [0.0, 1.0, 0.0]
    """
    commitment = system.commitment
    if commitment is None:
        return system
    if commitment.on is not None:
        require_valid(system)
        return system
    check_fleets(storages, len(system.network.buses))
    with lp.many_solves():
        on, gap_cost = _solved(Scope(system, storages), commitment, progress)
    return replace(system, commitment=replace(commitment, on=on, gap_cost=gap_cost))


def require_valid(system: System) -> None:
    """A given commitment is of 0 and 1, and keeps the minimum times."""
    if not np.isin(system.on, (0, 1)).all():
        raise InputError("the commitment's on holds other values than 0 and 1. Round them.")
    if too_soon := cut_short(system):
        g, step, missing_h = too_soon[0]
        name, does = (
            ("min_down_hours", "starts") if system.on[step, g] else ("min_up_hours", "stops")
        )
        raise InputError(
            f"the commitment {does} '{system.generators[g].name}' at step {step}, {missing_h:g} h "
            f"sooner than its {name} allow. Correct the commitment, or lower that time."
        )


def _solved(
    scope: Scope, commitment: Commitment, progress: Progress | None
) -> tuple[Floats, float]:
    system = scope.system
    model = CoarseModel(scope, _STEP_MINUTES, _DAY_HOURS + _OVERLAP_HOURS)
    hourly = model.system
    a_day = max(round(_DAY_HOURS / hourly.step_h), 1)
    units = list(model.plan.block.commitment.units)
    on = np.ones((hourly.steps, len(system.generators)))
    state = model.plan.initial_state() | _first_status(system)
    counter = ProgressCounter(progress, math.ceil(hourly.steps / a_day))
    counter.begin("commitment")
    batteries = model.link.handle(list(model.plan.block.tcl.x.values()))
    gap_cost = 0.0
    for first in range(0, hourly.steps if units else 0, a_day):
        day = slice(first, min(first + a_day, hourly.steps))
        last = day.stop - first - 1
        try:
            search = Search(model, commitment)
            model.solve(first, state)
            on[day, units] = search.whole()[: last + 1]
        except SolveError as error:
            raise type(error)(f"the commitment of day {first // a_day + 1}: {error}") from None
        gap_cost += search.gap * hourly.step_h
        if search.timed_out:
            warn(
                f"the commitment of day {first // a_day + 1} reached its time limit. It is the "
                f"best found, and may cost ${search.gap * hourly.step_h:,.0f} more than the best."
            )

        # The next day starts where this one's plan ends.
        state = state | {
            each.name: model.states_mwh(each.name)[last] for each in model.plan.carried
        }
        state["net_mwh"] = np.zeros(len(scope.storages))
        state["state_mwh"] = model.link.read(batteries).reshape(-1, hourly.window)[:, last]
        state["output_mw"] = model.plan.decision()["output"][last]
        state["held_h"] = _held_h(hourly, on[day], state)
        state["on"] = on[day.stop - 1]
        counter.advance()
    return on.repeat(model.factor, axis=0)[: system.steps], gap_cost


def _first_status(system: System) -> State:
    """It is free, unless `initial_mw` is given. A unit then stays on until it has ramped down."""
    initial_mw = np.array([unit.initial_mw for unit in system.generators], dtype=float)
    on = np.where(np.isnan(initial_mw), np.nan, initial_mw > 0)
    above_mw = np.nan_to_num(initial_mw - system.output_limits_mw[0], posinf=0.0).clip(min=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.nan_to_num(np.ceil(above_mw / system.ramp_mw) - 1, posinf=system.steps)
    return {"on": on, "held_h": steps.clip(min=0) * system.step_h}


def _held_h(hourly: System, on: Floats, before: State) -> Floats:
    """After a day's `on`: the hours for which each unit must still stay as it is."""
    held_h = before["held_h"]
    was_on = np.where(np.isnan(before["on"]), on[0], before["on"])
    up_h = np.array([unit.min_up_hours * can_stop(unit) for unit in hourly.generators])
    down_h = np.array([unit.min_down_hours for unit in hourly.generators])
    for is_on in on:
        held_h = np.where(is_on != was_on, np.where(is_on, up_h, down_h), held_h) - hourly.step_h
        was_on = is_on
    return held_h
