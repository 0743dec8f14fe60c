"""Each row's share s of its battery under weather, and what it writes off.

This is a heuristic: the sizing derives sound limits from any shares. The symbols are those of the
manual's rule, u = s_t·y_t − m_t·y_{t−1}, and energies are in MWh/δ_i.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, inverse, least_of, positive_part, quotient
from .groups import GroupedRows
from .weather_targets import LevelTargets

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


def largest_shares(rows: GroupedRows, targets: LevelTargets) -> Floats:
    """Steps × rows: the most s that the targets allow, and that a row can be rid of in time."""
    bounds = rows.bounds
    per_row = rows.groups.spread
    largest = np.empty_like(bounds.down)
    for step in reversed(range(len(bounds))):
        per_top = per_row(inverse(targets.top[step]))
        per_fall = per_row(inverse(targets.fall[step]))
        per_rise = per_row(inverse(targets.rise[step]))
        share = least_of(
            quotient(-bounds.low[step], per_row(inverse(targets.depth[step]))),
            bounds.high[step] - bounds.low[step],
            quotient(bounds.high[step], per_top),
            quotient(bounds.down[step], per_fall),
            quotient(bounds.up[step], per_rise),
        )

        # What a row stores at the top it must, in the next step, give back, keep or write off.
        later = step + 1
        if later < len(bounds):
            level_left = positive_part(rows.mean_gamma * targets.top[step] - targets.fall[later])
            still_stored = largest[later] * per_row(level_left)
            written_off = rows.coasting.high[later] / 2  # the other half is for later steps
            disposable = bounds.down[later] + still_stored + written_off
            share = np.minimum(share, quotient(disposable, per_top) * inverse(bounds.gamma[later]))

        in_use = np.sign(targets.fall[step] + targets.top[step])
        largest[step] = share * per_row(in_use)
    return largest


class ShareChooser:
    """Chooses s_t and the write-off γ_i·s_{t−1} − m_t, one step after another."""

    def __init__(
        self, rows: GroupedRows, targets: LevelTargets, slack: Floats, write_off_loading: float
    ) -> None:
        self._rows = rows
        self._targets = targets
        self._slack = slack
        self._write_off_loading = write_off_loading
        self._largest = largest_shares(rows, targets)

    def any_in(self, step: int) -> bool:
        """Whether any row can have a share in `step`."""
        return bool(self._largest[step].any())

    def choose(
        self, step: int, decayed: Floats, margins: Margins, depth: Floats, top: Floats
    ) -> tuple[Floats, Floats]:
        """s_t and the write-off, from `decayed` = γ_i·s_{t−1} and the last step's range of y."""
        groups = self._rows.groups
        per_row = groups.spread
        down = self._rows.bounds.down[step]
        up = self._rows.bounds.up[step]
        fall = per_row(self._targets.fall[step])
        rise = per_row(self._targets.rise[step])
        next_top = per_row(self._targets.top[step])
        next_depth = per_row(self._targets.depth[step])
        if self._rows.quick is not None:
            next_depth = next_depth + self._rows.excess_quick * fall
            next_top = next_top + self._rows.excess_quick * rise
        row_depth = per_row(depth)
        per_depth = per_row(inverse(depth))
        per_top = per_row(inverse(top))

        in_band = np.minimum(
            quotient(margins.borrow, inverse(next_depth)),
            quotient(margins.store, inverse(next_top)),
        )
        largest = np.minimum(self._largest[step], in_band)
        most_written_off = np.minimum(
            quotient(margins.borrow_for_good, per_depth), quotient(margins.store_for_good, per_top)
        )
        quick = self._rows.quick
        if quick is not None:  # its air feels the power with which it keeps to the battery's decay
            mismatch = np.abs(self._rows.gamma - per_row(self._rows.mean_gamma))
            largest = np.minimum(largest, in_band / (1 + quick * (mismatch + _DECAY_MARGIN)))
            # Rows that join quickly would make the others write off much, so they join slowly.
            felt = quick * np.maximum(row_depth, per_row(top))
            growth = quotient(_QUICK_GROWTH * in_band, inverse(felt))
            largest = np.minimum(largest, decayed + growth)
        # A row whose share grows must follow the level down by its own power to cut.
        reachable_depth = down + decayed * row_depth

        # The shares depend on the level's decay B_t/A_t, and that on the shares.
        decay = groups.sum(decayed) * inverse(groups.sum(largest))
        decay = np.minimum(decay, self._rows.mean_gamma)
        for _ in range(_BALANCINGS):
            row_decay = per_row(decay)
            per_lowest_level = inverse(fall + row_decay * row_depth)
            share = np.minimum(largest, quotient(reachable_depth, per_lowest_level))
            if quick is not None:  # and its air must bear that power too
                for margin, level, before in (
                    (margins.borrow, next_depth, row_depth),
                    (margins.store, next_top, per_row(top)),
                ):
                    per_share = inverse(level + quick * row_decay * before)
                    share = np.minimum(
                        share, quotient(margin + quick * decayed * before, per_share)
                    )
            share *= share > self._slack

            # The surplus is what a row holds beyond its new share. It pays that back with the
            # power that the ramps leave it, and writes off the rest.
            surplus = decayed - row_decay * share
            cutting = share * fall
            payable = np.minimum(
                quotient(down - cutting, per_top), quotient(up - share * rise, per_depth)
            )
            if quick is not None:  # paying back at one end of the range moves the air to the other
                bearable = np.minimum(
                    quotient(margins.borrow - share * next_depth, per_top),
                    quotient(positive_part(margins.store - share * next_top), per_depth),
                )
                payable = np.minimum(payable, quotient(bearable, inverse(quick)))
            unpaid = surplus - positive_part(payable)

            # A row that is short of power writes off all that its band has space for.
            unused_band = np.minimum(
                quotient(margins.borrow - share * next_depth, per_depth),
                quotient(margins.store - share * next_top, per_top),
            )
            unused_band *= cutting >= self._write_off_loading * down
            wanted = np.maximum(unpaid, np.minimum(surplus, unused_band))
            written_off = np.minimum(positive_part(wanted), most_written_off)

            earlier_decay = decay
            decay = groups.sum(decayed - written_off) * inverse(groups.sum(share))
            decay = np.minimum(decay, _MOST_DECAY)
            if np.abs(decay - earlier_decay).max() < _SETTLED:
                break
        return share, written_off
