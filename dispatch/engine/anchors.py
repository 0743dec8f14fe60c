"""Moves the anchors of the quadratic costs (see `costs`) until a solution rests on them."""

from __future__ import annotations

from typing import Any

import numpy as np

from esbm_grid.base.arrays import Bools, Floats, ratio
from esbm_grid.base.tolerances import COST_GAP, FLOW_SLACK_MW

from .solvers import Link
from .system import System

_GUESSES = 3  # in a window; after these, anchors only follow the solution, which always descends


class Anchors:
    """The anchors of one plan block: steps × generators with quadratic costs."""

    def __init__(self, plan: Any, system: System) -> None:
        self._curved = list(plan.curved)
        self._parameters = [plan.anchor[g, k] for k in plan.steps for g in self._curved]
        self._mw = np.reshape([anchor.value for anchor in self._parameters], (system.window, -1))
        units = [system.generators[g] for g in self._curved]
        self._linear = np.array([unit.linear for unit in units], dtype=float)
        self._quadratic = np.array([unit.quadratic for unit in units], dtype=float)
        self._least = np.array([unit.min_mw for unit in units], dtype=float)
        self._most = np.array([unit.max_mw for unit in units], dtype=float)
        self._ramp = np.array([unit.ramp_mw_per_step for unit in units], dtype=float)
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
