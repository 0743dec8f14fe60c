"""The model of the day ahead: the dispatch's own, at longer steps and on forecasts only."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from esbm_grid.base import ceilings
from esbm_grid.base.arrays import Floats, ratio
from esbm_grid.model.bounds import StoreBounds

from .box import BoxWindow, Options
from .components import Scope
from .highs_link import HighsLink
from .system import System
from .window import Decision, Present, State


class CoarseModel:
    """A step of up to `minutes` stands for `factor` of the dispatch's. It looks `hours` ahead.

    It has no margin for the wind's error, and no extension.
    """

    def __init__(self, scope: Scope, minutes: float, hours: float) -> None:
        self._system = system = scope.system
        self.factor = max(int(round(minutes / system.step_minutes, 6)), 1)
        self._firsts = np.arange(0, system.steps, self.factor)
        self.system = self._coarsened(hours)
        coarse = Scope(self.system, scope.storages, day_ahead_bounds=self._held(scope.bounds))
        self.window = BoxWindow(coarse, Options())
        self.plan = self.window.plan
        assert isinstance(self.window.link, HighsLink)
        self.link = self.window.link
        self._states = {
            each.name: self.link.handle(list(each.variable.values())) for each in self.plan.carried
        }

    def _mean(self, values: Floats) -> Floats:
        """Over each of the longer steps, of which the last may be cut short."""
        sizes = np.diff(self._firsts, append=self._system.steps)
        sums = np.add.reduceat(np.asarray(values, dtype=float), self._firsts)
        return np.asarray((sums.T / sizes).T)

    def _coarsened(self, hours: float) -> System:
        system = self._system
        step_minutes = self.factor * system.step_minutes
        loads = []
        total_mw = self._mean(system.load_mw)
        for load in system.loads:
            expected_mw = self._mean(load.load_mw if load.forecast_mw is None else load.forecast_mw)
            total_mw = total_mw + expected_mw - self._mean(load.load_mw)
            loads.append(replace(load, load_mw=expected_mw, forecast_mw=None))
        reserves = system.reserves
        if reserves is not None:
            up_mw, down_mw = self._mean(system.reserve_mw).T
            response = system.response_minutes
            reserves = replace(reserves, up_mw=up_mw, down_mw=down_mw, response_minutes=response)
        commitment = system.commitment
        if commitment is not None and commitment.on is not None:
            commitment = replace(commitment, on=self._mean(commitment.on))
        baseline_mw = np.asarray(system.baseline_mw)

        # What really blows is left out, so that the model cannot see it. `solve` gives the wind.
        calm_mw = np.zeros(len(self._firsts))
        return replace(
            system,
            generators=[
                replace(unit, ramp_mw_per_step=self.factor * unit.ramp_mw_per_step)
                for unit in system.generators
            ],
            load_mw=total_mw,
            loads=loads,
            farms=[replace(farm, available_mw=calm_mw, forecast_mw=None) for farm in system.farms],
            baseline_mw=self._mean(baseline_mw) if baseline_mw.ndim > 1 else baseline_mw,
            step_minutes=step_minutes,
            lookahead=min(math.ceil(hours * 60 / step_minutes), ceilings.LOOKAHEAD),
            budget=None,
            reserves=reserves,
            commitment=commitment,
        )

    def _held(self, bounds: StoreBounds) -> StoreBounds:
        """The batteries over the longer steps, with all that they could do within each.

        That promises nothing, as the windows keep the true limits.
        """
        lasts = np.append(self._firsts[1:], len(bounds)) - 1
        shape = (len(lasts), bounds.up.shape[1])
        kept = np.ones(shape)
        stored = {name: np.zeros(shape) for name in ("delta", "up", "down")}
        for within in range(self.factor):
            now = bounds[np.minimum(self._firsts + within, lasts)]
            kept = kept * now.gamma
            for name, power in (("delta", 1.0), ("up", now.up), ("down", now.down)):
                stored[name] = now.gamma * stored[name] + now.delta * power
        up, down = (ratio(stored[name], stored["delta"], 0.0) for name in ("up", "down"))
        return StoreBounds(up, down, bounds.low[lasts], bounds.high[lasts], kept, stored["delta"])

    def expected_wind_mw(self, first: int) -> Floats:
        """Steps × farms, from its own step `first`: the wind as the operator then expects it."""
        steps = self.plan.scope.steps_from(first)
        wind_mw = np.tile(self._system.wind_mw[first * self.factor], (len(steps), 1)).astype(float)
        for column, farm in enumerate(self._system.farms):
            if farm.forecast_mw is not None:
                wind_mw[:, column] = self._mean(farm.forecast_mw)[steps]
        return wind_mw

    def solve(self, first: int, state: State) -> Decision:
        """The plan from its own step `first`."""
        aims = {each.name: each.at_the_end for each in self.plan.carried}
        return self.window.solve(Present(first, state, aims), self.expected_wind_mw(first))

    def states_mwh(self, name: str) -> Floats:
        """Steps × things: the last solution's carried states of that name, after each step."""
        return self.link.read(self._states[name]).reshape(-1, self.system.window).T
