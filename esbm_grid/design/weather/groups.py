"""Rows sorted by the battery that they serve, and all that the weather design knows of them."""

from __future__ import annotations

from collections.abc import Awaitable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Floats, Ints, positive_part
from ...base.lockstep import sum_of_blocks
from ...model.bounds import StoreBounds
from ...model.headroom import Headroom
from .rows import AnyBounds


class Groups:
    """Rows sorted by battery, with sums and minima over each battery's own.

    In a block of a large fleet, most batteries have no rows.
    """

    def __init__(self, sizes: Ints) -> None:
        self.sizes = sizes
        self.starts = np.cumsum(sizes) - sizes
        self._present = np.flatnonzero(sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    def of_block(self, block: slice) -> Groups:
        ends = np.clip(self.starts + self.sizes, block.start, block.stop)
        return Groups(np.diff(ends, prepend=block.start))

    def sum(self, values: Floats) -> Floats:
        return self._reduced(np.add, values, 0.0)

    def least(self, values: Floats) -> Floats:
        return self._reduced(np.minimum, values, np.inf)

    def _reduced(self, operation: np.ufunc, values: Floats, if_absent: float) -> Floats:
        if len(self._present) == len(self):
            return operation.reduceat(values, self.starts, axis=-1)
        result = np.full((*values.shape[:-1], len(self)), if_absent)
        result[..., self._present] = operation.reduceat(values, self.starts[self._present], axis=-1)
        return result

    def fleet_sums(self, *values: Floats) -> Awaitable[Floats]:
        """The `sum` of each of `values`, over the rows of all blocks."""
        return sum_of_blocks(np.array([self.sum(each) for each in values]))

    def spread(self, values: Floats) -> Floats:
        """From one value a battery to one a row, or to one that serves all rows."""
        if len(self) == 1:
            return values
        if len(self._present) == 1:
            return values[..., self._present]
        return values.repeat(self.sizes, axis=-1)


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """The rows' bounds in the order of `groups`. States are z/δ_i, so they compare with powers.

    `quick` is κ_i, each row's quick part over δ_i, if any row has one.

    `coasting` holds only the states that decay alone keeps within all later bounds, and is worked
    out if it is not given. `headroom` is that of the lines, if any can bind. A block of rows knows
    the `whole` that it is a part of.
    """

    groups: Groups
    bounds: AnyBounds
    coasting: StoreBounds | None = None
    headroom: Headroom | None = None
    quick: Floats | None = None
    whole: GroupedRows | None = None

    def of_block(self, block: slice) -> GroupedRows:
        return GroupedRows(
            self.groups.of_block(block),
            self.bounds.of_stores(block),
            self.coasting and self.coasting.of_stores(block),
            self.headroom and self.headroom.of_stores(block),
            None if self.quick is None else self.quick[block],
            whole=self,
        )

    @property
    def gamma(self) -> Floats:
        """γ_i of each row at a steady COP."""
        return np.asarray(self.bounds.gamma[0])

    @cached_property
    def battery_quick(self) -> Floats:
        """κ of each battery: the median of its rows'."""
        if self.whole is not None:
            return self.whole.battery_quick
        if self.quick is None:
            return np.zeros(len(self.groups))
        by_battery = np.split(self.quick, self.groups.starts[1:])
        return np.array([np.median(rows) for rows in by_battery])

    @cached_property
    def excess_quick(self) -> Floats:
        """(κ_i − κ)⁺ of each row. The battery's limits do not allow for it, so its band must."""
        assert self.quick is not None
        return positive_part(self.quick - self.groups.spread(self.battery_quick))

    @cached_property
    def mean_gamma(self) -> Floats:
        """The mean of each battery's rows."""
        if self.whole is not None:
            return self.whole.mean_gamma
        return self.groups.sum(self.gamma) / self.groups.sizes
