"""From one day's LP relaxation to a commitment that is proven to lie within a gap of the best.

The cheapest methods come first. The relaxation's cost is a lower bound, so a commitment that is
near enough to it needs no MILP.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import highspy
import numpy as np

from esbm_grid import SolveError
from esbm_grid.base import lp
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import TimeLimitError

from .box import MOST_ROUNDS
from .coarse import CoarseModel
from .components.commitment import Commitment

_WHOLE = 1e-6  # from 0 or 1, within which the relaxation has left a unit whole
_DEAR_SHARE = 2e-4  # of the cost; a careful dive thinks twice about a rounding that adds more


class Search:
    """One day's search. Its time limit runs from when it is made."""

    def __init__(self, model: CoarseModel, commitment: Commitment) -> None:
        self._model = model
        self._share = commitment.gap
        self._end = time.time() + (commitment.time_limit_s or math.inf)
        self._best: Any = None
        self._cost = math.inf
        self._bound = -math.inf
        self.timed_out = False

    @property
    def gap(self) -> float:
        return max(self._cost - self._bound, 0.0)

    def whole(self) -> Floats:
        """Once the relaxation is solved: steps × units, which the model's link then holds."""
        model = self._model
        link = model.link
        variables = list(model.plan.block.commitment.on.values())
        self._columns = np.reshape(link.columns_of(variables), (-1, model.system.window))
        self._relaxed = self._on(link.highs)
        self._bound = model.window.objective
        for method in (
            partial(self._dive, dear=math.inf),
            partial(self._dive, dear=_DEAR_SHARE * abs(self._bound)),
            partial(self._milp, keeps_agreed=True),
            partial(self._milp, keeps_agreed=False),
        ):
            self._improve(method)
            if self.timed_out or self.gap <= self._share * abs(self._cost) < math.inf:
                break
        if self._best is None and self.timed_out:
            raise TimeLimitError("none was found in time. Raise the commitment's time_limit_s.")
        if self._best is None:
            raise SolveError("none keeps the limits. Check the ratings and the units' initial_mw.")
        link.take(self._best)
        return np.asarray(self._on(self._best).T.round() + 0.0)

    def _on(self, highs: Any) -> Floats:
        """Units × steps."""
        return np.asarray(lp.solution(highs)[self._columns])

    def _improve(self, method: Callable[[], Any]) -> None:
        """Keep what `method` finds if it is better. It runs again for each line that it breaks."""
        model = self._model
        for _ in range(MOST_ROUNDS):
            if (found := method()) is None or found.getObjectiveValue() >= self._cost:
                return
            model.link.take(found)
            if not model.plan.limit_broken_lines():
                self._best, self._cost = found, found.getObjectiveValue()
                return
            model.link.refresh()

    def _dive(self, dear: float) -> Any:
        """Switch on the unit and hour that is nearest to on, and solve again, until all are whole.

        Where that adds more than `dear`, switching it off is tried too. None if it gets stuck.
        """
        relaxation = self._model.link.highs
        highs = lp.with_fixed(relaxation, [], np.zeros(0))
        highs.setBasis(relaxation.getBasis())

        def solved() -> float:
            lp.run(highs)
            is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            return float(highs.getObjectiveValue()) if is_optimal else math.inf

        def fixed(column: int, value: float) -> float:
            highs.changeColBounds(column, value, value)
            return solved()

        cost = solved()
        for _ in range(self._columns.size + 1):
            self.timed_out = time.time() > self._end
            if self.timed_out or cost >= self._cost:
                break
            on = self._on(highs).ravel()
            is_open = np.abs(on - on.round()) > _WHOLE
            if not is_open.any():
                return highs
            column = self._columns.item(int((on * is_open).argmax()))
            before, cost = cost, fixed(column, 1.0)
            if cost - before > dear:
                if_off = fixed(column, 0.0)
                cost = if_off if if_off < cost else fixed(column, 1.0)
        return None

    def _milp(self, keeps_agreed: bool) -> Any:
        """With `keeps_agreed`, a unit stays as the relaxation and the best so far both have it."""
        best = self._relaxed.round() if self._best is None else self._on(self._best).round()
        is_fixed = (np.abs(self._relaxed - best) < _WHOLE).all(axis=1) & keeps_agreed
        fixed = self._columns[is_fixed].ravel().tolist()
        milp = lp.with_fixed(self._model.link.highs, fixed, best[is_fixed].ravel())
        free = self._columns[~is_fixed].ravel().astype(np.int32)
        milp.changeColsIntegrality(len(free), free, np.ones(len(free), dtype=np.uint8))
        milp.setOptionValue("time_limit", max(self._end - time.time(), 0.0))
        # Its own gap is not the whole problem's, so a search with fixed units aims lower.
        milp.setOptionValue("mip_rel_gap", self._share / 4 if is_fixed.any() else self._share)
        milp.setOptionValue("objective_target", self._bound + self._share * abs(self._bound))
        if self._best is not None:
            milp.setSolution(self._best.getSolution())
        lp.run(milp)

        info = milp.getInfo()
        self.timed_out = milp.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        if not is_fixed.any():
            self._bound = max(self._bound, info.mip_dual_bound)
        return milp
