"""Each row's share s of its battery under weather, and what it writes off.

This is a heuristic: the sizing derives sound limits from any shares. The symbols are those of the
manual's rule, u = s_t·y_t − m_t·y_{t−1}, and energies are in MWh/δ_i.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats, inverse, least_of, positive_part, quotient
from ...base.lockstep import in_lockstep
from .groups import GroupedRows
from .look_ahead import LookAhead, RowRoom
from .look_ahead import largest_shares as largest_shares
from .targets import LevelTargets

_BALANCINGS = 6  # rounds that bring the shares and the battery's decay into agreement
_SETTLED = 1e-4  # change in that decay at which the rounds stop early
# For rows with two masses, chosen on mixed fleets on 9 July at Greensboro.
_DECAY_MARGIN = 0.012  # by which a battery's decay may differ from the mean of its rows'
_QUICK_GROWTH = 0.3  # share of a row's band that the growth of its share may take up
_MOST_DECAY = 1e9  # keeps it finite for a battery whose shares vanish


@dataclass(frozen=True, eq=False)
class Margins:
    """What each row can still borrow and store in a step, after all that it has written off.

    A new write-off must fit in `borrow_for_good` and `store_for_good`, as nothing wins it back.
    """

    borrow: Floats
    store: Floats
    borrow_for_good: Floats
    store_for_good: Floats


class ShareChooser:
    """Chooses s_t and the write-off γ_i·s_{t−1} − m_t, one step after another."""

    def __init__(
        self, rows: GroupedRows, targets: LevelTargets, slack: Floats, write_off_loading: float
    ) -> None:
        self._rows = rows
        self._targets = targets
        self._slack = slack
        self._write_off_loading = write_off_loading
        self.look_ahead = LookAhead(rows, targets)

    def any_in(self, step: int) -> bool:
        """Whether any row can have a share in `step`."""
        return bool(self.look_ahead.at(step).largest.any())

    def choose(
        self, step: int, decayed: Floats, margins: Margins, depth: Floats, top: Floats
    ) -> tuple[Floats, Floats]:
        """`choose_in_block`, for rows that are the whole fleet."""
        return in_lockstep([self.choose_in_block(step, decayed, margins, depth, top)])[0]

    async def choose_in_block(
        self, step: int, decayed: Floats, margins: Margins, depth: Floats, top: Floats
    ) -> tuple[Floats, Floats]:
        """s_t and the write-off, from `decayed` = γ_i·s_{t−1} and the last step's range of y."""
        groups = self._rows.groups
        room = self.look_ahead.at(step)
        choice = _Choice(self._rows, room, self._targets.during(step), decayed, margins, depth, top)

        # The shares depend on the level's decay B_t/A_t, and that on the shares.
        carried, total = await groups.fleet_sums(decayed, choice.largest)
        decay = np.minimum(carried * inverse(total), self._rows.mean_gamma)
        for _ in range(_BALANCINGS):
            share = choice.share(decay)
            share *= share > self._slack
            written_off = choice.written_off(decay, share, self._write_off_loading)

            earlier_decay = decay
            carried, total = await groups.fleet_sums(decayed - written_off, share)
            decay = np.minimum(carried * inverse(total), _MOST_DECAY)
            if np.abs(decay - earlier_decay).max() < _SETTLED:
                break
        return share, written_off


class _Choice:
    """The rows in one step, and what they would choose if their level had a given decay."""

    def __init__(
        self,
        rows: GroupedRows,
        room: RowRoom,
        targets: LevelTargets,
        decayed: Floats,
        margins: Margins,
        depth: Floats,
        top: Floats,
    ) -> None:
        per_row = self._per_row = rows.groups.spread
        self._room = room
        self._quick = rows.quick
        self._decayed = decayed
        self._margins = margins

        # The level's range in the last step, and its targets for this one.
        self._depth = per_row(depth)
        self._top = per_row(top)
        self._per_depth = per_row(inverse(depth))
        self._per_top = per_row(inverse(top))
        self._fall = per_row(targets.fall)
        self._rise = per_row(targets.rise)
        self._next_depth = per_row(targets.depth)
        self._next_top = per_row(targets.top)
        if rows.quick is not None:
            self._next_depth = self._next_depth + rows.excess_quick * self._fall
            self._next_top = self._next_top + rows.excess_quick * self._rise

        #: The most s that a row can have at any decay.
        self.largest = self._largest(rows)
        self._most_written_off = np.minimum(
            quotient(margins.borrow_for_good, self._per_depth),
            quotient(margins.store_for_good, self._per_top),
        )
        # A row whose share grows must follow the level down by its own power to cut.
        self._reachable_depth = room.down + decayed * self._depth

    def _largest(self, rows: GroupedRows) -> Floats:
        in_band = np.minimum(
            quotient(self._margins.borrow, inverse(self._next_depth)),
            quotient(self._margins.store, inverse(self._next_top)),
        )
        largest = least_of(self._room.largest, in_band)
        if rows.quick is None:
            return largest

        # Its air feels the power with which it keeps to the battery's decay.
        mismatch = np.abs(rows.gamma - self._per_row(rows.mean_gamma))
        bearable = in_band / (1 + rows.quick * (mismatch + _DECAY_MARGIN))
        # Rows that join quickly would make the others write off much, so they join slowly.
        felt = rows.quick * np.maximum(self._depth, self._top)
        growth = quotient(_QUICK_GROWTH * in_band, inverse(felt))
        return least_of(largest, bearable, self._decayed + growth)

    def share(self, decay: Floats) -> Floats:
        """The largest s with which each row can follow the level down."""
        row_decay = self._per_row(decay)
        per_lowest_level = inverse(self._fall + row_decay * self._depth)
        share = least_of(self.largest, quotient(self._reachable_depth, per_lowest_level))
        if self._quick is None:
            return share

        # Its air must bear that power too.
        for margin, level, before in (
            (self._margins.borrow, self._next_depth, self._depth),
            (self._margins.store, self._next_top, self._top),
        ):
            per_share = inverse(level + self._quick * row_decay * before)
            available = margin + self._quick * self._decayed * before
            share = np.minimum(share, quotient(available, per_share))
        return share

    def written_off(self, decay: Floats, share: Floats, write_off_loading: float) -> Floats:
        """What each row writes off, if it takes `share`."""
        down = self._room.down
        band_below = self._margins.borrow - share * self._next_depth
        band_above = self._margins.store - share * self._next_top

        # The surplus is what a row holds beyond its new share. It pays that back with the
        # power that the ramps leave it, and writes off the rest.
        surplus = self._decayed - self._per_row(decay) * share
        cutting = share * self._fall
        payable = np.minimum(
            quotient(down - cutting, self._per_top),
            quotient(self._room.up - share * self._rise, self._per_depth),
        )
        if (
            self._quick is not None
        ):  # paying back at one end of the range moves the air to the other
            bearable = np.minimum(
                quotient(band_below, self._per_top),
                quotient(positive_part(band_above), self._per_depth),
            )
            payable = np.minimum(payable, quotient(bearable, inverse(self._quick)))
        unpaid = surplus - positive_part(payable)

        # A row that is short of power writes off all that its band has space for.
        unused_band = np.minimum(
            quotient(band_below, self._per_depth), quotient(band_above, self._per_top)
        )
        unused_band *= cutting >= write_off_loading * down
        wanted = np.maximum(unpaid, np.minimum(surplus, unused_band))
        return least_of(positive_part(wanted), self._most_written_off)
