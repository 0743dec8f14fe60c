"""The sizing of a bank under weather. Read it beside "Under weather" in the manual.

Each battery has a level y, and row i draws u = s_t·y_t − m_t·y_{t−1}. Heuristics choose the shares
s and m. This module then narrows the level's range and ramps until conditions (a) to (d) of the
manual's claim hold, so any shares give a battery that `verify` passes.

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

The work is written for one block of rows. Each ``await`` is a sum or a minimum over all blocks, so
they agree on every figure of a battery.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats, inverse, positive_part, quotient
from ...base.lockstep import any_of_blocks, in_lockstep, least_of_blocks, pooled
from ...base.tolerances import DEVICE_SLACK
from .conditions import LevelRange, Ramps, StepRule
from .constants import DesignConstants
from .groups import GroupedRows
from .lines import LineSharing
from .look_ahead import RowRoom
from .rows import blocks_of
from .shares import Margins, ShareChooser
from .targets import LevelTargets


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
    lines = None if rows.headroom is None else LineSharing(rows.headroom, rows.groups)

    async def size_block(block: slice) -> LevelLimits:
        slack = DEVICE_SLACK * rating[block]
        sizing = _Sizing(rows.of_block(block), targets, slack, constants, lines)
        for step in range(len(rows.bounds)):
            out.share[step, block], out.carry[step, block] = await sizing.advance(step)
        return sizing.limits

    limits, *_ = in_lockstep([size_block(block) for block in blocks_of(rows.bounds)])
    _keep_a_way_on(limits)
    return limits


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
        self,
        rows: GroupedRows,
        targets: LevelTargets,
        slack: Floats,
        constants: DesignConstants,
        lines: LineSharing | None,
    ) -> None:
        self._rows = rows
        self._groups = rows.groups
        self._targets = targets
        self._slack = slack
        self._least_ramp_share = constants.least_ramp_share
        self._lines = lines
        self._chooser = ShareChooser(rows, targets, slack, constants.write_off_loading)
        self._look_ahead = self._chooser.look_ahead

        # y_0 = 0, and nothing has been written off.
        self._share: Floats = np.zeros(len(slack))
        self._lost_below = np.zeros(len(slack))
        self._lost_above = np.zeros(len(slack))
        self._range = LevelRange(*np.zeros((2, len(rows.groups))))
        self.limits = LevelLimits(*np.zeros((6, len(rows.bounds), len(rows.groups))))

    async def advance(self, step: int) -> tuple[Floats | float, Floats | float]:
        """Size one step. Returns each row's s_t/A_t and m_t/A_{t−1}."""
        per_row = self._groups.spread
        limits = self.limits
        room = self._look_ahead.at(step)
        earlier_total = limits.total[step - 1] if step else np.zeros(len(self._groups))

        # The first term of L: what was written off leaks away.
        self._lost_below *= room.gamma
        self._lost_above *= room.gamma
        in_season = earlier_total.any() or await any_of_blocks(self._chooser.any_in(step))
        if not in_season:
            return 0.0, 0.0

        rule, carry = await self._rule(step, room, earlier_total)
        ramps = await self._keep_ratings(step, rule)

        # The range of y_{t−1} is now final, and gives the second term of L.
        earlier = self._range
        self._lost_below += rule.written_off * per_row(earlier.depth)
        self._lost_above += rule.written_off * per_row(earlier.top)
        if step:
            limits.depth[step - 1], limits.top[step - 1] = earlier

        # The range of y_t: no more than the ramps can reach, the targets ask and the bands allow.
        reach = 1 + self._rows.battery_quick
        decay = limits.decay[step]
        depth = np.minimum(decay * earlier.depth + reach * ramps.fall, self._targets.depth[step])
        top = np.minimum(decay * earlier.top + reach * ramps.rise, self._targets.top[step])
        has_rows = np.sign(limits.total[step])
        self._range = LevelRange(has_rows * depth, has_rows * top)
        await self._narrow(self._range_for_bands(rule, earlier, ramps))

        self._share = rule.share
        limits.fall[step], limits.rise[step] = ramps
        limits.depth[step], limits.top[step] = self._range
        per_total = per_row(inverse(limits.total[step]))
        return rule.share * per_total, carry * per_row(inverse(earlier_total))

    async def _rule(
        self, step: int, room: RowRoom, earlier_total: Floats
    ) -> tuple[StepRule, Floats]:
        """The step's rule and its m_t, with 0 ≤ m_t ≤ γ_i·s_{t−1}. A_t and the decay are noted."""
        groups = self._groups
        per_row = groups.spread
        decayed = room.gamma * self._share
        margins = self._margins(room)
        share, written_off = await self._chooser.choose_in_block(
            step, decayed, margins, *self._range
        )
        (total,) = await groups.fleet_sums(share)
        if not total.all():  # step 2 of the proof: where A_t = 0, all is written off
            written_off = np.where(per_row(total) > 0, written_off, decayed)
        if self._look_ahead.gamma_changes:  # a falling COP must not make the battery's γ pass 1
            (kept,) = await groups.fleet_sums(decayed - written_off)
            excess = positive_part(1 - quotient(earlier_total, inverse(kept)))
            written_off = written_off + per_row(excess) * (decayed - written_off)
        carry = decayed - written_off
        (carried,) = await groups.fleet_sums(carry)
        decay = np.where(total > 0, carried * inverse(total), 0.0)

        # With y_t = U/A_t + decay·y_{t−1}, the rule is u = share·U/A_t + drift·y_{t−1}.
        drift = per_row(decay) * share - carry
        if self._lines is not None:
            # Condition (c). Where a line cannot carry a battery's drift, its shares go towards
            # those that have none: no row grows, and each writes off its surplus. The decay stays.
            kept = per_row(await self._drift_within_lines(self._lines, step, drift))
            steady_share = np.minimum(share, quotient(decayed, per_row(inverse(decay))))
            share = share - (1 - kept) * (share - steady_share)
            drift = kept * drift
            carry = np.clip(per_row(decay) * share - drift, 0, decayed)
            written_off = decayed - carry
            (total,) = await groups.fleet_sums(share)

        self.limits.total[step] = total
        self.limits.decay[step] = decay
        return StepRule(self._rows, room, margins, self._slack, share, drift, written_off), carry

    async def _keep_ratings(self, step: int, rule: StepRule) -> Ramps:
        """The step's ramps, with y_{t−1} narrowed until the rows can follow them from all of it."""
        targets = Ramps(self._targets.fall[step], self._targets.rise[step])
        least_wanted = Ramps(*self._least_ramp_share * np.array(targets))
        two_masses = self._rows.quick is not None

        await self._narrow(rule.range_for_write_off())
        ramps = Ramps(*await least_of_blocks(rule.ramps(self._range, least_wanted)))
        if self._lines is not None:
            ramps = await self._ramps_within_lines(self._lines, rule.share, ramps)
        if two_masses:
            ramps = Ramps(*await least_of_blocks(rule.bearable_ramps(ramps, targets)))

        await self._narrow(rule.range_for_ratings(ramps))
        if two_masses:
            narrowing = await least_of_blocks(rule.bearable_narrowing(self._range, ramps))
            self._range = LevelRange(*narrowing * np.array(self._range))
        return ramps

    def _range_for_bands(self, rule: StepRule, earlier: LevelRange, ramps: Ramps) -> LevelRange:
        """Condition (a): the y_t that fits in each band beside L, and beside what the air feels."""
        low = rule.room.low
        high = rule.room.high
        if self._rows.quick is not None:
            felt_below, felt_above = rule.felt(earlier, ramps)
            low = low + felt_below
            high = high - felt_above
        return rule.range_for_bands(*self._left(low, high))

    def _left(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """What L⁻ and L⁺ leave of a row's range of states, below and above the reference."""
        return positive_part(-low - self._lost_below), positive_part(high - self._lost_above)

    def _margins(self, room: RowRoom) -> Margins:
        now = self._left(room.low, room.high)
        for_good = self._left(room.coasting_low, room.coasting_high)
        return Margins(*now, *for_good)

    async def _narrow(self, allowed: LevelRange) -> None:
        """Narrow the range of y to what every block has `allowed`."""
        by_all = await least_of_blocks(allowed)
        self._range = LevelRange(*np.minimum(self._range, by_all))

    async def _drift_within_lines(self, lines: LineSharing, step: int, drift: Floats) -> Floats:
        """For condition (c): the part of each battery's drift that the lines can carry."""

        def of_all_rows(drifts: list[Floats]) -> Floats:
            return lines.drift_fractions(step, np.concatenate(drifts), *self._range)

        return await pooled(drift, of_all_rows)

    async def _ramps_within_lines(self, lines: LineSharing, share: Floats, ramps: Ramps) -> Ramps:
        """For condition (c): the ramps that the lines can carry beside the drifts."""

        def of_all_rows(shares: list[Floats]) -> Ramps:
            return Ramps(*lines.ramps_within(np.concatenate(shares), *ramps))

        return await pooled(share, of_all_rows)
