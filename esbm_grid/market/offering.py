"""`offer`: what a fleet can promise, hour by hour, and what that is worth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..banks.bank import DEFAULT_WEIGHTS, Bank
from ..banks.design import causal_bank
from ..base import ceilings
from ..base.arrays import Floats
from ..base.display import html_table
from ..base.errors import InputError, require_choice, require_positive
from ..base.progress import Progress, ProgressCounter
from ..delivery.split import DEFAULT_STEP_MINUTES, Split
from ..model.eq1_thermal import evolve, step_coefficients
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.row_bounds import row_bounds
from ..model.weather import as_weather
from .arbitrage import cheapest, saving_of
from .bills import bills_of, months_of, require_baseline_within
from .holding import DIRECTIONS, DURATIONS_H, TABLE_PARTS, held_table
from .joining import Joined, joined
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
_SHAPED_CELLS = 400_000  # rows × steps up to which all of them are tried


@dataclass(frozen=True, eq=False, repr=False)
class Offer:
    """What `offer` found. Money is in the currency of the prices.

    Attributes
    ----------
    bank : Bank
        The batteries behind every figure, with their certificate.
    held : DataFrame
        For each ``hour``, ``direction``, ``duration_h`` and ``prepared``: ``held_mw``, and the
        peak (``rebound_mw``) and energy (``rebound_mwh``) of the fastest return to rest.
        ``held_for_h`` is the duration that was worked out: ``duration_h``, in whole steps.
    schedule_mw : DataFrame or None
        One row a step and one column a battery: for the lowest peaks if there is a load, and
        else for the largest saving.
    prices, load_mw : array or None
        As given, over the offer's steps.
    saving : float or None
        The most that the bank can take off the bill at the prices, if every row ends with no less
        energy stored than under its thermostat.
    saving_from_shifting : float or None
        The same if, besides, the rooms are on average no nearer the cheap edge of their band than
        under their thermostats. The rest of `saving` comes from less heating or cooling.
    buy_back_kw : array or None
        Last steps × rows: what idle devices draw in the last hour, beyond `schedule_mw`, to clear
        their debts. It is paid for in every figure.
    inputs : tuple of str
        What the offer was made from: each series' file, site, period, clock and unit.
    devices_saving : float or None
        The same with every row as a store of its own, without line limits or forecast error.
    bills : DataFrame or None
        For each month, the peak and the bill before and after.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> offer(example_fleet(), batteries=1).by_hour().columns.tolist()
    [0.25, 1.0, 2.0, 4.0]
    """

    bank: Bank
    held: pd.DataFrame
    schedule_mw: pd.DataFrame | None = None
    prices: Floats | None = None
    load_mw: Floats | None = None
    saving: float | None = None
    devices_saving: float | None = None
    bills: pd.DataFrame | None = None
    saving_from_shifting: float | None = None
    buy_back_kw: Floats | None = None
    inputs: tuple[str, ...] = ()

    @property
    def share(self) -> float | None:
        """`saving` over `devices_saving`."""
        if self.saving is None or not self.devices_saving:
            return None
        return self.saving / self.devices_saving

    @cached_property
    def _schedule(self) -> BankSchedule:
        if self.schedule_mw is None:
            raise InputError("there is no schedule without prices or a load. Give either.")
        nothing = np.zeros((0, len(self.bank.fleet)))
        buy_back_kw = nothing if self.buy_back_kw is None else self.buy_back_kw
        return BankSchedule(self.bank, self.schedule_mw.to_numpy(), buy_back_kw)

    @property
    def total_mw(self) -> Floats:
        """The fleet's power above its baseline in each step: the schedule and the buy-back."""
        return self._schedule.total_mw

    @cached_property
    def devices(self) -> Split:
        """Each row's power and temperature under `schedule_mw`, with the buy-back."""
        schedule = self._schedule
        split = self.bank.follow(schedule.power_mw)
        last_steps = slice(len(split.u_kw) - len(schedule.buy_back_kw), None)
        gamma, delta = step_coefficients(split.fleet.rate_per_h, split.step_minutes / 60)
        bought_kwh = evolve(gamma, delta, schedule.buy_back_kw)
        split.u_kw[last_steps] += schedule.buy_back_kw
        split.temperature_c[last_steps] += split.fleet.warming_c(bought_kwh)
        return replace(split, instructed_mw=schedule.total_mw)

    @property
    def energy_change_mwh(self) -> float:
        """How much more energy the fleet uses under the schedule."""
        return float(self.total_mw.sum() * self.bank.step_minutes / 60)

    @property
    def peak_change_mw(self) -> float:
        """How much higher the peak is under the schedule: of the load, or else of the fleet."""
        before_mw = self.bank.baseline_mw if self.load_mw is None else self.load_mw
        return float((before_mw + self.total_mw).max() - before_mw.max())

    @cached_property
    def temperature_change_c(self) -> dict[str, float]:
        """How much warmer the schedule keeps the mean ``cooling`` and ``heating`` device."""
        fleet = self.bank.fleet
        gamma, delta = step_coefficients(fleet.rate_per_h, self.bank.step_minutes / 60)
        warmer_c = fleet.warming_c(evolve(gamma, delta, self.devices.u_kw).mean(axis=0))
        modes = {"cooling": ~fleet.heating, "heating": fleet.heating}
        return {
            mode: float(np.average(warmer_c[rows], weights=fleet.count[rows]))
            for mode, rows in modes.items()
            if rows.any()
        }

    def by_hour(self, direction: str = "shed", prepared: bool = False) -> pd.DataFrame:
        """The MW held in one `direction`, `prepared` or not: hours down, durations across."""
        require_choice("direction", direction, DIRECTIONS)
        chosen = self.held[(self.held.direction == direction) & (self.held.prepared == prepared)]
        return chosen.pivot(index="hour", columns="duration_h", values="held_mw")

    def __repr__(self) -> str:
        hour = self.by_hour()[DURATIONS_H[1]]
        money = "" if self.saving is None else f", saving {self.saving:,.0f}"
        return f"Offer to shed {hour.min():.3g} to {hour.max():.3g} MW for an hour{money}"

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.by_hour(), str(self.bank.certificate))


def offer(
    fleet: Fleet | Bank,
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
) -> Offer:
    """Find what a fleet can shed or add in each hour, and what it saves on a bill.

    Every figure comes from one bank, and holds as far as its certificate does. The load sets the
    period, or else the weather, or else the prices. Series with times are joined by instant, or by
    the local clock where one does not know its zone.

    Parameters
    ----------
    fleet : Fleet or Bank
        The devices, or a bank of your own, which brings its weather, step and limits.
    weather : DataFrame or array, optional
        The forecast, from `read_weather`. Without it, each row stays at its `ambient_c`.
    prices : Series or array, optional
        One price for each MWh a step, as from `read_prices`. They also choose the bank's shape.
    load_mw : Series or array, optional
        The metered load in each step, with the fleet's baseline in it. An index of times, here
        or on the weather, divides it into months.
    demand_charge : float, optional
        The charge for each kW of a month's highest step. It goes with `load_mw`.
    batteries, step_minutes, limits, weather_error_c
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

    own_bank = fleet if isinstance(fleet, Bank) else None
    if isinstance(fleet, Bank):
        _require_bank_alone(
            fleet, step_minutes, weather, batteries, limits, weather_error_c or None
        )
        minutes = fleet.step_minutes
        outdoors = fleet.forecast.weather
        fleet = fleet.fleet
    else:
        minutes = DEFAULT_STEP_MINUTES if step_minutes is None else step_minutes
        require_offer_step(minutes)
        outdoors = None if weather is None else as_weather(weather, minutes)
    series = joined(outdoors, prices, load_mw, minutes, weather_leads=own_bank is not None)
    _require_size(series, len(fleet))

    # Prices choose among a few shapes of bank, if building them all is quick.
    may_choose = series.prices is not None and series.steps * len(fleet) <= _SHAPED_CELLS
    tried = _WEIGHTS_TRIED if may_choose and own_bank is None else _WEIGHTS_TRIED[:1]
    further_parts = 2 * (prices is not None) + (load_mw is not None)
    counter = ProgressCounter(progress, len(tried) + TABLE_PARTS + further_parts)
    best: tuple[float, Bank, BankSchedule | None] | None = None
    for weights in tried:
        counter.next_part("building the bank")
        bank = own_bank or causal_bank(
            fleet,
            _DEFAULT_BATTERIES if batteries is None else batteries,
            minutes,
            limits,
            weights=weights,
            weather=series.weather,
            weather_error_c=weather_error_c,
        )
        schedule = None
        saving = 0.0
        if series.prices is not None:
            wishes = _wishes(bank, series, shift_only, no_new_peak)
            schedule = best_schedule(bank, series.prices, wishes)
            saving = schedule.saving(series.prices)
        if best is None or saving > best[0]:
            best = (saving, bank, schedule)
    assert best is not None
    saving, bank, schedule = best

    held = held_table(bank, lambda: counter.next_part("held power"))
    if bank.steps and series.timeline is not None:
        held.insert(0, "time", series.timeline.clock[held.step])
    inputs = _inputs(own_bank, weather, prices, load_mw)
    found = Offer(bank, held, prices=series.prices, load_mw=series.load_mw, inputs=inputs)

    if series.prices is not None:
        counter.next_part("shifting alone")
        shifting = saving
        if not shift_only:
            wishes = _wishes(bank, series, True, no_new_peak)
            shifting = best_schedule(bank, series.prices, wishes).saving(series.prices)
        counter.next_part("the devices one by one")
        found = replace(
            found,
            saving=saving,
            saving_from_shifting=min(shifting, saving),
            devices_saving=_saving_of_rows(bank, series.prices),
        )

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
    schedule_mw.attrs.update(step_minutes=minutes, first_step=0)
    return replace(found, schedule_mw=schedule_mw, buy_back_kw=schedule.buy_back_kw)


def require_offer_step(step_minutes: float) -> None:
    require_positive("step_minutes", step_minutes)
    if not 1 <= step_minutes <= 1440:
        raise InputError(f"step_minutes is {step_minutes:g}; an offer needs from 1 to 1,440.")


def _require_bank_alone(bank: Bank, step_minutes: float | None, *its_own: object) -> None:
    require_offer_step(bank.step_minutes)
    bank.certificate.require_step(step_minutes or bank.step_minutes)
    if any(option is not None for option in its_own):
        raise InputError(
            "a bank brings its own weather, forecast error, batteries and limits. Leave those out, "
            "or give its fleet."
        )


def _require_size(series: Joined, rows: int) -> None:
    has_series = series.weather or series.prices is not None or series.load_mw is not None
    if has_series and series.steps * rows > ceilings.KEPT_CELLS:
        raise InputError(
            f"{rows:,} rows over {series.steps:,} steps are past the limit of "
            f"{ceilings.KEPT_CELLS:,} row-steps. Give a shorter period."
        )


def _wishes(bank: Bank, series: Joined, shift_only: bool, no_new_peak: bool) -> Wishes:
    if not no_new_peak:
        return Wishes(shift_only)
    before_mw = bank.baseline_mw if series.load_mw is None else series.load_mw
    return Wishes(shift_only, np.broadcast_to(before_mw, series.steps))


def _saving_of_rows(bank: Bank, prices: Floats) -> float:
    """Every row by itself, from the bank's start, without lines or forecast error."""
    forecast = bank.forecast
    start_c = None if forecast.start_c is None else forecast.start_c[[0, 0, 0]]
    known = Forecast(forecast.weather, 0.0, start_c, forecast.inherited)
    rows, _ = row_bounds(bank.fleet, known, bank.step_minutes)
    rows = rows.over(len(prices))
    return saving_of(cheapest(rows, prices), prices, bank.step_minutes)


def _inputs(own_bank: Bank | None, weather: Any, prices: Any, load_mw: Any) -> tuple[str, ...]:
    given = (
        ("The bank's weather", own_bank and own_bank.times, "°C"),
        ("Weather", weather, "°C"),
        ("Prices", prices, "for each MWh"),
        ("Load", load_mw, "MW"),
    )
    return tuple(described_input(*each) for each in given if each[1] is not None)
