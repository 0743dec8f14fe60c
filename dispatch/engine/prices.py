"""Nodal prices: the marginal cost of load at each bus in the present step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from esbm_grid.base.arrays import Floats

from .plan import Plan
from .solvers import Link

_DECIMALS = 5  # the solver's duals are no finer


def nodal_prices(link: Link, plans: Sequence[Plan], weights: Floats | None = None) -> Floats | None:
    """Each bus's price, and then that of each direction of reserve that is required.

    They are the last solution's, or None if it has no duals. `weights` are the plans' in the cost.
    Load enters each plan's balance, and the given flow of each line that is limited.
    """
    ties = [plan.ties() for plan in plans]
    if weights is not None:
        ties = [(handle, w * costs) for (handle, costs), w in zip(ties, weights, strict=True)]
    duals = link.duals([row for plan in plans for row in plan.lines.priced], ties)
    if duals is None:
        return None
    moved = plans[0].lines.moved if len(plans) == 1 else np.vstack([p.lines.moved for p in plans])
    return np.asarray((duals @ moved).round(_DECIMALS) + 0.0)
