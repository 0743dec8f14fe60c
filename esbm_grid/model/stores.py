"""The flexible rows of a fleet as stores in MW and MWh, with the lines that couple them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints, group_sum
from ..base.errors import InputError
from .bounds import StoreBounds
from .eq1_thermal import step_coefficients
from .fleet import Fleet
from .fleet_checks import report_unused_columns
from .headroom import Headroom, binding_headroom, unlimited
from .limits import LineLimits


@dataclass(frozen=True, eq=False)
class Stores:
    """The letter's parameters of (1) and (3.4)–(3.6): |x| ≤ energy and −down ≤ u ≤ up.

    They know no step length, as the SBM and the NBM need none; `bounds` gives them one. The last
    four fields are those of a `Headroom`.
    """

    rate: Floats
    energy: Floats
    up: Floats
    down: Floats
    zone: Ints
    factors: Floats
    rise: Floats
    fall: Floats

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def zones(self) -> int:
        return int(self.factors.shape[1])

    @property
    def lines(self) -> int:
        return len(self.rise)

    @property
    def power_scale(self) -> float:
        """The fleet's whole range of power, which tolerances are relative to."""
        return float(self.up.sum() + self.down.sum())

    @property
    def headroom(self) -> Headroom:
        return Headroom(self.zone, self.factors, self.rise, self.fall)

    def bounds(self, step_minutes: float) -> StoreBounds:
        """The one step that repeats."""
        gamma, delta = step_coefficients(self.rate, step_minutes / 60)
        return StoreBounds(self.up, self.down, -self.energy, self.energy, gamma, delta)[None]

    def by_zone(self, values: Floats) -> Floats:
        return group_sum(self.zone, values, self.zones)

    def take(self, rows: Ints) -> Stores:
        """The chosen stores, under the same lines."""
        return replace(
            self,
            rate=self.rate[rows],
            energy=self.energy[rows],
            up=self.up[rows],
            down=self.down[rows],
            zone=self.zone[rows],
        )


def stores_of(fleet: Fleet, limits: LineLimits | None = None) -> Stores:
    """One store for each flexible row, in file order. A row of n devices is n times as large."""
    fleet = fleet.frozen()
    if not fleet.flexible.any():
        raise InputError(
            "every device is idle or saturated at its ambient temperature, so the fleet has no "
            "flexibility. Check mode, ambient_c, setpoint_c and p_rated_kw."
        )
    report_unused_columns(fleet)
    rows = slice(None) if fleet.flexible.all() else fleet.flexible
    size = fleet.count[rows] / 1e3
    up = (fleet.p_rated_kw - fleet.baseline_kw)[rows] * size
    down = fleet.baseline_kw[rows] * size
    energy = fleet.storage_kwh[rows] * size
    headroom = unlimited(len(size))
    if limits is not None:
        bus = fleet.bus_index[rows]
        bus_up = group_sum(bus, up, len(fleet.buses))
        bus_down = group_sum(bus, down, len(fleet.buses))
        factors = limits.factors_at(fleet.buses)
        rise, fall = limits.room_mw(fleet)
        headroom = binding_headroom(
            factors, bus, (rise[None], fall[None]), (bus_up[None], bus_down[None])
        )
    now = headroom.at(0)
    return Stores(
        fleet.rate_per_h[rows], energy, up, down, now.zone, now.factors, now.rise, now.fall
    )


def per_device(fleet: Fleet, per_store: Floats) -> Floats:
    """From MW (or MWh) a store, on the last axis, to kW (or kWh) a device for every row."""
    out = np.zeros((*per_store.shape[:-1], len(fleet)))
    out[..., fleet.flexible] = per_store * (1e3 / fleet.count[fleet.flexible])
    return out
