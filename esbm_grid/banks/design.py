"""`causal_bank`: from a fleet, and perhaps its weather and its locks, to a bank."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from ..base import ceilings
from ..base.arrays import finite_floats
from ..base.errors import InputError, require_count, require_positive
from ..base.renamed import earlier_keywords
from ..causal.controller import Controller
from ..delivery.switching import Switching
from ..design.carriers import Weights
from ..design.proposal import proposed, report_little
from ..design.steady import steady_fields
from ..design.weather.constants import FITTED, DesignConstants
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.history import History
from ..model.limits import LineLimits
from ..model.weather import as_weather
from ..model.weather_battery import labelled
from .bank import DEFAULT_WEIGHTS, Bank
from .handover import started, with_masses_unknown
from .trials import tested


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
        The fit that `fleet` came from. The trials then replay its last logged days, each with
        the heat that a fit without that day cannot explain. It needs `switching` and `weather`.
    announce_steps : int, optional
        For a driver or controller that announces a baseline and batteries for so many steps at a
        time, from measured temperatures. With `switching`, only those announcements are then
        promised.

    Returns
    -------
    Bank
        Its `controller()` or `driver()` turns instructions into each device's power.

    See Also
    --------
    esbm : The letter's battery, for one plan that is known beforehand.
    verify : Checks a bank's certificate.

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
    _require_within("weather_error_c", weather_error_c, 20)
    _require_within("parameter_error", parameter_error, 0.9)
    if weather_error_c and weather is None:
        raise _cannot_be_honoured("weather_error_c", without="weather")
    if parameter_error and switching is None:
        raise _cannot_be_honoured("parameter_error", without="switching")
    logs = _checked_history(history, announce_steps, switching)
    fleet = fleet.frozen()
    if weather is not None:
        outdoors = as_weather(weather, step_minutes)
        forecast = started(Forecast(outdoors, float(weather_error_c)), fleet, start, limits)
        smooth = switching is not None
        fields = proposed(
            fleet, batteries, forecast, limits, exponents, FITTED, announce_steps, smooth
        )
        if isinstance(start, Controller) and start.masses_unknown:
            fields["batteries"] = with_masses_unknown(fields["batteries"])
        bank = Bank(**fields)
        report_little(fleet, forecast, limits, bank.batteries)
    elif start is not None:
        raise InputError("start needs weather. Without it, one controller runs for ever.")
    else:
        limits = limits and limits.tightest()
        units, group, share, carry = steady_fields(
            fleet, batteries, step_minutes, limits, exponents, switching is not None
        )
        label = replace(units[0].certificate, announced_steps=announce_steps)
        bank = Bank(labelled(units, label), fleet, group, share, limits, exponents, carry)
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


def _require_within(name: str, value: float, most: float) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) <= most):
        raise InputError(f"{name} is {value!r}; give a number from 0 to {most}.")


def _cannot_be_honoured(name: str, without: str) -> InputError:
    return InputError(
        f"{name} cannot be honoured without {without}. Give {without}, or leave it out."
    )


@earlier_keywords(outlook="forecast")
def weather_bank(
    fleet: Fleet,
    batteries: int,
    forecast: Forecast,
    limits: LineLimits | None,
    weights: Weights,
    constants: DesignConstants = FITTED,
) -> Bank:
    """The bank for a `forecast`, with the design's own `constants` or others."""
    return Bank(**proposed(fleet.frozen(), batteries, forecast, limits, weights, constants))
