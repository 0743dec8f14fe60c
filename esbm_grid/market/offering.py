"""`offer`: what a fleet can promise, hour by hour, and what that is worth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..banks.bank import DEFAULT_WEIGHTS, Bank
from ..banks.design import causal_bank
from ..banks.renewal import from_rest
from ..base import ceilings
from ..base.arrays import Floats
from ..base.display import html_table
from ..base.errors import InputError, require_choice, require_positive
from ..base.progress import Progress, ProgressCounter
from ..causal.rule import Weights
from ..delivery.split import DEFAULT_STEP_MINUTES, Split
from ..delivery.switching import Switching
from ..model.announcement import Announcement
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.rooms import Deviation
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
_LP_CELLS = 500_000  # rows × steps up to which rows with two masses are scheduled one by one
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
        ``held_for_h`` is the duration that was worked out: ``duration_h``, in whole steps. With
        backup heat, ``released_mw`` is the most that the rebound can be if the devices are simply
        handed back to their thermostats after a shed. With limits, ``limited_by`` names one of
        them, or ``power`` or ``comfort``.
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
        The same with every row as a store of its own, without line limits or forecast error. For
        rooms with two masses, it is worked out up to 500,000 row-steps.
    bills : DataFrame or None
        For each month, the peak and the bill before and after.
    announcement : Announcement or None
        The one that the offer is of, if any. `bank` then holds its batteries, counted from rest.
    debt_mwh : float
        What rooms with two masses still owe at the end. It is charged for in every figure, at the
        mean price or the last hour's, whichever is higher.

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
    announcement: Announcement | None = None
    debt_mwh: float = 0.0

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
        if self.announcement is not None:
            raise InputError(
                "an announcement's devices are run by what made it. Give that the schedule."
            )
        schedule = self._schedule
        split = self.bank.follow(schedule.power_mw)
        first = len(split.u_kw) - len(schedule.buy_back_kw)
        bought = Deviation(
            split.fleet, split.step_minutes, self.bank.forecast.weather, first_step=first
        )
        split.u_kw[first:] += schedule.buy_back_kw
        split.temperature_c[first:] += bought.along(schedule.buy_back_kw)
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
        rows = Deviation(fleet, self.bank.step_minutes, self.bank.forecast.weather)
        warmer_c = rows.along(self.devices.u_kw).mean(axis=0)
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


class _Choice(NamedTuple):
    saving: float
    bank: Bank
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

    announcement = fleet if isinstance(fleet, Announcement) else None
    if isinstance(fleet, Announcement):
        fleet = from_rest(fleet)
    if parameter_error and switching is None:
        raise InputError("parameter_error cannot be honoured without switching. Give switching.")
    own_bank = fleet if isinstance(fleet, Bank) else None
    if isinstance(fleet, Bank):
        _require_bank_alone(
            fleet, step_minutes, weather, batteries, limits, weather_error_c or None, switching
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
    further_parts = 2 * (prices is not None) + (load_mw is not None) + bool(switching)
    counter = ProgressCounter(progress, len(tried) + TABLE_PARTS + further_parts)

    def built(weights: Weights, **locks: Any) -> _Choice:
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
            return _Choice(0.0, bank, None)
        wishes = _wishes(bank, series, shift_only, no_new_peak)
        schedule = best_schedule(bank, series.prices, wishes)
        return _Choice(schedule.saving(series.prices), bank, schedule)

    choices = []
    for weights in tried:
        counter.next_part("building the bank")
        choices.append(built(weights))
        choices = [max(choices, key=lambda choice: choice.saving)]
    if switching is not None:  # trials are slow, so only the best shape gets them
        counter.next_part("trials on on/off devices")
        choices = [
            built(choices[0].bank.weights, switching=switching, parameter_error=parameter_error)
        ]
    saving, bank, schedule = choices[0]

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
        found = replace(
            found,
            saving=saving,
            saving_from_shifting=min(shifting, saving),
            devices_saving=None if announcement else _saving_of_rows(bank, series.prices),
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
    return replace(
        found, schedule_mw=schedule_mw, buy_back_kw=schedule.buy_back_kw, debt_mwh=schedule.debt_mwh
    )


def require_offer_step(step_minutes: float) -> None:
    require_positive("step_minutes", step_minutes)
    if not 1 <= step_minutes <= 1440:
        raise InputError(f"step_minutes is {step_minutes:g}; an offer needs from 1 to 1,440.")


def _require_bank_alone(bank: Bank, step_minutes: float | None, *its_own: object) -> None:
    require_offer_step(bank.step_minutes)
    bank.certificate.require_step(step_minutes or bank.step_minutes)
    if any(option is not None for option in its_own):
        raise InputError(
            "a bank brings its own weather, forecast error, batteries, limits and locks. Leave "
            "those out, or give its fleet."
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


def _saving_of_rows(bank: Bank, prices: Floats) -> float | None:
    """Every row by itself, from the bank's start, without lines or forecast error."""
    if bank.fleet.two_masses and len(prices) * len(bank.fleet) > _LP_CELLS:
        return None
    rows, _ = row_bounds(bank.fleet, bank.forecast.come_true(), bank.step_minutes)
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
