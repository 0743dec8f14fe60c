"""From the rows' bounds to batteries that follow the weather, with each row's part in them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints, chunks
from ..model.bounds import StoreBounds
from ..model.headroom import Headroom
from .groups import GroupedRows, Groups
from .weather_constants import FITTED, DesignConstants
from .weather_groups import grouped
from .weather_sizing import LevelLimits, RowShares, size_levels
from .weather_targets import level_targets

_LEAST_RATING = 1e-30  # so that rows with nothing to offer still have a mean δ
_REORDERED_STEPS = 16  # at once, which bounds the copy that reordering needs


@dataclass(frozen=True, eq=False)
class WeatherDesign:
    """Row i draws (share_t·X_t − carry_t·X_{t−1})/δ of battery `group[i]`, in MW."""

    batteries: StoreBounds
    group: Ints
    share: Floats
    carry: Floats


def weather_design(
    bounds: StoreBounds,
    headroom: Headroom,
    count: int,
    step_h: float,
    constants: DesignConstants = FITTED,
) -> WeatherDesign:
    """At most `count` batteries within the rows' `bounds`, whose arrays are used up in the work."""
    row_delta = bounds.delta[0]
    # Each row's size in MW, which rounding errors are relative to.
    widest_power = (bounds.down + bounds.up).max(axis=0)
    rating = widest_power - bounds.low.min(axis=0) / row_delta + _LEAST_RATING

    quick = None if bounds.quick is None else bounds.quick[0] / row_delta
    bounds = _in_units_of_power(bounds)
    coasting = replace(bounds, low=bounds.low.copy(), high=bounds.high.copy())
    coasting.make_viable(power_share=0)
    # A row with a quick part can hardly retreat by power, as its air would feel that.
    bounds.make_viable(constants.retreat_share * (1.0 if quick is None else quick == 0))

    group = grouped(bounds, count, step_h, headroom)
    groups = Groups(np.bincount(group))
    order = np.argsort(group, kind="stable")
    if len(groups) > 1:
        _reorder(order, bounds.down, bounds.up, bounds.low, bounds.high)
        _reorder(order, coasting.low, coasting.high)
    distinct_steps = bounds.gamma if bounds.gamma.strides[0] else bounds.gamma[:1]
    gamma = np.broadcast_to(distinct_steps[:, order], bounds.up.shape)
    bounds = replace(bounds, gamma=gamma, quick=None)
    coasting = replace(coasting, gamma=gamma, quick=None)
    quick = None if quick is None else quick[order]
    lines = replace(headroom, zone=headroom.zone[order]) if headroom.lines else None
    rows = GroupedRows(groups, bounds, coasting, lines, quick)

    targets = level_targets(rows, step_h, constants)
    shares = _in_the_memory_of(bounds)
    levels = size_levels(rows, targets, rating[order], constants, out=shares)

    mean_delta = groups.sum(row_delta[order] * rating[order]) / groups.sum(rating[order])
    batteries = _as_batteries(levels, groups.sum(shares.carry), mean_delta)
    if quick is not None:
        quick_h = np.broadcast_to(rows.battery_quick * mean_delta, batteries.up.shape)
        batteries = replace(batteries, quick=quick_h)
        batteries.make_viable()  # condition (d), with the quick part
    if len(groups) > 1:
        _reorder(np.argsort(order), shares.share, shares.carry)
    return WeatherDesign(batteries, group, shares.share, shares.carry)


def _in_units_of_power(bounds: StoreBounds) -> StoreBounds:
    """The same stores with their states divided, in place, by δ_i, which makes δ = 1."""
    np.divide(bounds.low, bounds.delta, out=bounds.low)
    np.divide(bounds.high, bounds.delta, out=bounds.high)
    gamma = bounds.gamma
    if bounds.delta.strides[0]:  # the COP changes, and with it the power that a state stands for
        gamma = gamma * np.vstack([bounds.delta[:1], bounds.delta[:-1]]) / bounds.delta
    quick = (
        None
        if bounds.quick is None
        else np.broadcast_to(bounds.quick[0] / bounds.delta[0], gamma.shape)
    )
    return replace(bounds, gamma=gamma, delta=np.ones((len(bounds), 1)), quick=quick)


def _in_the_memory_of(bounds: StoreBounds) -> RowShares:
    """Space for the shares. They overwrite the power bounds, which saves two of nine tables."""
    return RowShares(share=bounds.down, carry=bounds.up)


def _reorder(order: Ints, *tables: Floats) -> None:
    for table in tables:
        for steps in chunks(len(table), _REORDERED_STEPS):
            table[steps] = table[steps].take(order, axis=1)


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
