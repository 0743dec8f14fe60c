"""The rolling loop: observe, solve a window, carry out its first step, carry the states on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from esbm_grid import SolveError
from esbm_grid.adapters.inputs import warn_beyond_certificate
from esbm_grid.base import lp
from esbm_grid.base.arrays import Floats

from .audit import passed_audit
from .box import BoxWindow, Options
from .budget import BudgetWindow
from .committing import commit
from .components import Scope
from .components.fleets import Fleets, FleetStorage, Plant, all_batteries, check_fleets
from .components.neutral import Neutrality
from .components.storage import without_burning
from .day_ahead import DayAhead
from .neutral import is_neutral, median_prices, searched_markups, warn_unless_neutral
from .schedule import Schedule
from .system import System
from .window import Decision, Present

__all__ = ["Plant", "dispatch", "roll"]


def dispatch(
    system: System,
    storages: Sequence[FleetStorage] = (),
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
    storages : list of FleetStorage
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

    Raises
    ------
    SolveError
        If a window has no solution, or the schedule fails its `audit`.

    See Also
    --------
    commit : Solves a commitment that several dispatches can share.
    run_case : Builds the batteries too, and replays the schedule on the devices.

    References
    ----------
    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    section III.

    B. Zeng and L. Zhao, "Solving two-stage robust optimization problems using a
    column-and-constraint generation method", Operations Research Letters 41(5), 2013.

    Examples
    --------
    >>> from esbm_dispatch import check_case
    >>> from esbm_grid import causal_bank, example_fleet
    >>> system = check_case("letter", {"time.steps": 6}).system
    >>> town = FleetStorage("town", system.network.bus(6), causal_bank(example_fleet()).batteries)
    >>> dispatch(system, [town]).cost < dispatch(system).cost
    True
    """
    options = options or Options()
    check_fleets(storages, len(system.network.buses))
    warn_beyond_certificate(all_batteries(storages), system.steps, 0.0)
    schedule = roll(system, storages, options, plant, advance)
    passed_audit(schedule, options.extend is not None)
    return schedule


def roll(
    system: System,
    storages: Sequence[FleetStorage],
    options: Options,
    plant: Plant | None = None,
    advance: Callable[[], None] | None = None,
    observe: Callable[[Floats, Floats], None] | None = None,
    call: Callable[[Floats, Floats], None] | None = None,
) -> Schedule:
    """`dispatch`, for a caller that audits and replays the result itself.

    After each step, `observe` sees its instructions, and the batteries' worst-case plan from there.
    Once a call would have ended, `call` sees its steps' instructions, and the reserve held.
    """
    scope = Scope(commit(system), storages, plant is not None and bool(all_batteries(storages)))
    watchers = _Watchers(advance, observe, call)
    # An extension may solve models of its own, with any number of threads.
    with nullcontext() if options.extend else lp.many_solves():
        day_ahead = DayAhead(scope)
        if not Neutrality.is_needed(scope):
            return _run(scope, options, day_ahead, plant, watchers.tell)
        schedule = _neutral_run(scope, options, day_ahead, plant, watchers)
    warn_unless_neutral(schedule)
    return replace(schedule, value_per_mwh=median_prices(schedule))


@dataclass(frozen=True)
class _Watchers:
    advance: Callable[[], None] | None
    observe: Callable[[Floats, Floats], None] | None
    call: Callable[[Floats, Floats], None] | None

    def tell(self, done: Schedule, step: int, planned_mw: Floats) -> None:
        if self.observe:
            self.observe(done.instructed_mw[step], planned_mw)
        began = step + 1 - done.system.call_steps
        if self.call and done.reserve is not None and began >= 0:
            self.call(done.instructed_mw[began : step + 1], done.reserve.battery_mw[began])
        if self.advance:
            self.advance()


def _neutral_run(
    scope: Scope, options: Options, day_ahead: DayAhead, plant: Plant | None, watchers: _Watchers
) -> Schedule:
    """The plan's own values mostly do. A plant cannot be run twice, so trials are in open loop."""
    untold: list[tuple[Schedule, int, Floats]] = []
    trials: list[Schedule] = []

    def trial(markups: Floats | None) -> Schedule:
        untold.clear()
        day_ahead.markups = markups
        open_loop = replace(scope, closed=False)
        trials[:] = [_run(open_loop, options, day_ahead, None, lambda *told: untold.append(told))]
        return trials[0]

    first = trial(None)
    is_last_best = True
    if day_ahead.is_needed and not is_neutral(first):
        best = searched_markups(first, trial)
        is_last_best = day_ahead.markups is not None and np.array_equal(best, day_ahead.markups)
        day_ahead.markups = best
    if plant is not None or not is_last_best:
        return _run(scope, options, day_ahead, plant, watchers.tell)
    for told in untold:
        watchers.tell(*told)
    return trials[0]


def _run(
    scope: Scope,
    options: Options,
    day_ahead: DayAhead,
    plant: Plant | None,
    tell: Callable[[Schedule, int, Floats], None],
) -> Schedule:
    """One pass through the period."""
    system = scope.system
    window = (BoxWindow if system.budget is None else BudgetWindow)(scope, options)
    components = window.plan.components
    fleets = next(each for each in components if isinstance(each, Fleets))
    records = {name: empty for each in components for name, empty in each.records().items()}
    done = Schedule(system, scope.storages, **records)
    prices = np.zeros((system.steps, len(system.network.buses) + len(system.reserve_columns)))
    has_prices = True
    state = window.plan.initial_state()
    for step in range(system.steps):
        last_prices = prices[step - 1] if step and has_prices else None
        present = Present(step, state, day_ahead.aims(step, state, last_prices))
        decision = _solve(window, present, system)
        if (now := window.prices()) is None:
            has_prices = False
        else:
            prices[step] = now

        # The generators make up for what the devices did not deliver.
        if delivered := fleets.instruct(present, decision, done, plant):
            present = replace(present, delivered=delivered)
            decision = _solve(window, present, system)
        state = state.copy()
        for component in components:
            state |= component.carry_out(present, decision, done)
        tell(done, step, decision["tcl.u"][1:].copy())
    return _with_prices(done, prices) if has_prices else done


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


def _solve(window: BoxWindow | BudgetWindow, present: Present, system: System) -> Decision:
    try:
        plan = window.solve(present)
        for _ in system.storage:  # each round settles the way of at least one
            if (one_way := without_burning(plan, present)) is None:
                break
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
            if system.commitment is not None:
                remedy += " A unit must be able to ramp from its initial_mw to its first stop."
            if system.storage:
                remedy += " Grid storage must be able to refill: lower its initial_share."
        else:
            remedy = "Allow more time for a window, or try another solver."
        raise SolveError(
            f"the window at step {present.step} ({minutes:g} min into the period) was not solved: "
            f"{str(error).rstrip('.')}. {remedy}"
        ) from None
