"""The rolling loop: observe, solve a window, carry out its first step, carry the states on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from esbm_grid import SolveError
from esbm_grid.adapters.inputs import warn_beyond_certificate
from esbm_grid.base.arrays import Floats
from esbm_grid.base.tolerances import INSTRUCTION_SLACK, ROUNDING
from esbm_grid.model.weather_battery import initial_of

from .box import BoxWindow, Options
from .budget import BudgetWindow
from .neutral import searched_values, warn_unless_neutral
from .services import DIRECTIONS, HeldReserve
from .storage import without_burning, worth_per_mwh
from .system import Schedule, Storage, System, all_batteries, battery_bounds, fleet_members
from .window import Decision, Present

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
    call: Callable[[Floats, Floats], None] | None = None,
) -> Schedule:
    """`dispatch`, for a caller that replays the result itself.

    After each step, `observe` sees its instructions, and the batteries' worst-case plan from there.
    Once a call would have ended, `call` sees its steps' instructions, and the reserve held.
    """
    if not (system.neutral and all_batteries(storages)):
        return _Run(system, storages, options, plant).through(advance, observe, call)

    # A plant cannot be run twice, so the search is in open loop.
    values = searched_values(
        system, storages, lambda values: _Run(system, storages, options, None, values).through()
    )
    schedule = _Run(system, storages, options, plant, values).through(advance, observe, call)
    warn_unless_neutral(schedule)
    return schedule


class _Run:
    """One pass through the period. `values` are those of the fleets' energy, if it is neutral."""

    def __init__(
        self,
        system: System,
        storages: Sequence[Storage],
        options: Options,
        plant: Plant | None,
        values: Floats | None = None,
    ) -> None:
        batteries = all_batteries(storages)
        units = system.generators
        kind = BoxWindow if system.budget is None else BudgetWindow
        self._window = kind(system, storages, options, plant is not None and bool(batteries))
        self._system = system
        self._plant = plant
        self._least_mw = np.array([unit.min_mw for unit in units], dtype=float)
        self._most_mw = np.array([unit.max_mw for unit in units], dtype=float)
        self._ramp_mw = np.array([unit.ramp_mw_per_step for unit in units], dtype=float)
        self._limits = battery_bounds(system, storages)
        self._has_rule = np.array([b.certificate.kind in ("causal", "tested") for b in batteries])
        self._members = fleet_members(storages)
        self._done = replace(
            _empty_schedule(system, storages, plant is not None), value_per_mwh=values
        )
        self._values = np.zeros(0) if values is None else values
        self._shedders = list(self._window.plan.block.load_buses)
        self._spillers = list(self._window.plan.block.spillers)

        # What each step hands to the next. A generator's NaN means no ramp limit at first.
        self._output_mw = np.array([unit.initial_mw for unit in units], dtype=float)
        self._state_mwh = initial_of(batteries)
        self._stored_mwh = system.stores.initial_mwh
        self._net_mwh = np.zeros(len(storages))
        stores = len(system.storage) + len(batteries)
        self._promised_mw = np.zeros((system.call_steps - 1, len(DIRECTIONS), stores))

    def through(
        self,
        advance: Callable[[], None] | None = None,
        observe: Callable[[Floats, Floats], None] | None = None,
        call: Callable[[Floats, Floats], None] | None = None,
    ) -> Schedule:
        system = self._system
        done = self._done
        prices = np.zeros((system.steps, len(system.network.buses) + len(system.reserve_columns)))
        has_prices = True
        for step in range(system.steps):
            present = self._present(step, prices[:step])
            plan = _solve(self._window, present, system)
            if (now := self._window.prices()) is None:
                has_prices = False
            else:
                prices[step] = now
            if done.reserve is not None:
                self._record_reserve(done.reserve, present, plan, slice(None))
            plan = self._carry_out(present, plan)
            self._record(present, plan)
            if observe:
                observe(done.instructed_mw[step], plan.battery[1:])
            if call and done.reserve is not None and (began := step + 1 - system.call_steps) >= 0:
                call(done.instructed_mw[began : step + 1], done.reserve.battery_mw[began])
            if advance:
                advance()
        if (reserve := done.reserve) is not None:
            held_mw = reserve.generator_mw.sum(axis=2) + reserve.store_mw.sum(axis=2)
            short_mw = system.reserve_mw - held_mw
            reserve.shortfall_mw[:] = np.where(short_mw > INSTRUCTION_SLACK, short_mw, 0.0)
        np.clip(done.wind_mw, 0, system.wind_mw, out=done.wind_mw)
        return _with_prices(done, prices) if has_prices else done

    def _present(self, step: int, prices_so_far: Floats) -> Present:
        least_mw = np.fmax(self._least_mw, self._output_mw - self._ramp_mw)
        most_mw = np.fmin(self._most_mw, self._output_mw + self._ramp_mw)
        return Present(
            step,
            self._state_mwh,
            (least_mw, most_mw),
            (-self._limits.down[step], self._limits.up[step]),
            promised_mw=self._promised_mw,
            stored_mwh=self._stored_mwh,
            worth_per_mwh=worth_per_mwh(self._system, prices_so_far),
            net_mwh=self._net_mwh,
            value_per_mwh=self._values,
        )

    def _carry_out(self, present: Present, plan: Decision) -> Decision:
        """Give the batteries the plan's first step. Returns the plan that then stands."""
        step = present.step
        limits = self._limits
        done = self._done

        # Clipping removes the solver's rounding; anything larger would fail the audit's balance.
        power = _within(plan.battery[0], *limits.power_range(step, present.state_mwh))
        done.instructed_mw[step] = power
        done.start_mwh[step] = present.state_mwh
        decayed = limits.gamma[step] * present.state_mwh
        state = decayed + limits.delta[step] * power
        if self._plant is not None:
            delivered, measured = self._plant(power)
            by_rule = decayed + limits.delta[step] * _within(delivered, *present.battery_mw)
            state = np.where(self._has_rule, by_rule, measured)
        state = _within(state, limits.low[step], limits.high[step])

        # The generators make up for what the devices did not deliver.
        if self._plant is not None and not np.allclose(delivered, power, rtol=0, atol=ROUNDING):
            pinned = replace(present, battery_mw=(delivered, delivered), reached_mwh=state)
            if done.reserve is not None:
                pinned = replace(pinned, credited_mw=done.reserve.battery_mw[step].sum(axis=1))
            plan = _solve(self._window, pinned, self._system)
            if done.reserve is not None:
                self._record_reserve(done.reserve, present, plan, slice(len(self._system.storage)))
            power = delivered
        done.battery_mw[step] = power
        done.state_mwh[step] = self._state_mwh = state
        return plan

    def _record_reserve(
        self, reserve: HeldReserve, present: Present, plan: Decision, stores: slice
    ) -> None:
        """The generators' reserve in this step, and that of some `stores` in all running calls."""
        step = present.step
        running_mw = plan.store_reserve[-step - 1 :, :, stores]
        reserve.generator_mw[step] = plan.generator_reserve
        reserve.store_mw[step + 1 - len(running_mw) : step + 1, :, stores] = running_mw

    def _record(self, present: Present, plan: Decision) -> None:
        step = present.step
        system = self._system
        done = self._done
        done.generation_mw[step] = self._output_mw = _within(plan.output[0], *present.output_mw)
        done.wind_mw[step] = plan.wind[0]
        done.planned_shed_mw[step] = plan.later_shed_mw
        if plan.shed[0].any():  # untouched rows of zeros take no memory
            done.shed_mw[step, self._shedders] = np.maximum(plan.shed[0], 0)
        if plan.spill[0].any():
            done.spill_mw[step, self._spillers] = np.maximum(plan.spill[0], 0)
        if done.dc_line_mw is not None:
            done.dc_line_mw[step] = plan.sent[0]
        if done.storage_mw is not None and done.stored_mwh is not None:
            after_mwh = system.stores.after_mwh(present.stored_mwh, plan.storage[0])
            done.storage_mw[step] = plan.storage[0]
            done.stored_mwh[step] = self._stored_mwh = after_mwh.clip(0, system.stores.energy_mwh)
        if (reserve := done.reserve) is not None:
            running_mw = reserve.store_mw[max(step + 2 - system.call_steps, 0) : step + 1]
            self._promised_mw[len(self._promised_mw) - len(running_mw) :] = running_mw
        if done.value_per_mwh is not None:
            net_mwh = present.net_mwh + done.battery_mw[step] @ self._members * system.step_h
            self._net_mwh = np.zeros_like(net_mwh) if system.ends_day[step] else net_mwh


def _with_prices(done: Schedule, prices: Floats) -> Schedule:
    """`prices` are steps × those of `nodal_prices`."""
    system = done.system
    buses = len(system.network.buses)
    reserve = done.reserve
    if reserve is not None:
        of_reserve = np.zeros(system.reserve_mw.shape)
        of_reserve[:, system.reserve_columns] = np.maximum(prices[:, buses:], 0)
        reserve = replace(reserve, price_per_mwh=np.where(system.reserve_mw > 0, of_reserve, 0.0))
    return replace(done, price_per_mwh=prices[:, :buses], reserve=reserve)


def _within(values: Floats, low: Floats, high: Floats) -> Floats:
    """`np.clip`, at a fraction of its cost for a few numbers."""
    return np.minimum(np.maximum(values, low), high)


def _solve(window: BoxWindow | BudgetWindow, present: Present, system: System) -> Decision:
    try:
        plan = window.solve(present)
        while system.storage and (one_way := without_burning(plan, present)) is not None:
            present = replace(present, one_way=one_way)
            plan = window.solve(present)
        return plan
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
            if system.storage:
                remedy += " Grid storage must be able to refill: lower its initial_share."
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

    stores = len(system.storage)

    def zeros(*shape: int) -> Floats:
        return np.zeros((system.steps, *shape))

    reserve = None
    if system.reserve_directions:
        ways = len(DIRECTIONS)
        held = (zeros(ways, units), zeros(ways, stores + batteries), zeros(ways))
        reserve = HeldReserve(*held, grid_batteries=stores)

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
        storage_mw=zeros(stores) if stores else None,
        stored_mwh=zeros(stores) if stores else None,
        reserve=reserve,
    )
