"""`offer`: what a fleet can promise, hour by hour, and what that is worth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..banks.bank import DEFAULT_WEIGHTS, Bank
from ..banks.design import causal_bank
from ..base import ceilings
from ..base.arrays import Floats, finite_floats
from ..base.display import html_table
from ..base.errors import InputError, require_choice, require_positive
from ..base.progress import Progress, ProgressCounter
from ..delivery.split import Split, agreed_step
from ..model.bounds import bounds_of
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from .arbitrage import cheapest, rows_alone, saving_of
from .holding import DIRECTIONS, DURATIONS_H, TABLE_PARTS, held_table
from .peaks import lowest_peak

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
    schedule_mw : DataFrame or None
        One row a step and one column a battery: for the lowest peaks if there is a load, and
        else for the largest saving.
    prices, load_mw : array or None
        As given.
    saving : float or None
        The most that the bank can take off the bill at the prices, ending with X ≥ 0.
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

    @property
    def share(self) -> float | None:
        """`saving` over `devices_saving`."""
        return (
            self.saving / self.devices_saving
            if self.devices_saving and self.saving is not None
            else None
        )

    @cached_property
    def devices(self) -> Split:
        """Each row's power and temperature under `schedule_mw`."""
        if self.schedule_mw is None:
            raise InputError("there is no schedule without prices or a load. Give either.")
        return self.bank.follow(self.schedule_mw)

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
    fleet: Fleet,
    *,
    weather: Any = None,
    prices: Any = None,
    load_mw: Any = None,
    demand_charge: float | None = None,
    batteries: int = 4,
    step_minutes: float = 10,
    limits: LineLimits | None = None,
    weather_error_c: float = 0.0,
    progress: Progress | None = None,
) -> Offer:
    """Find what a fleet can shed or add in each hour, and what it saves on a bill.

    Every figure comes from one certified `causal_bank`, so the devices can deliver it.

    Parameters
    ----------
    fleet : Fleet
        The devices.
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
        As in `causal_bank`.
    progress : function, optional
        Called with the work in hand, the parts done and the parts in all.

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
    require_offer_step(step_minutes)
    if (load_mw is None) != (demand_charge is None):
        raise InputError("a load and a demand charge go together. Give both, or neither.")
    if demand_charge is not None:
        require_positive("demand_charge", demand_charge)
    given = {"weather": weather, "prices": prices, "load_mw": load_mw}
    steps, times = _period(given, step_minutes, len(fleet))
    price, load = (
        None if v is None else finite_floats(n, v).ravel() for n, v in list(given.items())[1:]
    )
    months = _months(times, steps) if load is not None else {}
    tried = (
        _WEIGHTS_TRIED
        if price is not None and steps * len(fleet) <= _SHAPED_CELLS
        else _WEIGHTS_TRIED[:1]
    )
    counter = ProgressCounter(
        progress, len(tried) + TABLE_PARTS + (price is not None) + len(months)
    )
    best: tuple[float, Bank, Floats | None] | None = None
    for weights in tried:
        counter.next_part("building the bank")
        bank = causal_bank(
            fleet, batteries, step_minutes, limits, weights=weights, weather=weather,
            weather_error_c=weather_error_c,
        )  # fmt: skip
        power = None if price is None else cheapest(bounds_of(bank, step_minutes, steps), price)
        saving = 0.0 if power is None or price is None else saving_of(power, price, step_minutes)
        best = (saving, bank, power) if best is None or saving > best[0] else best
    assert best is not None
    saving, bank, power = best
    held = held_table(bank, lambda: counter.next_part("held power"))
    found = {}
    if bank.steps and times is not None:
        held.insert(0, "time", times[held.step])
    if price is not None:
        counter.next_part("the devices one by one")
        rows = rows_alone(fleet, step_minutes, steps, bank.forecast.weather)
        alone = saving_of(cheapest(rows, price), price, step_minutes)
        found = {"saving": saving, "devices_saving": alone}
    bills = None
    if load is not None and demand_charge is not None:
        tariff = np.zeros(steps) if price is None else price
        power, bills = _billed(bank, load, tariff, demand_charge, months, counter)
    counter.next_part("done")
    schedule = None if power is None else pd.DataFrame(power + 0.0, index=times)
    if schedule is not None:
        schedule.attrs["step_minutes"] = step_minutes
    return Offer(
        bank, held, schedule, price, load, found.get("saving"), found.get("devices_saving"), bills
    )


def require_offer_step(step_minutes: float) -> None:
    require_positive("step_minutes", step_minutes)
    if not 1 <= step_minutes <= 1440:
        raise InputError(f"step_minutes is {step_minutes:g}; an offer needs from 1 to 1,440.")


def _period(
    given: dict[str, Any], step_minutes: float, rows: int
) -> tuple[int, pd.DatetimeIndex | None]:
    """The steps that all the series share, and their times if any has them."""
    series = {name: values for name, values in given.items() if values is not None}
    lengths = {
        name: np.size(np.asarray(v)[..., :1] if np.ndim(v) > 1 else v) for name, v in series.items()
    }
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        listed = ", ".join(f"{name} {length}" for name, length in lengths.items())
        raise InputError(f"give one value for each of the same steps. The lengths are: {listed}.")
    indices = [getattr(values, "index", None) for values in reversed(series.values())]
    dated = [index for index in indices if isinstance(index, pd.DatetimeIndex)]
    for index in dated:
        agreed_step(step_minutes, index)
    if len({f"{index[0]:%m-%d %H:%M}" for index in dated}) > 1:
        starts = " and ".join(f"{index[0]:%Y-%m-%d %H:%M}" for index in dated)
        raise InputError(
            f"the series start at different times: {starts}. Read the same day of each."
        )
    steps = next(iter(lengths.values()), math.ceil(1440 / step_minutes))
    if series and steps * rows > ceilings.KEPT_CELLS:
        raise InputError(
            f"{rows:,} rows over {steps:,} steps are past the limit of {ceilings.KEPT_CELLS:,} "
            "row-steps. Give a shorter period."
        )
    return steps, dated[0] if dated else None


def _months(times: pd.DatetimeIndex | None, steps: int) -> dict[str, slice]:
    if times is None:
        return {"all": slice(0, steps)}
    firsts = np.flatnonzero(np.r_[True, np.diff(times.month) != 0])
    return {
        f"{times[a]:%Y-%m}": slice(a, b) for a, b in zip(firsts, [*firsts[1:], steps], strict=True)
    }


def _billed(
    bank: Bank,
    load: Floats,
    prices: Floats,
    charge: float,
    months: dict[str, slice],
    counter: ProgressCounter,
) -> tuple[Floats, pd.DataFrame]:
    """The schedule for each month's lowest peak, and the months' bills."""
    if (short := load < bank.baseline_mw).any():
        raise InputError(
            f"the load at step {short.argmax()} is {load[short][0]:.4g} MW, less than the fleet's "
            "own baseline, which it must include. Check its unit, or add the baseline to it."
        )
    profile = bounds_of(bank, bank.step_minutes, len(load))
    powers = []
    rows = {}
    for month, part in months.items():
        counter.next_part(f"lowest peak of {month}")
        powers.append(lowest_peak(profile[part], load[part], prices[part]))
        both = (load[part], load[part] + powers[-1].sum(axis=1))
        peaks = [float(each.max()) for each in both]
        energy = [prices[part] @ each * bank.step_minutes / 60 for each in both]
        rows[month] = [*peaks, *(1e3 * charge * np.array(peaks) + energy)]
    columns = ["peak_before_mw", "peak_after_mw", "bill_before", "bill_after"]
    return np.vstack(powers), pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(
        "month"
    )
