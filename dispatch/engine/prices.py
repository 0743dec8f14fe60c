"""Nodal prices: what one more MW of load at each bus would add to the cost of the present step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from esbm_grid.base.arrays import Floats

from .costs import tie_breakers
from .plan import Plan
from .solvers import Link

_DECIMALS = 5  # the solver's duals are no finer


def nodal_prices(link: Link, plans: Sequence[Plan], weights: Floats | None = None) -> Floats | None:
    """From the last solution, or None if it has no duals. `weights` are the plans' in the cost.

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
    return np.asarray(np.round(duals @ np.vstack([moved for _, moved in rows]), _DECIMALS) + 0.0)
