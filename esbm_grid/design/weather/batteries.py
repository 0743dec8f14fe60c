"""From the rows' bounds to batteries that follow the weather, with each row's part in them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Floats, Ints
from ...model.bounds import StoreBounds
from ...model.headroom import Headroom
from .constants import FITTED, DesignConstants
from .grouping import grouped
from .groups import GroupedRows, Groups
from .rows import AnyBounds, ViableRows, in_order, reorder, viable_rows
from .sizing import LevelLimits, RowShares, size_levels
from .targets import level_targets


@dataclass(frozen=True, eq=False)
class WeatherDesign:
    """Row i draws (share_t·X_t − carry_t·X_{t−1})/δ of battery `group[i]`, in MW."""

    batteries: StoreBounds
    group: Ints
    share: Floats
    carry: Floats


def weather_design(
    bounds: StoreBounds | ViableRows,
    headroom: Headroom,
    count: int,
    step_h: float,
    constants: DesignConstants = FITTED,
    group: Ints | None = None,
) -> WeatherDesign:
    """At most `count` batteries within the rows' `bounds`, whose arrays are used up in the work."""
    viable = bounds
    if isinstance(viable, StoreBounds):
        viable = viable_rows(viable, constants.retreat_share)

    # Sort the rows by the battery that they serve.
    if group is None:
        group = grouped(viable.bounds, count, step_h, headroom)
    groups = Groups(np.bincount(group))
    order = np.argsort(group, kind="stable")
    in_groups = in_order(viable.bounds, order) if len(groups) > 1 else viable.bounds
    rows = GroupedRows(
        groups,
        in_groups,
        headroom=headroom.of_stores(order) if headroom.lines else None,
        quick=None if in_groups.quick is None else in_groups.quick[0],
    )
    rating = viable.rating[order]

    targets = level_targets(rows, step_h, constants)
    shares = _in_the_memory_of(in_groups)
    levels = size_levels(rows, targets, rating, constants, out=shares)

    mean_delta = groups.sum(viable.delta[order] * rating) / groups.sum(rating)
    batteries = _as_batteries(levels, groups.sum(shares.carry), mean_delta)
    if rows.quick is not None:
        quick_h = np.broadcast_to(rows.battery_quick * mean_delta, batteries.up.shape)
        batteries = replace(batteries, quick=quick_h)
        batteries.make_viable()  # condition (d), with the quick part
    if len(groups) > 1:
        reorder(np.argsort(order), shares.share, shares.carry)
    return WeatherDesign(batteries, group, shares.share, shares.carry)


def _in_the_memory_of(bounds: AnyBounds) -> RowShares:
    """Space for the shares. They overwrite the bounds on states, so they take no more memory."""
    return RowShares(share=bounds.high, carry=bounds.low)


def _as_batteries(levels: LevelLimits, gamma: Floats, delta: Floats) -> StoreBounds:
    """X_t = δ·A_t·y_t, and γ_t = B_t/A_{t−1}."""
    return StoreBounds(
        up=levels.total * levels.rise,
        down=levels.total * levels.fall,
        low=-delta * levels.total * levels.depth + 0.0,  # adding 0.0 turns −0.0 into 0.0
        high=delta * levels.total * levels.top,
        gamma=np.minimum(gamma, 1.0),
        delta=np.broadcast_to(delta, levels.total.shape),
    )
