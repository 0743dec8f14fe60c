"""`offer`: what a fleet can promise, hour by hour, and what that is worth."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..banks.bank import DEFAULT_WEIGHTS, Bank
from ..banks.design import causal_bank
from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import InputError, require_positive
from ..base.progress import Progress, ProgressCounter
from ..causal.announcement import Announcement
from ..causal.sharing import FleetBatteries
from ..delivery.notes import note
from ..delivery.split import DEFAULT_STEP_MINUTES
from ..delivery.switching import Switching
from ..design.carriers import Weights
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.row_bounds import row_bounds
from ..model.weather import as_weather
from .arbitrage import cheapest, saving_of
from .bills import bills_of, months_of, require_baseline_within
from .holding import TABLE_PARTS, held_table
from .joining import Joined, joined
from .offers import Offer
from .provenance import described_input
from .scheduling import BankSchedule, Wishes, best_schedule

_DEFAULT_BATTERIES = 4

#: From a bank that favours power to one that favours energy. Prices choose among them.
_WEIGHTS_TRIED = (
    DEFAULT_WEIGHTS,
    (0.41, 0.53, 0.06),
    (0.53, 0.39, 0.08),
    (0.6, 0.3, 0.1),
    (0.72, 0.18, 0.1),
)
_LP_CELLS = 500_000  # rows × steps up to which rows with two masses are scheduled one by one
_SHAPED_CELLS = 400_000  # rows × steps up to which all of them are tried


class _Candidate(NamedTuple):
    saving: float
    weights: Weights
    bank: Bank | Announcement
    schedule: BankSchedule | None


def offer(
    fleet: Fleet | Bank | Announcement,
    *,
    weather: Any = None,
    prices: Any = None,
    load_mw: Any = None,
    demand_charge: float | None = None,
    batteries: int | None = None,
    step_minutes: float | None = None,
    limits: LineLimits | None = None,
    weather_error_c: float = 0.0,
    progress: Progress | None = None,
    shift_only: bool = False,
    no_new_peak: bool = False,
    switching: Switching | None = None,
    parameter_error: float = 0.0,
) -> Offer:
    """Find what a fleet can shed or add in each hour, and what it saves on a bill.

    Every figure comes from one bank, and holds as far as its certificate does. The load sets the
    period, or else the weather, or else the prices. Series with times are joined by instant, or by
    the local clock where one does not know its zone.

    Parameters
    ----------
    fleet : Fleet, Bank or Announcement
        The devices; or a bank or an announcement, which brings its weather, step and limits.
    weather : DataFrame or array, optional
        The forecast, from `read_weather`. Without it, each row stays at its `ambient_c`.
    prices : Series or array, optional
        One price for each MWh a step, as from `read_prices`. They also choose the bank's shape.
    load_mw : Series or array, optional
        The metered load in each step, with the fleet's baseline in it. An index of times, here
        or on the weather, divides it into months.
    demand_charge : float, optional
        The charge for each kW of a month's highest step. It goes with `load_mw`.
    batteries, step_minutes, limits, weather_error_c, switching, parameter_error
        As in `causal_bank`, but with up to four batteries by default.
    progress : function, optional
        Called with the work in hand, the parts done and the parts in all.
    shift_only : bool
        Whether the schedule must keep the rooms, on average, no nearer the cheap edge of their
        band.
    no_new_peak : bool
        Whether it must keep the fleet's power, or the load, within its peak under the thermostats.

    Returns
    -------
    Offer
        The hourly table, and with prices or a load the schedule and its worth.

    Examples
    --------
    >>> from esbm_grid import typical_fleet
    >>> found = offer(typical_fleet({"central-ac": 500}), prices=[20] * 12 + [200] * 6 + [20] * 6)
    >>> found.saving > 0 and found.share > 0.9
    True
    """
    if (load_mw is None) != (demand_charge is None):
        raise InputError("a load and a demand charge go together. Give both, or neither.")
    if demand_charge is not None:
        require_positive("demand_charge", demand_charge)
    if (shift_only or no_new_peak) and prices is None and load_mw is None:
        raise InputError("there is no schedule to restrict without prices or a load. Give either.")

    if not isinstance(fleet, Fleet | Bank | Announcement):
        raise InputError(
            f"offer takes a Fleet, a Bank or an Announcement, and not a {type(fleet).__name__}. "
            "Give it the fleet, or the whole bank."
        )
    announcement = fleet if isinstance(fleet, Announcement) else None
    own_bank: Bank | Announcement | None = None
    if not isinstance(fleet, Fleet):
        own_bank = fleet.from_rest() if isinstance(fleet, Announcement) else fleet
        its_own = (weather, batteries, limits, switching, weather_error_c or None)
        _require_bank_alone(fleet, step_minutes, *its_own, parameter_error or None)
        minutes = fleet.step_minutes
        outdoors = fleet.forecast.weather
        fleet = fleet.fleet
    else:
        if parameter_error and switching is None:
            raise InputError(
                "parameter_error cannot be honoured without switching. Give switching."
            )
        fleet = fleet.frozen()
        minutes = DEFAULT_STEP_MINUTES if step_minutes is None else step_minutes
        require_offer_step(minutes)
        outdoors = None if weather is None else as_weather(weather, minutes)
    series = joined(outdoors, prices, load_mw, minutes, weather_leads=own_bank is not None)
    _require_size(series, len(fleet))

    # Prices choose among a few shapes of bank, if building them all is quick.
    may_choose = series.prices is not None and series.steps * len(fleet) <= _SHAPED_CELLS
    tried = _WEIGHTS_TRIED if may_choose and own_bank is None else _WEIGHTS_TRIED[:1]
    further_parts = 2 * (prices is not None) + (load_mw is not None) + bool(switching)
    counter = ProgressCounter(progress, len(tried) + TABLE_PARTS + further_parts)

    def built(weights: Weights, **locks: Any) -> _Candidate:
        bank = own_bank or causal_bank(
            fleet,
            _DEFAULT_BATTERIES if batteries is None else batteries,
            minutes,
            limits,
            weights=weights,
            weather=series.weather,
            weather_error_c=weather_error_c,
            **locks,
        )
        if series.prices is None:
            return _Candidate(0.0, weights, bank, None)
        wishes = _wishes(bank, series, shift_only, no_new_peak)
        schedule = best_schedule(bank, series.prices, wishes)
        return _Candidate(schedule.saving(series.prices), weights, bank, schedule)

    choices = []
    for weights in tried:
        counter.next_part("building the bank")
        choices.append(built(weights))
        choices = [max(choices, key=lambda choice: choice.saving)]
    if switching is not None:  # trials are slow, so only the best shape gets them
        counter.next_part("trials on on/off devices")
        choices = [built(choices[0].weights, switching=switching, parameter_error=parameter_error)]
    saving, _, bank, schedule = choices[0]

    held = held_table(bank, lambda: counter.next_part("held power"))
    if bank.steps and series.timeline is not None:
        held.insert(0, "time", series.timeline.clock[held.step])
    inputs = _inputs(own_bank, weather, prices, load_mw)
    found = Offer(
        bank,
        held,
        prices=series.prices,
        load_mw=series.load_mw,
        inputs=inputs,
        announcement=announcement,
    )

    if series.prices is not None:
        counter.next_part("shifting alone")
        shifting = saving
        if not shift_only:
            wishes = _wishes(bank, series, True, no_new_peak)
            shifting = best_schedule(bank, series.prices, wishes).saving(series.prices)
        counter.next_part("the devices one by one")
        found = replace(found, saving=saving, saving_from_shifting=min(shifting, saving))
        if announcement is None:
            # The rows' own plan knows no locks and no peaks, and lets the rooms drift.
            is_free = not (shift_only or no_new_peak) and load_mw is None
            wants_plan = is_free and bank.certificate.kind == "causal"
            found = replace(found, **_rows_alone(bank, series.prices, wants_plan))

    if series.load_mw is not None and demand_charge is not None:
        counter.next_part("the lowest peaks")
        require_baseline_within(series.load_mw, bank.baseline_mw)
        tariff = np.zeros(series.steps) if series.prices is None else series.prices
        months = months_of(series.timeline, series.steps)
        wishes = Wishes(shift_only, series.load_mw, lowest_peak=True)
        schedule = best_schedule(bank, tariff, wishes, list(months.values()))
        found = replace(
            found, bills=bills_of(schedule, series.load_mw, tariff, demand_charge, months)
        )

    counter.next_part("done")
    if schedule is None:
        return found
    times = None if series.timeline is None else series.timeline.index()
    schedule_mw = pd.DataFrame(schedule.power_mw + 0.0, index=times)
    note(schedule_mw, minutes, 0)
    return replace(
        found, schedule_mw=schedule_mw, buy_back_kw=schedule.buy_back_kw, debt_mwh=schedule.debt_mwh
    )


def require_offer_step(step_minutes: float) -> None:
    require_positive("step_minutes", step_minutes)
    if not 1 <= step_minutes <= 1440:
        raise InputError(f"step_minutes is {step_minutes:g}; an offer needs from 1 to 1,440.")


def _require_bank_alone(bank: FleetBatteries, step_minutes: float | None, *its_own: object) -> None:
    require_offer_step(bank.step_minutes)
    bank.certificate.require_step(step_minutes or bank.step_minutes)
    if any(option is not None for option in its_own):
        raise InputError(
            "a bank brings its own weather, batteries, limits, locks and errors. Leave those "
            "out, or give its fleet."
        )


def _require_size(series: Joined, rows: int) -> None:
    has_series = series.weather or series.prices is not None or series.load_mw is not None
    if has_series and series.steps * rows > ceilings.KEPT_CELLS:
        raise InputError(
            f"{rows:,} rows over {series.steps:,} steps are past the limit of "
            f"{ceilings.KEPT_CELLS:,} row-steps. Give a shorter period."
        )


def _wishes(bank: FleetBatteries, series: Joined, shift_only: bool, no_new_peak: bool) -> Wishes:
    if not no_new_peak:
        return Wishes(shift_only)
    before_mw = bank.baseline_mw if series.load_mw is None else series.load_mw
    return Wishes(shift_only, np.broadcast_to(before_mw, series.steps))


def _rows_alone(bank: FleetBatteries, prices: Floats, wants_plan: bool) -> dict[str, Any]:
    """`devices_saving`, and the rows' own plan within the bank's forecast error and lines."""
    fleet = bank.fleet
    if fleet.two_masses and len(prices) * len(fleet) > _LP_CELLS:
        return {}

    def cheapest_mw(forecast: Forecast, limits: LineLimits | None) -> Floats:
        rows, headroom = row_bounds(fleet, forecast, bank.step_minutes, limits)
        if headroom.lines:
            rows = replace(rows, up=rows.up.copy(), down=rows.down.copy())
            headroom.cut_to_safe_powers(rows)
        return cheapest(rows.over(len(prices)), prices)

    power_mw = cheapest_mw(bank.forecast.come_true(), None)
    figures: dict[str, Any] = {"devices_saving": saving_of(power_mw, prices, bank.step_minutes)}
    if not wants_plan:
        return figures
    if bank.limits is not None or bank.forecast.error_c:
        power_mw = cheapest_mw(bank.forecast, bank.limits)
    flexible = bank.forecast.flexible(fleet)
    plan_kw = np.zeros((len(prices), len(fleet)))
    plan_kw[:, flexible] = power_mw * 1e3 / fleet.count[flexible]
    return figures | {"plan_kw": plan_kw}


def _inputs(
    own_bank: FleetBatteries | None, weather: Any, prices: Any, load_mw: Any
) -> tuple[str, ...]:
    given = (
        ("The bank's weather", own_bank and own_bank.times, "°C"),
        ("Weather", weather, "°C"),
        ("Prices", prices, "for each MWh"),
        ("Load", load_mw, "MW"),
    )
    return tuple(described_input(*each) for each in given if each[1] is not None)
