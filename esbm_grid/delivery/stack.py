"""The priority stack: which of the free devices to run, for a total power and within lines."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Bools, Floats, Ints, group_sum
from ..base.tolerances import FLOW_SLACK_MW

_TRIED = 8  # devices around the stack's edge whose every combination is tried
_COMBINATIONS = (np.arange(2**_TRIED)[:, None] >> np.arange(_TRIED) & 1).astype(bool)


def stacked(on: Bools, order: Ints, power_mw: Floats, target_mw: float, exact: bool) -> Bools:
    """`on`, with the devices of `order` run in that order while that nears `target_mw`.

    With `exact`, those at the edge are picked to fit, which small fleets need at a step's end.
    """
    on = on.copy()
    on[order] = False

    # The edge is where running one more device would pass the target by more than half its power.
    each_mw = power_mw[order]
    missing_mw = target_mw - power_mw @ on
    edge = int(np.searchsorted(np.cumsum(each_mw) - each_mw / 2, missing_mw))
    if not exact:
        on[order[:edge]] = True
        return on

    first = max(min(edge - _TRIED // 2, len(order) - _TRIED), 0)
    on[order[:first]] = True
    near = order[first : first + _TRIED]
    choices = _COMBINATIONS[: 2 ** len(near), : len(near)]
    error_mw = np.abs(choices @ power_mw[near] + power_mw @ on - target_mw)
    on[near] = choices[error_mw.argmin()]
    return on


def stacked_within(
    on: Bools,
    order: Ints,
    power_mw: Floats,
    target_mw: float,
    exact: bool,
    bus: Ints,
    sides: Floats,
    most_mw: Floats,
) -> Bools:
    """`stacked`, keeping sides·(power by bus) ≤ most_mw as far as the free devices can.

    The worst line is relieved by the devices that mind least. All that could load it again are
    then left as they are, and the rest make up the total.
    """
    for _ in range(len(sides) + 1):
        on = stacked(on, order, power_mw, target_mw, exact)
        pinned = _relieve(on, order, power_mw, bus, sides, most_mw)
        if not pinned.any():
            break
        order = order[~pinned]
    return on


def _relieve(
    on: Bools, order: Ints, power_mw: Floats, bus: Ints, sides: Floats, most_mw: Floats
) -> Bools:
    """Switch devices of `order`, in place, line by line. Returns which of them load those lines."""
    edge = np.count_nonzero(on[order]) - 0.5  # of the stack, where devices mind least
    pinned = np.zeros(len(order), dtype=bool)
    untreated = np.ones(len(sides), dtype=bool)
    while True:
        flows_mw = sides @ group_sum(bus, power_mw * on, sides.shape[1])
        excess_mw = np.where(untreated, flows_mw - most_mw, 0.0)
        if excess_mw.max(initial=0) <= FLOW_SLACK_MW:
            return pinned
        side = int(excess_mw.argmax())
        effect_mw = sides[side, bus[order]] * power_mw[order]
        relief_mw = np.where(on[order], effect_mw, -effect_mw)

        helpful = np.flatnonzero(relief_mw > 0)
        nearest_first = helpful[np.argsort(np.abs(helpful - edge), kind="stable")]
        enough = np.searchsorted(np.cumsum(relief_mw[nearest_first]), excess_mw[side]) + 1
        on[order[nearest_first[:enough]]] ^= True

        untreated[side] = False
        pinned |= effect_mw != 0
