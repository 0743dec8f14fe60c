"""Batteries in a model with longer steps, whose power is held for several of their own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, ratio
from .bounds import StoreBounds


@dataclass(frozen=True, eq=False)
class Held:
    """Long steps × the short ones in each × batteries.

    From the state s before a long step, the power U leads to X = `kept`·s + `stored_h`·U.
    """

    bounds: StoreBounds
    kept: Floats
    stored_h: Floats

    @classmethod
    def of(cls, bounds: StoreBounds, hold: int) -> Held:
        """It has its own copy of `bounds`, without any short steps that are left over."""
        shape = (len(bounds) // hold, hold, bounds.up.shape[1])
        tables = bounds[: shape[0] * hold].by_name().values()
        own = StoreBounds(*[np.array(table).reshape(shape) for table in tables])
        stored_h = own.delta.copy()
        for short in range(1, hold):
            stored_h[:, short] += own.gamma[:, short] * stored_h[:, short - 1]
        return cls(own, own.gamma.cumprod(axis=1), stored_h)

    def short_steps(self) -> StoreBounds:
        long_steps, hold, batteries = self.kept.shape
        tables = self.bounds.by_name().values()
        return StoreBounds(*[table.reshape(long_steps * hold, batteries) for table in tables])

    def _rows(self, step: int) -> tuple[Floats, Floats, Floats]:
        """Rows × batteries of a long step, each as least ≤ U + by_state·s ≤ most."""
        now = self.bounds[step]
        hours = [self.stored_h[step]]
        if now.quick is not None:
            hours.append(self.stored_h[step] + now.quick)
        least = np.vstack([-now.down, *(now.low / each for each in hours)])
        most = np.vstack([now.up, *(now.high / each for each in hours)])
        return least, most, np.vstack([0 * now.up, *(self.kept[step] / each for each in hours)])

    def power_range(self, step: int, state_mwh: Floats) -> tuple[Floats, Floats]:
        """The least and the most power that can be held through a long step."""
        least, most, by_state = self._rows(step)
        return (least - by_state * state_mwh).max(axis=0), (most - by_state * state_mwh).min(axis=0)

    def make_viable(self) -> None:
        """Narrow each long step's last state to those from which held powers can go on.

        A battery's own way on may need a power that changes within the long step.
        """
        bounds = self.bounds
        for step in range(len(bounds) - 1, 0, -1):
            # Some U lies above row i's floor and below row j's roof if gap ≤ slope·s.
            least, most, by_state = self._rows(step)
            gap = least[:, None] - most
            slope = by_state[:, None] - by_state
            edge = gap / np.where(slope, slope, 1.0)
            lowest = np.where(slope > 0, edge, -np.inf).max(axis=(0, 1))
            highest = np.where(slope < 0, edge, np.inf).min(axis=(0, 1))
            bounds.low[step - 1, -1] = np.maximum(bounds.low[step - 1, -1], lowest)
            bounds.high[step - 1, -1] = np.minimum(bounds.high[step - 1, -1], highest)

    def inside(self, start_mwh: Floats) -> StoreBounds:
        """Plain batteries with the long step, all of whose paths the true ones admit.

        It is for a host that has one state a step, and needs batteries without a quick part. A
        short step's state is a·s + b·X, of those before and after the long step, with a, b ≥ 0.
        """
        bounds = self.bounds
        assert bounds.quick is None
        after = self.stored_h / self.stored_h[:, -1:]
        before = np.maximum(self.kept - after * self.kept[:, -1:], 0)

        def roof(limit_mwh: Floats, first_mwh: Floats) -> Floats:
            ends_mwh = limit_mwh[:, -1].copy()
            ends_mwh[0] = ((limit_mwh[0] - before[0] * first_mwh) / after[0]).min(axis=0)
            reached_mwh = before[1:] * ends_mwh[:-1, None].clip(0) + after[1:] * ends_mwh[1:, None]
            share = np.minimum(ratio(limit_mwh[1:], reached_mwh, 1.0), 1).min(axis=1)
            whole = np.ones((1, share.shape[1]))
            shrunk_mwh = ends_mwh * np.minimum(np.vstack([whole, share]), np.vstack([share, whole]))
            return np.asarray(np.minimum(ends_mwh, shrunk_mwh))

        plain = StoreBounds(
            bounds.up.min(axis=1),
            bounds.down.min(axis=1),
            -roof(-bounds.low, -start_mwh),
            roof(bounds.high, start_mwh),
            self.kept[:, -1].copy(),
            self.stored_h[:, -1].copy(),
        )
        plain.make_viable()
        return plain
