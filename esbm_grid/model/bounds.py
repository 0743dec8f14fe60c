"""The one form in which any store, a battery or a row of devices, has its bounds over time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError
from .battery import Battery, Certificate
from .weather_battery import COLUMNS, AnyBattery, WeatherBattery, period_of

if TYPE_CHECKING:
    from .timeline import Timeline

_LEAST_GAMMA = 1e-30  # a store that keeps nothing may have been in any state the step before


@dataclass(frozen=True, eq=False)
class StoreBounds:
    """Steps × stores: −down ≤ U ≤ up, low ≤ X ≤ high, and X_t = gamma·X_{t−1} + delta·U_t.

    Powers are in MW and states in MWh. Constant conditions are one step, which repeats.
    """

    up: Floats
    down: Floats
    low: Floats
    high: Floats
    gamma: Floats
    delta: Floats

    def __len__(self) -> int:
        return len(self.up)

    def __getitem__(self, index: Any) -> StoreBounds:
        return StoreBounds(*[values[index] for values in self.by_name().values()])

    def by_name(self) -> dict[str, Floats]:
        """The six arrays, in the order above."""
        return vars(self)

    def at(self, step: int) -> StoreBounds:
        """The bounds of one step, with one value a store."""
        return self[step if len(self) > 1 else 0]

    def over(self, steps: int) -> StoreBounds:
        """The first `steps` steps. Repeating a constant step takes no memory."""
        shape = (steps, self.up.shape[1])
        first = self[:steps].by_name()
        return StoreBounds(*[np.broadcast_to(values, shape) for values in first.values()])

    def mirrored(self) -> StoreBounds:
        """The same stores with the signs of power and state reversed."""
        return StoreBounds(self.down, self.up, -self.high, -self.low, self.gamma, self.delta)

    def power_range(self, step: int, state: Floats) -> tuple[Floats, Floats]:
        """The least and the most power in `step`, from the states before it."""
        row = step if len(self) > 1 else 0
        up = self.up[row]
        down = self.down[row]
        decayed = self.gamma[row] * state
        to_empty = (self.low[row] - decayed) / self.delta[row]
        to_fill = (self.high[row] - decayed) / self.delta[row]
        least = np.maximum(-down, to_empty)
        most = np.minimum(up, to_fill)
        # Rounding can leave a state just outside its bounds. The power limits hold all the same.
        return np.minimum(least, up), np.maximum(most, -down)

    bounds = power_range  # its name in earlier releases

    def make_viable(self, power_share: float = 1.0) -> None:
        """Narrow the states, in place, to those from which every later bound can be kept.

        A store may use `power_share` of its power for that. With none, decay alone must do it.
        """
        for step in range(len(self) - 1, 0, -1):
            lowest = self.low[step]
            highest = self.high[step]
            if power_share:
                hours = power_share * self.delta[step]
                lowest = lowest - hours * self.up[step]
                highest = highest + hours * self.down[step]
            kept = np.maximum(self.gamma[step], _LEAST_GAMMA)
            np.maximum(self.low[step - 1], lowest / kept, out=self.low[step - 1])
            np.minimum(self.high[step - 1], highest / kept, out=self.high[step - 1])


def bounds_of(
    batteries: Iterable[AnyBattery], step_minutes: float, steps: int, first: int = 0
) -> StoreBounds:
    """The batteries over `steps` steps from `first`. Constant ones take no memory."""
    units = list(batteries)
    distinct_steps = steps if period_of(units) else 1
    table = np.empty((len(COLUMNS), distinct_steps, len(units)))
    for at, unit in enumerate(units):
        unit.certificate.require_step(step_minutes)
        table[:, :, at] = _columns(unit, step_minutes, steps, first)
    return StoreBounds(*table).over(steps)


def _columns(unit: AnyBattery, step_minutes: float, steps: int, first: int) -> Floats:
    """A battery's `COLUMNS` as rows, with one value a step, or a single one if it is constant."""
    if isinstance(unit, Battery):
        powers = (unit.n_plus_mw, unit.n_minus_mw)
        states = (-unit.capacity_mwh, unit.capacity_mwh)
        return np.array([*powers, *states, *unit.coefficients(step_minutes)])[:, None]
    if not 0 <= first <= unit.steps - steps:
        raise InputError(
            f"the battery's weather covers steps 0 to {unit.steps - 1}, and {first} to "
            f"{first + steps - 1} are needed. Build it with weather for the whole period."
        )
    return np.array([getattr(unit, name)[first : first + steps] for name in COLUMNS])


def batteries_of(
    profile: StoreBounds, certificate: Certificate, timeline: Timeline | None = None
) -> tuple[WeatherBattery, ...]:
    """One battery for each store."""
    columns = dict(zip(COLUMNS, profile.by_name().values(), strict=True))
    batteries = []
    for store in range(profile.up.shape[1]):
        own = {name: values[:, store].copy() for name, values in columns.items()}
        batteries.append(WeatherBattery(**own, certificate=certificate, timeline=timeline))
    return tuple(batteries)
