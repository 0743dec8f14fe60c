"""Linear rows on a fleet's power, as the AC models give them, and their way into `LineLimits`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, inverse, positive_part
from ..model.limits import LineLimits

_COMPARED_ROWS = 600  # up to which every pair is compared, to drop those that another implies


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
        """Without rows that the fleet cannot reach or move, and those that another implies."""
        moves = np.abs(self.factors).max(axis=1, initial=0) > 0
        rows = self.take(
            moves & (positive_part(self.factors) @ flat_out_mw > self.room.min(axis=0))
        )
        if len(rows.names) > _COMPARED_ROWS:
            return rows
        kept = np.ones(len(rows.names), dtype=bool)
        has_room = (rows.room > 0).all(axis=0)
        for row in np.flatnonzero(has_room):
            # With p ≥ 0, row b implies it if λ·factors_b ≥ its own and λ·room_b ≤ its room.
            others = np.flatnonzero(kept & has_room & (np.arange(len(kept)) != row))
            most = (rows.room[:, [row]] / rows.room[:, others]).min(axis=0)
            implies = (most[:, None] * rows.factors[others] >= rows.factors[row]).all(axis=1)
            kept[row] = not implies.any()
        return rows.take(kept)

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
