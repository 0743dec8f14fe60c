"""The sizing that certifies a bank under weather. Read it beside "Under weather" in the manual.

Each battery has a level y, and row i draws u = s_t·y_t − m_t·y_{t−1}. Heuristics choose the shares
s and m. This module then narrows the level's range and ramps until conditions (a) to (d) of the
manual's claim hold, so any shares give a sound battery.

==================  ======================================
In the manual       Here
==================  ======================================
s_t, m_t            `share`, `carry`
A_t                 `total`
B_t/A_t             `decay`
γ_i·s_{t−1} − m_t   `written_off`
L⁻, L⁺              `_lost_below`, `_lost_above`
−depth ≤ y ≤ top    `depth`, `top`
κ_i, κ              `quick`, `battery_quick`
==================  ======================================

Energies are in MWh/δ_i, so the factor δ_i of condition (a) does not appear.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, inverse, least_of, positive_part, quotient
from ..base.tolerances import DEVICE_SLACK
from .groups import GroupedRows
from .weather_constants import DesignConstants
from .weather_lines import LineSharing
from .weather_shares import Margins, ShareChooser
from .weather_targets import LevelTargets

_WRITE_OFF_SLACK = 1e-3  # of a row's slack, because what is written off adds up over the steps
_FASTEST_RAMP = 4.0  # no level needs to move further in a step


@dataclass(frozen=True, eq=False)
class LevelLimits:
    """Steps × batteries: U = total·(y_t − decay·y_{t−1}), with −fall ≤ U/total ≤ rise."""

    total: Floats
    decay: Floats
    fall: Floats
    rise: Floats
    depth: Floats
    top: Floats


@dataclass(frozen=True, eq=False)
class RowShares:
    """Steps × rows: `share` is s_t/A_t, and `carry` is m_t/A_{t−1}."""

    share: Floats
    carry: Floats


def size_levels(
    rows: GroupedRows,
    targets: LevelTargets,
    rating: Floats,
    constants: DesignConstants,
    out: RowShares,
) -> LevelLimits:
    """Choose the shares step by step, write them to `out`, and derive the batteries' limits.

    A step of `out` is written only after that step's bounds have been read for the last time.
    """
    sizing = _Sizing(rows, targets, DEVICE_SLACK * rating, constants)
    for step in range(len(rows.bounds)):
        out.share[step], out.carry[step] = sizing.advance(step)
    _keep_a_way_on(sizing.limits)
    return sizing.limits


def _keep_a_way_on(limits: LevelLimits) -> None:
    """Condition (d): from each allowed level, some allowed U leads to an allowed level."""
    for step in range(len(limits.top) - 1, 0, -1):
        per_decay = inverse(limits.decay[step])
        highest = quotient(limits.top[step] + limits.fall[step], per_decay)
        deepest = quotient(limits.depth[step] + limits.rise[step], per_decay)
        limits.top[step - 1] = np.minimum(limits.top[step - 1], highest)
        limits.depth[step - 1] = np.minimum(limits.depth[step - 1], deepest)


class _Sizing:
    """The forward pass. Between steps it holds s, the range of y, and L⁻ and L⁺."""

    def __init__(
        self, rows: GroupedRows, targets: LevelTargets, slack: Floats, constants: DesignConstants
    ) -> None:
        self._rows = rows
        self._groups = rows.groups
        self._targets = targets
        self._slack = slack
        self._least_ramp_share = constants.least_ramp_share
        self._lines = None if rows.headroom is None else LineSharing(rows.headroom, rows.groups)
        self._chooser = ShareChooser(rows, targets, slack, constants.write_off_loading)

        # y_0 = 0, and nothing has been written off.
        self._share: Floats = np.zeros(len(slack))
        self._lost_below = np.zeros(len(slack))
        self._lost_above = np.zeros(len(slack))
        self._depth: Floats = np.zeros(len(rows.groups))
        self._top: Floats = np.zeros(len(rows.groups))
        self.limits = LevelLimits(*np.zeros((6, len(rows.bounds), len(rows.groups))))

    def advance(self, step: int) -> tuple[Floats | float, Floats | float]:
        """Size one step. Returns each row's s_t/A_t and m_t/A_{t−1}."""
        groups = self._groups
        per_row = groups.spread
        limits = self.limits

        # The first term of L: what was written off leaks away.
        gamma = self._rows.bounds.gamma[step]
        self._lost_below *= gamma
        self._lost_above *= gamma
        if not (self._chooser.any_in(step) or self._share.any()):  # out of season
            return 0.0, 0.0

        # The rule's shares, with 0 ≤ m_t ≤ γ_i·s_{t−1}.
        decayed = gamma * self._share
        margins = self._margins(step)
        share, written_off = self._chooser.choose(step, decayed, margins, self._depth, self._top)
        total = groups.sum(share)
        if not total.all():  # step 2 of the proof: where A_t = 0, all is written off
            written_off = np.where(per_row(total) > 0, written_off, decayed)
        if self._rows.bounds.gamma.strides[0]:  # a falling COP must not make the battery's γ pass 1
            kept = groups.sum(decayed - written_off)
            excess = positive_part(1 - quotient(groups.sum(self._share), inverse(kept)))
            written_off = written_off + per_row(excess) * (decayed - written_off)
        carry = decayed - written_off
        decay = np.where(total > 0, groups.sum(carry) * inverse(total), 0.0)

        # With y_t = U/A_t + decay·y_{t−1}, the rule is u = share·U/A_t + drift·y_{t−1}.
        drift = per_row(decay) * share - carry
        if self._lines is not None:
            # Condition (c). Where a line cannot carry a battery's drift, its shares go towards
            # those that have none: no row grows, and each writes off its surplus. The decay stays.
            kept = per_row(self._lines.drift_fractions(step, drift, self._depth, self._top))
            steady_share = np.minimum(share, quotient(decayed, per_row(inverse(decay))))
            share = share - (1 - kept) * (share - steady_share)
            drift = kept * drift
            carry = np.clip(per_row(decay) * share - drift, 0, decayed)
            written_off = decayed - carry
            total = groups.sum(share)
        self._fit_write_off(margins, written_off)
        fall, rise = self._ramps(step, share, drift)
        if self._lines is not None:
            fall, rise = self._lines.ramps_within(share, fall, rise)
        felt = None
        if self._rows.quick is not None:
            fall, rise = self._bearable_ramps(step, margins, share, fall, rise)
        self._keep_ratings(step, share, drift, fall, rise)
        if self._rows.quick is not None:
            by_ramps = self._rows.excess_quick * share * np.array([per_row(fall), per_row(rise)])
            felt = self._fit_quick_drift(margins, share, written_off, drift, by_ramps)

        # The range of y_{t−1} is now final, and gives the second term of L.
        self._lost_below += written_off * per_row(self._depth)
        self._lost_above += written_off * per_row(self._top)
        if step:
            limits.depth[step - 1] = self._depth
            limits.top[step - 1] = self._top

        # The range of y_t: no more than the ramps can reach, the targets ask and the bands allow.
        reach = 1 + self._rows.battery_quick
        self._depth = np.minimum(decay * self._depth + reach * fall, self._targets.depth[step])
        self._top = np.minimum(decay * self._top + reach * rise, self._targets.top[step])
        self._keep_bands(step, share, total, felt)

        self._share = share
        limits.total[step] = total
        limits.decay[step] = decay
        limits.fall[step] = fall
        limits.rise[step] = rise
        limits.depth[step] = self._depth
        limits.top[step] = self._top
        per_earlier_total = inverse(limits.total[step - 1]) if step else np.zeros(len(groups))
        return share * per_row(inverse(total)), carry * per_row(per_earlier_total)

    def _left(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """What L⁻ and L⁺ leave of a row's range of states, below and above the reference."""
        return positive_part(-low - self._lost_below), positive_part(high - self._lost_above)

    def _margins(self, step: int) -> Margins:
        bounds = self._rows.bounds
        coasting = self._rows.coasting
        now = self._left(bounds.low[step], bounds.high[step])
        for_good = self._left(coasting.low[step], coasting.high[step])
        return Margins(*now, *for_good)

    def _fit_write_off(self, margins: Margins, written_off: Floats) -> None:
        """For condition (a): narrow y_{t−1} until L⁻ and L⁺ alone keep every later band."""
        per_written_off = inverse(written_off)
        slack = self._slack * _WRITE_OFF_SLACK
        deepest = (margins.borrow_for_good + slack) * per_written_off
        highest = (margins.store_for_good + slack) * per_written_off
        self._depth = np.minimum(self._depth, self._groups.least(deepest))
        self._top = np.minimum(self._top, self._groups.least(highest))

    def _ramps(self, step: int, share: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """The limits on U/A_t, down and up, that keep every rating at y_{t−1} = 0."""
        groups = self._groups
        rows = self._rows
        per_share = inverse(share)
        drift_at_top = drift * groups.spread(self._top)
        drift_at_depth = -drift * groups.spread(self._depth)

        def ramp(power: Floats, worst_drift: Floats, target: Floats) -> Floats:
            rating = power + self._slack
            beside_any_drift = groups.least((rating - worst_drift) * per_share)
            without_drift = groups.least(rating * per_share)
            # One row with a large drift should cost the battery range, and not all its power.
            wanted = np.maximum(beside_any_drift, self._least_ramp_share * target)
            return least_of(wanted, _FASTEST_RAMP, without_drift)

        worst_down = -np.minimum(drift_at_top, drift_at_depth)
        worst_up = np.maximum(drift_at_top, drift_at_depth)
        targets = self._targets
        fall = ramp(rows.bounds.down[step], worst_down, targets.fall[step])
        rise = ramp(rows.bounds.up[step], worst_up, targets.rise[step])
        return fall, rise

    def _keep_ratings(
        self, step: int, share: Floats, drift: Floats, fall: Floats, rise: Floats
    ) -> None:
        """Condition (b): narrow y_{t−1} until u is within its bounds at all four corners."""
        groups = self._groups
        bounds = self._rows.bounds
        # The ramps may have used the slack once already.
        down_left = bounds.down[step] + 2 * self._slack - share * groups.spread(fall)
        up_left = bounds.up[step] + 2 * self._slack - share * groups.spread(rise)

        # A positive drift adds power at the top and cuts it at the depth; a negative one reverses.
        per_positive = inverse(drift)
        per_negative = inverse(-drift)
        highest = np.minimum(down_left * per_negative, up_left * per_positive)
        deepest = np.minimum(down_left * per_positive, up_left * per_negative)
        self._top = np.minimum(self._top, groups.least(highest))
        self._depth = np.minimum(self._depth, groups.least(deepest))

    def _bearable_ramps(
        self, step: int, margins: Margins, share: Floats, fall: Floats, rise: Floats
    ) -> tuple[Floats, Floats]:
        """For condition (a) with two masses: ramps whose (κ_i − κ)⁺·s·ramp fits every band."""
        per_felt = inverse(self._rows.excess_quick * share)

        def bearable(ramp: Floats, target: Floats, margin: Floats) -> Floats:
            # The shares have left room for the target, and more would be at the range's cost.
            has_excess = self._groups.sum(self._rows.excess_quick) > 0
            ramp = np.where(has_excess, np.minimum(ramp, target), ramp)
            return np.minimum(ramp, self._groups.least(quotient(margin, per_felt)))

        fall = bearable(fall, self._targets.fall[step], margins.borrow)
        return fall, bearable(rise, self._targets.rise[step], margins.store)

    def _fit_quick_drift(
        self, margins: Margins, share: Floats, written_off: Floats, drift: Floats, by_ramps: Floats
    ) -> tuple[Floats, Floats]:
        """For condition (a) with two masses: what the air feels beyond s·y and L, below and above.

        That is `by_ramps` and κ_i·drift·y_{t−1}. y_{t−1} is narrowed until they leave every band
        space for the same range of y_t.
        """
        quick = self._rows.quick
        assert quick is not None
        groups = self._groups
        along = quick * positive_part(drift)
        against = quick * positive_part(-drift)

        def felt() -> tuple[Floats, Floats]:
            depth = groups.spread(self._depth)
            top = groups.spread(self._top)
            return np.maximum(along * depth, against * top), np.maximum(
                along * top, against * depth
            )

        below, above = felt()
        used_below = below + (written_off + share) * groups.spread(self._depth)
        used_above = above + (written_off + share) * groups.spread(self._top)
        fitting = np.minimum(
            (margins.borrow - by_ramps[0] + self._slack) * inverse(used_below),
            (margins.store - by_ramps[1] + self._slack) * inverse(used_above),
        )
        narrowing = np.clip(groups.least(fitting), 0, 1)
        self._depth = narrowing * self._depth
        self._top = narrowing * self._top
        below, above = felt()
        return below + by_ramps[0], above + by_ramps[1]

    def _keep_bands(
        self, step: int, share: Floats, total: Floats, felt: tuple[Floats, Floats] | None
    ) -> None:
        """Condition (a): narrow y_t until s·depth + L⁻ and s·top + L⁺ are within every band."""
        low = self._rows.bounds.low[step]
        high = self._rows.bounds.high[step]
        if felt is not None:
            low = low + felt[0]
            high = high - felt[1]
        borrowable, storable = self._left(low, high)
        per_share = inverse(share)
        deepest = self._groups.least((borrowable + self._slack) * per_share)
        highest = self._groups.least((storable + self._slack) * per_share)
        has_rows = np.sign(total)
        self._depth = has_rows * np.minimum(self._depth, deepest)
        self._top = has_rows * np.minimum(self._top, highest)
