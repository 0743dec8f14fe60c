"""Which generators are on: always, as a table says, or as a day-ahead model decides.

A unit may jump to its minimum when it starts, and from it when it stops.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid import Generator, InputError
from esbm_grid.base.arrays import Bools, Floats, finite_floats
from esbm_grid.base.errors import require_positive

from ..parameters import Sender, mutable
from ..window import Present
from .base import Scope, Terms, indices

if TYPE_CHECKING:
    from ..system import System

_QUICK_HOURS = 1.0  # a unit that starts within this time may run outside the commitment


@dataclass(frozen=True, eq=False)
class Commitment:
    """Which generators are on in each step, or how that is to be found.

    Parameters
    ----------
    on : array, optional
        Steps × generators, of 0 and 1. Without it, `commit` solves for one, day by day.
    gap : float
        The share of a day's cost by which a commitment that is solved for may miss the best.
    quick_start : bool
        Whether a unit that starts within an hour may run while it is off: from zero, and at its
        average cost at full load. It then holds no reserve.
    time_limit_s : float, optional
        Seconds for each day. After them, the best commitment found is taken.
    gap_cost : float, optional
        Set by `commit`: the $ by which its days may together miss the best ones.

    Examples
    --------
    >>> Commitment(on=[[1, 0], [1, 1]]).on.shape
    (2, 2)
    """

    on: Floats | None = None
    gap: float = 0.01
    quick_start: bool = True
    time_limit_s: float | None = None
    gap_cost: float | None = None

    def __post_init__(self) -> None:
        if self.on is not None:
            object.__setattr__(self, "on", finite_floats("the commitment's on", self.on).copy())
        if not 0 <= self.gap < 1:
            raise InputError(f"the commitment's gap is {self.gap:g}; give a share such as 0.01.")
        if self.time_limit_s is not None:
            require_positive("the commitment's time_limit_s", self.time_limit_s)


def can_stop(unit: Generator) -> bool:
    """Whether stopping can save anything. Other units stay on."""
    return unit.min_mw >= 0 and math.isfinite(unit.max_mw) and (unit.min_mw > 0 or unit.fixed > 0)


def starts_quickly(system: System) -> Bools:
    """Which generators may run outside the commitment."""
    allowed = system.commitment is not None and system.commitment.quick_start
    quick = [unit.start_hours <= _QUICK_HOURS and can_stop(unit) for unit in system.generators]
    return np.array(quick, dtype=bool) & allowed


def full_load_cost_per_mwh(unit: Generator) -> float:
    return float(unit.cost_per_h(np.array(unit.max_mw))) / (unit.max_mw or 1.0)


def switches(system: System) -> Floats:
    """Steps × generators: 1 at a start and −1 at a stop. `initial_mw` says what was on before."""
    on = system.on
    before = [
        now if unit.initial_mw is None or not can_stop(unit) else float(unit.initial_mw > 0)
        for unit, now in zip(system.generators, on[0], strict=True)
    ]
    return np.diff(on, axis=0, prepend=[before])


def cut_short(system: System) -> list[tuple[int, int, float]]:
    """Each generator and step at which it switches too soon, with the hours that are missing."""
    found = []
    for g, (unit, changes) in enumerate(zip(system.generators, switches(system).T, strict=True)):
        steps = np.flatnonzero(changes)
        least_h = np.where(changes[steps[:-1]] > 0, unit.min_up_hours, unit.min_down_hours)
        missing_h = (least_h - np.diff(steps) * system.step_h).round(6)
        found += [(g, int(steps[at + 1]), missing_h[at]) for at in np.flatnonzero(missing_h > 0)]
    return found


class AlwaysOn:
    """The limits and costs of generators that never stop. Subclasses let them."""

    #: Whether limits hold variables, and so need rows in place of bounds.
    decides = False

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.system = system = scope.system
        self.units = system.generators
        self._ramp_mw = system.ramp_mw.tolist()

    def build(self, plan: Any) -> None:
        """Add what the other methods return."""

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        """Give that its values."""

    def switched(self, g: int) -> bool:
        """Whether generator `g` can be off."""
        return False

    def on(self, plan: Any, g: int, k: int) -> Any:
        return 1

    def limits_mw(self, plan: Any, g: int, k: int) -> tuple[Any, Any]:
        return self.units[g].min_mw, self.units[g].max_mw

    def ramps_mw(self, plan: Any, g: int, k: int) -> tuple[Any, Any]:
        """How far it may fall, and rise, into step `k`."""
        return self._ramp_mw[g], self._ramp_mw[g]

    def costs(self, plan: Any, g: int, k: int, unit: Generator) -> Terms:
        """Of all but the kinks and curves of `unit`."""
        return [(plan.output[g, k], unit.linear)]

    def present_mw(self, step: int, before_mw: Floats) -> tuple[Floats, Floats]:
        """The range of output in a step. NaN in `before_mw` means no ramp limit."""
        least_mw, most_mw = self.system.output_limits_mw
        ramp_mw = self.system.ramp_mw
        return np.fmax(least_mw, before_mw - ramp_mw), np.fmin(most_mw, before_mw + ramp_mw)


class GivenCommitment(AlwaysOn):
    """The commitment is data, so that each window stays an LP."""

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        is_ever_off = (self.system.on < 1) | (switches(self.system) != 0)
        self._switched = np.asarray(is_ever_off.any(axis=0))
        self._quick = starts_quickly(self.system)

    @cached_property
    def _tables(self) -> dict[str, Floats]:
        """Steps × generators. In a plan of longer steps, a unit may be on for a part of one."""
        system = self.system
        on = system.on
        min_mw, max_mw = system.output_limits_mw
        jump_mw = np.maximum(min_mw, 0)
        changes = switches(system)
        rise_mw = system.ramp_mw + jump_mw * changes.clip(min=0)
        fall_mw = system.ramp_mw - jump_mw * changes.clip(max=0)
        least_mw = np.where(on > 0, min_mw, 0.0) * on
        most_mw = np.where(self._quick, max_mw, np.where(on > 0, max_mw, 0.0) * on)

        # A window may not see a stop in time, so the unit is held low enough to reach it.
        for step in range(system.steps - 1, 0, -1):
            most_mw[step - 1] = np.minimum(most_mw[step - 1], most_mw[step] + fall_mw[step])
        return {"on": on, "least": least_mw, "most": most_mw, "rise": rise_mw, "fall": fall_mw}

    def build(self, plan: Any) -> None:
        plan.commitment = block = pyo.Block(concrete=True)
        block.units = indices(np.flatnonzero(self._switched))
        for name in self._tables:
            block.add_component(name, mutable(block.units, plan.steps))

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        steps = self.scope.steps_from(present.step)
        for name, table in self._tables.items():
            send(plan.commitment.component(name), table[steps][:, self._switched])

    def switched(self, g: int) -> bool:
        return bool(self._switched[g])

    def on(self, plan: Any, g: int, k: int) -> Any:
        return plan.commitment.on[g, k] if self._switched[g] else 1

    def limits_mw(self, plan: Any, g: int, k: int) -> tuple[Any, Any]:
        if not self._switched[g]:
            return super().limits_mw(plan, g, k)
        return plan.commitment.least[g, k], plan.commitment.most[g, k]

    def ramps_mw(self, plan: Any, g: int, k: int) -> tuple[Any, Any]:
        if not self._switched[g]:
            return super().ramps_mw(plan, g, k)
        return plan.commitment.fall[g, k], plan.commitment.rise[g, k]

    def costs(self, plan: Any, g: int, k: int, unit: Generator) -> Terms:
        if not (self._switched[g] and self._quick[g]):
            return super().costs(plan, g, k, unit)
        outside = full_load_cost_per_mwh(self.units[g])
        return [(plan.output[g, k], outside + (unit.linear - outside) * self.on(plan, g, k))]

    def present_mw(self, step: int, before_mw: Floats) -> tuple[Floats, Floats]:
        now = {name: table[step] for name, table in self._tables.items()}
        least_mw = np.fmax(now["least"], before_mw - now["fall"])
        return least_mw, np.fmin(now["most"], before_mw + now["rise"])


class OpenCommitment(AlwaysOn):
    """The commitment is to be decided. `on` is continuous here, and `commit` makes it whole."""

    decides = True

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._switched = np.array([can_stop(unit) for unit in self.units])

    def build(self, plan: Any) -> None:
        plan.commitment = block = pyo.Block(concrete=True)
        block.units = indices(np.flatnonzero(self._switched))
        cells = (block.units, plan.steps)
        block.least = mutable(*cells)
        block.most = mutable(*cells)
        block.least_before = mutable(block.units)
        block.most_before = mutable(block.units)
        block.on = pyo.Var(*cells, bounds=lambda b, g, k: (b.least[g, k], b.most[g, k]))
        block.start = pyo.Var(*cells, bounds=(0, 1))
        block.stop = pyo.Var(*cells, bounds=(0, 1))

        def switching(b: Any, g: int, k: int) -> Any:
            before = b.on[g, k] - b.start[g, k] + b.stop[g, k]
            return before == b.on[g, k - 1] if k else (b.least_before[g], before, b.most_before[g])

        # The minimum times, in the form of Rajan and Takriti, whose relaxation is the tightest.
        def staying_on(b: Any, g: int, k: int) -> Any:
            steps = self._steps_until(k, self.units[g].min_up_hours)
            return pyo.quicksum(b.start[g, j] for j in steps) - b.on[g, k] <= 0

        def staying_off(b: Any, g: int, k: int) -> Any:
            steps = self._steps_until(k, self.units[g].min_down_hours)
            return pyo.quicksum(b.stop[g, j] for j in steps) + b.on[g, k] <= 1

        block.switching = pyo.Constraint(*cells, rule=switching)
        block.staying_on = pyo.Constraint(*cells, rule=staying_on)
        block.staying_off = pyo.Constraint(*cells, rule=staying_off)

    def _steps_until(self, k: int, hours: float) -> range:
        steps = max(math.ceil(round(hours / self.system.step_h, 6)), 1)
        return range(max(k + 1 - steps, 0), k + 1)

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        """The state holds `on` (NaN if free), and the hours for which that must still last."""
        block = plan.commitment
        before = present.state["on"][self._switched]
        hours_in = np.arange(self.system.window)[:, None] * self.system.step_h
        is_held = (present.state["held_h"][self._switched] - hours_in).round(6) > 0
        send(block.least, np.where(is_held, before, 0.0))
        send(block.most, np.where(is_held, before, 1.0))
        send(block.least_before, np.nan_to_num(before, nan=0.0))
        send(block.most_before, np.nan_to_num(before, nan=1.0))

    def switched(self, g: int) -> bool:
        return bool(self._switched[g])

    def on(self, plan: Any, g: int, k: int) -> Any:
        return plan.commitment.on[g, k] if self._switched[g] else 1

    def limits_mw(self, plan: Any, g: int, k: int) -> tuple[Any, Any]:
        on = self.on(plan, g, k)
        return self.units[g].min_mw * on, self.units[g].max_mw * on

    def ramps_mw(self, plan: Any, g: int, k: int) -> tuple[Any, Any]:
        ramp_mw = self._ramp_mw[g]
        if not self._switched[g]:
            return ramp_mw, ramp_mw
        block = plan.commitment
        jump_mw = self.units[g].min_mw
        return ramp_mw + jump_mw * block.stop[g, k], ramp_mw + jump_mw * block.start[g, k]

    def costs(self, plan: Any, g: int, k: int, unit: Generator) -> Terms:
        terms = super().costs(plan, g, k, unit)
        if self._switched[g]:
            terms.append((plan.commitment.on[g, k], unit.fixed))
            terms.append((plan.commitment.start[g, k], unit.start_cost / self.system.step_h))
        return terms

    def present_mw(self, step: int, before_mw: Floats) -> tuple[Floats, Floats]:
        """Rows hold the units that can stop."""
        least_mw, most_mw = super().present_mw(step, before_mw)
        max_mw = self.system.output_limits_mw[1]
        return np.where(self._switched, 0.0, least_mw), np.where(self._switched, max_mw, most_mw)


def status_of(scope: Scope) -> AlwaysOn:
    commitment = scope.system.commitment
    if commitment is None:
        return AlwaysOn(scope)
    return OpenCommitment(scope) if commitment.on is None else GivenCommitment(scope)
