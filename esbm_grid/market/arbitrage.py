"""The cheapest schedule of each store at given prices, exactly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, positive_part
from ..base.renamed import earlier_keywords
from ..model.bounds import StoreBounds
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.programme import level_programme, solved
from ..model.row_bounds import row_bounds
from ..model.weather import Weather

_FORGOTTEN = 1e-13  # share of a step's energy that is left when it no longer affects any limit
_MONEY_DECIMALS = 9  # so that a saving of nothing is not shown as −1e-16


@earlier_keywords(profile="bounds")
def cheapest(bounds: StoreBounds, prices: Floats) -> Floats:
    """Steps × stores of power that cost the least, from rest, and end with X ≥ 0.

    Every step starts at its least power, and the rest of its range is a *bid*. When a store would
    fall below its lower limit, it takes the cheapest bids still open from earlier steps. Bids that
    would take it above its upper limit are withdrawn, dearest first. Only a few bids are ever
    open, so the time is linear in the steps.
    """
    if bounds.quick is not None:
        return _cheapest_by_lp(bounds, prices)
    steps, size = bounds.up.shape
    stores = np.arange(size)
    power = -bounds.down
    lowest = np.zeros(size)  # the state if no open bid is taken

    # Bids × stores: each bid's step, its MW, and the MWh that one MW of it would now leave stored.
    bid_step = np.zeros((0, size), dtype=np.intp)
    bid_mw = np.zeros((0, size))
    mwh_per_mw = np.zeros((0, size))
    for step in range(steps):
        now = bounds[step]
        bid_step = np.concatenate([bid_step, np.full((1, size), step)])
        bid_mw = np.concatenate([bid_mw, [now.up + now.down]])
        mwh_per_mw = np.concatenate([mwh_per_mw * now.gamma, [now.delta]])
        lowest = now.gamma * lowest - now.delta * now.down
        faded = mwh_per_mw < _FORGOTTEN * now.delta
        mwh_per_mw = np.where(faded, now.delta * _FORGOTTEN / 2, mwh_per_mw)

        # The merit order, by the price of a stored MWh. Bids that are used up drop off its end.
        merit = np.where(bid_mw > 0, prices[bid_step] / mwh_per_mw, np.inf)
        most_open = max(np.count_nonzero(bid_mw, axis=0).max(), 1)
        order = np.argsort(merit, axis=0)[:most_open]
        bid_step = bid_step[order, stores]
        bid_mw = bid_mw[order, stores]
        mwh_per_mw = mwh_per_mw[order, stores]
        faded = faded[order, stores]

        # Take what the floor forces, and keep open what the ceiling allows.
        bid_mwh = bid_mw * mwh_per_mw * ~faded
        state_before_bid = lowest + np.cumsum(bid_mwh, axis=0) - bid_mwh
        floor = now.low if step < steps - 1 else np.zeros(size)
        to_floor_mw = (floor - state_before_bid) / mwh_per_mw
        to_ceiling_mw = (now.high - state_before_bid) / mwh_per_mw
        taken_mw = np.minimum(positive_part(to_floor_mw), bid_mw)
        allowed_mw = np.minimum(np.maximum(to_ceiling_mw, taken_mw), bid_mw)

        # A faded bid meets no limit any more, so its price alone decides.
        taken_mw = np.where(faded, bid_mw * (prices[bid_step] < 0), taken_mw)
        power[bid_step, stores] += taken_mw
        bid_mw = np.where(faded, 0.0, allowed_mw - taken_mw)
        lowest = np.maximum(lowest, floor)

    power[bid_step, stores] += bid_mw * (prices[bid_step] < 0)
    return power


def _cheapest_by_lp(bounds: StoreBounds, prices: Floats) -> Floats:
    """A quick part ties each step's power to its state, which no merit order can follow."""
    steps, size = bounds.up.shape
    power = np.empty((steps, size))
    any_total = (np.full(steps, -np.inf), np.full(steps, np.inf))
    at_rest = (np.zeros(1), np.zeros(1))
    for store in range(size):
        own = bounds[:, store : store + 1]
        scale = own.up.max() + own.down.max() or 1.0  # so that the solver's tolerance is relative
        sizes = {name: getattr(own, name) / scale for name in ("up", "down", "low", "high")}
        highs = level_programme(replace(own, **sizes), at_rest, any_total, 0.0, end=(0, np.inf))
        highs.changeColsCost(steps, np.arange(steps, dtype=np.int32), prices)
        power[:, store] = solved(highs, own)[1][:, 0] * scale
    return power


def rows_alone(
    fleet: Fleet, step_minutes: float, steps: int, weather: Weather | None = None
) -> StoreBounds:
    """Every row as a store of its own, knowing the weather: what a saving is measured against."""
    bounds, _ = row_bounds(fleet, Forecast(weather), step_minutes)
    return bounds.over(steps)


def saving_of(power_mw: Floats, prices: Floats, step_minutes: float) -> float:
    """What a schedule takes off the bill."""
    extra_cost = prices @ power_mw.sum(axis=1) * step_minutes / 60
    return round(float(-extra_cost), _MONEY_DECIMALS) + 0.0
