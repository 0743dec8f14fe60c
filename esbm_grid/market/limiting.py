"""What stops a bank from offering more: a limit of its network, the devices' power, or comfort."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Ints, group_sum, in_step, inverse, positive_part
from ..causal.sharing import FleetBatteries
from ..model.bounds import bounds_of

_AT_FULL_POWER = 0.97  # of the batteries' power, above which energy is not what limits an event
_NEARLY_FULL = 0.5  # of a limit's headroom; the rest may be kept for the rows' drifts


def extreme_by_bus_mw(bank: FleetBatteries, direction: str) -> Floats:
    """Steps × buses: the power above the baseline with every battery at its most, from rest."""
    bounds = bounds_of(bank, bank.step_minutes, bank.steps or 1)
    power_mw = bounds.up if direction == "add" else -bounds.down
    shares = np.atleast_2d(bank.row_weights)
    fleet = bank.fleet
    by_row_mw = (in_step(shares, step) * now[bank.group] for step, now in enumerate(power_mw))
    return np.array([group_sum(fleet.bus_index, each, len(fleet.buses)) for each in by_row_mw])


def limited_by(
    bank: FleetBatteries, direction: str, starts: Ints, steps: int, held_mw: Floats
) -> list[str]:
    """For events of `steps` steps from each of `starts`: a limit's name, "power" or "comfort"."""
    limits = bank.limits
    assert limits is not None
    sides = limits.sides_at(bank.fleet.buses)
    extreme_mw = extreme_by_bus_mw(bank, direction)
    baseline_mw = bank.forecast.baseline_by_bus(bank.fleet) @ sides.T
    most_mw = (limits if bank.steps else limits.tightest()).most_by_side(len(extreme_mw))

    # A side is in the way if the devices could load it, and the batteries leave it nearly full.
    sign = 1 if direction == "add" else -1
    headroom_mw = positive_part(most_mw - baseline_mw)
    fullness = (extreme_mw @ sides.T + 1e-9) * inverse(headroom_mw)
    fullness *= (sign * sides > 0).any(axis=1)

    names = []
    for start, event_mw in zip(starts, held_mw, strict=True):
        window = np.minimum(start + np.arange(steps), len(extreme_mw) - 1)
        power_mw = np.abs(extreme_mw[window].sum(axis=1))
        weakest = window[power_mw.argmin()]
        if np.isnan(event_mw):
            names.append("")
        elif event_mw < _AT_FULL_POWER * power_mw.min():
            names.append("comfort")
        elif fullness[weakest].max(initial=0) >= _NEARLY_FULL:
            names.append(limits.lines[fullness[weakest].argmax() % len(limits.lines)])
        else:
            names.append("power")
    return names
