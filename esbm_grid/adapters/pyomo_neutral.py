"""The rows that keep a block energy-neutral, also while it rolls.

A window cannot see the day, so it must end where a plan is: with the plan's net energy and states.
Without a plan, that is no net energy, and no emptier than at first. The last window's solution,
carried on, always meets these rows, so no window is infeasible for them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..base.arrays import Bools, Floats
from ..base.errors import InputError, warn
from ..base.tolerances import AUDIT_SLACK
from ..delivery.notes import noted_first_step
from ..delivery.split import as_table, schedule_of
from .inputs import day_of
from .period import NO_LIMIT, Period
from .pyomo_rows import Table, add_net_energy


class NeutralRows:
    """`u` and `x` are a block's variables, as steps × batteries."""

    def __init__(self, period: Period, block: Any, u: Any, x: Any) -> None:
        self._period = period
        self._steps, batteries = u.shape
        self._step_h = period.step_minutes / 60
        self._net_mwh = 0.0
        #: The plan's first step, and from there its powers, net energies and states.
        self._plan_first = 0
        self._plan_mw = self._plan_states_mwh = np.zeros((0, batteries))
        self._plan_net_mwh: Floats = np.zeros(0)

        block.neutral = self._rows = rows = pyo.Block(concrete=True)
        add_net_energy(rows, 1, self._steps, lambda _, k: self._step_h * pyo.quicksum(u[k]))
        self._net_range = Table(rows, "net_range", np.zeros((2, self._steps)))
        for k, (least, most) in enumerate(self._net_range.entries.T):
            rows.net[0, k].bounds = (least, most)
        self._gain_range = Table(rows, "gain_range", np.zeros((2, batteries)))
        rows.refilled = pyo.Constraint(range(batteries))
        for at, (least, most) in enumerate(self._gain_range.entries.T):
            rows.refilled[at] = (least, x[-1, at] - block.initial[at], most)
        at_rest = np.zeros(batteries)
        self._send(0, np.zeros(self._steps), at_rest, at_rest, at_rest)

    def _ends_day(self, first: int, steps: int) -> Bools:
        """The forecast's end cuts the last day short."""
        numbers = np.arange(first, first + steps + 1)
        ends = np.diff(day_of(numbers, self._period.step_minutes)) > 0
        return np.asarray(ends | (numbers[1:] == self._period.steps))

    def _net_along(self, first: int, power_mw: Floats, net_mwh: float) -> Floats:
        """The net energy after each step of a path."""
        along_mwh = np.empty(len(power_mw))
        for at, ends_day in enumerate(self._ends_day(first, len(power_mw))):
            along_mwh[at] = net_mwh + self._step_h * power_mw[at].sum()
            net_mwh = 0.0 if ends_day else along_mwh[at]
        return along_mwh

    def _planned(self, table: Floats, step: int) -> Floats | None:
        """A row of the plan, if it reaches `step`. Past the forecast, its last row stands."""
        step = min(step, (self._period.steps or step + 1) - 1)
        return table[step - self._plan_first] if step - self._plan_first < len(table) else None

    def _send(
        self, now: int, net_mwh: Floats, end_mwh: Floats, first_mwh: Floats, state_mwh: Floats
    ) -> None:
        """Let a window end between its targets, and the `net_mwh` and `end_mwh` of a known path."""
        last = now + self._steps - 1
        ends_day = self._ends_day(now, self._steps)
        target_mwh = np.zeros(self._steps)
        if (planned_mwh := self._planned(self._plan_net_mwh, last)) is not None:
            target_mwh[-1] = planned_mwh
        is_free = ~np.append(ends_day[:-1], True)
        ends = (np.minimum(net_mwh, target_mwh), np.maximum(net_mwh, target_mwh))
        self._net_range.set(np.where(is_free, [[-NO_LIMIT], [NO_LIMIT]], ends))

        states_mwh = self._planned(self._plan_states_mwh, last)
        least_mwh = np.minimum(end_mwh, first_mwh if states_mwh is None else states_mwh)
        most_mwh = end_mwh + NO_LIMIT if states_mwh is None else np.maximum(end_mwh, states_mwh)
        self._gain_range.set(np.array([least_mwh, most_mwh]) - state_mwh)
        self._rows.initial[0] = self._net_mwh
        for k, is_new_day in enumerate(ends_day[:-1].tolist(), 1):
            self._rows.same_day[k] = 1.0 - is_new_day

    def advance(
        self, now: int, done_mw: Floats, planned_mw: Floats, first_mwh: Floats, state_mwh: Floats
    ) -> None:
        """`done_mw` has been carried out, and `planned_mw` is the rest of the last solution."""
        began = now - len(done_mw)
        net_mwh = self._net_along(began, done_mw, self._net_mwh)
        ends_day = self._ends_day(began, len(done_mw))
        self._net_mwh = 0.0 if ends_day[-1] else float(net_mwh[-1])
        if (left_mwh := np.abs(net_mwh[ends_day]).max(initial=0)) > 10 * AUDIT_SLACK:
            warn(
                f"the block ends a day with {left_mwh:.3g} MWh of net energy, which the weather "
                "left it no room to undo. Steer it by a plan for the whole day."
            )
        path_mw, end_mwh = self._carried_on(now, planned_mw, state_mwh)
        self._send(now, self._net_along(now, path_mw, self._net_mwh), end_mwh, first_mwh, state_mwh)

    def _carried_on(self, now: int, path_mw: Floats, state_mwh: Floats) -> tuple[Floats, Floats]:
        """A path made a window long, as near to the plan as is admissible, and where it ends."""
        period = self._period
        end_mwh = state_mwh
        if len(path_mw):
            end_mwh = period.bounds(now, len(path_mw)).along(path_mw, state_mwh)[-1]
        for first in range(now + len(path_mw), now + self._steps, period.hold):
            wish_mw = self._planned(self._plan_mw, first)
            more_mw = np.tile(0 * end_mwh if wish_mw is None else wish_mw, (period.hold, 1))
            reached_mwh = self._net_along(now, np.vstack([path_mw, more_mw]), self._net_mwh)[-1]
            target_mwh = self._planned(self._plan_net_mwh, first + period.hold - 1) or 0.0
            more_mw -= (reached_mwh - target_mwh) / (self._step_h * more_mw.size)
            more_mw = np.clip(more_mw, *period.held_range(first, end_mwh))
            end_mwh = period.bounds(first, period.hold).along(more_mw, end_mwh)[-1]
            path_mw = np.vstack([path_mw, more_mw])
        return path_mw, end_mwh

    def steer(self, plan: Any, now: int, state_mwh: Floats) -> None:
        period = self._period
        power_mw, _ = schedule_of(plan, period.step_minutes)
        noted = noted_first_step(as_table(plan)) if period.steps is not None else None
        if noted not in (None, period.first_step + now):
            raise InputError(
                f"the plan begins at step {noted} of the weather, and the block stands at step "
                f"{period.first_step + now}. Give a plan from there."
            )
        power_mw = power_mw[: period.left(now, len(power_mw))]
        if power_mw.shape[1] != len(state_mwh) or len(power_mw) < period.left(now, self._steps):
            raise InputError("the plan needs a column for each battery, and a window's steps.")
        states_mwh = period.bounds(now, len(power_mw)).along(power_mw, state_mwh)
        self._require_sound(now, power_mw, np.vstack([state_mwh, states_mwh]))
        self._plan_first = now
        self._plan_mw = power_mw
        self._plan_states_mwh = states_mwh
        self._plan_net_mwh = self._net_along(now, power_mw, self._net_mwh)
        path_mw, end_mwh = self._carried_on(now, power_mw[: self._steps], state_mwh)
        self._send(now, self._net_along(now, path_mw, self._net_mwh), end_mwh, state_mwh, state_mwh)

    def _require_sound(self, now: int, power_mw: Floats, before_mwh: Floats) -> None:
        period = self._period
        for at in range(0, len(power_mw), period.hold):
            least_mw, most_mw = period.held_range(now + at, before_mwh[at])
            held_mw = power_mw[at : at + period.hold]
            off_mw = max((least_mw - held_mw).max(), (held_mw - most_mw).max())
            if max(off_mw, np.ptp(held_mw, axis=0).max()) > AUDIT_SLACK:
                raise InputError(
                    f"the plan's step {at} is not admissible from where the block stands. Make the "
                    "plan with the same batteries, steps and initial_mwh."
                )
        net_mwh = self._net_along(now, power_mw, self._net_mwh)
        if np.abs(net_mwh[self._ends_day(now, len(power_mw))]).max(initial=0) > 10 * AUDIT_SLACK:
            raise InputError(
                "the plan leaves net energy at a day's end. Make it with neutral=True."
            )
