"""How far each row may deviate from its thermostat in each step, for a forecast and its error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats, chunks, group_sum, inverse, positive_part
from ..base.errors import InputError
from ..base.tolerances import AIR_SLACK_C
from .bounds import StoreBounds
from .fleet import Fleet
from .forecast import Forecast
from .headroom import Headroom, beside_baseline, binding_headroom, unlimited
from .limits import LineLimits
from .rooms import RoomModel
from .stores import Stores, stores_of

_CHUNK = 8192  # rows handled at once, so that the working arrays stay in cache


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
    if forecast.steps * len(fleet) > ceilings.WEATHER_CELLS:
        raise InputError(
            f"{len(fleet):,} rows over {forecast.steps:,} steps are past the limit of "
            f"{ceilings.WEATHER_CELLS:,} row-steps. Build one bank for each day."
        )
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
    baseline_mw = None if limits is None else np.zeros((2, forecast.steps, len(fleet.buses)))
    every_row = np.arange(len(fleet))
    for part in chunks(len(fleet), _CHUNK):
        rows = fleet.select(every_row[part])
        rows = replace(rows, buses=fleet.buses, bus_index=fleet.bus_index[part])
        _fill(bounds[:, part], rows, forecast.for_rows(part), baseline_mw)
    if limits is None or baseline_mw is None:
        return bounds, unlimited(len(fleet), forecast.steps)
    return bounds, _headroom(fleet, bounds, limits, baseline_mw, forecast.cop_error(fleet).max())


def steady_row_bounds(fleet: Fleet, stores: Stores, step_minutes: float) -> StoreBounds:
    """The letter's `stores`, or with two masses the rows' slow modes and quick parts."""
    if not fleet.two_masses:
        return stores.bounds(step_minutes)
    rows = fleet.select(fleet.flexible)
    rooms = RoomModel(rows, step_minutes)
    energy = rows.half_band_c * rooms.kwh_per_c * rows.count / 1e3
    powers = (stores.up, stores.down)
    return StoreBounds(*powers, -energy, energy, rooms.gamma, rooms.delta, rooms.quick_h)[None]


def _fill(
    bounds: StoreBounds, fleet: Fleet, forecast: Forecast, baseline_mw: Floats | None
) -> None:
    """The manual's bounds on u and z, written into `bounds`.

    The reference is monotone in the weather, so its two extremes bound every path between them.
    Their power is added to `baseline_mw`: the least and the most, as steps × buses.
    """
    mw_per_kw = fleet.count / 1e3
    cop_error = forecast.cop_error(fleet)
    # A share is one of heat. At a lower COP than the forecast's, it takes more power.
    usable_mw_per_kw = mw_per_kw / (1 + cop_error)
    reference = forecast.reference(fleet)
    for step in range(len(bounds)):
        # −p_ref ≤ u ≤ p_m − p_ref
        least_kw, most_kw = reference.step()[1:]
        mildest_kw, hardest_kw = reference.own_kw[1:]
        bounds.down[step] = mildest_kw * usable_mw_per_kw
        bounds.up[step] = (fleet.p_rated_kw - hardest_kw) * usable_mw_per_kw

        # −max(c + x_ref, 0) ≤ z ≤ max(c − x_ref, 0), for now in °C on the side that stores
        off_setpoint_c = reference.alone_c[1:] - reference.setpoint_c
        mildest_c, hardest_c = off_setpoint_c * fleet.direction
        bounds.low[step] = -positive_part(reference.half_band_c + hardest_c)
        bounds.high[step] = positive_part(reference.half_band_c - mildest_c)

        if forecast.inherited is not None and reference.left is not None:
            # That energy takes up a part of the band, and its recovery a part of the power.
            inherited_c = reference.left.warming_c * fleet.direction
            recovery_kw = forecast.inherited.recovery_kw[step]
            bounds.low[step] = np.minimum(bounds.low[step] - inherited_c, 0)
            bounds.high[step] = positive_part(bounds.high[step] - inherited_c)
            bounds.down[step] = positive_part(bounds.down[step] + recovery_kw * mw_per_kw)
            bounds.up[step] = positive_part(bounds.up[step] - recovery_kw * mw_per_kw)
            least_kw = least_kw - np.abs(recovery_kw) * cop_error
            most_kw = most_kw + np.abs(recovery_kw) * cop_error

        if baseline_mw is not None:
            baseline_mw[0, step] += fleet.by_bus_mw(least_kw)
            baseline_mw[1, step] += fleet.by_bus_mw(most_kw)

    rooms = reference.rooms
    if rooms.two_masses:
        bounds.low[:] = -_limits_behind_the_air(-bounds.low, rooms.fast_gamma)
        bounds.high[:] = _limits_behind_the_air(bounds.high, rooms.fast_gamma)
    mwh_per_c = rooms.kwh_per_c * mw_per_kw
    np.multiply(bounds.low, mwh_per_c, out=bounds.low)
    np.multiply(bounds.high, mwh_per_c, out=bounds.high)


def _limits_behind_the_air(air_c: Floats, kept: Floats) -> Floats:
    """Upper limits on what the air follows, under which the air keeps its own limits, `air_c`.

    The air lags, so what it follows must come down earlier than a limit does.
    """
    latest_c = air_c + AIR_SLACK_C
    for step in range(len(air_c) - 1, 0, -1):
        latest_c[step - 1] = np.minimum(latest_c[step - 1], latest_c[step] * inverse(kept))

    limits_c = np.empty(air_c.shape)
    reached_c = np.zeros(air_c.shape[1])
    for step in range(len(air_c)):
        allowed_c = (latest_c[step] - kept * reached_c) / (1 - kept)
        limits_c[step] = np.clip(allowed_c, 0, air_c[step])
        reached_c = kept * reached_c + (1 - kept) * limits_c[step]
    return limits_c


def _headroom(
    fleet: Fleet, bounds: StoreBounds, limits: LineLimits, baseline_mw: Floats, cop_error: float
) -> Headroom:
    """What the lines leave beside any baseline between the least and the most."""

    def by_bus(power: Floats) -> Floats:
        return np.array([group_sum(fleet.bus_index, row, len(fleet.buses)) for row in power])

    limits.require_covering(fleet)
    factors = limits.factors_at(fleet.buses)
    rise, fall = beside_baseline(limits, factors, (baseline_mw[0], baseline_mw[1]))
    usable = (rise / (1 + cop_error), fall / (1 + cop_error))
    power = (by_bus(bounds.up), by_bus(bounds.down))
    headroom = binding_headroom(factors, fleet.bus_index, usable, power)
    return replace(headroom, nets=not cop_error)  # as the rows' errors differ
