"""The rows' bounds as the weather design needs them: viable, and in units of power.

A large fleet keeps two tables of steps × rows, the limits on its states. Its limits on power take
little time to work out, so they are worked out again whenever a block of rows needs them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.arrays import Floats, Ints, chunks, columns_of, is_repeated
from ...model.bounds import StoreBounds
from ...model.extremes import Extremes
from ...model.fleet import Fleet
from ...model.forecast import Forecast
from ...model.headroom import Headroom
from ...model.row_bounds import require_within_ceiling, row_bounds

BLOCK_ROWS = 65_536  # sized at once, so that a step's working arrays stay in cache
_PARTS_OF_BLOCK = 4  # in which its whole tables are made, as they are far larger than one step
_LEAST_RATING = 1e-30  # so that rows with nothing to offer still have a mean δ


@dataclass(frozen=True, eq=False)
class LeanBounds:
    """A `StoreBounds` in units of power, of which only `low` and `high` take memory.

    `gamma` and `quick` repeat the first step. `cop_varies` and `quick` speak for the whole fleet,
    so that all its blocks are treated alike.
    """

    low: Floats
    high: Floats
    gamma: Floats
    quick: Floats | None
    cop_varies: bool
    fleet: Fleet
    forecast: Forecast

    def __len__(self) -> int:
        return len(self.low)

    def of_stores(self, stores: slice | Ints) -> LeanBounds:
        return replace(
            self,
            low=columns_of(self.low, stores),
            high=columns_of(self.high, stores),
            gamma=columns_of(self.gamma, stores),
            quick=None if self.quick is None else columns_of(self.quick, stores),
            fleet=self.fleet.select(stores),
            forecast=self.forecast.for_rows(stores),
        )

    def windows(self, length: int) -> Iterator[StoreBounds]:
        """All the bounds, for `length` steps at a time and for the first step after those."""
        extremes = Extremes(self.fleet, self.forecast)
        power: Floats | None = None
        for first in range(0, max(len(self) - 1, 1), length):
            steps = slice(first, first + length + 1)
            shape = self.low[steps].shape
            power = _next_powers(extremes, shape, power)
            yield StoreBounds(
                down=power[0],
                up=power[1],
                low=self.low[steps],
                high=self.high[steps],
                gamma=self._changing_gamma(steps) if self.cop_varies else self.gamma[steps],
                delta=np.broadcast_to(1.0, shape),
                quick=None if self.quick is None else self.quick[steps],
            )

    def _changing_gamma(self, steps: slice) -> Floats:
        """As in `in_units_of_power`, for some of the steps."""
        assert self.forecast.weather is not None
        now = np.arange(len(self))[steps]
        from_one_before = np.r_[max(now[0] - 1, 0), now]
        cop = self.fleet.relative_cop(self.forecast.weather.temperature_c[from_one_before, None])
        return np.asarray(self.gamma[steps] * cop[:-1] / cop[1:])


def _next_powers(extremes: Extremes, shape: tuple[int, ...], earlier: Floats | None) -> Floats:
    """`down` and `up` for a window, which begins with the last step of the `earlier` one."""
    power = np.empty((2, *shape))
    for step in range(shape[0]):
        if step == 0 and earlier is not None:
            power[:, 0] = earlier[:, -1]
        else:
            extremes.step()
            power[0, step], power[1, step] = extremes.power_mw()
    return power


AnyBounds = StoreBounds | LeanBounds


def in_full(bounds: AnyBounds) -> StoreBounds:
    """The bounds with all their tables."""
    return next(bounds.windows(len(bounds))) if isinstance(bounds, LeanBounds) else bounds


def blocks_of(bounds: AnyBounds) -> list[slice]:
    return chunks(bounds.low.shape[1], BLOCK_ROWS)


def parts_of(rows: int) -> list[slice]:
    """Runs of rows that are short enough to be taken `in_full`."""
    return chunks(rows, BLOCK_ROWS // _PARTS_OF_BLOCK)


def zone_power(bounds: AnyBounds, headroom: Headroom) -> Floats:
    """`Headroom.zone_power` of all the rows."""
    parts = parts_of(len(headroom.zone))
    return headroom.zone_power_of((part, in_full(bounds.of_stores(part))) for part in parts)


@dataclass(frozen=True, eq=False)
class ViableRows:
    """Rows whose states are z/δ_i, narrowed to those from which they can keep every later band.

    `delta` is δ_i in the first step. `rating` is a row's size in MW, which rounding errors are
    relative to.
    """

    bounds: AnyBounds
    delta: Floats
    rating: Floats


def viable_rows(bounds: StoreBounds, retreat_share: float) -> ViableRows:
    """The rows of `bounds`, whose arrays are changed. `retreat_share` is a share of their power."""
    delta = bounds.delta[0].copy()
    widest_power = (bounds.down + bounds.up).max(axis=0)
    rating = widest_power - bounds.low.min(axis=0) / delta + _LEAST_RATING

    bounds = in_units_of_power(bounds)
    # A row with a quick part can hardly retreat by power, as its air would feel that.
    can_retreat = 1.0 if bounds.quick is None else bounds.quick[0] == 0
    bounds.make_viable(retreat_share * can_retreat)
    return ViableRows(bounds, delta, rating)


def viable_rows_of(fleet: Fleet, forecast: Forecast, retreat_share: float) -> ViableRows:
    """`viable_rows` of a fleet under weather. They are lean if it has more than one block."""
    assert forecast.weather is not None
    minutes = forecast.weather.step_minutes
    if len(fleet) <= BLOCK_ROWS:
        return viable_rows(row_bounds(fleet, forecast, minutes)[0], retreat_share)

    require_within_ceiling(fleet, forecast)
    shape = (len(forecast.weather), len(fleet))
    low = np.empty(shape)
    high = np.empty(shape)
    gamma, delta, quick, rating = np.zeros((4, len(fleet)))
    for part in parts_of(len(fleet)):
        rows = viable_rows_of(fleet.select(part), forecast.for_rows(part), retreat_share)
        low[:, part] = rows.bounds.low
        high[:, part] = rows.bounds.high
        gamma[part] = rows.bounds.gamma[0]
        delta[part] = rows.delta
        rating[part] = rows.rating
        if rows.bounds.quick is not None:
            quick[part] = rows.bounds.quick[0]

    bounds = LeanBounds(
        low=low,
        high=high,
        gamma=np.broadcast_to(gamma, shape),
        quick=np.broadcast_to(quick, shape) if fleet.two_masses else None,
        cop_varies=fleet.cop_varies,
        fleet=fleet,
        forecast=forecast,
    )
    return ViableRows(bounds, delta, rating)


def in_units_of_power(bounds: StoreBounds) -> StoreBounds:
    """The same stores with their states divided, in place, by δ_i, which makes δ = 1."""
    np.divide(bounds.low, bounds.delta, out=bounds.low)
    np.divide(bounds.high, bounds.delta, out=bounds.high)
    gamma = bounds.gamma
    if bounds.cop_varies:  # and with it the power that a state stands for
        gamma = gamma * np.vstack([bounds.delta[:1], bounds.delta[:-1]]) / bounds.delta
    quick = None
    if bounds.quick is not None:
        quick = np.broadcast_to(bounds.quick[0] / bounds.delta[0], gamma.shape)
    return replace(bounds, gamma=gamma, delta=np.broadcast_to(1.0, gamma.shape), quick=quick)


def in_order(bounds: AnyBounds, order: Ints) -> AnyBounds:
    """The rows in `order`. Tables that take memory are rearranged in place, and not copied."""
    tables = {name: table for name, table in vars(bounds).items() if isinstance(table, np.ndarray)}
    changes: dict[str, Any] = {}
    for name, table in tables.items():
        if is_repeated(table):
            changes[name] = columns_of(table, order)
        else:
            reorder(order, table)
    if isinstance(bounds, LeanBounds):
        changes["fleet"] = bounds.fleet.select(order)
        changes["forecast"] = bounds.forecast.for_rows(order)
    return replace(bounds, **changes)


def reorder(order: Ints, *tables: Floats) -> None:
    """Put the columns of the `tables` in `order`, a step at a time."""
    for table in tables:
        for row in table:
            row[:] = row[order]
