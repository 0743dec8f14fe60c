"""The rolling loop: observe, solve a window, carry out its first step, carry the states on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from esbm_grid import SolveError
from esbm_grid.adapters.inputs import warn_beyond_certificate
from esbm_grid.base.arrays import Floats
from esbm_grid.base.tolerances import ROUNDING
from esbm_grid.model.weather_battery import initial_of

from .box import BoxWindow, Options
from .budget import BudgetWindow
from .plan import Decision, Present
from .system import Schedule, Storage, System, all_batteries, battery_profile

#: Given one step's instructions, returns the power delivered and the real states after it.
Plant = Callable[[Floats], tuple[Floats, Floats]]


def dispatch(
    system: System,
    storages: Sequence[Storage] = (),
    options: Options | None = None,
    *,
    plant: Plant | None = None,
    advance: Callable[[], None] | None = None,
) -> Schedule:
    """Dispatch a period window by window, robustly against the wind, on one persistent model.

    Parameters
    ----------
    system : System
        The network, its units and the period.
    storages : list of Storage
        The fleets' batteries. An ESBM raises a `DataWarning`, as rolling is past its certificate.
    options : Options, optional
        The solver, and any extension of the model.
    plant : function, optional
        Closes the loop. Given a step's instructions, it returns the MW delivered and the MWh
        stored, for each battery. A step that was not delivered is solved again around what was.
        A causal battery's state follows the power delivered, as its proof requires.
    advance : function, optional
        Called after each step.

    Returns
    -------
    Schedule
        What was carried out in each step.

    Examples
    --------
    >>> from esbm_dispatch import check_case
    >>> from esbm_grid import causal_bank, example_fleet
    >>> system = check_case("letter", {"time.steps": 6}).system
    >>> town = Storage("town", system.network.bus(6), causal_bank(example_fleet()).batteries)
    >>> dispatch(system, [town]).cost < dispatch(system).cost
    True
    """
    warn_beyond_certificate(all_batteries(storages), system.steps, 0.0)
    return roll(system, storages, options or Options(), plant, advance)


def roll(
    system: System,
    storages: Sequence[Storage],
    options: Options,
    plant: Plant | None = None,
    advance: Callable[[], None] | None = None,
    observe: Callable[[Floats, Floats], None] | None = None,
) -> Schedule:
    """`dispatch`, for a caller that replays the result itself.

    After each step, `observe` sees its instructions, and the batteries' worst-case plan from there.
    """
    kind = BoxWindow if system.budget is None else BudgetWindow
    window = kind(system, storages, options, plant is not None and bool(all_batteries(storages)))
    batteries = all_batteries(storages)
    units = system.generators
    least = np.array([unit.min_mw for unit in units], dtype=float)
    most = np.array([unit.max_mw for unit in units], dtype=float)
    ramp = np.array([unit.ramp_mw_per_step for unit in units], dtype=float)
    limits = battery_profile(system, storages)
    has_rule = np.array([b.certificate.kind in ("causal", "tested") for b in batteries], dtype=bool)
    done = _empty_schedule(system, storages, plant is not None)
    shedders = list(window.plan.block.load_buses)
    spillers = list(window.plan.block.spillers)

    output = np.array([unit.initial_mw for unit in units], dtype=float)  # NaN: no ramp at first
    state = initial_of(batteries)
    price_per_mwh = np.zeros((system.steps, len(system.network.buses)))
    has_prices = True
    for step in range(system.steps):
        # Plan the window.
        reach = (np.fmax(least, output - ramp), np.fmin(most, output + ramp))
        present = Present(step, state, reach, (-limits.down[step], limits.up[step]))
        plan = _solve(window, present, system)

        if (prices := window.prices()) is None:
            has_prices = False
        else:
            price_per_mwh[step] = prices

        # Clipping removes the solver's rounding; anything larger would fail the audit's balance.
        power = _within(plan.battery[0], *limits.power_range(step, state))
        done.instructed_mw[step] = power
        done.start_mwh[step] = state

        # Carry out its first step.
        decayed = limits.gamma[step] * state
        state = decayed + limits.delta[step] * power
        if plant is not None:
            delivered, measured = plant(power)
            by_rule = decayed + limits.delta[step] * _within(delivered, *present.battery_mw)
            state = np.where(has_rule, by_rule, measured)
        state = _within(state, limits.low[step], limits.high[step])

        # The generators make up for what the devices did not deliver.
        if plant is not None and not np.allclose(delivered, power, rtol=0, atol=ROUNDING):
            pinned = replace(present, battery_mw=(delivered, delivered), reached_mwh=state)
            plan = _solve(window, pinned, system)
            power = delivered
        output = _within(plan.output[0], *reach)

        done.generation_mw[step] = output
        done.battery_mw[step] = power
        done.state_mwh[step] = state
        done.wind_mw[step] = plan.wind[0]
        if plan.shed[0].any():  # untouched rows of zeros take no memory
            done.shed_mw[step, shedders] = np.maximum(plan.shed[0], 0)
        if plan.spill[0].any():
            done.spill_mw[step, spillers] = np.maximum(plan.spill[0], 0)
        if done.dc_line_mw is not None:
            done.dc_line_mw[step] = plan.sent[0]
        done.planned_shed_mw[step] = plan.later_shed_mw
        if observe:
            observe(done.instructed_mw[step], plan.battery[1:])
        if advance:
            advance()
    np.clip(done.wind_mw, 0, system.wind_mw, out=done.wind_mw)
    return replace(done, price_per_mwh=price_per_mwh if has_prices else None)


def _within(values: Floats, low: Floats, high: Floats) -> Floats:
    """`np.clip`, at a fraction of its cost for a few numbers."""
    return np.minimum(np.maximum(values, low), high)


def _solve(window: BoxWindow | BudgetWindow, present: Present, system: System) -> Decision:
    try:
        return window.solve(present)
    except SolveError as error:
        minutes = present.step * system.step_minutes
        reason = str(error).casefold()
        if "unbounded" in reason and "infeasible" not in reason:
            remedy = "Its cost has no floor: give every generator a least and a most output."
        elif "infeasible" in reason:
            remedy = (
                "Even shedding load and spilling generation cannot balance it: check line ratings "
                "against fixed injections and fleets' baselines, and the generators' limits."
            )
            if system.n_minus_1:
                remedy += " With n_minus_1, raise emergency_rating."
        else:
            remedy = "Allow more time for a window, or try another solver."
        raise SolveError(
            f"the window at step {present.step} ({minutes:g} min into the period) was not solved: "
            f"{str(error).rstrip('.')}. {remedy}"
        ) from None


def _empty_schedule(system: System, storages: Sequence[Storage], closed_loop: bool) -> Schedule:
    units = len(system.generators)
    batteries = len(all_batteries(storages))
    dc_lines = len(system.network.dc_lines)

    def zeros(columns: int) -> Floats:
        return np.zeros((system.steps, columns))

    return Schedule(
        system,
        storages,
        generation_mw=zeros(units),
        wind_mw=zeros(len(system.farms)),
        instructed_mw=zeros(batteries),
        battery_mw=zeros(batteries),
        start_mwh=zeros(batteries),
        state_mwh=zeros(batteries),
        shed_mw=zeros(len(system.network.buses)),
        spill_mw=zeros(units),
        planned_shed_mw=np.zeros(system.steps),
        closed_loop=closed_loop,
        dc_line_mw=zeros(dc_lines) if dc_lines else None,
    )
