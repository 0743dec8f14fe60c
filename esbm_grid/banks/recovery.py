"""The power with which a bank's baseline undoes what an earlier period has left in the rooms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats
from ..base.errors import listing, warn
from ..base.tolerances import DEBT_SLACK
from ..design.weather.rows import parts_of
from ..model.bounds import StoreBounds
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.rooms import RoomModel
from ..model.row_bounds import require_within_ceiling, row_bounds, weather_headroom

_RETURN_H = 2.0  # over which what the old batteries held is given back
_GENTLE_SHARE = 0.2  # of a row's power, with which it plans to get ready for a narrower band


def recovery_kw(
    fleet: Fleet,
    forecast: Forecast,
    limits: LineLimits | None,
    stored_kwh: Floats,
    in_batteries_kwh: Floats,
) -> Floats:
    """Steps × rows of kW that the baseline adds for the inherited energy, within the lines.

    What the old batteries still held is given back. What they had written off is left to leak
    away, unless a later band demands it sooner.
    """
    assert forecast.weather is not None
    require_within_ceiling(fleet, forecast)
    minutes = forecast.weather.step_minutes
    return_steps = max(round(60 * _RETURN_H / minutes), 1)
    mw_per_kw = fleet.count / 1e3
    stored_mwh = stored_kwh * mw_per_kw
    to_return_mwh = in_batteries_kwh * mw_per_kw

    power_kw = np.empty((len(forecast.weather), len(fleet)))
    outside_kwh = np.empty(len(fleet))
    for part, bands in _bands_within_lines(fleet, forecast, limits):
        power_mw, outside_mwh = _recovered(
            bands, stored_mwh[part], to_return_mwh[part], return_steps
        )
        power_kw[:, part] = power_mw / mw_per_kw[part]
        outside_kwh[part] = outside_mwh / mw_per_kw[part]

    if (late := outside_kwh > DEBT_SLACK * fleet.storage_kwh).any():
        outside_c = outside_kwh / RoomModel(fleet, minutes).kwh_per_c
        warn(
            f"the period before leaves {late.sum():,} row(s) with more energy stored or borrowed "
            f"than their ratings and the lines can undo in time: {listing(fleet.ids[late], 3)}. "
            f"They will be up to {outside_c.max():.2g} °C outside their "
            "bands, and no instruction will add to that. Give each bank weather beyond the "
            "hand-over."
        )
    return power_kw


def _bands_within_lines(
    fleet: Fleet, forecast: Forecast, limits: LineLimits | None
) -> Iterator[tuple[slice, StoreBounds]]:
    """The bounds of each part of the fleet, with powers that keep the lines in any use."""
    assert forecast.weather is not None
    minutes = forecast.weather.step_minutes
    headroom = weather_headroom(fleet, forecast, limits)
    parts = parts_of(len(fleet))

    @lru_cache(maxsize=1)  # so that a fleet of one part is worked out once
    def bands_of(number: int) -> StoreBounds:
        part = parts[number]
        return row_bounds(fleet.select(part), forecast.for_rows(part), minutes)[0]

    def each_part() -> Iterator[tuple[slice, StoreBounds]]:
        return ((part, bands_of(number)) for number, part in enumerate(parts))

    if not headroom.lines:
        yield from each_part()
        return
    fractions = headroom.safe_fractions_of(headroom.zone_power_of(each_part()))
    for part, bands in each_part():
        headroom.of_stores(part).cut_to_safe_powers(bands, fractions)
        yield part, bands


def _recovered(
    bands: StoreBounds, state: Floats, to_return: Floats, return_steps: int
) -> tuple[Floats, Floats]:
    """The recovery in MW from `state`, and by how many MWh each row leaves its bands at worst."""
    gentle = _viable(bands, _GENTLE_SHARE)
    hard = _viable(bands, 1.0)
    recovery_mw = np.empty(bands.up.shape)
    outside_mwh = np.zeros(len(state))
    for step in range(len(bands)):
        now = hard[step]
        decayed = now.gamma * state
        to_return = now.gamma * to_return
        returned = to_return / max(return_steps - step, 1)
        aim = np.clip(decayed - returned, gentle.low[step], gentle.high[step])

        # Go for that aim gently, and with all the power that there is if a band is at stake.
        power = (aim - decayed) / now.delta
        power = np.clip(power, -_GENTLE_SHARE * now.down, _GENTLE_SHARE * now.up)
        recovery_mw[step] = np.clip(power, *hard.power_range(step, state))
        state = decayed + now.delta * recovery_mw[step]

        left = to_return + now.delta * recovery_mw[step]
        to_return = np.clip(left, np.minimum(to_return, 0), np.maximum(to_return, 0))
        felt = state if now.quick is None else state + now.quick * recovery_mw[step]
        outside = np.maximum(bands.low[step] - felt, felt - bands.high[step])
        outside_mwh = np.maximum(outside_mwh, outside)
    return recovery_mw, outside_mwh


def _viable(bounds: StoreBounds, power_share: float) -> StoreBounds:
    narrowed = replace(bounds, low=bounds.low.copy(), high=bounds.high.copy())
    narrowed.make_viable(power_share)
    return narrowed
