"""How much grid storage a fleet is worth: the size that gives the same net cost without it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esbm_grid.base.errors import warn

from .casefile.sites import Site
from .engine.box import Options
from .engine.rolling import roll
from .engine.services import GridStorage
from .engine.system import System

_SIZE_TOLERANCE = 0.01  # of the size found
_COST_NOISE = 1e-7  # share of the cost below which a saving is none
_FIRST_POWER_SHARE = 0.25  # of the fleets' ratings
_MOST_DOUBLINGS = 5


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
        self._first_mwh = _FIRST_POWER_SHARE * float(ratings_mw.sum()) * hours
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
        """The size that costs as little as `model`, or None if none does."""
        if net_cost is None:
            return None
        if net_cost >= self._cost(0.0) - _COST_NOISE * abs(net_cost):
            return 0.0
        sizes_mwh = (self._first_mwh * 2**times for times in range(_MOST_DOUBLINGS))
        if not any(self._cost(size_mwh) <= net_cost for size_mwh in sizes_mwh):
            warn(
                f"no storage of {self._hours:g} h up to {max(self._costs):,.4g} MWh saves as much "
                f"as model '{model}', so it has no equivalent. Try other hours."
            )
            return None
        enough = min(size for size, cost in self._costs.items() if cost <= net_cost)
        too_small = max(size for size in self._costs if size < enough)
        while enough - too_small > _SIZE_TOLERANCE * enough:
            middle = (too_small + enough) / 2
            if self._cost(middle) <= net_cost:
                enough = middle
            else:
                too_small = middle
        costs = [self._cost(enough), self._cost(too_small)]
        return float(np.interp(net_cost, costs, [enough, too_small]))
