"""The inner problem of (3) as one LP that is solved again for each instruction."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...base import ceilings, lp
from ...base.arrays import Floats
from ...base.errors import InputError
from ...model.eq1_thermal import step_coefficients
from ...model.stores import Stores
from .support import Prices


class Tracker:
    """Minimises Σ(l⁺ + l⁻) subject to (1) and (3.2)–(3.6), from rest unless `initial` is given.

    Columns are u and x (each step by step), then l⁺ and l⁻. Rows are the balances (3.2), the
    lines (3.6), then the dynamics (1). Powers are scaled by the fleet's range, and each store's
    variables by its own, so that the solver's tolerance means the same for any size.
    """

    def __init__(
        self, stores: Stores, horizon: int, step_h: float, initial: Floats | None = None
    ) -> None:
        size = len(stores)
        if size * horizon > ceilings.LP_CELLS:
            raise InputError(
                f"{size:,} rows over {horizon:,} steps are past the limit of "
                f"{ceilings.LP_CELLS:,} row-steps in one LP. Use fewer steps, or go step by step."
            )
        self._stores = stores
        self._horizon = horizon
        self._scale = stores.power_scale
        self._range = stores.up + stores.down
        self._balances = np.arange(horizon, dtype=np.int32)
        gamma, delta = step_coefficients(stores.rate, step_h)
        each_step = sparse.eye_array(horizon)
        weight = self._range / self._scale
        carry = sparse.kron(sparse.eye_array(horizon, k=-1), sparse.diags_array(gamma))
        cells = sparse.eye_array(size * horizon)
        flows = sparse.csr_array(stores.factors)[:, stores.zone] @ sparse.diags_array(weight)
        matrix = sparse.block_array(
            [
                [sparse.kron(each_step, weight[None, :]), None, each_step, -each_step],
                [sparse.kron(each_step, flows), None, None, None],
                [-cells, cells - carry, None, None],
            ]
        )
        start = np.zeros(size * horizon)
        if initial is not None:
            start[:size] = gamma * initial / (delta * self._range)

        def tiled(values: Floats, unit: Floats | float) -> Floats:
            return np.tile(values / unit, horizon)

        room = tiled(stores.energy, delta * self._range)
        zeros = np.zeros(horizon)
        self._highs: Any = lp.linear_program(
            np.r_[np.zeros(2 * size * horizon), np.ones(2 * horizon)],
            (
                np.r_[-tiled(stores.down, self._range), -room, zeros, zeros],
                np.r_[tiled(stores.up, self._range), room, np.full(2 * horizon, np.inf)],
            ),
            matrix,
            (
                np.r_[zeros, -tiled(stores.fall, self._scale), start],
                np.r_[zeros, tiled(stores.rise, self._scale), start],
            ),
        )

    def mismatch(self, instruction_mw: Floats, deadline: lp.Deadline | None = None) -> float:
        """The least Σ_t |P_t − Σ_i u_it|, in MW."""
        target = instruction_mw / self._scale
        self._highs.changeRowsBounds(self._horizon, self._balances, target, target)
        return max(lp.solve(self._highs, deadline), 0.0) * self._scale

    def farthest(self, direction: Floats) -> Floats:
        """The deliverable trajectory that reaches farthest along `direction`.

        This replaces the objective: a tracker serves either this method or `mismatch`.
        """
        slacks = 2 * len(self._stores) * self._horizon + np.arange(2 * self._horizon)
        self._highs.changeColsCost(len(slacks), slacks, np.r_[direction, -direction])
        lp.solve(self._highs)
        return np.asarray(self.split().sum(axis=1))

    def split(self) -> Floats:
        """u of the last solve, in MW: steps × stores."""
        cells = self._horizon * len(self._stores)
        return lp.solution(self._highs)[:cells].reshape(self._horizon, -1) * self._range

    def prices(self) -> Prices:
        """The duals of the last solve: a half-space that holds the fleet."""
        duals = np.array(self._highs.getSolution().row_dual)
        steps = self._horizon
        lines = self._stores.lines
        return Prices(duals[:steps], duals[steps : steps * (lines + 1)].reshape(steps, lines))
