"""Batteries over some steps as the core of an LP whose last variable is one level of power."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..base import lp
from ..base.arrays import Floats
from ..base.errors import SolveError
from ..base.renamed import earlier_keywords
from ..base.tolerances import LP_FEASIBILITY
from .bounds import StoreBounds

_MOST_ROUNDS = 2000


@earlier_keywords(profile="bounds")
def level_programme(
    bounds: StoreBounds,
    start: tuple[Floats, Floats],
    totals: tuple[Floats, Floats],
    sign: float,
    end: tuple[float, float] = (-np.inf, np.inf),
) -> Any:
    """Minimise sign·L, with each step's total power less L within `totals`.

    Columns are U (steps × batteries), X (from the state before the first step, which lies within
    `start`) and L. The last states lie within `end` too.
    """
    steps, size = bounds.up.shape
    cells = steps * size
    power = np.arange(cells)
    state_before = cells + power
    state_after = state_before + size
    level = 2 * cells + size

    # One row a cell: X_t − γ·X_{t−1} − δ·U_t = 0. Then one row a step: ΣU − L.
    dynamics = np.arange(cells)
    total = cells + np.arange(steps)
    entries = [
        (dynamics, power, -bounds.delta.ravel()),
        (dynamics, state_before, -bounds.gamma.ravel()),
        (dynamics, state_after, np.ones(cells)),
        (total.repeat(size), power, np.ones(cells)),
        (total, np.full(steps, level), -np.ones(steps)),
    ]
    lowest_rows = np.r_[np.zeros(cells), totals[0]]
    highest_rows = np.r_[np.zeros(cells), totals[1]]
    if bounds.quick is not None:  # and one more a cell: X_t + quick·U_t
        felt = cells + steps + np.arange(cells)
        entries += [(felt, state_after, np.ones(cells)), (felt, power, bounds.quick.ravel())]
        lowest_rows = np.r_[lowest_rows, bounds.low.ravel()]
        highest_rows = np.r_[highest_rows, bounds.high.ravel()]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))

    least = np.r_[-bounds.down.ravel(), start[0], bounds.low.ravel(), -np.inf]
    most = np.r_[bounds.up.ravel(), start[1], bounds.high.ravel(), np.inf]
    last = slice(level - size, level)
    least[last] = np.maximum(least[last], end[0])
    most[last] = np.minimum(most[last], end[1])
    return lp.linear_program(
        cost=np.r_[np.zeros(level), sign],
        columns=(least, most),
        matrix=sparse.csc_array((values, (rows, columns))),
        rows=(lowest_rows, highest_rows),
    )


@earlier_keywords(profile="bounds")
def solved(highs: Any, bounds: StoreBounds) -> tuple[float, Floats, Floats]:
    """The level, the powers, and the states from before the first step."""
    lp.solve(highs)
    steps, size = bounds.up.shape
    ends = [steps * size, (2 * steps + 1) * size]
    power, states, rest = np.split(lp.solution(highs), ends)
    return float(rest[0]), power.reshape(steps, size), states.reshape(steps + 1, size)


def solved_lazily(
    highs: Any, bounds: StoreBounds, add_broken: Callable[[float, Floats, Floats], None]
) -> tuple[float, Floats]:
    """The level and the powers, once `add_broken`, given what `solved` returns, adds no row."""
    for _ in range(_MOST_ROUNDS):
        level, power_mw, states = solved(highs, bounds)
        rows_before = highs.getNumRow()
        add_broken(level, power_mw, states)
        if highs.getNumRow() == rows_before:
            return level, power_mw
    raise SolveError("the schedule's conditions did not converge. Try fewer batteries or rows.")


def pin_peak_then_price(highs: Any, level: int, peak: float, powers: Any, prices: Floats) -> None:
    """Hold the column `level` at the lowest `peak`, and price the columns of the `powers`."""
    highs.changeColBounds(level, peak, peak + LP_FEASIBILITY * max(abs(peak), 1))
    if prices.any():
        highs.changeColsCost(len(powers), powers, prices.repeat(len(powers) // len(prices)))
    else:
        _pay_for_cutting(highs, powers)


def _pay_for_cutting(highs: Any, powers: Any) -> None:
    """With no price to follow, cut as little as possible: each U gets a paid slack ≥ −U."""
    count = len(powers)
    slacks = highs.getNumCol() + powers
    zeros = np.zeros(count)
    unbounded = np.full(count, np.inf)
    highs.addVars(count, zeros, unbounded)
    highs.changeColsCost(count, slacks, np.ones(count))
    pairs = np.c_[powers, slacks].ravel()
    highs.addRows(count, zeros, unbounded, len(pairs), 2 * powers, pairs, np.ones(len(pairs)))
