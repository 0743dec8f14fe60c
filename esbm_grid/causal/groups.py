"""Rows sorted by the battery that they serve, and all that the weather design knows of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Floats, Ints, positive_part
from ..model.bounds import StoreBounds
from ..model.headroom import Headroom


class Groups:
    """Rows sorted by battery, with sums and minima over each battery's own."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes = sizes
        self.starts = np.cumsum(sizes) - sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.starts, axis=-1)

    def spread(self, values: Floats) -> Floats:
        """From one value a battery to one a row."""
        return values if len(self) == 1 else values.repeat(self.sizes, axis=-1)


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """The rows' bounds in the order of `groups`. States are z/δ_i, so they compare with powers.

    `quick` is κ_i, each row's quick part over δ_i, if any row has one.

    `coasting` holds only the states that decay alone keeps within all later bounds. `headroom` is
    that of the lines, if any can bind.
    """

    groups: Groups
    bounds: StoreBounds
    coasting: StoreBounds
    headroom: Headroom | None = None
    quick: Floats | None = None

    @property
    def gamma(self) -> Floats:
        """γ_i of each row at a steady COP. `bounds.gamma` has it for each step."""
        return np.asarray(self.bounds.gamma[0])

    @cached_property
    def battery_quick(self) -> Floats:
        """κ of each battery: the median of its rows'."""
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
        return self.groups.sum(self.gamma) / self.groups.sizes
