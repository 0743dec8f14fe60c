"""The state of some batteries as instructions arrive, and what may be asked of them next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Ints, in_step
from ..base.errors import InstructionError
from ..base.tolerances import INSTRUCTION_SLACK
from .bounds import bounds_of
from .weather_battery import AnyBattery, initial_of, period_of


class BatteryStates:
    """Starts from the batteries' own states. Batteries that follow the weather end with it."""

    def __init__(self, batteries: Sequence[AnyBattery], step_minutes: float) -> None:
        self._period = period_of(batteries)
        self.limits = bounds_of(batteries, step_minutes, self._period or 1)
        self.state: Floats = initial_of(batteries)
        self.steps_done = 0

    def _require_more_steps(self) -> None:
        if self.steps_done == self._period:
            raise InstructionError(
                f"the bank's weather ended after {self._period} steps. Build the next period's "
                "bank with causal_bank(..., weather=..., start=controller)."
            )

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most power in the next step."""
        self._require_more_steps()
        return self.limits.power_range(self.steps_done, self.state)

    def towards_rest(self) -> Floats:
        """The admissible power that leaves the states nearest to zero."""
        now = self.limits.at(self.steps_done)
        return np.asarray(np.clip(-now.gamma * self.state / now.delta, *self.bounds()))

    def most_held(self, steps: int) -> Floats:
        """The most that each battery can shed through the next `steps`, or all that are left."""
        last = min(self.steps_done + steps, self._period or self.steps_done + steps)
        most_mw = np.full(len(self.state), np.inf)
        kept_mwh = self.state
        spent_h = np.zeros(len(self.state))
        for step in range(self.steps_done, last):
            now = self.limits.at(step)
            kept_mwh = now.gamma * kept_mwh
            spent_h = now.gamma * spent_h + now.delta
            felt_h = spent_h if now.quick is None else spent_h + now.quick
            most_mw = np.minimum(most_mw, np.minimum(now.down, (kept_mwh - now.low) / felt_h))
        return np.asarray(np.maximum(most_mw, 0))

    def shaped(self, u_mw: ArrayLike) -> Floats:
        """One finite number a battery."""
        try:
            power = np.atleast_1d(np.asarray(u_mw, dtype=float))
        except (TypeError, ValueError):
            raise InstructionError("an instruction must hold numbers only.") from None
        if power.shape != self.state.shape:
            raise InstructionError(
                f"give one instruction for each of the {len(self.state)} batteries, "
                f"not an array of shape {power.shape}."
            )
        if not np.isfinite(power).all():
            raise InstructionError("an instruction holds NaN or infinity; give finite numbers.")
        return power

    def admitted(self, u_mw: ArrayLike) -> Floats:
        """The instruction, less a solver's rounding. One that lies further out is refused."""
        power = self.shaped(u_mw)
        least, most = self.bounds()
        inside = (power >= least - INSTRUCTION_SLACK) & (power <= most + INSTRUCTION_SLACK)
        if not inside.all():
            k = int(inside.argmin())
            raise InstructionError(
                f"battery {k} was asked for {power[k]:.9g} MW, but from its state of "
                f"{self.state[k]:.6g} MWh it can give {least[k]:.9g} to {most[k]:.9g} MW."
            )
        return np.asarray(np.clip(power, least, most))

    def advance(self, power: Floats) -> None:
        self._require_more_steps()
        gamma = in_step(self.limits.gamma, self.steps_done)
        delta = in_step(self.limits.delta, self.steps_done)
        self.state = gamma * self.state + delta * power
        self.steps_done += 1


def changing_sides(steps: int, chance: float, seed: int) -> Ints:
    """0 for the lower bound and 1 for the upper, changing with `chance` at each step."""
    rng = np.random.default_rng(seed)
    first_side = rng.integers(2)
    changes = rng.random(steps) < chance
    return np.asarray((first_side + np.cumsum(changes)) % 2)


def bang_bang(
    batteries: Sequence[AnyBattery], step_minutes: float, steps: int, chance: float, seed: int
) -> Floats:
    """Steps × batteries of instructions at a bound, changing sides with `chance` at each step."""
    sides = changing_sides(steps, chance, seed)
    states = BatteryStates(batteries, step_minutes)
    instructions = np.empty((steps, len(batteries)))
    for step, side in enumerate(sides):
        instructions[step] = states.bounds()[side]
        states.advance(instructions[step])
    return instructions
