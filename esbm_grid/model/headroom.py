"""How far each line's flow may rise and fall from the baseline, and who may use that headroom."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints, group_sum, in_step, inverse, positive_part
from ..base.errors import warn
from ..base.tolerances import FLOW_SLACK_MW
from .bounds import StoreBounds
from .limits import LineLimits

#: The least and the most of something.
Range = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Headroom:
    """−fall ≤ factors·(each zone's deviation) ≤ rise, for the lines that can bind.

    A *zone* is a set of buses with equal factors on all those lines, and store i is in `zone[i]`.
    Without such lines there is one zone. `rise` and `fall` are steps × lines, in MW, or hold one
    value a line. Unless `nets`, one store's power may not be counted on to cancel another's.
    """

    zone: Ints
    factors: Floats
    rise: Floats
    fall: Floats
    nets: bool = True

    @property
    def zones(self) -> int:
        return int(self.factors.shape[1])

    @property
    def lines(self) -> int:
        return len(self.factors)

    @property
    def sides(self) -> Floats:
        """Sides × zones: the factors for a line's rise, and then those for its fall."""
        return np.vstack([self.factors, -self.factors])

    @property
    def both_sides(self) -> Floats:
        """`rise` and then `fall`, along the last axis."""
        return np.concatenate([self.rise, self.fall], axis=-1)

    @property
    def loading(self) -> Floats:
        """How much of `both_sides` is used by one MW added in each zone, and then by one MW cut."""
        along, against = _by_direction(self.factors)
        return np.block([[along, against], [against, along]])

    def at(self, step: int) -> Headroom:
        """The headroom in one step, with one value a line."""
        return replace(self, rise=in_step(self.rise, step), fall=in_step(self.fall, step))

    def of_stores(self, stores: slice | Ints) -> Headroom:
        """The same lines, as some of the stores see them."""
        return replace(self, zone=self.zone[stores])

    def by_zone(self, values: Floats) -> Floats:
        return group_sum(self.zone, values, self.zones)

    def cut_to_safe_powers(self, bounds: StoreBounds, fractions: Range | None = None) -> None:
        """Cut the stores' powers, in place, until any use of them keeps every line.

        If they share the lines with other stores, give the safe `fractions` of them all.
        """
        up_fraction, down_fraction = fractions or self.safe_fractions(bounds.up, bounds.down)
        for step in range(len(bounds)):
            bounds.up[step] *= up_fraction[step, self.zone]
            bounds.down[step] *= down_fraction[step, self.zone]

    def zone_power(self, up: Floats, down: Floats) -> Floats:
        """For each step, the stores' `up` summed in each zone, and then their `down`."""
        return np.array(
            [np.r_[self.by_zone(a), self.by_zone(b)] for a, b in zip(up, down, strict=True)]
        )

    def zone_power_of(self, parts: Iterable[tuple[slice, StoreBounds]]) -> Floats:
        """`zone_power` of stores that come a part at a time, each with its place among all."""
        by_part = (self.of_stores(part).zone_power(each.up, each.down) for part, each in parts)
        return np.asarray(sum(by_part))

    def safe_fractions(self, up: Floats, down: Floats) -> Range:
        """Steps × zones: fractions of `up` and `down` that keep every line in any use."""
        return self.safe_fractions_of(self.zone_power(up, down))

    def safe_fractions_of(self, power: Floats) -> Range:
        """`safe_fractions`, from the stores' `zone_power`."""
        fraction = fair_fractions(power, self.loading, self.both_sides)
        return fraction[:, : self.zones], fraction[:, self.zones :]


def fair_fractions(power: Floats, loading: Floats, headroom: Floats) -> Floats:
    """Steps × uses: fractions of `power` for which `loading` (sides × uses) keeps the `headroom`.

    All fractions rise together, and each stops when a side that it loads is full.
    """
    fraction = np.zeros_like(power)
    rising = np.ones(power.shape, dtype=bool)
    while rising.any():
        left = positive_part(headroom - (fraction * power) @ loading.T)
        growth = (rising * power) @ loading.T
        until_full = np.where(growth > 0, left * inverse(growth), np.inf)
        increase = np.minimum(until_full.min(axis=1), 1)
        fraction = np.minimum(fraction + rising * increase[:, None], 1)
        loads_the_full_line = loading[until_full.argmin(axis=1)] != 0
        rising &= ~loads_the_full_line & (fraction < 1)
    return fraction


def _by_direction(factors: Floats) -> tuple[Floats, Floats]:
    """The factors by which consumption raises a flow, and those by which it lowers one."""
    return positive_part(factors), positive_part(-factors)


def flow_range(factors: Floats, least: Floats, most: Floats) -> Range:
    """The lowest and the highest flows while each bus draws between `least` and `most`."""
    along, against = _by_direction(factors)
    lowest = least @ along.T - most @ against.T
    highest = most @ along.T - least @ against.T
    return lowest, highest


def unlimited(stores: int, steps: int = 1) -> Headroom:
    no_lines = np.zeros((steps, 0))
    return Headroom(np.zeros(stores, dtype=np.intp), np.zeros((0, 1)), no_lines, no_lines)


def beside_baseline(limits: LineLimits, factors: Floats, baseline: Range) -> Range:
    """How far each flow may rise and fall, for any `baseline` (steps × buses) within its range.

    A line that the baseline may overload has no headroom on that side, so it gets no worse.
    """
    lowest, highest = flow_range(factors, *baseline)
    f_min, f_max = limits.over_beside(highest)
    rise = f_max - highest
    fall = lowest - f_min
    excess = -np.minimum(rise, fall)
    overloaded = excess > FLOW_SLACK_MW
    if overloaded.any():
        steps = overloaded.any(axis=1)
        warn(
            f"{limits.source}: the baseline alone can {limits.breach(excess.max(axis=0))}, "
            f"in {steps.sum()} step(s) from step {steps.argmax()}. "
            "No instruction will add to that."
        )
    return positive_part(rise), positive_part(fall)


def binding_headroom(factors: Floats, bus: Ints, rise_and_fall: Range, power: Range) -> Headroom:
    """The headroom of only those lines that the stores can fill.

    `factors` is lines × buses, and `bus` says where each store is. `power` holds the most that
    each bus can add and cut, as steps × buses.
    """
    rise, fall = rise_and_fall
    up, down = power
    lowest, highest = flow_range(factors, -down, up)
    binds = ((highest > rise) | (-lowest > fall)).any(axis=0)
    if not binds.any():
        return unlimited(len(bus), len(rise))
    zone_factors, zone_of_bus = np.unique(factors[binds], axis=1, return_inverse=True)
    # A side that cannot be used up, perhaps an infinite one, gets a finite value that never binds.
    rise = np.minimum(rise, 2 * highest.max(axis=0))
    fall = np.minimum(fall, -2 * lowest.min(axis=0))
    return Headroom(zone_of_bus.ravel()[bus], zone_factors, rise[:, binds], fall[:, binds])
