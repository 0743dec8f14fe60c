"""What the later steps leave each row in a step: its coasting range, and its largest share.

Both are worked out backwards, and the sizing goes forwards. A large fleet has no memory for them
over the whole period. It keeps their values at the end of each window of steps, and works each
window out again when the sizing gets there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...base.arrays import Floats, inverse, is_repeated, least_of, positive_part, quotient
from ...model.bounds import StoreBounds
from .groups import GroupedRows
from .rows import LeanBounds, in_full
from .targets import LevelTargets

# Memory is least where the windows' ends, of three arrays each, take as much as one window of five.
_END_TO_WINDOW = 3 / 5


@dataclass(frozen=True, eq=False)
class RowRoom:
    """Each row's bounds, in one step or as steps × rows.

    From `coasting_low` to `coasting_high` lie the states that decay alone keeps within all later
    bounds. `largest` is from `largest_shares`.
    """

    down: Floats
    up: Floats
    low: Floats
    high: Floats
    gamma: Floats
    coasting_low: Floats
    coasting_high: Floats
    largest: Floats

    def at(self, step: int) -> RowRoom:
        return RowRoom(*[table[step] for table in vars(self).values()])


@dataclass(frozen=True, eq=False)
class _WindowEnd:
    """All that a window needs to know of the steps after it."""

    coasting_low: Floats
    coasting_high: Floats
    largest: Floats


class LookAhead:
    """The `RowRoom` of each step. With lean bounds, steps must be asked for in order."""

    def __init__(self, rows: GroupedRows, targets: LevelTargets) -> None:
        self._rows = rows
        self._targets = targets
        self._length = len(rows.bounds)
        if isinstance(rows.bounds, LeanBounds):
            self._length = round(np.sqrt(_END_TO_WINDOW * len(rows.bounds)))

        # The backward pass, which ends with the first window at hand.
        windows = list(self._windows())
        self._ends: list[_WindowEnd | None] = [None]
        for number in range(len(windows) - 1, 0, -1):
            room = self._worked_out(windows[number], number * self._length, self._ends[-1])
            start = np.array([room.coasting_low[0], room.coasting_high[0], room.largest[0]])
            self._ends.append(_WindowEnd(*start))
        self._first = 0
        self._room = self._worked_out(windows[0], 0, self._ends.pop())
        self._later_windows = islice(self._windows(), 1, None)

        #: Whether γ differs from step to step, as it does where the COP changes.
        self.gamma_changes = not is_repeated(windows[0].gamma)

    def at(self, step: int) -> RowRoom:
        while self._ends and step >= self._first + self._length:
            self._first += self._length
            self._room = self._worked_out(next(self._later_windows), self._first, self._ends.pop())
        assert step >= self._first
        return self._room.at(step - self._first)

    def _windows(self) -> Iterator[StoreBounds]:
        bounds = self._rows.bounds
        return bounds.windows(self._length) if isinstance(bounds, LeanBounds) else iter([bounds])

    def _worked_out(self, bounds: StoreBounds, first: int, end: _WindowEnd | None) -> RowRoom:
        """The window of `bounds`, from step `first`. If another follows, it ends in `end`."""
        coasting = self._rows.coasting or _coasting(bounds, end)
        rows = replace(self._rows, bounds=bounds, coasting=coasting)
        targets = self._targets.during(slice(first, first + len(bounds)))
        return RowRoom(
            down=bounds.down,
            up=bounds.up,
            low=bounds.low,
            high=bounds.high,
            gamma=bounds.gamma,
            coasting_low=coasting.low,
            coasting_high=coasting.high,
            largest=largest_shares(rows, targets, None if end is None else end.largest),
        )


def _coasting(bounds: StoreBounds, end: _WindowEnd | None) -> StoreBounds:
    coasting = replace(bounds, low=bounds.low.copy(), high=bounds.high.copy())
    if end is not None:
        coasting.low[-1] = end.coasting_low
        coasting.high[-1] = end.coasting_high
    coasting.make_viable(power_share=0)
    return coasting


def largest_shares(rows: GroupedRows, targets: LevelTargets, last: Floats | None = None) -> Floats:
    """Steps × rows: the most s that the targets allow, and that a row can be rid of in time.

    `last` is the answer for the last step, if more steps follow it.
    """
    bounds = in_full(rows.bounds)
    coasting = rows.coasting or _coasting(bounds, None)
    per_row = rows.groups.spread
    largest = np.empty_like(bounds.down)
    open_steps = len(bounds)
    if last is not None:
        largest[-1] = last
        open_steps -= 1
    for step in reversed(range(open_steps)):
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
            written_off = coasting.high[later] / 2  # the other half is for later steps
            disposable = bounds.down[later] + still_stored + written_off
            share = np.minimum(share, quotient(disposable, per_top) * inverse(bounds.gamma[later]))

        in_use = np.sign(targets.fall[step] + targets.top[step])
        largest[step] = share * per_row(in_use)
    return largest
