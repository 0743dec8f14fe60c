"""Ways to instruct batteries that know only the present, for trials and benchmarks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Floats
from .states import BatteryStates, changing_sides

#: From the period's step and the batteries as they are, to one instruction a battery.
Policy = Callable[[int, BatteryStates], Floats]

_CHARGING_H = 2
_PEAK_H = 4
_EVENT_H = 1
_BETWEEN_EVENTS_H = 3


def at_the_bounds(steps: int, chance: float, seed: int) -> Policy:
    """At a bound, and changing sides with `chance` at each step."""
    sides = changing_sides(steps, chance, seed)
    return lambda step, states: states.bounds()[sides[step]]


def around_a_peak(peak_step: int, step_minutes: float) -> Policy:
    """As prices would have it: fill up before a peak, empty through it, and else go to rest."""

    def policy(step: int, states: BatteryStates) -> Floats:
        into_peak_h = (step - peak_step) * step_minutes / 60 + _PEAK_H / 2
        if -_CHARGING_H <= into_peak_h < _PEAK_H:
            return states.bounds()[into_peak_h < 0]
        return states.towards_rest()

    return policy


def held_events(step_minutes: float) -> Policy:
    """Every few hours, shed the most that can be held for an hour. In between, go to rest."""
    event_steps = max(round(60 * _EVENT_H / step_minutes), 1)
    cycle_steps = max(round(60 * _BETWEEN_EVENTS_H / step_minutes), 2)
    held_mw: list[Floats] = []

    def policy(step: int, states: BatteryStates) -> Floats:
        into_event = step % cycle_steps
        if into_event >= event_steps:
            return states.towards_rest()
        if not into_event:
            held_mw[:] = [states.most_held(event_steps)]
        return np.asarray(np.clip(-held_mw[0], *states.bounds()))

    return policy
