"""N−1 limits: the flows after the loss of any one branch, by line outage distribution factors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from esbm_grid.base.arrays import Floats, Ints
from esbm_grid.base.tolerances import FLOW_SLACK_MW

if TYPE_CHECKING:
    from .system import System


class Outages:
    """Losing branch k adds ``factors[l, k]`` times its flow to branch l.

    Generators and loads stay as they are, so a branch whose loss splits the network is not covered.
    """

    def __init__(self, system: System) -> None:
        network = system.network
        self.factors = network.outage_factors
        self.rating_mw = system.emergency_rating * network.rating_mw
        self._rated = np.flatnonzero(np.isfinite(self.rating_mw))
        self._lost = (
            np.flatnonzero(~np.isnan(self.factors[0])) if len(self.factors) else self._rated
        )
        self._of_rated = self.factors[np.ix_(self._rated, self._lost)]
        self._largest = np.abs(self._of_rated)

    def excess_mw(self, flows_mw: Floats) -> Floats:
        """Rated × lost branches: the most by which the one passes its rating, in any step."""
        own_mw = flows_mw[:, self._rated]
        lost_mw = flows_mw[:, self._lost]
        excess_mw = self._largest * np.abs(lost_mw).max(axis=0, initial=0)
        excess_mw += (np.abs(own_mw).max(axis=0, initial=0) - self.rating_mw[self._rated])[:, None]
        # That is an upper bound, so only the pairs that it leaves in doubt are worked out.
        rated, lost = np.nonzero(excess_mw > 0)
        after_mw = own_mw[:, rated] + self._of_rated[rated, lost] * lost_mw[:, lost]
        excess_mw[rated, lost] = (
            np.abs(after_mw).max(axis=0, initial=0) - self.rating_mw[self._rated[rated]]
        )
        return np.asarray(excess_mw)

    def broken(self, flows_mw: Floats, most: int) -> tuple[Ints, Ints]:
        """The `most` worst overloaded branches, each with the outage that overloads it most."""
        excess_mw = self.excess_mw(flows_mw)
        if excess_mw.max(initial=0) <= FLOW_SLACK_MW:
            return self._rated[:0], self._lost[:0]
        worst_mw = excess_mw.max(axis=1)
        rated = np.argsort(-worst_mw / self.rating_mw[self._rated])[:most]
        rated = rated[worst_mw[rated] > FLOW_SLACK_MW]
        return self._rated[rated], self._lost[excess_mw[rated].argmax(axis=1)]
