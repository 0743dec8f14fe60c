"""How much grid storage a fleet is worth: the size that gives the same net cost without it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esbm_grid.base.errors import warn

from ..casefile.sites import Site
from ..engine.box import Options
from ..engine.rolling import roll
from ..engine.system import GridStorage, System

_SIZE_TOLERANCE = 0.01  # of the size found
_COST_NOISE = 1e-7  # share of the cost below which a saving is none
# The first and the largest power that is tried, as shares of the fleets' ratings.
_FIRST_SHARE = 0.01
_MOST_SHARE = 4.0
# As shares of the size reached: the longest step, and one that no slope guides.
_LONGEST_STEP = 3.0
_BLIND_STEP = 0.25
_MOST_HALVINGS = 20


class EquivalentStorage:
    """Storage of one duration at the fleets' buses, divided as their ratings are.

    It has the default efficiency and first state of `GridStorage`. Every model's search uses the
    dispatches that the others have made.
    """

    def __init__(
        self, system: System, sites: Sequence[Site], hours: float, options: Options
    ) -> None:
        self._system = system
        self._sites = sites
        self._hours = hours
        self._options = options
        ratings_mw = np.array([site.fleet.p_rated_kw @ site.fleet.count for site in sites]) / 1e3
        self._parts = ratings_mw / ratings_mw.sum()
        self._rated_mwh = float(ratings_mw.sum()) * hours
        self._costs: dict[float, float] = {}

    def _cost(self, energy_mwh: float) -> float:
        if energy_mwh not in self._costs:
            added = [
                GridStorage(site.name, site.bus, own_mwh / self._hours, own_mwh)
                for site, own_mwh in zip(self._sites, self._parts * energy_mwh, strict=True)
                if own_mwh
            ]
            system = replace(self._system, storage=[*self._system.storage, *added])
            self._costs[energy_mwh] = roll(system, [], self._options).cost
        return self._costs[energy_mwh]

    def energy_mwh(self, model: str, net_cost: float | None) -> float | None:
        """The least size that costs as little as `model`, or None if none does."""
        if net_cost is None:
            return None
        if net_cost >= self._cost(0.0) - _COST_NOISE * abs(net_cost):
            return 0.0

        # Each further MWh saves no more than the one before. So the line through the last two
        # sizes meets `net_cost` at or before the answer, which a step to there cannot pass.
        smaller, size = 0.0, _FIRST_SHARE * self._rated_mwh
        while size <= _MOST_SHARE * self._rated_mwh:
            costs = [self._cost(size), self._cost(smaller)]
            if costs[0] <= net_cost:
                return self._between(smaller, size, net_cost)
            saved_per_mwh = (costs[1] - costs[0]) / (size - smaller)
            reach = (costs[0] - net_cost) / saved_per_mwh if saved_per_mwh > 0 else 0.0
            # Where the rolling dispatch breaks that rule, only short steps are safe.
            if not 0 < reach <= _MOST_SHARE * self._rated_mwh:
                reach = _BLIND_STEP * size
            smaller, size = (
                size,
                size + min(max(reach, _SIZE_TOLERANCE * size), _LONGEST_STEP * size),
            )
        warn(
            f"no storage of {self._hours:g} h up to {smaller:,.4g} MWh saves as much as model "
            f"'{model}', so it has no equivalent. Try other hours."
        )
        return None

    def _between(self, too_small: float, enough: float, net_cost: float) -> float:
        for _ in range(_MOST_HALVINGS):
            if enough - too_small <= 1.001 * _SIZE_TOLERANCE * enough:
                break
            middle = (too_small + enough) / 2
            if self._cost(middle) <= net_cost:
                enough = middle
            else:
                too_small = middle
        costs = [self._cost(enough), self._cost(too_small)]
        return float(np.interp(net_cost, costs, [enough, too_small]))
