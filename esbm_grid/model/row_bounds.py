"""How far each row may deviate from its thermostat in each step, for a forecast and its error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats, chunks, group_sum, inverse
from ..base.errors import InputError
from ..base.tolerances import AIR_SLACK_C
from .bounds import StoreBounds
from .extremes import Extremes
from .fleet import Fleet
from .forecast import Forecast
from .headroom import Headroom, beside_baseline, binding_headroom, unlimited
from .limits import LineLimits
from .rooms import RoomModel
from .stores import Stores, stores_of

_CHUNK = 16_384  # rows handled at once, so that the working arrays stay in cache
_LEAST_FOLLOWED = 0.5  # of the air's limit, which is left for what it follows; chosen


def row_bounds(
    fleet: Fleet, forecast: Forecast, step_minutes: float, limits: LineLimits | None = None
) -> tuple[StoreBounds, Headroom]:
    """One store for each row of `forecast.flexible`, and the headroom of the lines.

    The bounds hold for every weather within the forecast's error, and each contains zero.
    """
    if forecast.steps is None:
        stores = stores_of(fleet, limits)
        one_step = replace(stores.headroom, rise=stores.rise[None], fall=stores.fall[None])
        return steady_row_bounds(fleet, stores, step_minutes), one_step
    require_within_ceiling(fleet, forecast)
    shape = (forecast.steps, len(fleet))
    rooms = RoomModel(fleet, step_minutes)

    def at_each_cop(hours: Floats) -> Floats:
        """A higher COP stores more for the same power."""
        if fleet.cop_varies:
            return hours * forecast.relative_cop(fleet, shape[0])
        return np.broadcast_to(hours, shape)

    bounds = StoreBounds(
        up=np.empty(shape),
        down=np.empty(shape),
        low=np.empty(shape),
        high=np.empty(shape),
        gamma=np.broadcast_to(rooms.gamma, shape),
        delta=at_each_cop(rooms.delta),
        quick=at_each_cop(rooms.quick_h) if rooms.two_masses else None,
    )
    for part in chunks(len(fleet), _CHUNK):
        _fill(bounds.of_stores(part), fleet.select(part), forecast.for_rows(part))
    return bounds, weather_headroom(fleet, forecast, limits)


def require_within_ceiling(fleet: Fleet, forecast: Forecast) -> None:
    """Refuse a fleet and a period whose tables would not fit in memory."""
    if (forecast.steps or 1) * len(fleet) > ceilings.WEATHER_CELLS:
        raise InputError(
            f"{len(fleet):,} rows over {forecast.steps:,} steps are past the limit of "
            f"{ceilings.WEATHER_CELLS:,} row-steps. Build one bank for each day, take longer "
            "steps, or merge rows that are alike."
        )


def steady_row_bounds(fleet: Fleet, stores: Stores, step_minutes: float) -> StoreBounds:
    """The letter's `stores`, or with two masses the rows' slow modes and quick parts."""
    if not fleet.two_masses:
        return stores.bounds(step_minutes)
    rows = fleet.select(fleet.flexible)
    rooms = RoomModel(rows, step_minutes)
    energy = rows.borrowing_band_c(rows.half_band_c) * rooms.kwh_per_c * rows.count / 1e3
    powers = (stores.up, stores.down)
    return StoreBounds(*powers, -energy, energy, rooms.gamma, rooms.delta, rooms.quick_h)[None]


def _fill(bounds: StoreBounds, fleet: Fleet, forecast: Forecast) -> None:
    """Write the manual's bounds on u and z into `bounds`."""
    extremes = Extremes(fleet, forecast)
    for step in range(len(bounds)):
        extremes.step()
        bounds.down[step], bounds.up[step] = extremes.power_mw()
        bounds.low[step], bounds.high[step] = extremes.band_c()

    # From the air's °C to the store's MWh.
    rooms = extremes.rooms
    if rooms.two_masses:
        bounds.low[:] = -_limits_behind_the_air(-bounds.low, rooms.fast_gamma)
        bounds.high[:] = _limits_behind_the_air(bounds.high, rooms.fast_gamma)
    mwh_per_c = rooms.kwh_per_c * (fleet.count / 1e3)
    np.multiply(bounds.low, mwh_per_c, out=bounds.low)
    np.multiply(bounds.high, mwh_per_c, out=bounds.high)


def _limits_behind_the_air(air_c: Floats, kept: Floats) -> Floats:
    """Upper limits on what the air follows, under which the air keeps its own limits, `air_c`.

    The air lags, so what it follows must come down earlier than a limit does. It does so early
    enough that it need not come down to zero, which no store with a quick part could reach.
    """
    latest_c = air_c + AIR_SLACK_C
    growth = (1 - (1 - kept) * _LEAST_FOLLOWED) * inverse(kept)
    for step in range(len(air_c) - 1, 0, -1):
        latest_c[step - 1] = np.minimum(latest_c[step - 1], latest_c[step] * growth)

    limits_c = np.empty(air_c.shape)
    reached_c = np.zeros(air_c.shape[1])
    for step in range(len(air_c)):
        allowed_c = (latest_c[step] - kept * reached_c) / (1 - kept)
        limits_c[step] = np.clip(allowed_c, 0, air_c[step])
        reached_c = kept * reached_c + (1 - kept) * limits_c[step]
    return limits_c


def weather_headroom(fleet: Fleet, forecast: Forecast, limits: LineLimits | None) -> Headroom:
    """What the lines leave beside any baseline that the forecast's error allows."""
    assert forecast.steps is not None
    if limits is None:
        return unlimited(len(fleet), forecast.steps)
    limits.require_covering(fleet)

    # Steps × buses, in MW.
    least, most, down, up = np.zeros((4, forecast.steps, len(fleet.buses)))
    for part in chunks(len(fleet), _CHUNK):
        rows = replace(fleet.select(part), buses=fleet.buses, bus_index=fleet.bus_index[part])
        extremes = Extremes(rows, forecast.for_rows(part))
        for step in range(forecast.steps):
            extremes.step()
            least_kw, most_kw = extremes.baseline_kw()
            least[step] += rows.by_bus_mw(least_kw)
            most[step] += rows.by_bus_mw(most_kw)
            down_mw, up_mw = extremes.power_mw()
            down[step] += group_sum(rows.bus_index, down_mw, len(fleet.buses))
            up[step] += group_sum(rows.bus_index, up_mw, len(fleet.buses))

    factors = limits.factors_at(fleet.buses)
    rise, fall = beside_baseline(limits, factors, (least, most))
    cop_error = forecast.cop_error(fleet).max()
    usable = (rise / (1 + cop_error), fall / (1 + cop_error))
    headroom = binding_headroom(factors, fleet.bus_index, usable, (up, down))
    return replace(headroom, nets=not cop_error)  # as the rows' errors differ
