"""The names of ``causal.moving``, ``causal.pacing`` and ``causal.weather_design``."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..base.arrays import Floats, Ints, inverse, quotient
from ..design.weather import grouping
from ..design.weather import shares as weather_shares
from ..design.weather.batteries import weather_design
from ..design.weather.constants import FITTED, DesignConstants
from ..design.weather.groups import GroupedRows, Groups
from ..design.weather.sizing import RowShares, size_levels
from ..design.weather.targets import LevelTargets, level_targets
from ..model.bounds import StoreBounds
from ..model.headroom import Headroom
from .envelope import Envelope

__all__ = [
    "Groups",
    "MovingDesign",
    "Plan",
    "Rooms",
    "Sized",
    "Taste",
    "grouped",
    "inverse",
    "largest_shares",
    "moving_design",
    "planned",
    "sized",
    "within",
]


@dataclass(frozen=True, eq=False)
class _TargetsOfFullDepth(LevelTargets):
    """`LevelTargets` whose depth is 1 unless it is given."""

    depth: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not self.depth.size:
            object.__setattr__(self, "depth", np.ones(self.top.shape))


Plan = _TargetsOfFullDepth


def within(room: Floats, per_unit: Floats) -> Floats:
    return quotient(room, per_unit)


@dataclass(frozen=True)
class Taste:
    cut: float = FITTED.cut_exponent
    add: float = FITTED.add_exponent
    above: float = FITTED.storing_worth

    def constants(self) -> DesignConstants:
        return replace(
            FITTED, cut_exponent=self.cut, add_exponent=self.add, storing_worth=self.above
        )


@dataclass(frozen=True, eq=False)
class Rooms:
    down: Floats
    up: Floats
    below: Floats
    above: Floats
    spare_below: Floats
    spare_above: Floats
    gamma: Floats
    most_down: Floats
    most_up: Floats

    def in_groups(self, groups: Groups) -> GroupedRows:
        gamma = np.broadcast_to(self.gamma, self.up.shape)
        bounds = StoreBounds(self.up, self.down, -self.below, self.above, gamma, gamma**0)
        coasting = replace(bounds, low=-self.spare_below, high=self.spare_above)
        zone = np.zeros(len(self.gamma), dtype=np.intp)
        rise, fall = (np.minimum(most, 1e30)[:, None] for most in (self.most_up, self.most_down))
        return GroupedRows(groups, bounds, coasting, Headroom(zone, np.ones((1, 1)), rise, fall))


@dataclass(frozen=True, eq=False)
class Sized:
    total: Floats
    kept: Floats
    fall: Floats
    rise: Floats
    depth: Floats
    top: Floats


@dataclass(frozen=True, eq=False)
class MovingDesign:
    profile: StoreBounds
    group: Ints
    share: Floats
    held: Floats


def grouped(
    down: Floats, up: Floats, below: Floats, above: Floats, count: int, step_h: float
) -> Ints:
    ones = np.ones(up.shape)
    return grouping.grouped(StoreBounds(up, down, -below, above, ones, ones), count, step_h)


def planned(rooms: Rooms, groups: Groups, step_h: float, taste: Taste) -> LevelTargets:
    return level_targets(rooms.in_groups(groups), step_h, taste.constants())


def largest_shares(rooms: Rooms, groups: Groups, plan: LevelTargets) -> Floats:
    return weather_shares.largest_shares(rooms.in_groups(groups), plan)


def sized(rooms: Rooms, groups: Groups, plan: LevelTargets, rating: Floats) -> Sized:
    shares = RowShares(rooms.down, rooms.up)
    levels = size_levels(rooms.in_groups(groups), plan, rating, FITTED, shares)
    return Sized(*vars(levels).values())


def moving_design(envelope: Envelope, count: int, step_h: float, taste: Taste) -> MovingDesign:
    headroom = Headroom(envelope.zone, envelope.factors, envelope.rise, envelope.fall)
    design = weather_design(envelope.as_profile(), headroom, count, step_h, taste.constants())
    return MovingDesign(*vars(design).values())
