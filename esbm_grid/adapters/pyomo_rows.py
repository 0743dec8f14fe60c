"""The rows of batteries in Pyomo, which the public block and our own dispatch share.

Wherever these take an array, it may hold mutable parameters in place of numbers.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock

from ..base.arrays import Floats
from ..base.renamed import earlier_keywords
from ..model.bounds import StoreBounds
from ..model.reserve import SIGNS, called_rows


class BatteryBlock(ScalarBlock):  # type: ignore[misc]
    """What `battery_block` returns. Its model can be pickled."""

    def to_frame(self) -> Any:
        """The solved `u`: one row a step and one column a battery, as the splitters take it."""
        return self.window.to_frame()


@earlier_keywords(profile="bounds")
def block_of(
    bounds: StoreBounds, steps: list[Any], start: list[float], mutable: bool = False
) -> Any:
    """The block itself. With `mutable`, each field of `bounds` is a parameter of that name."""
    block = BatteryBlock(concrete=True)
    block.batteries = pyo.Set(initialize=range(len(start)), dimen=1)
    block.time = pyo.Set(initialize=steps)
    cells = (block.batteries, block.time)
    block.initial = pyo.Param(
        block.batteries, mutable=True, within=pyo.Reals, initialize=dict(enumerate(start))
    )
    keys = [(k, *(t if isinstance(t, tuple) else [t])) for k in block.batteries for t in steps]
    data: dict[str, Any] = {}
    for name, values in bounds.by_name().items():
        data[name] = dict(zip(keys, values.T.ravel().tolist(), strict=True))
        if mutable:
            data[name] = pyo.Param(*cells, mutable=True, within=pyo.Any, initialize=data[name])
            block.add_component(name, data[name])
    block.u = pyo.Var(*cells, bounds={at: (-data["down"][at], data["up"][at]) for at in keys})
    block.x = pyo.Var(*cells, bounds={at: (data["low"][at], data["high"][at]) for at in keys})
    block.dynamics = pyo.Constraint(*cells)
    for number, at in enumerate(keys):
        before = block.x[keys[number - 1]] if number % len(steps) else block.initial[at[0]]
        kept = data["gamma"][at] * before
        if bounds.gamma.dtype == object and number % len(steps):
            kept = _times(block, data["gamma"][at], before)
        block.dynamics[at] = block.x[at] == kept + data["delta"][at] * block.u[at]
    if bounds.quick is not None:
        block.comfort = pyo.Constraint(*cells)
        for at in keys:
            felt = block.x[at] + data["quick"][at] * block.u[at]
            block.comfort[at] = (data["low"][at], felt, data["high"][at])
    block.power = pyo.Expression(block.time)
    for number, t in enumerate(steps):
        block.power[t] = pyo.quicksum(block.u[at] for at in keys[number :: len(steps)])
    return block


def _times(block: Any, parameter: Any, variable: Any) -> Any:
    """`parameter`·`variable`, written so that no coefficient is zero when the parameter is.

    Pyomo's persistent interface sends such a zero in each solve, and HiGHS then prints a warning.
    """
    if block.component("copies") is None:
        block.copies = pyo.VarList()
        block.copying = pyo.ConstraintList()
    copy = block.copies.add()
    block.copying.add(copy == variable)
    return (parameter + 1) * variable - copy


def add_reserve(
    block: Any, direction: str, bounds: StoreBounds, stored_h: Floats, most_mw: Floats
) -> None:
    """Let a block with `u` and `x` hold reserve, up to `most_mw` (first steps × stores).

    If that has more rows than the block has steps, the first are calls that began before it, at
    steps counted from −1 backwards.
    """
    steps = list(block.time)
    earlier = len(most_mw) - len(steps)
    starts = [*range(-earlier, 0), *steps]
    limits: list[Any] = list(bounds.by_name().values())
    held = pyo.Var(block.batteries, starts if earlier else block.time, bounds=(0, None))
    total = pyo.Expression(block.time)
    rows = pyo.ConstraintList()
    block.add_component(f"u_{direction}", held)
    block.add_component(f"reserve_{direction}", total)
    block.add_component(f"called_{direction}", rows)
    for t in steps:
        total[t] = pyo.quicksum(held[k, t] for k in block.batteries)
    for k, (first, t) in itertools.product(block.batteries, enumerate(starts)):
        held[k, t].setub(most_mw.item(first, k))
        for lag in range(len(stored_h)):
            if 0 <= (step := first - earlier + lag) < len(steps):
                now = StoreBounds(*[values.item(step, k) for values in limits])
                schedule = (block.u[k, steps[step]], block.x[k, steps[step]])
                moved_h = stored_h.item(lag, first, k)
                for used, room in called_rows(
                    SIGNS[direction], now, moved_h, *schedule, held[k, t]
                ):
                    rows.add(used <= room)


def add_net_energy(
    block: Any, fleets: int, steps: int, drawn_mwh: Callable[[int, int], Any]
) -> None:
    """`net[f, k]` is fleet f's energy above its baseline since the day began.

    It starts from `initial[f]`, and anew in each step whose `same_day[k]` is 0.
    """
    cells = (range(fleets), range(steps))
    block.initial = pyo.Param(cells[0], mutable=True, initialize=0.0, within=pyo.Any)
    block.same_day = pyo.Param(cells[1], mutable=True, initialize=1.0, within=pyo.Any)
    block.net = pyo.Var(*cells)
    block.counting = pyo.Constraint(*cells)
    for f, k in itertools.product(*cells):
        before = _times(block, block.same_day[k], block.net[f, k - 1]) if k else block.initial[f]
        block.counting[f, k] = block.net[f, k] - before - drawn_mwh(f, k) == 0


class Table:
    """An array of mutable parameters in a block, which takes new values all at once."""

    def __init__(self, block: Any, name: str, values: Floats) -> None:
        self._values = np.array(values, dtype=float)
        first = dict(enumerate(self._values.ravel().tolist()))
        parameter = pyo.Param(range(values.size), mutable=True, within=pyo.Any, initialize=first)
        block.add_component(name, parameter)
        self.entries: Any = np.fromiter(parameter.values(), object).reshape(values.shape)

    def set(self, values: Floats) -> None:
        changed = values != self._values
        for entry, value in zip(self.entries[changed], values[changed].tolist(), strict=True):
            entry.value = value
        self._values = np.array(values, dtype=float)
