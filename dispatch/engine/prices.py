"""Nodal prices: the marginal cost of load at each bus in the present step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from esbm_grid.base.arrays import Floats

from .costs import tie_breakers
from .plan import Plan
from .solvers import Link

_DECIMALS = 5  # the solver's duals are no finer


def nodal_prices(link: Link, plans: Sequence[Plan], weights: Floats | None = None) -> Floats | None:
    """Each bus's price, and then that of each direction of reserve that is required.

    They are the last solution's, or None if it has no duals. `weights` are the plans' in the cost.
    Load enters each plan's balance, and the given flow of each line that is limited.
    """
    rows = [plan.present_rows() for plan in plans]
    ties = []
    for plan, weight in zip(plans, [1.0] if weights is None else weights, strict=True):
        if plan.ties is None:
            variables, costs = tie_breakers(plan.block, plan.system)
            plan.ties = (link.handle(variables), costs)
        ties.append((plan.ties[0], weight * plan.ties[1]))
    duals = link.duals([row for constraints, _ in rows for row in constraints], ties)
    if duals is None:
        return None
    moved = rows[0][1] if len(rows) == 1 else np.vstack([each for _, each in rows])
    return np.asarray((duals @ moved).round(_DECIMALS) + 0.0)
