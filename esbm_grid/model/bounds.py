"""The one form in which any store, a battery or a row of devices, has its bounds over time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Floats, Ints, columns_of, inverse, is_repeated, quotient
from ..base.errors import InputError
from ..base.renamed import earlier_keywords
from .battery import Battery, Certificate
from .weather_battery import COLUMNS, AnyBattery, WeatherBattery, period_of

if TYPE_CHECKING:
    from .timeline import Timeline

_WITH_QUICK = (*COLUMNS, "quick_h")
_LEAST_GAMMA = 1e-30  # which a state may be divided by


@dataclass(frozen=True, eq=False)
class StoreBounds:
    """Steps × stores: −down ≤ U ≤ up, low ≤ X ≤ high, and X_t = gamma·X_{t−1} + delta·U_t.

    Powers are in MW and states in MWh. Constant conditions are one step, which repeats. With
    `quick` hours, X + quick·U must lie between `low` and `high` too.
    """

    up: Floats
    down: Floats
    low: Floats
    high: Floats
    gamma: Floats
    delta: Floats
    quick: Floats | None = None

    def __len__(self) -> int:
        return len(self.up)

    def __getitem__(self, index: Any) -> StoreBounds:
        return StoreBounds(*[values[index] for values in self.by_name().values()])

    @property
    def cop_varies(self) -> bool:
        """For rows: whether a MW stores more in some steps than in others."""
        return not is_repeated(self.delta)

    def by_name(self) -> dict[str, Floats]:
        """The arrays that there are, in the order above."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def at(self, step: int) -> StoreBounds:
        """The bounds of one step, with one value a store."""
        return self[step if len(self) > 1 else 0]

    def of_stores(self, stores: slice | Ints) -> StoreBounds:
        """The bounds of some of the stores."""
        return StoreBounds(*[columns_of(values, stores) for values in self.by_name().values()])

    def over(self, steps: int) -> StoreBounds:
        """The first `steps` steps. Repeating a constant step takes no memory."""
        shape = (steps, self.up.shape[1])
        first = self[:steps].by_name()
        return StoreBounds(*[np.broadcast_to(values, shape) for values in first.values()])

    def mirrored(self) -> StoreBounds:
        """The same stores with the signs of power and state reversed."""
        return replace(self, up=self.down, down=self.up, low=-self.high, high=-self.low)

    def power_range(self, step: int | Ints, state: Floats) -> tuple[Floats, Floats]:
        """The least and the most power in `step`, from the states before it."""
        row = step if len(self) > 1 else 0
        up = self.up[row]
        down = self.down[row]
        decayed = self.gamma[row] * state
        to_empty = (self.low[row] - decayed) / self.delta[row]
        to_fill = (self.high[row] - decayed) / self.delta[row]
        if self.quick is not None:  # the quick part limits a move towards a bound, and not from it
            slowed = self.delta[row] / (self.delta[row] + self.quick[row])
            to_empty = np.maximum(to_empty, slowed * to_empty)
            to_fill = np.minimum(to_fill, slowed * to_fill)
        least = np.maximum(-down, to_empty)
        most = np.minimum(up, to_fill)
        # Rounding can leave a state just outside its bounds. The power limits hold all the same.
        return np.minimum(least, up), np.maximum(most, -down)

    bounds = power_range  # its name in earlier releases

    def make_viable(self, power_share: Floats | float = 1.0) -> None:
        """Narrow the states, in place, to those from which every later bound can be kept.

        A store may use `power_share` of its power for that. With none, decay alone must do it.
        """
        uses_power = np.any(power_share)
        for step in range(len(self) - 1, 0, -1):
            lowest = self.low[step]
            highest = self.high[step]
            if uses_power:
                hours = power_share * self.delta[step]
                up = self.up[step]
                down = self.down[step]
                if self.quick is not None:  # more power would pass the opposite bound
                    swing = quotient(highest - lowest, inverse(self.quick[step]))
                    up = np.minimum(up, swing)
                    down = np.minimum(down, swing)
                lowest = lowest - hours * up
                highest = highest + hours * down
            # A store that keeps nothing may have been in any state the step before.
            keeps = self.gamma[step] > 0
            kept = np.maximum(self.gamma[step], _LEAST_GAMMA)
            np.maximum(self.low[step - 1], lowest / kept, out=self.low[step - 1], where=keeps)
            np.minimum(self.high[step - 1], highest / kept, out=self.high[step - 1], where=keeps)

    def without_quick(self) -> StoreBounds:
        """Plain stores inside these. Each keeps up to half of its range for the quick part."""
        if self.quick is None:
            return self
        per_quick = inverse(self.quick)
        up = np.minimum(self.up, quotient(self.high / 2, per_quick))
        down = np.minimum(self.down, quotient(-self.low / 2, per_quick))
        low = np.minimum(self.low + self.quick * down, 0)
        high = np.maximum(self.high - self.quick * up, 0)
        plain = StoreBounds(up, down, low, high, self.gamma, self.delta)
        plain.make_viable()
        return plain

    def resting(self, start: Floats) -> tuple[Floats, Floats]:
        """The powers nearest to zero from the states `start`, and the states after each."""
        power = np.empty(self.up.shape)
        states = np.empty(self.up.shape)
        state = start
        for step in range(len(self)):
            power[step] = np.clip(0, *self.power_range(step, state))
            states[step] = state = self.gamma[step] * state + self.delta[step] * power[step]
        return power, states

    def along(self, power: Floats, start: Floats) -> Floats:
        """The states after each step of a path of `power`, from the states `start`."""
        states = np.empty(self.low.shape)
        state = start
        for step, now in enumerate(power):
            states[step] = state = self.gamma[step] * state + self.delta[step] * now
        return states

    def around(self, power: Floats, start: Floats) -> StoreBounds:
        """The stores' deviations from an admissible path of `power`, from the states `start`."""
        states = self.along(power, start)
        felt = states if self.quick is None else states + self.quick * power
        low = np.minimum(self.low - np.minimum(states, felt), 0)
        high = np.maximum(self.high - np.maximum(states, felt), 0)
        up = np.maximum(self.up - power, 0)
        down = np.maximum(self.down + power, 0)
        deviations = replace(self, up=up, down=down, low=low, high=high)
        deviations.make_viable()
        return deviations


def bounds_of(
    batteries: Iterable[AnyBattery], step_minutes: float, steps: int, first: int = 0
) -> StoreBounds:
    """The batteries over `steps` steps from `first`. Constant ones take no memory."""
    units = list(batteries)
    distinct_steps = steps if period_of(units) else 1
    has_quick = any(np.any(unit.quick_h) for unit in units)
    table = np.empty((len(COLUMNS) + has_quick, distinct_steps, len(units)))
    for at, unit in enumerate(units):
        unit.certificate.require_step(step_minutes)
        table[:, :, at] = _columns(unit, step_minutes, steps, first)[: len(table)]
    return StoreBounds(*table).over(steps)


def _columns(unit: AnyBattery, step_minutes: float, steps: int, first: int) -> Floats:
    """A battery's `COLUMNS` and `quick_h` as rows, with one value a step or a single one."""
    if isinstance(unit, Battery):
        powers = (unit.n_plus_mw, unit.n_minus_mw)
        states = (-unit.capacity_mwh, unit.capacity_mwh)
        return np.array([*powers, *states, *unit.coefficients(step_minutes), unit.quick_h])[:, None]
    if not 0 <= first <= unit.steps - steps:
        raise InputError(
            f"the battery's weather covers steps 0 to {unit.steps - 1}, and {first} to "
            f"{first + steps - 1} are needed. Build it with weather for the whole period."
        )
    return np.array([getattr(unit, name)[first : first + steps] for name in _WITH_QUICK])


@earlier_keywords(profile="bounds")
def batteries_of(
    bounds: StoreBounds,
    certificate: Certificate,
    timeline: Timeline | None = None,
    initial_mwh: Floats | None = None,
) -> tuple[WeatherBattery, ...]:
    """One battery for each store."""
    columns = dict(zip(_WITH_QUICK, bounds.by_name().values(), strict=False))
    batteries = []
    for store in range(bounds.up.shape[1]):
        own: dict[str, Any] = {name: values[:, store].copy() for name, values in columns.items()}
        own["initial_mwh"] = 0.0 if initial_mwh is None else float(initial_mwh[store])
        batteries.append(WeatherBattery(**own, certificate=certificate, timeline=timeline))
    return tuple(batteries)


def plain(battery: AnyBattery, step_minutes: float | None = None) -> AnyBattery:
    """The battery without a quick part that fits inside `battery`, for hosts that know no other.

    Parameters
    ----------
    battery : Battery or WeatherBattery
        One without a quick part is returned as it is.
    step_minutes : float, optional
        By default, the step that it is certified for.

    Returns
    -------
    Battery or WeatherBattery
        With the same certificate, as all its instructions are those of `battery` too.

    Examples
    --------
    >>> plain(Battery(4, 4, 2, 0.25, quick_h=1.0)).means()
    (1.0, 1.0, 1.0)
    """
    if not np.any(battery.quick_h):
        return battery
    minutes = step_minutes or battery.certificate.step_minutes or 60.0
    inside = bounds_of([battery], minutes, period_of([battery]) or 1).without_quick()
    if isinstance(battery, Battery):
        capacity = min(inside.high.item(), -inside.low.item())
        up, down = inside.up.item(), inside.down.item()
        return replace(battery, n_plus_mw=up, n_minus_mw=down, capacity_mwh=capacity, quick_h=0.0)
    if battery.initial_mwh:  # it may start beyond the narrower range, so it is counted from there
        start = np.array([battery.initial_mwh])
        bounds = bounds_of([battery], minutes, battery.steps)
        power, _ = bounds.resting(start)
        if power.any():
            raise InputError("this battery must move from its state, so no plain one fits in it.")
        inside = bounds.around(power, start).without_quick()
    return batteries_of(inside, battery.certificate, battery.timeline)[0]
