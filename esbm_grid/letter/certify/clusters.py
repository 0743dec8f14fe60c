"""A few large stores that lie inside a fleet of many, refined where that matters.

The members of a cluster take fixed shares w of its power. Over T steps from rest, member i then
holds x_i = w_i·(δ_i/δ)·(X_t + (γ_i − γ)·Σ_k γ_i^k·X_{t−1−k}), which bounds the cluster's energy.
Whatever the clusters can deliver, the fleet can.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats, Ints, group_min, group_sum
from ...base.lp import Deadline
from ...base.tolerances import ROUNDING
from ...model.eq1_thermal import step_coefficients
from ...model.stores import Stores
from .family import Family
from .support import Prices, store_support


def inner_stores(family: Family, cluster: Ints) -> Stores:
    """One store for each cluster. Clusters are numbered from 0 and never span zones."""
    stores = family.stores
    size = int(cluster.max()) + 1
    step_h = family.step_minutes / 60
    share = family.shares / group_sum(cluster, family.shares, size)[cluster]
    rate = group_sum(cluster, share * stores.rate, size)
    gamma, delta = step_coefficients(rate[cluster], step_h)
    own_gamma, own_delta = step_coefficients(stores.rate, step_h)
    memory = step_coefficients(stores.rate, step_h * (family.horizon - 1))[1] / own_delta
    swell = own_delta / delta * (1 + np.abs(own_gamma - gamma) * memory)
    zone = np.zeros(size, dtype=np.intp)
    zone[cluster] = stores.zone
    return replace(
        stores,
        rate=rate,
        energy=group_min(cluster, stores.energy / (share * swell), size),
        up=group_min(cluster, stores.up / share, size),
        down=group_min(cluster, stores.down / share, size),
        zone=zone,
    )


def renumber(labels: Ints) -> Ints:
    """The same grouping, numbered from 0 without gaps."""
    return np.asarray(np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def refine(family: Family, cluster: Ints, prices: Sequence[Prices], deadline: Deadline) -> Ints:
    """About twice as many clusters, cutting those that lose the most at `prices`."""
    stores = family.stores
    step_h = family.step_minutes / 60

    def earnings(of: Stores) -> Floats:
        deadline.left()
        return sum((store_support(of, each, step_h) for each in prices), np.zeros(len(of)))

    own = earnings(stores)
    traits = [np.log(v / family.shares) for v in (stores.energy, stores.up, stores.down)]
    traits.append(stores.rate * step_h * family.horizon)
    goal = 2 * (int(cluster.max()) + 1)
    while (size := int(cluster.max()) + 1) < min(goal, len(stores)):
        whole = earnings(inner_stores(family, cluster))
        loss = group_sum(cluster, own, size) - whole
        sides = []
        merits = []
        for trait in traits:
            low = group_min(cluster, trait, size)
            high = -group_min(cluster, -trait, size)
            side = trait > ((low + high) / 2)[cluster]
            halves = renumber(2 * cluster + side)
            parent = np.zeros(int(halves.max()) + 1, dtype=np.intp)
            parent[halves] = cluster
            gain = group_sum(parent, earnings(inner_stores(family, halves)), size) - whole
            # A loss often needs several cuts before it shrinks, so width counts as well as gain.
            merit = gain + (high - low) * (0.1 * np.maximum(loss, 0) + ROUNDING)
            sides.append(side)
            merits.append(np.where(high - low > ROUNDING, merit, -np.inf))
        best = np.argmax(merits, axis=0)
        divisible = np.flatnonzero(np.isfinite(np.max(merits, axis=0)))
        if not len(divisible):
            break
        chosen = divisible[np.argsort(-loss[divisible])[: max(size // 4, 1)]]
        side = np.choose(best[cluster], sides) & np.isin(cluster, chosen)
        cluster = renumber(2 * cluster + side)
    return cluster
