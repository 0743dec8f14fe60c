"""How fast and how far each battery's level should move under weather.

This is a heuristic: the sizing finds sound limits whatever comes of it. It sees no prices, and
treats every hour of the day alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...base.arrays import Floats, chunks, inverse, quotient
from .constants import DesignConstants
from .grouping import SAMPLE_ROWS
from .groups import GroupedRows, Groups
from .rows import in_full, zone_power

_CHUNK = 128  # steps handled at once, so that the working arrays stay in cache
_ROUNDS = 2  # the best fall and the best top depend on each other

# The choices that are tried.
_RAMPS_PER_H = np.r_[0, np.geomspace(0.15, 9, 16)]
_DEPTHS = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])
_TOPS = np.array([0, 0.15, 0.3, 0.5, 0.7, 0.85, 1, 1.25, 1.6])

_QUICK_SWING = 1.5  # of a level's range, which is at most 2.6, that one step should cross
_STANDSTILL_PER_H = 1e-7  # gives a ramp of zero some worth, for steps in which no other works


@dataclass(frozen=True, eq=False)
class LevelTargets:
    """Steps × batteries: how far the level y should be able to fall and rise, and its range."""

    fall: Floats
    rise: Floats
    top: Floats
    depth: Floats

    def during(self, steps: int | slice) -> LevelTargets:
        return LevelTargets(self.fall[steps], self.rise[steps], self.top[steps], self.depth[steps])


def level_targets(rows: GroupedRows, step_h: float, constants: DesignConstants) -> LevelTargets:
    """For each battery and step, the targets at which its rows are worth the most."""
    sample = _Sample(rows, step_h, constants)

    # With a quick part, a faster ramp would cross the whole range at once.
    quick = rows.battery_quick
    fastest = np.where(quick > 0, _QUICK_SWING / (1 + quick), np.inf)

    top = np.zeros((len(rows.bounds), len(rows.groups)))
    depth = sample.first_depth()
    for _ in range(_ROUNDS):
        fall = np.minimum(sample.best_fall(depth, top), fastest)
        top = sample.best_top(depth, fall)
        depth = sample.best_depth(top, fall)
    rise = np.minimum(sample.best_rise(depth, top, fall), fastest)

    # No top may be so high that the level could not come down to the next one.
    per_gamma = inverse(rows.mean_gamma)
    for step in range(len(top) - 1, 0, -1):
        descent = constants.descent_share * fall[step]
        top[step - 1] = np.minimum(top[step - 1], (top[step] + descent) * per_gamma)
    return LevelTargets(fall, rise, top, depth)


class _Sample:
    """A few rows of each battery, on which choices are scored.

    A row's share s must keep s·depth ≤ borrowable, s·top ≤ storable, s·fall ≤ down and s·rise ≤ up.
    A bolder choice thus leaves smaller shares, and its score is its worth times their sum.
    """

    def __init__(self, rows: GroupedRows, step_h: float, constants: DesignConstants) -> None:
        self._step_h = step_h
        self._constants = constants

        groups = rows.groups
        strides = np.maximum(groups.sizes * len(groups) // SAMPLE_ROWS, 1)
        members = [
            np.arange(start, start + size, stride)
            for start, size, stride in zip(groups.starts, groups.sizes, strides, strict=True)
        ]
        self._groups = Groups(np.array([len(part) for part in members]))
        drawn = np.concatenate(members)

        bounds = in_full(rows.bounds.of_stores(drawn))
        self._borrowable = -bounds.low
        self._storable = bounds.high
        self._range = self._borrowable + self._storable
        self._down = bounds.down
        self._up = bounds.up
        if rows.headroom is not None:  # about the power that the lines will leave
            power = zone_power(rows.bounds, rows.headroom)
            up_fraction, down_fraction = rows.headroom.safe_fractions_of(power)
            self._down = self._down * down_fraction[:, rows.headroom.zone[drawn]]
            self._up = self._up * up_fraction[:, rows.headroom.zone[drawn]]

    def _within(self, *limits: tuple[Floats, Floats]) -> Floats:
        """The largest shares with share·choice ≤ available, for each of these pairs."""
        shares = self._range
        for available, choice in limits:
            shares = np.minimum(shares, quotient(available, self._groups.spread(inverse(choice))))
        return shares

    def first_depth(self) -> Floats:
        """1, or less where the rows can borrow less than half of their range."""
        half_range = self._groups.sum(self._range) / 2
        return np.minimum(self._groups.sum(self._borrowable) * inverse(half_range), 1)

    def best_depth(self, top: Floats, fall: Floats) -> Floats:
        """Rooms at the edge of their band can borrow nothing, yet may hold what they stored."""
        shares = self._within((self._storable, top), (self._down, fall))
        worth = _DEPTHS[:, None, None] + self._constants.kept_worth * top
        depth = self._best(
            shares, self._borrowable, _DEPTHS, worth, self._constants.depth_smoothing_h
        )
        depth[depth < _DEPTHS[1] / 3] = 0  # traces, as for the top
        return np.where(top > 0, depth, 1.0)

    def best_fall(self, depth: Floats, top: Floats) -> Floats:
        shares = self._within((self._borrowable, depth), (self._storable, top))
        return self._best_ramp(shares, self._down, self._constants.cut_exponent)

    def best_top(self, depth: Floats, fall: Floats) -> Floats:
        shares = self._within((self._borrowable, depth), (self._down, fall))
        worth = depth + self._constants.storing_worth * _TOPS[:, None, None]
        top = self._best(shares, self._storable, _TOPS, worth, self._constants.top_smoothing_h)
        top[top < _TOPS[1] / 3] = 0  # blending leaves traces of the smallest choice
        return top

    def best_rise(self, depth: Floats, top: Floats, fall: Floats) -> Floats:
        shares = self._within((self._borrowable, depth), (self._storable, top), (self._down, fall))
        rise = self._best_ramp(shares, self._up, self._constants.add_exponent)
        rise[rise < _RAMPS_PER_H[1] * self._step_h / 4] = 0  # traces, as for the top
        return rise

    def _best_ramp(self, shares: Floats, power: Floats, exponent: float) -> Floats:
        constants = self._constants
        saturating = (_RAMPS_PER_H + _STANDSTILL_PER_H) / (
            _RAMPS_PER_H + constants.ample_ramp_per_h
        )
        ramps = _RAMPS_PER_H * self._step_h
        return self._best(
            shares, power, ramps, saturating[:, None, None] ** exponent, constants.ramp_smoothing_h
        )

    def _best(
        self, shares: Floats, available: Floats, choices: Floats, worth: Floats, smoothing_h: float
    ) -> Floats:
        """The choice c with the largest worth(c)·Σ min(share, available/c), smoothed over time."""
        score = np.empty((len(choices), len(shares), len(self._groups)))
        for steps in chunks(len(shares), _CHUNK):
            for_one = quotient(available[steps], 1.0)
            for at, per_choice in enumerate(inverse(choices)):
                left = np.minimum(shares[steps], for_one * per_choice)
                score[at, steps] = self._groups.sum(left)
        score *= worth

        # A target that jumps from step to step costs more than the jump gains.
        width = smoothing_h / self._step_h
        smoothed = gaussian_filter1d(_over_the_best(score), width, axis=1, mode="nearest")
        weight = _over_the_best(smoothed) ** self._constants.sharpness
        blended = np.tensordot(choices, weight, 1)
        return np.asarray(blended * inverse(weight.sum(axis=0)))


def _over_the_best(score: Floats) -> Floats:
    return score * inverse(score.max(axis=0))
