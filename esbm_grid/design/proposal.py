"""The batteries, shares and label that the design proposes for a forecast."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Ints
from ..base.errors import warn
from ..base.frozen import lock
from ..base.tolerances import FLOW_SLACK_MW
from ..model.battery import Certificate
from ..model.bounds import StoreBounds, batteries_of, bounds_of
from ..model.fleet import Fleet
from ..model.fleet_checks import report_weather_oddities
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.row_bounds import row_bounds, weather_headroom
from ..model.weather_battery import AnyBattery
from .carriers import DEFAULT_WEIGHTS, Weights
from .steady import steady_fields
from .weather.constants import FITTED, DesignConstants, for_mild_days
from .weather.rows import viable_rows_of

if TYPE_CHECKING:
    from .weather.batteries import WeatherDesign

_MOST_EXPONENT = 4  # beyond this, the fastest ramp wins in every step
_LITTLE = 0.1
_SAMPLED_ROWS = 64  # which stand in for a larger fleet, in judging whether its bank is little


def proposed(
    fleet: Fleet,
    batteries: int,
    forecast: Forecast,
    limits: LineLimits | None,
    weights: Weights,
    constants: DesignConstants = FITTED,
    announce_steps: int | None = None,
    smooth: bool = False,
) -> dict[str, Any]:
    """The fields of a `Bank`. Where the weather never changes, its shares stand still too.

    A `smooth` bank comes from the step-by-step design alone, which suits on/off devices.
    """
    weather = forecast.weather
    assert weather is not None
    minutes = weather.step_minutes
    report_weather_oddities(fleet, weather.ghi_w_m2 is not None)
    if _never_changes(fleet, forecast, limits):
        steady = forecast.averaged(fleet)
        units, group, share, carry = steady_fields(
            steady, batteries, minutes, limits, weights, smooth
        )
        bounds = bounds_of(units, minutes, len(weather))
    else:
        design = _under_weather(fleet, batteries, forecast, limits, weights, constants, smooth)
        bounds = design.batteries
        group = design.group
        share = design.share
        carry = design.carry
    if not (bounds.high.any() or bounds.low.any()):
        warn(
            "the bank is empty: in this weather no device can deviate from its thermostat and "
            "keep its band and the lines. Check mode and set points, or lower weather_error_c."
        )
    lines = limits.lines if limits else ()
    certificate = Certificate("causal", minutes, None, lines, len(weather), forecast.error_c)
    if cop_error := forecast.cop_error(fleet).max():
        caveat = f"Each device's power for its share of heat may be {cop_error:.1%} off."
        certificate = replace(certificate, caveat=caveat)
    certificate = replace(certificate, announced_steps=announce_steps)
    for table in (group, share, carry):
        lock(table)  # so that the bank need not copy it
    return {
        "batteries": batteries_of(bounds, certificate, weather.timeline),
        "fleet": fleet,
        "group": group,
        "share": share,
        "limits": limits,
        "weights": weights,
        "carry": carry,
        "forecast": forecast,
    }


def report_little(
    fleet: Fleet, forecast: Forecast, limits: LineLimits | None, batteries: Sequence[AnyBattery]
) -> None:
    """Say if the batteries can shed under a tenth of what their rows could, while those run."""
    assert forecast.weather is not None
    minutes = forecast.weather.step_minutes
    bounds = bounds_of(batteries, minutes, len(forecast.weather))
    if not (bounds.high.any() or bounds.low.any()):  # which has been said
        return
    sample = np.arange(len(fleet))[:: math.ceil(len(fleet) / _SAMPLED_ROWS)]
    rows, _ = row_bounds(fleet.select(sample), forecast.for_rows(sample), minutes)
    rating_kw = fleet.count * fleet.p_rated_kw
    could_mw = _sheddable_mw(rows) * rating_kw.sum() / rating_kw[sample].sum()
    if _sheddable_mw(bounds) < _LITTLE * could_mw:
        remedy = "Give it more batteries, or build one bank for each kind of device."
        if limits is not None:
            remedy = "See whether its limits leave it room, and else give it more batteries."
        warn(f"the bank can shed under a tenth of what its rows could while they run. {remedy}")


def _sheddable_mw(stores: StoreBounds) -> float:
    """What can be shed from rest for one step, summed over the stores and the steps."""
    hours = stores.delta if stores.quick is None else stores.delta + stores.quick
    return float(np.minimum(stores.down, -stores.low / hours).sum())


def _under_weather(
    fleet: Fleet,
    batteries: int,
    forecast: Forecast,
    limits: LineLimits | None,
    weights: Weights,
    constants: DesignConstants,
    smooth: bool,
) -> WeatherDesign:
    # scipy.ndimage is slow to import.
    from .weather import candidates
    from .weather.batteries import weather_design

    assert forecast.weather is not None
    minutes = forecast.weather.step_minutes
    step_h = minutes / 60
    headroom = weather_headroom(fleet, forecast, limits)

    def stepwise(constants: DesignConstants, group: Ints | None = None) -> WeatherDesign:
        rows = viable_rows_of(fleet, forecast, constants.retreat_share)
        return weather_design(rows, headroom, batteries, step_h, constants, group)

    has_choice = not smooth and not headroom.lines  # the other candidates know no lines
    if has_choice and batteries >= len(fleet):
        return candidates.own_batteries(row_bounds(fleet, forecast, minutes)[0])
    has_choice = has_choice and np.allclose(weights, DEFAULT_WEIGHTS)  # probes know no weights
    if not (has_choice and candidates.can_be_probed(len(fleet), len(forecast.weather), step_h)):
        return stepwise(_for_weights(constants, weights))

    bounds, _ = row_bounds(fleet, forecast, minutes)
    is_heavy = candidates.is_heavy(fleet)
    group = candidates.grouped_by_hours(bounds, batteries, step_h) if is_heavy else None
    designs = [stepwise(constants, group)]
    if candidates.is_mild(bounds):
        designs.append(stepwise(for_mild_days(constants), designs[0].group))
    if len(designs) == 1 and not is_heavy:
        return designs[0]
    return candidates.best_at_the_probes(designs, bounds, step_h, by_lp=is_heavy)


def _for_weights(constants: DesignConstants, weights: Weights) -> DesignConstants:
    """The fitted exponents, moved as far as `weights` are from the default ones."""
    for_energy, for_cutting, for_adding = np.divide(weights, DEFAULT_WEIGHTS)
    return replace(
        constants,
        cut_exponent=min(constants.cut_exponent * for_cutting / for_energy, _MOST_EXPONENT),
        add_exponent=min(constants.add_exponent * for_adding / for_energy, _MOST_EXPONENT),
    )


def _never_changes(fleet: Fleet, forecast: Forecast, limits: LineLimits | None) -> bool:
    """Whether the design for constant conditions applies."""
    assert forecast.weather is not None
    if not forecast.weather.constant or forecast.error_c or forecast.start_c is not None:
        return False
    if forecast.weather.walls_start_c is not None and "wall_share" in fleet.extras:
        return False
    if "schedule" in fleet.extras or (limits and limits.steps):
        return False
    steady = forecast.averaged(fleet)
    if limits is not None:  # that design refuses a baseline which overloads a line
        flows = limits.flows_mw(steady, steady.baseline_kw)
        excess = np.maximum(flows - limits.f_max_mw, limits.f_min_mw - flows)
        if excess.max() > FLOW_SLACK_MW:
            return False
    return bool(steady.flexible.any())
