"""The direct method: the largest μ with Q(μ) = 0, without bisection.

The duals of a vertex that fails give a half-space which holds the whole fleet. μ is lowered
until the battery fits inside it, and the vertices are tested again. Large fleets are tested
through clusters that lie inside them, which proves the lower end of a bracket; the half-spaces,
priced on the real devices, prove the upper end.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..base import ceilings
from ..base.errors import SolveError, TimeLimitError
from ..base.lp import Deadline
from ..base.tolerances import ROUNDING
from ..model.stores import Stores
from .certify.clusters import inner_stores, refine, renumber
from .certify.family import Family
from .certify.support import Prices
from .problem3_mismatch import Problem3, merge_for_one_step

EXACT_ROWS = 48  # up to here, testing the rows themselves is as quick as clustering them
_LONG_HORIZON_STAND_IN = 9  # μ never rises with the horizon, so a shorter one bounds it above
_MARGIN = 0.4  # share of the allowed gap
_GUIDING = 0.8  # half-spaces that cost this share of the worst one's μ steer the refinement


@dataclass
class Bracket:
    """`lower` is certified, and no μ above `upper` can be. `tried` lists each μ tested."""

    lower: float
    upper: float = 1.0
    tried: list[float] = field(default_factory=list)


def direct_search(family: Family, gap: float, deadline: Deadline) -> Bracket:
    """Narrow the bracket to `gap` (to nothing for a small fleet), or until time runs out."""
    bracket = Bracket(family.proportional_mu())
    one_step = merge_for_one_step(family.stores, family.step_minutes)
    for sign in (1.0, -1.0):
        prices = Prices(np.array([sign]), np.zeros((1, one_step.lines)))
        bracket.upper = family.cut(one_step, prices, bracket.upper)
    if family.horizon == 1 and not one_step.lines:
        bracket.lower = bracket.upper
        bracket.tried.append(bracket.upper)
    else:
        with suppress(TimeLimitError):
            _narrow(
                family, one_step if family.horizon == 1 else family.stores, bracket, gap, deadline
            )
    bracket.upper = max(bracket.upper, bracket.lower)
    return bracket


def _narrow(
    family: Family, stores: Stores, bracket: Bracket, gap: float, deadline: Deadline
) -> None:
    provable = family.horizon <= ceilings.EXACT_HORIZON
    horizon = family.horizon if provable else _LONG_HORIZON_STAND_IN
    exact = len(stores) <= EXACT_ROWS or horizon == 1
    cluster = renumber(stores.zone)
    tested_mu = bracket.lower
    cuts: list[Prices] = []
    while True:
        inner = stores if exact else inner_stores(family, cluster)
        if len(inner) * horizon > ceilings.LP_CELLS:
            return
        problem = Problem3(inner, horizon, family.step_minutes)
        # Just inside the clusters' own limit, most vertices need no LP; the gap allows for that.
        margin = 0.0 if exact else _MARGIN * gap
        edge = bracket.upper
        for prices in cuts:
            edge = family.cut(inner, prices, edge)
        while (mu := edge - margin) > tested_mu + ROUNDING:
            bracket.tried.append(mu)
            if problem.worst(family.at(mu), deadline, first=True).q_mw == 0:
                tested_mu = mu
                break
            cuts.append(problem.tracker.prices())
            if (edge := family.cut(inner, cuts[-1], mu)) >= mu:
                raise SolveError(f"the LP's duals do not explain its mismatch at mu = {mu:.9f}")
            bracket.upper = edge if exact else family.cut(stores, cuts[-1], bracket.upper)
        if provable:
            bracket.lower = tested_mu
        if exact or bracket.upper - tested_mu <= max(gap, ROUNDING):
            return
        losses = np.array([bracket.upper - family.cut(inner, each, bracket.upper) for each in cuts])
        guides = [cuts[at] for at in np.flatnonzero(losses >= _GUIDING * losses.max(initial=0))]
        cluster = refine(family, cluster, guides, deadline)
        exact = cluster.max() + 1 in (len(inner), len(stores))
