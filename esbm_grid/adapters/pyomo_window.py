"""All that belongs to time in a battery block: where it stands, and what it has carried out.

Rolling changes parameters only, so a persistent solver stays warm. Steps here are the batteries'
own, counted from the block's first, unless they are called the host's.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..base.arrays import Floats
from ..base.errors import InputError, SolveError, require_count, warn
from ..base.tolerances import AUDIT_SLACK, INSTRUCTION_SLACK
from ..delivery.notes import note
from ..model.bounds import StoreBounds
from ..model.reserve import SIGNS, called_rows, stored_by_call
from .inputs import warn_beyond_certificate
from .period import Period
from .pyomo_neutral import NeutralRows
from .pyomo_rows import BatteryBlock, Table, add_reserve, block_of


class Window:
    """It holds the block's components, and not the block, which a Pyomo rule would empty."""

    def __init__(self, period: Period, labels: list[Any], times: Any, start_mwh: Floats) -> None:
        self.period = period
        self._labels = labels
        self._times = times
        self._steps = len(labels) * period.hold
        self._first_mwh = start_mwh
        self._done_mw: list[Floats] = []
        self._limits: dict[str, Table] = {}
        self._reserve: _ReserveRows | None = None
        self._neutral: NeutralRows | None = None

    def build(self, call_steps: int | None, neutral: bool) -> Any:
        period = self.period
        is_held = period.hold > 1
        bounds = period.bounds(0, self._steps)
        tables = pyo.Block(concrete=True)
        if period.steps is not None:
            self._limits = {name: Table(tables, name, of) for name, of in bounds.by_name().items()}
            bounds = StoreBounds(*[table.entries for table in self._limits.values()])
        steps = list(range(self._steps)) if is_held else self._labels
        own = block_of(bounds, steps, self._first_mwh.tolist())
        own.tables = tables
        self._u, self._x = (_by_step(each, len(steps)) for each in (own.u, own.x))
        self._initial = own.initial
        if call_steps is not None:
            self._reserve = _ReserveRows(period, own, bounds, call_steps)
        if neutral and period.batteries:
            self._neutral = NeutralRows(period, own, self._u, self._x)
        block = _held_block(own, self._labels, self._reserve is not None) if is_held else own
        self._host_u = _by_step(block.u, len(self._labels))
        if self._reserve is not None:
            self._reserve.of_host = {
                way: _by_step(block.component(f"u_{way}"), len(self._labels)) for way in SIGNS
            }
        return block

    @property
    def _state_mwh(self) -> Floats:
        return np.array([pyo.value(state) for state in self._initial.values()], dtype=float)

    def depends_on_initial(self, battery: int) -> bool:
        """Whether the window's first step keeps any of a battery's state."""
        return bool(self.period.bounds(len(self._done_mw), 1).gamma[0, battery])

    def _solved_mw(self) -> Floats:
        """Steps × batteries, as far as the forecast goes."""
        power_mw = _values(self._host_u).repeat(self.period.hold, axis=0)
        return power_mw[: self.period.left(len(self._done_mw), self._steps)]

    def _require_fresh(self, power_mw: Floats) -> None:
        """Values from before the last `advance` do not follow from the present state."""
        if not len(power_mw) or any(state.value is None for state in self._x[0]):
            return
        now = self.period.bounds(len(self._done_mw), 1)
        implied_mwh = now.along(power_mw[:1], self._state_mwh)
        if not np.allclose(_values(self._x[:1]), implied_mwh, rtol=AUDIT_SLACK, atol=AUDIT_SLACK):
            raise SolveError("the block's values are of an earlier window. Solve its model again.")

    def to_frame(self) -> pd.DataFrame:
        """The solved `u`: one row for each of the host's steps, and one column a battery."""
        power_mw = self._solved_mw()
        done = len(self._done_mw)
        if not done:
            return self._frame(power_mw, 0, self._state_mwh, pd.Index(self._labels))
        self._require_fresh(power_mw)
        return self._frame(power_mw, done, self._state_mwh)

    def carried_out(self) -> pd.DataFrame:
        """All steps that `advance` has carried out, as `Bank.follow` takes them."""
        if not self._done_mw:
            raise SolveError("the block has carried out nothing yet. Solve, and call advance.")
        return self._frame(np.array(self._done_mw), 0, self._first_mwh)

    def _frame(
        self, power_mw: Floats, first: int, start_mwh: Floats, index: Any = None
    ) -> pd.DataFrame:
        period = self.period
        minutes = period.hold * period.step_minutes
        by_host_step = power_mw[:: period.hold]
        if index is None:
            index = pd.RangeIndex(len(by_host_step)) + first // period.hold
            if isinstance(self._times, pd.DatetimeIndex | pd.TimedeltaIndex):
                index = self._times[0] + pd.to_timedelta(index * minutes, unit="min")
        frame = pd.DataFrame(by_host_step, index=index, dtype=float)
        note(frame, minutes, period.first_step + first, start_mwh, period.hold)
        return frame

    def advance(self, steps: int = 1) -> None:
        """Carry out the first `steps` of the solved model, and move all that belongs to time."""
        period = self.period
        require_count("steps", steps, len(self._labels))
        done = len(self._done_mw)
        count = steps * period.hold
        if (left := period.left(done, count)) < count:
            raise InputError(
                f"the batteries' forecast has ended: {left // period.hold} step(s) are left to "
                "carry out. Build a bank for the next period, and a block for it."
            )
        planned_mw = self._solved_mw()
        self._require_fresh(planned_mw)
        start_mwh = self._state_mwh
        power_mw, state_mwh = self._admitted(planned_mw[:count], start_mwh)
        warn_beyond_certificate(period.batteries, 1, state_mwh)
        if not done:
            self._first_mwh = start_mwh
        self._done_mw += list(power_mw)
        for state, value in zip(self._initial.values(), state_mwh.tolist(), strict=True):
            state._value = value  # past the check on users' own settings

        now = done + count
        bounds = period.bounds(now, self._steps)
        for name, table in self._limits.items():
            table.set(getattr(bounds, name))
        if self._reserve is not None:
            self._reserve.advance(steps, now)
        if self._neutral is not None:
            self._neutral.advance(now, power_mw, planned_mw[count:], self._first_mwh, state_mwh)
        if period.left(now, self._steps) < period.left(done, self._steps) == self._steps:
            warn(
                f"the block now reaches past the batteries' forecast, which ends in "
                f"{period.left(now, self._steps) // period.hold} step(s). Their power is then 0."
            )

    def _admitted(self, planned_mw: Floats, state_mwh: Floats) -> tuple[Floats, Floats]:
        """The powers without the solver's rounding, and the states after them."""
        period = self.period
        done = len(self._done_mw)
        power_mw = planned_mw.copy()
        for first in range(0, len(power_mw), period.hold):
            span = slice(first, first + period.hold)
            power_mw[span] = np.clip(power_mw[first], *period.held_range(done + first, state_mwh))
            state_mwh = period.bounds(done + first, period.hold).along(power_mw[span], state_mwh)[
                -1
            ]
        if (off_mw := np.abs(power_mw - planned_mw).max(initial=0)) > 10 * INSTRUCTION_SLACK:
            raise SolveError(
                f"the block's values pass the batteries' limits by {off_mw:.3g} MW, so nothing is "
                "carried out. Solve its model again, and see that the solver finds an optimum."
            )
        return power_mw, state_mwh

    def steer(self, plan: Any) -> None:
        """Let each window of a neutral block end where a `plan` for the time ahead is."""
        if self._neutral is None:
            raise InputError("only a neutral block is steered. Build it with neutral=True.")
        self._neutral.steer(plan, len(self._done_mw), self._state_mwh)


class _ReserveRows:
    """The reserve of a window, and the rows that keep what earlier windows have promised."""

    def __init__(self, period: Period, block: Any, bounds: StoreBounds, call_steps: int) -> None:
        self._period = period
        self._call_steps = call_steps
        self._steps = len(block.time)
        self.of_host: dict[str, Any] = {}
        stored_h, most_mw = self._in_window(0)
        self._tables = []
        if period.steps is not None:
            self._tables = [
                Table(block.tables, "stored_h", stored_h),
                Table(block.tables, "most_held", most_mw),
            ]
            stored_h, most_mw = (table.entries for table in self._tables)

        # A call that outlasts a window is never held, so then nothing is promised either.
        self._earlier = call_steps - 1 if call_steps <= self._steps else 0
        shape = (self._earlier, len(period.batteries))
        self._promised_mw = {way: np.zeros(shape) for way in SIGNS}
        self._taken = {}
        u, x = (_by_step(each, self._steps) for each in (block.u, block.x))
        limits: list[Any] = list(bounds.by_name().values())
        block.promised = pyo.ConstraintList()
        for way, sign in SIGNS.items():
            add_reserve(block, way, bounds, stored_h, most_mw)
            self._taken[way] = taken = Table(block.tables, f"taken_{way}", np.zeros((3, *shape)))
            for at in itertools.product(*map(range, shape)):
                now = StoreBounds(*[values.item(at) for values in limits])
                for row, (used, room) in enumerate(called_rows(sign, now, 0, u[at], x[at], 0)):
                    block.promised.add(used + taken.entries[row][at] <= room)

    def _in_window(self, first: int) -> tuple[Floats, Floats]:
        bounds = self._period.bounds(first, self._steps)
        may_hold = np.arange(self._steps) + self._call_steps <= self._period.left(
            first, self._steps
        )
        most_mw = (bounds.up + bounds.down) * may_hold[:, None]
        return stored_by_call(bounds, self._call_steps), most_mw

    def advance(self, host_steps: int, now: int) -> None:
        for table, values in zip(self._tables, self._in_window(now), strict=False):
            table.set(values)
        if not (earlier := self._earlier):
            return
        bounds = self._period.bounds(now - earlier, 2 * earlier)
        stored_h = stored_by_call(bounds, self._call_steps)
        for way in SIGNS:
            # Less the solver's rounding, which would leave the next window just infeasible.
            held_mw = _values(self.of_host[way][:host_steps], 0.0) - INSTRUCTION_SLACK / 10
            held_mw = held_mw.clip(min=0).repeat(self._period.hold, axis=0)
            self._promised_mw[way] = np.vstack([self._promised_mw[way], held_mw])[-earlier:]
            taken = np.zeros((3, *self._promised_mw[way].shape))
            for began, promised_mw in enumerate(self._promised_mw[way]):
                for step in range(began + 1):
                    moved_h = stored_h[earlier + step - began, began]
                    rows = called_rows(1, bounds[earlier + step], moved_h, 0, 0, promised_mw)
                    for row, (used, _) in enumerate(rows):
                        taken[row, step] = np.maximum(taken[row, step], used)
            self._taken[way].set(taken)


def _held_block(own: Any, labels: list[Any], has_reserve: bool) -> Any:
    """A block at the host's steps, around the batteries' `own` with all their rows."""
    hold = len(own.time) // len(labels)
    block = BatteryBlock(concrete=True)
    block.within = own
    block.batteries = pyo.Set(initialize=list(own.batteries), dimen=1)
    block.time = pyo.Set(initialize=labels)
    initial = own.initial
    own.del_component(initial)
    block.initial = initial
    cells = (block.batteries, block.time)
    block.u = pyo.Var(*cells)
    block.x = pyo.Var(*cells)
    block.dynamics = pyo.Constraint(*cells)
    block.holding = pyo.ConstraintList()
    totals = {"power": block.u}
    for way in SIGNS if has_reserve else ():
        totals[f"reserve_{way}"] = pyo.Var(*cells, bounds=(0, None))
        block.add_component(f"u_{way}", totals[f"reserve_{way}"])
    for k, (number, t) in itertools.product(block.batteries, enumerate(labels)):
        steps = range(number * hold, (number + 1) * hold)
        block.dynamics[k, t] = block.x[k, t] == own.x[k, steps[-1]]
        for step in steps:
            block.holding.add(own.u[k, step] == block.u[k, t])
            for way in SIGNS if has_reserve else ():  # a call may come at any of the steps
                held = own.component(f"u_{way}")[k, step]
                block.holding.add(totals[f"reserve_{way}"][k, t] <= held)
    for name, by_battery in totals.items():
        sums = {t: pyo.quicksum(by_battery[k, t] for k in block.batteries) for t in labels}
        block.add_component(name, pyo.Expression(block.time, initialize=sums))
    return block


def _by_step(variable: Any, steps: int) -> Any:
    """A variable over batteries and steps, as an array of steps × batteries."""
    return np.fromiter(variable.values(), object).reshape(-1, steps).T


def _values(variables: Any, unsolved: float | None = None) -> Floats:
    values = [unsolved if each.value is None else each.value for each in variables.flat]
    if None in values:
        raise SolveError("the block has no values yet. Solve its model first.")
    return np.array(values, dtype=float).reshape(variables.shape)
