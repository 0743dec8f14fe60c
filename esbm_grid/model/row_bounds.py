"""How far each row may deviate from its thermostat in each step, for a forecast and its error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats, chunks, group_sum, positive_part
from ..base.errors import InputError
from .bounds import StoreBounds
from .eq1_thermal import step_coefficients
from .fleet import Fleet
from .forecast import Forecast
from .headroom import Headroom, beside_baseline, binding_headroom, unlimited
from .limits import LineLimits
from .stores import stores_of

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
        return stores.bounds(step_minutes), one_step
    if forecast.steps * len(fleet) > ceilings.WEATHER_CELLS:
        raise InputError(
            f"{len(fleet):,} rows over {forecast.steps:,} steps are past the limit of "
            f"{ceilings.WEATHER_CELLS:,} row-steps. Build one bank for each day."
        )
    shape = (forecast.steps, len(fleet))
    gamma, delta = step_coefficients(fleet.rate_per_h, step_minutes / 60)
    bounds = StoreBounds(
        up=np.empty(shape),
        down=np.empty(shape),
        low=np.empty(shape),
        high=np.empty(shape),
        gamma=np.broadcast_to(gamma, shape),
        delta=np.broadcast_to(delta, shape),
    )
    every_row = np.arange(len(fleet))
    for part in chunks(len(fleet), _CHUNK):
        _fill(bounds[:, part], fleet.select(every_row[part]), forecast.for_rows(part))
    if limits is None:
        return bounds, unlimited(len(fleet), forecast.steps)
    return bounds, _headroom(fleet, bounds, limits)


def _fill(bounds: StoreBounds, fleet: Fleet, forecast: Forecast) -> None:
    """The manual's bounds on u and z, written into `bounds`.

    The reference is monotone in the weather, so its two extremes bound every path between them.
    """
    mw_per_kw = fleet.count / 1e3
    rating_mw = fleet.p_rated_kw * mw_per_kw
    mwh_per_degree = mw_per_kw * fleet.c_th / fleet.cop
    reference = forecast.reference(fleet)
    for step in range(len(bounds)):
        # −p_ref ≤ u ≤ p_m − p_ref
        mildest_mw, hardest_mw = reference.step()[1:] * mw_per_kw
        bounds.down[step] = mildest_mw
        bounds.up[step] = rating_mw - hardest_mw

        # −max(c + x_ref, 0) ≤ z ≤ max(c − x_ref, 0), with x_ref in °C on the side that stores
        off_setpoint_c = reference.alone_c[1:] - reference.setpoint_c
        mildest_c, hardest_c = off_setpoint_c * fleet.direction
        bounds.low[step] = -positive_part(reference.half_band_c + hardest_c) * mwh_per_degree
        bounds.high[step] = positive_part(reference.half_band_c - mildest_c) * mwh_per_degree

        if forecast.inherited is not None:  # that energy takes up a part of the band
            inherited_mwh = reference.inherited_kwh * mw_per_kw
            bounds.low[step] = np.minimum(bounds.low[step] - inherited_mwh, 0)
            bounds.high[step] = positive_part(bounds.high[step] - inherited_mwh)
            bounds.down[step] = positive_part(bounds.down[step])  # the recovery's rounding
            bounds.up[step] = positive_part(bounds.up[step])


def _headroom(fleet: Fleet, bounds: StoreBounds, limits: LineLimits) -> Headroom:
    """A row's least baseline is all that it can cut, and its most leaves what it can add."""

    def by_bus(power: Floats) -> Floats:
        return np.array([group_sum(fleet.bus_index, row, len(fleet.buses)) for row in power])

    up = by_bus(bounds.up)
    down = by_bus(bounds.down)
    most_baseline = fleet.by_bus_mw(fleet.p_rated_kw) - up
    factors = limits.factors_at(fleet.buses)
    rise_and_fall = beside_baseline(limits, factors, (down, most_baseline))
    return binding_headroom(factors, fleet.bus_index, rise_and_fall, (up, down))
