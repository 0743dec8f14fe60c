"""The day-ahead plan, which tells each window what its states are worth at its end.

For each carried state the plan gives a target, and its dual as a value λ. A window pays λ + ε for
each MWh below the target, and earns λ − ε for each above.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from esbm_grid import SolveError
from esbm_grid.base.arrays import Bools, Floats
from esbm_grid.base.tolerances import FLOW_SLACK_MW

from .coarse import CoarseModel
from .components import Scope
from .components.neutral import Neutrality
from .window import Aim, State

_AGAIN_HOURS = 3  # after which the plan is made anew, from the states that were reached
_STEP_MINUTES = 20  # at half hours, a store lost up to 7% of its worth, and at these 4%
_MANY_UNITS = 40  # beyond which those steps would take most of a dispatch's time
_LONG_STEP_MINUTES = 60  # at which a store lost up to 9%
_AHEAD_HOURS = 24  # that it sees beyond any window which it steers
# ε, as a share of the median price. It is chosen; five times as much does alike.
_MARGIN_SHARE = 0.02
_LEAST_MARGIN = 0.01  # $/MWh; above the terms that break ties


@dataclass(frozen=True, eq=False)
class _Path:
    """Some states in the plan: steps × things."""

    before_mwh: Floats
    after_mwh: Floats
    #: Of a MWh after each step.
    value_per_mwh: Floats
    kept: Floats

    def at(self, step: int, part: float) -> tuple[Floats, Floats]:
        """The target and its value, once that `part` of a step has passed."""
        kept = self.kept[step]
        # A state that is not kept, such as a new day's net energy, starts from zero.
        before_mwh = self.before_mwh[step] * (kept > 0)
        target_mwh = before_mwh + part * (self.after_mwh[step] - before_mwh)
        left = np.where((kept > 0) | (part == 0), kept ** (1 - part), 1.0)
        return target_mwh, left * self.value_per_mwh[step]


class DayAhead:
    """The plans of one dispatch. They steer grid storage and neutral fleets."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._system = system = scope.system
        has_states = bool(system.storage) or Neutrality.is_needed(scope)
        self.is_needed = has_states and system.window < system.steps
        self._is_cautious = any(farm.sigma_mw for farm in system.farms)
        #: Steps × fleets: what a search adds to the value of each fleet's net energy.
        self.markups: Floats | None = None
        self._paths: dict[str, _Path] = {}
        self._first = 0
        self._margin = _LEAST_MARGIN
        #: For each step of the plan: whether it curtails any wind or sun.
        self._curtails: Bools = np.zeros(0, dtype=bool)
        #: For each grid battery: the step until which its energy counts as free.
        self._free_until = np.zeros(len(system.storage))

    @cached_property
    def _model(self) -> CoarseModel:
        system = self._system
        is_large = len(system.generators) + len(system.farms) > _MANY_UNITS
        minutes = _LONG_STEP_MINUTES if is_large else _STEP_MINUTES
        window_h = system.window * system.step_h
        return CoarseModel(self._scope, minutes, _AGAIN_HOURS + window_h + _AHEAD_HOURS)

    def aims(self, step: int, state: State, last_prices: Floats | None) -> dict[str, Aim]:
        """For the window from `step`. One that sees the period's end needs none.

        `last_prices` are those of each bus in the step before, if they are known.
        """
        end = step + self._system.window
        if not self.is_needed or end >= self._system.steps:
            return {}
        model = self._model
        between = max(round(_AGAIN_HOURS / model.system.step_h), 1)
        if step % (between * model.factor) == 0:
            self._plan(step // model.factor, state)
        whole, part = divmod(end / model.factor - self._first, 1)
        aims = {}
        for name, path in self._paths.items():
            target_mwh, value = path.at(min(int(whole), model.system.window - 1), part)
            if name == "net_mwh" and self.markups is not None:
                value = value + self.markups[end - 1]
            aims[name] = Aim(target_mwh, value + self._margin, value - self._margin)
        if self._is_cautious and "stored_mwh" in aims:
            aims["stored_mwh"] = self._while_free(aims["stored_mwh"], step, last_prices)
        return aims

    def _while_free(self, aim: Aim, step: int, last_prices: Floats | None) -> Aim:
        """Wind that is curtailed for caution refills a store for nothing, unforeseen by the plan.

        At the plan's value, a window would sooner curtail more than count on the store's energy.
        So that counts as free for some hours after a price of zero which the plan did not expect.
        """
        system = self._system
        if step == 0:
            self._free_until[:] = 0
        if last_prices is not None and not self._curtails[step // self._model.factor - self._first]:
            was_free = last_prices[[store.bus for store in system.storage]] <= self._margin
            self._free_until[was_free] = step + _AGAIN_HOURS / system.step_h
        is_free = step < self._free_until
        most_per_mwh = np.where(is_free, _LEAST_MARGIN, np.inf)
        # A MWh below the target must still cost more than one above it earns.
        below_per_mwh = np.minimum(aim.below_per_mwh, 2 * most_per_mwh)
        return Aim(aim.target_mwh, below_per_mwh, np.minimum(aim.above_per_mwh, most_per_mwh))

    def _plan(self, first: int, state: State) -> None:
        model = self._model
        plan = model.plan
        # A long step's mean output and reserve say nothing of the last step's, so those start free.
        start = plan.initial_state()
        start["output_mw"] = np.full(len(self._system.generators), np.nan)
        start |= {name: state[name] for name in ("state_mwh", *(c.name for c in plan.carried))}
        try:
            used_mw = model.solve(first, start)["wind"]
        except SolveError as error:
            raise SolveError(
                f"the day-ahead plan from step {first * model.factor} was not solved: {error}. "
                "Check line ratings against fixed injections and fleets' baselines."
            ) from None
        self._first = first
        curtailed_mw = model.expected_wind_mw(first)[: len(used_mw)] - used_mw
        self._curtails = curtailed_mw.max(axis=1, initial=0.0) > FLOW_SLACK_MW
        steps = plan.scope.steps_from(first)
        for each in plan.carried:
            after_mwh = model.states_mwh(each.name)
            duals = self._duals(list(each.dynamics.values())).reshape(-1, len(steps)).T
            self._paths[each.name] = _Path(
                np.vstack([state[each.name], after_mwh[:-1]]),
                after_mwh,
                -duals * model.system.step_h,
                np.ones(after_mwh.shape) if each.kept is None else each.kept[steps],
            )
        prices = self._duals(list(plan.block.balance.values())).reshape(-1, len(steps))
        median = np.median(np.abs(prices[:, : model.system.steps - first]))
        self._margin = max(_MARGIN_SHARE * float(median), _LEAST_MARGIN)

    def _duals(self, rows: list[object]) -> Floats:
        duals = self._model.link.duals(rows)
        assert duals is not None
        return duals
