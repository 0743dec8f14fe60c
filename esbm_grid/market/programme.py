"""Batteries over some steps as the core of an LP whose last variable is one level of power."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..base import lp
from ..base.arrays import Floats
from ..model.bounds import StoreBounds


def level_programme(
    profile: StoreBounds,
    start: tuple[Floats, Floats],
    totals: tuple[Floats, Floats],
    sign: float,
    end: tuple[float, float] = (-np.inf, np.inf),
) -> Any:
    """Minimise sign·L, with each step's total power less L within `totals`.

    Columns are U (steps × batteries), X (from the state before the first step, which lies within
    `start`) and L. The last states lie within `end` too.
    """
    steps, size = profile.up.shape
    cells = steps * size
    power = np.arange(cells)
    state_before = cells + power
    state_after = state_before + size
    level = 2 * cells + size

    # One row a cell: X_t − γ·X_{t−1} − δ·U_t = 0. Then one row a step: ΣU − L.
    dynamics = np.arange(cells)
    total = cells + np.arange(steps)
    entries = [
        (dynamics, power, -profile.delta.ravel()),
        (dynamics, state_before, -profile.gamma.ravel()),
        (dynamics, state_after, np.ones(cells)),
        (total.repeat(size), power, np.ones(cells)),
        (total, np.full(steps, level), -np.ones(steps)),
    ]
    lowest_rows = np.r_[np.zeros(cells), totals[0]]
    highest_rows = np.r_[np.zeros(cells), totals[1]]
    if profile.quick is not None:  # and one more a cell: X_t + quick·U_t
        felt = cells + steps + np.arange(cells)
        entries += [(felt, state_after, np.ones(cells)), (felt, power, profile.quick.ravel())]
        lowest_rows = np.r_[lowest_rows, profile.low.ravel()]
        highest_rows = np.r_[highest_rows, profile.high.ravel()]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))

    least = np.r_[-profile.down.ravel(), start[0], profile.low.ravel(), -np.inf]
    most = np.r_[profile.up.ravel(), start[1], profile.high.ravel(), np.inf]
    last = slice(level - size, level)
    least[last] = np.maximum(least[last], end[0])
    most[last] = np.minimum(most[last], end[1])
    return lp.linear_program(
        cost=np.r_[np.zeros(level), sign],
        columns=(least, most),
        matrix=sparse.csc_array((values, (rows, columns))),
        rows=(lowest_rows, highest_rows),
    )


def solved(highs: Any, profile: StoreBounds) -> tuple[float, Floats, Floats]:
    """The level, the powers, and the states from before the first step."""
    lp.solve(highs)
    steps, size = profile.up.shape
    ends = [steps * size, (2 * steps + 1) * size]
    power, states, rest = np.split(lp.solution(highs), ends)
    return float(rest[0]), power.reshape(steps, size), states.reshape(steps + 1, size)
