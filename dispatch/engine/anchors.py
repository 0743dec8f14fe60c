"""Quadratic costs, kept linear for any solver.

HiGHS's quadratic solver can cycle on dispatch problems. So c·p² is written around an anchor a
as c·(2a·p − a²) + c·(p − a)², with the last term interpolated between points that crowd towards
the anchor. That over-estimates the cost except at the anchor, so moving the anchor to the
solution and solving again descends to the quadratic optimum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from esbm_grid import Generator
from esbm_grid.base.arrays import Bools, Floats, ratio
from esbm_grid.base.tolerances import COST_GAP, FLOW_SLACK_MW

if TYPE_CHECKING:
    from .solvers import Link
    from .system import System

_BREAKS = np.r_[0, 3.0 ** np.arange(-10, 1)]  # distances from the anchor, as shares of the range
_FIXED_PIECES = 32
_GUESSES = 3  # in a window; after these, anchors only follow the solution, which always descends


def output_range(unit: Generator, system: System) -> tuple[float, float]:
    """A unit's limits, with an open end closed at more than the system could ever ask."""
    fixed_mw = np.abs(system.steady_mw).sum(axis=-1)
    reach = 2 * float(system.load_mw.max() + fixed_mw.max()) + 1
    low = unit.min_mw if np.isfinite(unit.min_mw) else min(unit.max_mw, 0) - reach
    return low, unit.max_mw if np.isfinite(unit.max_mw) else max(low, 0) + reach


def in_fixed_pieces(unit: Generator, system: System) -> Generator:
    """The unit with its quadratic cost replaced by the chords over equal pieces."""
    if not unit.quadratic:
        return unit
    at = np.linspace(*output_range(unit, system), _FIXED_PIECES + 1).tolist()
    extra = 2 * unit.quadratic * (at[1] - at[0])
    return replace(
        unit,
        quadratic=0.0,
        fixed=unit.fixed - unit.quadratic * at[0] * at[1],
        linear=unit.linear + unit.quadratic * (at[0] + at[1]),
        kinks=(*unit.kinks, *((point, extra) for point in at[1:-1] if extra)),
    )


def with_fixed_pieces(system: System) -> System:
    """The system with all its generators `in_fixed_pieces`."""
    return replace(system, generators=[in_fixed_pieces(unit, system) for unit in system.generators])


def add_curves(plan: Any, units: Sequence[Generator], system: System) -> Any:
    """Add the anchors and the pieces around them to `plan.cost_curves`. Returns their cost."""
    block = plan.cost_curves
    ranges = {
        g: output_range(unit, system)
        for g, unit in enumerate(units)
        if unit.quadratic and unit.min_mw < unit.max_mw
    }
    breaks = {g: (_BREAKS * (high - low)).tolist() for g, (low, high) in ranges.items()}
    pieces = [(side, j) for side in (1, -1) for j in range(len(_BREAKS) - 1)]
    block.curved = pyo.Set(initialize=list(breaks), dimen=1)
    cells = (block.curved, plan.steps)
    block.anchor = pyo.Param(
        *cells, mutable=True, within=pyo.Any, initialize=lambda _, g, k: sum(ranges[g]) / 2
    )
    block.away = pyo.Var(
        *cells, pieces, bounds=lambda _, g, k, side, j: (0, breaks[g][j + 1] - breaks[g][j])
    )
    block.distance = pyo.Constraint(*cells)
    costs: list[Any] = []
    for (g, k), anchor in block.anchor.items():
        output = plan.output[g, k]
        away = [block.away[g, k, side, j] for side, j in pieces]
        signs = [1, *(-side for side, _ in pieces)]
        moved = LinearExpression(linear_coefs=signs, linear_vars=[output, *away])
        block.distance[g, k] = moved == anchor
        weight = plan.weight[k]
        quadratic = units[g].quadratic
        slopes = [quadratic * (breaks[g][j] + breaks[g][j + 1]) * weight for _, j in pieces]
        costs += map(MonomialTermExpression, zip(slopes, away, strict=True))
        costs.append(MonomialTermExpression((2 * quadratic * anchor * weight, output)))
    return LinearExpression(costs) if costs else 0


class Anchors:
    """The anchors of one plan block: steps × generators with quadratic costs."""

    def __init__(self, plan: Any, system: System) -> None:
        block = plan.cost_curves
        self._curved = list(block.curved)
        self._parameters = [block.anchor[g, k] for k in plan.steps for g in self._curved]
        self._mw = np.reshape([anchor.value for anchor in self._parameters], (system.window, -1))
        units = [system.generators[g] for g in self._curved]
        self._linear = np.array([unit.linear for unit in units], dtype=float)
        self._quadratic = np.array([unit.quadratic for unit in units], dtype=float)
        self._least = np.array([unit.min_mw for unit in units], dtype=float)
        self._most = np.array([unit.max_mw for unit in units], dtype=float)
        self._ramp = system.ramp_mw[self._curved]
        self._guesses = 0
        self.used = bool(self._curved)

    def attach(self, link: Link) -> None:
        self._set = link.setter(self._parameters)

    def shift(self) -> None:
        """Start the next window from this one's solution."""
        if self.used:
            self._guesses = _GUESSES
            self._place(self._mw[1:])

    def move(self, output_mw: Floats, congested: Bools) -> bool:
        """Follow a solution, given its congested steps. False if it is already the optimum."""
        output = output_mw[:, self._curved]
        gain = ((output - self._mw[: len(output)]) ** 2 * self._quadratic).sum()
        cost = (output * (self._linear + self._quadratic * output)).sum()
        if gain <= COST_GAP * max(abs(cost), 1.0):
            return False
        self._guesses -= 1
        self._place(self._levelled(output, congested) if self._guesses >= 0 else output)
        return True

    def _levelled(self, output: Floats, congested: Bools) -> Floats:
        """A guess at the optimum: units that nothing holds back run at one marginal cost."""
        free = np.minimum(output - self._least, self._most - output) > FLOW_SLACK_MW
        unramped = np.abs(np.diff(output, axis=0)) < self._ramp - FLOW_SLACK_MW
        free[1:] &= unramped
        free[:-1] &= unramped
        give = (free & ~congested[:, None]) / (2 * self._quadratic)
        marginal = self._linear + 2 * self._quadratic * output
        level = ratio((give * marginal).sum(axis=1), give.sum(axis=1), 0.0)
        guess = output + give * (level[:, None] - marginal)
        return np.asarray(np.clip(guess, self._least, self._most))

    def _place(self, first_steps: Floats) -> None:
        self._mw[: len(first_steps)] = first_steps
        self._set(self._mw.ravel())
