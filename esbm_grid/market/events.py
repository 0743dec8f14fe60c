"""Events in which a bank sheds or adds one power and holds it: before, during and after."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Bools, Floats, Ints, inverse, positive_part, quotient
from ..base.errors import require_choice
from ..causal.sharing import FleetBatteries
from ..model.bounds import StoreBounds, bounds_of
from ..model.programme import level_programme, solved

DIRECTIONS = ("shed", "add")
_DAY_MINUTES = 1440  # to prepare in and to recover in, where the bank has no end
_RESTED = 0.02  # share of an event's energy that may be left when its rebound counts as over
_AT_REST_MWH = 1e-12
_HALVINGS = 44  # which bring a bisection down to rounding
_LEAST_GAMMA = 1e-100  # keeps a division finite for a battery that keeps nothing


@dataclass(frozen=True, eq=False)
class Events:
    """For each event: the power held, the states before and after, and steps × batteries of U."""

    held_mw: Floats
    before: Floats
    after: Floats
    power_mw: Floats


class Holding:
    """Events on one bank in one direction. To add is to shed with the batteries mirrored."""

    def __init__(self, bank: FleetBatteries, direction: str, longest_h: float) -> None:
        require_choice("direction", direction, DIRECTIONS)
        self.step_h = bank.step_minutes / 60
        self.sign = -1 if direction == "add" else 1
        self.day = math.ceil(_DAY_MINUTES / bank.step_minutes)
        steps = bank.steps or 2 * self.day + self.steps_of(longest_h)
        bounds = bounds_of(bank, bank.step_minutes, steps)
        self.bounds = bounds if self.sign > 0 else bounds.mirrored()

        # The most that can be stored before each step.
        self.fullest = np.zeros((steps + 1, len(bank)))
        for step in range(steps):
            now = self.bounds[step]
            _, most = self.bounds.power_range(step, self.fullest[step])
            self.fullest[step + 1] = now.gamma * self.fullest[step] + now.delta * most

    @property
    def profile(self) -> StoreBounds:
        """`bounds`, by their name in earlier releases."""
        return self.bounds

    def steps_of(self, hours: float) -> int:
        return whole_steps(hours, self.step_h)

    def events(self, starts: Ints, steps: int, prepared: bool, exact: bool) -> Events:
        """The most that can be held from each of `starts`."""
        windows = self.bounds[starts[:, None] + np.arange(steps)]
        most_stored = self.fullest[starts] if prepared else np.zeros_like(self.fullest[starts])
        if exact and most_stored.shape[1] > 1:
            return _shared_by_lp(windows, most_stored)
        return _in_constant_parts(windows, most_stored)

    def recovery(self, firsts: Ints, state: Floats) -> tuple[list[Floats], Bools]:
        """Each step's powers on the fastest way back to rest, and where the period cuts it off."""
        last = len(self.bounds) - 1
        owed_mwh = np.abs(state).sum(axis=1)
        powers: list[Floats] = []
        for later in range(self.day):
            in_period = (firsts + later <= last)[:, None]
            if not (np.abs(state) * in_period > _AT_REST_MWH).any():
                break
            steps = np.minimum(firsts + later, last)
            now = self.bounds[steps]
            to_rest_mw = -now.gamma * state / now.delta
            power = np.clip(to_rest_mw, *self.bounds.power_range(steps, state)) * in_period
            state = np.where(in_period, now.gamma * state + now.delta * power, state)
            powers.append(power)
        period_ended = firsts + len(powers) > last
        still_owing = np.abs(state).sum(axis=1) > _RESTED * owed_mwh
        return powers, period_ended & still_owing

    def preparation(self, start: int, goal: Floats) -> Floats:
        """The powers that store `goal` by step `start`, beginning as late as they can."""
        before = self.bounds[:start]
        states = np.zeros((start + 1, len(goal)))
        states[start] = goal
        for step in reversed(range(start)):
            now = before[step]
            up = now.up
            if now.quick is not None:
                unused = positive_part(now.high - states[step + 1])
                up = np.minimum(up, quotient(unused, inverse(now.quick)))
            needed = (states[step + 1] - now.delta * up) / (now.gamma + _LEAST_GAMMA)
            states[step] = np.clip(needed, 0, self.fullest[step])
        return np.asarray((states[1:] - before.gamma * states[:-1]) / before.delta)


def whole_steps(hours: float, step_h: float) -> int:
    """The steps that cover `hours`."""
    return math.ceil(round(hours / step_h, 6))


def _in_constant_parts(windows: StoreBounds, most_stored: Floats) -> Events:
    """Each battery holds its own most. For one battery, that is the most there is.

    Arrays are events × steps × batteries. Shedding P from X_0 leaves X_t = kept·X_0 − spent·P.
    """
    kept = np.cumprod(windows.gamma, axis=1)
    spent = windows.delta.copy()
    for step in range(1, spent.shape[1]):
        spent[:, step] += windows.gamma[:, step] * spent[:, step - 1]
    per_kept = 1 / (kept + _LEAST_GAMMA)

    def starting_states(power: Floats) -> tuple[Floats, Floats]:
        """The least and the most X_0 from which `power` can be held."""
        used = power[:, None] * spent
        felt = used if windows.quick is None else used + power[:, None] * windows.quick
        least = ((windows.low + felt) * per_kept).max(axis=1)
        most = ((windows.high + used) * per_kept).min(axis=1)
        return least, np.minimum(most, most_stored)

    # Bisection, which tries the power limit itself first.
    possible = np.zeros(most_stored.shape)
    impossible = windows.down.min(axis=1)
    for halving in range(_HALVINGS):
        trial = (possible + impossible) / 2 if halving else impossible
        least, most = starting_states(trial)
        works = least <= most
        possible = np.where(works, trial, possible)
        impossible = np.where(works, impossible, trial)

    before = np.clip(starting_states(possible)[0], 0, most_stored)
    after = kept[:, -1] * before - possible * spent[:, -1]
    power_mw = np.broadcast_to(-possible[:, None], spent.shape)
    return Events(possible.sum(axis=1), before, after, power_mw)


def _shared_by_lp(windows: StoreBounds, most_stored: Floats) -> Events:
    """Batteries may relieve each other, so that only their sum is held."""
    events, steps, size = windows.up.shape
    found = Events(
        held_mw=np.empty(events),
        before=np.empty((events, size)),
        after=np.empty((events, size)),
        power_mw=np.empty((events, steps, size)),
    )
    at_the_level = (np.zeros(steps), np.zeros(steps))
    for event in range(events):
        start = (np.zeros(size), most_stored[event])
        highs = level_programme(windows[event], start, at_the_level, 1.0)
        level, found.power_mw[event], states = solved(highs, windows[event])
        found.held_mw[event] = max(-level, 0.0)
        found.before[event] = states[0]
        found.after[event] = states[-1]
    return found
