"""`causal_bank`: from a fleet, and perhaps its weather and its locks, to a bank."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import ceilings
from ..base.arrays import finite_floats
from ..base.errors import InputError, require_count, require_positive, warn
from ..base.tolerances import FLOW_SLACK_MW
from ..causal.controller import Controller
from ..causal.rule import Weights
from ..causal.steady_design import steady_design
from ..causal.weather_constants import FITTED, DesignConstants
from ..causal.weather_rows import viable_rows_of
from ..delivery.switching import Switching
from ..model.battery import Certificate
from ..model.bounds import batteries_of, bounds_of
from ..model.fleet import Fleet
from ..model.fleet_checks import report_weather_oddities
from ..model.forecast import Forecast
from ..model.history import History
from ..model.limits import LineLimits
from ..model.row_bounds import weather_headroom
from ..model.weather import as_weather
from .bank import DEFAULT_WEIGHTS, Bank
from .handover import started
from .trials import tested

_MOST_EXPONENT = 4  # beyond this, the fastest ramp wins in every step


def causal_bank(
    fleet: Fleet,
    batteries: int = 1,
    step_minutes: float = 10,
    limits: LineLimits | None = None,
    *,
    weights: Weights = DEFAULT_WEIGHTS,
    weather: Any = None,
    weather_error_c: float = 0.0,
    start: Controller | ArrayLike | None = None,
    switching: Switching | None = None,
    parameter_error: float = 0.0,
    history: Any = None,
    announce_steps: int | None = None,
) -> Bank:
    """Batteries that the devices can follow for any instructions, revealed step by step.

    The rule and its proof are in the manual, under "Causal batteries".

    Parameters
    ----------
    fleet : Fleet
        From `read_fleet`, `typical_fleet`, `sample_fleet` or `fit_fleet`.
    batteries : int
        The most batteries to use. More of them capture more of what the devices can do.
    step_minutes : float
        How long each instruction lasts.
    limits : LineLimits, optional
        Limits on the fleet's share of line flows, which no instruction will break.
    weights : three floats
        How much energy, the power to cut and the power to add matter: the exponents of C, n₋ and
        n₊ in the `Bank.worth` that the design seeks.
    weather : DataFrame or array, optional
        The forecast, from `read_weather`, or one temperature in °C a step from midnight. The
        bank then changes with each step, and ends with the forecast. Without it, the bank holds
        for ever at each row's `ambient_c`.
    weather_error_c : float
        By how many °C the true outdoor temperature may differ from the forecast at any step.
    start : Controller, Series or array, optional
        The controller of the period before, or each row's temperature in °C, by id or in the
        rows' order. By default, every device is at its set point. It needs `weather`.
    switching : Switching, optional
        For devices that are on or off. The bank is then shrunk until simulated devices deliver
        it, and is labelled *tested*, not certified.
    parameter_error : float
        The share by which each device's real R and C may differ from the table. It needs
        `switching`, as only a driver measures temperatures.
    history : Fit, optional
        The fit that `fleet` came from. The trials then replay its last logged days, with the heat
        that really came in. It needs `switching` and `weather`.
    announce_steps : int, optional
        For a driver or controller that announces a baseline and batteries for so many steps at a
        time, from measured temperatures. With `switching`, only those announcements are then
        promised.

    Returns
    -------
    Bank
        Its `controller()` or `driver()` turns instructions into each device's power.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> fleet = example_fleet("diverse-300")
    >>> causal_bank(fleet, batteries=2).controller().step([0.5, -0.5]).shape
    (300,)
    >>> causal_bank(fleet, weather=[28, 30, 32], weather_error_c=1).baseline_mw.round(1)
    array([ 9.1, 12.7, 16.3])
    """
    require_count("batteries", batteries, ceilings.BATTERIES)
    require_positive("step_minutes", step_minutes)
    given = finite_floats("weights", weights)
    if given.shape != (3,) or given.min() <= 0:
        raise InputError(f"weights is {weights}; give three numbers above 0, for C, n₋ and n₊.")
    a, b, c = (given / given.sum()).tolist()
    exponents = (a, b, c)
    _require_error("weather_error_c", weather_error_c, 20, weather is None and "weather")
    _require_error("parameter_error", parameter_error, 0.9, switching is None and "switching")
    logs = _checked_history(history, announce_steps, switching)
    if weather is not None:
        outdoors = as_weather(weather, step_minutes)
        forecast = started(Forecast(outdoors, float(weather_error_c)), fleet, start, limits)
        bank = weather_bank(fleet, batteries, forecast, limits, exponents)
    elif start is not None:
        raise InputError("start needs weather. Without it, one controller runs for ever.")
    else:
        limits = limits and limits.tightest()
        units, group, share = steady_design(fleet, batteries, step_minutes, limits, exponents)
        bank = Bank(units, fleet, group, share, limits, exponents)
    if switching is None and announce_steps:
        label = replace(bank.certificate, announced_steps=announce_steps)
        return replace(bank, batteries=tuple(replace(unit, certificate=label) for unit in bank))
    if switching is None:
        return bank
    return tested(bank, switching, float(parameter_error), logs, announce_steps)


def _checked_history(
    history: Any, announce_steps: int | None, switching: Switching | None
) -> History | None:
    if announce_steps is not None:
        require_count("announce_steps", announce_steps, ceilings.LOOKAHEAD)
    if switching is None and history is not None:
        raise InputError(
            "history sizes a bank for on/off devices. Give switching, or leave it out."
        )
    logs = getattr(history, "history", None)
    if history is not None and not isinstance(logs, History):
        raise InputError("history must be what fit_fleet returned.")
    return logs


def _require_error(name: str, value: float, most: float, lacks: str | bool) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) <= most):
        raise InputError(f"{name} is {value!r}; give a number from 0 to {most}.")
    if value and lacks:
        raise InputError(
            f"{name} cannot be honoured without {lacks}. Give {lacks}, or leave it out."
        )


def weather_bank(
    fleet: Fleet,
    batteries: int,
    outlook: Forecast,
    limits: LineLimits | None,
    weights: Weights,
    constants: DesignConstants = FITTED,
) -> Bank:
    """The bank for the forecast `outlook`. Where nothing changes, its shares stand still too."""
    from ..causal.weather_batteries import weather_design  # scipy.ndimage is slow to import

    weather = outlook.weather
    assert weather is not None
    minutes = weather.step_minutes
    report_weather_oddities(fleet, weather.ghi_w_m2 is not None)
    if _never_changes(fleet, outlook, limits):
        steady = outlook.averaged(fleet)
        units, group, share = steady_design(steady, batteries, minutes, limits, weights)
        bounds = bounds_of(units, minutes, len(weather))
        carry = None
    else:
        constants = _for_weights(constants, weights)
        rows = viable_rows_of(fleet, outlook, constants.retreat_share)
        headroom = weather_headroom(fleet, outlook, limits)
        design = weather_design(rows, headroom, batteries, minutes / 60, constants)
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
    certificate = Certificate("causal", minutes, None, lines, len(weather), outlook.error_c)
    if cop_error := outlook.cop_error(fleet).max():
        caveat = f"Each device's power for its share of heat may be {cop_error:.1%} off."
        certificate = replace(certificate, caveat=caveat)
    following = batteries_of(bounds, certificate, weather.timeline)
    return Bank(following, fleet, group, share, limits, weights, carry, outlook)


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
