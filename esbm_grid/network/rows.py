"""Linear rows on a fleet's power, as the AC models give them, and their way into `LineLimits`."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, inverse, positive_part
from ..model.limits import LineLimits

_SAME_DECIMALS = 12  # to which two rows' factors must agree


@dataclass(frozen=True, eq=False)
class Rows:
    """factors·p ≤ room in each step, for the MW at the fleet's buses.

    `pu` is the voltage that a unit of a row stands for, or 0 for a branch.
    """

    names: list[str]
    factors: Floats
    room: Floats
    pu: Floats

    def __add__(self, other: Rows) -> Rows:
        return Rows(
            self.names + other.names,
            np.vstack([self.factors, other.factors]),
            np.hstack([self.room, other.room]),
            np.append(self.pu, other.pu),
        )

    def take(self, kept: np.ndarray) -> Rows:
        names = np.array(self.names, dtype=object)[kept].tolist()
        return Rows(names, self.factors[kept], self.room[:, kept], self.pu[kept])

    def that_can_bind(self, flat_out_mw: Floats) -> Rows:
        """Without rows that the fleet cannot reach or move, or that another always stops first.

        That other must have the same factors but for their size. One that merely implies a row
        would leave it unguarded as soon as the baseline broke it.
        """
        size = np.abs(self.factors).max(axis=1, initial=0)
        reachable = positive_part(self.factors) @ flat_out_mw > self.room.min(axis=0)
        kept = (size > 0) & reachable
        directions = np.round(self.factors * inverse(size)[:, None], _SAME_DECIMALS) + 0.0
        room = self.room * inverse(size)
        alike = defaultdict(list)
        for row in np.flatnonzero(kept):
            alike[directions[row].tobytes()].append(row)
        for rows in alike.values():
            tightest = rows[room[:, rows].sum(axis=0).argmin()]
            for row in set(rows) - {tightest}:
                kept[row] = (room[:, row] < room[:, tightest]).any()
        # The tightest come first, so that messages name them.
        share = room.min(axis=0) * inverse(positive_part(directions) @ flat_out_mw)
        order = np.argsort(share, kind="stable")
        return self.take(order[kept[order]])

    def as_limits(
        self, buses: tuple[str, ...], source: str, flat_out_mw: Floats, by_step: bool
    ) -> LineLimits:
        """Each row is scaled to count MW at the bus that moves it most."""
        largest = np.abs(self.factors).max(axis=1, initial=0)
        factors = self.factors * inverse(largest)[:, None]
        room = self.room * inverse(largest)
        # A row that consumption relieves reads better as a least flow.
        relieved = np.asarray((factors <= 0).all(axis=1))
        f_min = np.where(relieved, -room, -np.inf)
        f_max = np.where(relieved, np.inf, room)
        steps = slice(None) if by_step else 0
        factors = np.where(relieved[:, None], -factors, factors) + 0.0
        pu_per_mw = self.pu * largest
        return LineLimits(
            tuple(self.names),
            buses,
            factors,
            f_min[steps],
            f_max[steps],
            source,
            pu_per_mw,
            flat_out_mw,
        )
