"""Conditions (a) and (b) of the manual's claim under weather, as limits on a battery's level.

`sizing` applies them, and has a table of the symbols. Each limit is the least that any row
allows, so that of a fleet is the least of its blocks'.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, inverse, least_of, positive_part, quotient
from .groups import GroupedRows
from .look_ahead import RowRoom
from .shares import Margins

_WRITE_OFF_SLACK = 1e-3  # of a row's slack, because what is written off adds up over the steps
_FASTEST_RAMP = 4.0  # no level needs to move further in a step


class LevelRange(NamedTuple):
    """For each battery, −depth ≤ y ≤ top."""

    depth: Floats
    top: Floats


class Ramps(NamedTuple):
    """For each battery, −fall ≤ U/A_t ≤ rise."""

    fall: Floats
    rise: Floats


@dataclass(frozen=True, eq=False)
class StepRule:
    """The rule of one step, u = share·U/A_t + drift·y_{t−1}, and what the rows allow under it.

    `earlier` is always the range of y_{t−1}. `slack` is each row's allowance for rounding.
    """

    rows: GroupedRows
    room: RowRoom
    margins: Margins
    slack: Floats
    share: Floats
    drift: Floats
    written_off: Floats

    def range_for_write_off(self) -> LevelRange:
        """For condition (a): the y_{t−1} for which L⁻ and L⁺ alone keep every later band."""
        per_written_off = inverse(self.written_off)
        slack = self.slack * _WRITE_OFF_SLACK
        deepest = (self.margins.borrow_for_good + slack) * per_written_off
        highest = (self.margins.store_for_good + slack) * per_written_off
        return self._for_every_row(deepest, highest)

    def ramps(self, earlier: LevelRange, least_wanted: Ramps) -> Ramps:
        """Ramps that keep every rating at y_{t−1} = 0, and if they can, over all its range."""
        groups = self.rows.groups
        per_share = inverse(self.share)
        drift_at_top = self.drift * groups.spread(earlier.top)
        drift_at_depth = -self.drift * groups.spread(earlier.depth)

        def ramp(power: Floats, worst_drift: Floats, wanted: Floats) -> Floats:
            rating = power + self.slack
            beside_any_drift = groups.least((rating - worst_drift) * per_share)
            without_drift = groups.least(rating * per_share)
            # One row with a large drift should cost the battery range, and not all its power.
            return least_of(np.maximum(beside_any_drift, wanted), _FASTEST_RAMP, without_drift)

        worst_down = -np.minimum(drift_at_top, drift_at_depth)
        worst_up = np.maximum(drift_at_top, drift_at_depth)
        fall = ramp(self.room.down, worst_down, least_wanted.fall)
        rise = ramp(self.room.up, worst_up, least_wanted.rise)
        return Ramps(fall, rise)

    def range_for_ratings(self, ramps: Ramps) -> LevelRange:
        """Condition (b): the y_{t−1} for which u is within its bounds at all four corners."""
        per_row = self.rows.groups.spread
        slack = 2 * self.slack  # the ramps may have used it once already
        down_left = self.room.down + slack - self.share * per_row(ramps.fall)
        up_left = self.room.up + slack - self.share * per_row(ramps.rise)

        # A positive drift adds power at the top and cuts it at the depth; a negative one reverses.
        per_positive = inverse(self.drift)
        per_negative = inverse(-self.drift)
        highest = np.minimum(down_left * per_negative, up_left * per_positive)
        deepest = np.minimum(down_left * per_positive, up_left * per_negative)
        return self._for_every_row(deepest, highest)

    def range_for_bands(self, borrowable: Floats, storable: Floats) -> LevelRange:
        """Condition (a): the y_t for which s·depth and s·top fit in what is left of every band."""
        per_share = inverse(self.share)
        deepest = (borrowable + self.slack) * per_share
        highest = (storable + self.slack) * per_share
        return self._for_every_row(deepest, highest)

    def bearable_ramps(self, ramps: Ramps, targets: Ramps) -> Ramps:
        """For condition (a) with two masses: ramps whose (κ_i − κ)⁺·s·ramp fits every band."""
        groups = self.rows.groups
        per_felt = inverse(self.rows.excess_quick * self.share)
        has_excess = groups.sum(self.rows.excess_quick) > 0

        def bearable(ramp: Floats, target: Floats, margin: Floats) -> Floats:
            # The shares have left room for the target, and more would be at the range's cost.
            ramp = np.where(has_excess, np.minimum(ramp, target), ramp)
            return np.minimum(ramp, groups.least(quotient(margin, per_felt)))

        fall = bearable(ramps.fall, targets.fall, self.margins.borrow)
        rise = bearable(ramps.rise, targets.rise, self.margins.store)
        return Ramps(fall, rise)

    def bearable_narrowing(self, earlier: LevelRange, ramps: Ramps) -> Floats:
        """For condition (a) with two masses: the share of its range that y_{t−1} may keep.

        With that, what the air feels leaves every band space for the same range of y_t.
        """
        groups = self.rows.groups
        ramp_below, ramp_above = self._felt_of_ramps(ramps)
        drift_below, drift_above = self._felt_of_drift(earlier)
        held = self.written_off + self.share
        used_below = drift_below + held * groups.spread(earlier.depth)
        used_above = drift_above + held * groups.spread(earlier.top)
        fitting = np.minimum(
            (self.margins.borrow - ramp_below + self.slack) * inverse(used_below),
            (self.margins.store - ramp_above + self.slack) * inverse(used_above),
        )
        return np.clip(groups.least(fitting), 0, 1)

    def felt(self, earlier: LevelRange, ramps: Ramps) -> tuple[Floats, Floats]:
        """With two masses: the most that the air feels beyond s·y and L, below and above."""
        ramp_below, ramp_above = self._felt_of_ramps(ramps)
        drift_below, drift_above = self._felt_of_drift(earlier)
        return drift_below + ramp_below, drift_above + ramp_above

    def _felt_of_ramps(self, ramps: Ramps) -> tuple[Floats, Floats]:
        """(κ_i − κ)⁺·s·ramp."""
        per_row = self.rows.groups.spread
        per_ramp = self.rows.excess_quick * self.share
        return per_ramp * per_row(ramps.fall), per_ramp * per_row(ramps.rise)

    def _felt_of_drift(self, earlier: LevelRange) -> tuple[Floats, Floats]:
        """κ_i·drift·y_{t−1}, at the worse end of that level's range."""
        assert self.rows.quick is not None
        along = self.rows.quick * positive_part(self.drift)
        against = self.rows.quick * positive_part(-self.drift)
        depth = self.rows.groups.spread(earlier.depth)
        top = self.rows.groups.spread(earlier.top)
        return np.maximum(along * depth, against * top), np.maximum(along * top, against * depth)

    def _for_every_row(self, deepest: Floats, highest: Floats) -> LevelRange:
        return LevelRange(self.rows.groups.least(deepest), self.rows.groups.least(highest))
