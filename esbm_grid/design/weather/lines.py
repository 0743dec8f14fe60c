"""Condition (c) of the manual under weather: the batteries share each line's headroom.

By the rule, a row draws share·W + drift·y_{t−1}, where W = U/A_t. So a battery's flow on a line is
linear in W and y_{t−1}, and is worst at a corner of their ranges.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, group_sum, positive_part
from ...model.headroom import Headroom, fair_fractions
from .groups import Groups

_FOR_DRIFT = 0.5  # share of a line's headroom that the drifts may take before the ramps
_ROUNDING = 1e-10  # of a battery's shares; drifts that cancel on a line leave so much


class LineSharing:
    """`headroom.zone` is in the order of `groups`."""

    def __init__(self, headroom: Headroom, groups: Groups) -> None:
        self._headroom = headroom.both_sides
        self._nets = headroom.nets
        self._sides = headroom.sides
        self._shape = (len(groups), headroom.zones)
        self._cell = np.arange(len(groups)).repeat(groups.sizes) * headroom.zones + headroom.zone
        self._left: Floats = np.zeros(len(self._sides))

    def _most_flow(self, by_row: Floats) -> tuple[Floats, Floats]:
        """Sides × batteries: the most flow if the rows draw `by_row`, or minus that."""

        def flow(values: Floats, sides: Floats) -> Floats:
            by_zone = group_sum(self._cell, values, self._shape[0] * self._shape[1])
            return np.asarray(sides @ by_zone.reshape(self._shape).T)

        if self._nets:
            net = flow(by_row, self._sides)
            net *= np.abs(net) > _ROUNDING * flow(np.abs(by_row), np.abs(self._sides))
            return positive_part(net), positive_part(-net)
        along = positive_part(self._sides)
        against = positive_part(-self._sides)
        adding = positive_part(by_row)
        cutting = positive_part(-by_row)
        if_drawn = flow(adding, along) + flow(cutting, against)
        if_reversed = flow(cutting, along) + flow(adding, against)
        return if_drawn, if_reversed

    def drift_fractions(self, step: int, drift: Floats, depth: Floats, top: Floats) -> Floats:
        """The part of each battery's drift that the lines can carry. It is booked for `step`."""
        at_top, at_depth = self._most_flow(drift)
        loading = np.maximum(at_top * top, at_depth * depth)
        fractions = _fractions(loading, _FOR_DRIFT * self._headroom[step])
        self._left = self._headroom[step] - loading @ fractions
        return fractions

    def ramps_within(self, share: Floats, fall: Floats, rise: Floats) -> tuple[Floats, Floats]:
        """The ramps, cut until they fit beside the drifts that were booked last."""
        rising, falling = self._most_flow(share)
        fractions = _fractions(np.hstack([falling * fall, rising * rise]), self._left)
        return fall * fractions[: len(fall)], rise * fractions[len(fall) :]


def _fractions(loading: Floats, headroom: Floats) -> Floats:
    whole = np.ones((1, loading.shape[1]))
    if (loading.sum(axis=1) <= headroom).all():
        return np.asarray(whole[0])
    return np.asarray(fair_fractions(whole, loading, headroom[None])[0])
