"""What a bank can do through a day or a year, and what an offer makes of it."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from ..banks.bank import Bank
from ..base.errors import InputError, require_choice
from ..market.holding import duration_name
from ..market.offers import Offer
from ..model.bounds import StoreBounds, bounds_of
from ..model.timeline import timeline_of
from .style import FONT_POINTS, SERIES_COLOURS, model_line, prepared, with_legend
from .time_axis import timed

_CUT = "#0072B2"
_ADD = "#D55E00"
_LONGEST_SCHEDULE_DAYS = 7
_YEAR_LIMITS = {
    "n_minus_mw": "Power that can be cut (MW)",
    "n_plus_mw": "Power that can be added (MW)",
    "energy_mwh": "Range of stored energy (MWh)",
}


def _bounds(bank: Bank) -> StoreBounds:
    return bounds_of(bank, bank.step_minutes, bank.steps or math.ceil(1440 / bank.step_minutes))


def plot_limits(bank: Bank, quantity: str = "power", *, ax: Axes | None = None) -> Axes:
    """A bank's limits through its period, summed over its batteries.

    Parameters
    ----------
    bank : Bank
        From `causal_bank`, usually with weather.
    quantity : {"power", "energy"}
        Which limits to draw. Power comes with the line at which every device would be off.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet, read_weather
    >>> weather = read_weather("greensboro", 60, day="07-09", days=2)
    >>> bank = causal_bank(example_fleet(), 1, 60, weather=weather)
    >>> plot_limits(bank, "energy").get_ylabel()
    'Stored energy (MWh)'
    """
    require_choice("quantity", quantity, ("power", "energy"))
    each = _bounds(bank)
    power = quantity == "power"
    label = "Power (MW)" if power else "Stored energy (MWh)"
    ax, edges = timed(ax, label, len(each), bank.step_minutes, bank.forecast.timeline)
    sides = {"can add": each.up, "can cut": -each.down}
    if not power:
        sides = {"can store": each.high, "can borrow": each.low}
    shades = ((_ADD, 0.35), (_CUT, 0.8))  # light and dark, to be told apart in grey
    for (name, values), (colour, alpha) in zip(sides.items(), shades, strict=True):
        ax.stairs(values.sum(axis=1), edges, fill=True, color=colour, alpha=alpha, label=name)
    if power:
        baseline = -np.broadcast_to(bank.baseline_mw, len(each))
        ax.stairs(baseline, edges, baseline=None, color="black", linewidth=0.8, label="all off")
    return with_legend(ax)


def plot_year(bank: Bank, limit: str = "n_minus_mw", *, ax: Axes | None = None) -> Axes:
    """A heat map of one of a bank's limits, with days across and hours up.

    Parameters
    ----------
    bank : Bank
        From `causal_bank`, with weather for many days.
    limit : {"n_minus_mw", "n_plus_mw", "energy_mwh"}
        The power to cut, the power to add, or the range of stored energy.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet, read_weather
    >>> weather = read_weather("greensboro", 60, day="07-09", days=2)
    >>> bank = causal_bank(example_fleet(), 1, 60, weather=weather)
    >>> plot_year(bank).images[0].get_array().shape
    (24, 2)
    """
    require_choice("limit", limit, _YEAR_LIMITS)
    if bank.forecast.weather is None:
        raise InputError("this bank is the same every day. Build it with weather.")
    each = _bounds(bank)
    hour = bank.forecast.weather.hour
    values = {"n_minus_mw": each.down, "n_plus_mw": each.up, "energy_mwh": each.high - each.low}
    if bank.step_minutes >= 720:
        raise InputError("a heat map needs steps of less than 12 hours. Build the bank with such.")
    day = np.cumsum(np.r_[0, np.diff(hour % 24) < -12])
    slots = math.ceil(1440 / bank.step_minutes)
    table = np.full((slots, day[-1] + 1), np.nan)
    table[(hour % 24 * slots / 24 + 1e-6).astype(int) % slots, day] = values[limit].sum(axis=1)
    ax = prepared(ax, "Day of the period", "Hour of the day")
    image = ax.imshow(
        table, origin="lower", aspect="auto", extent=(0.5, day[-1] + 1.5, 0, 24), vmin=0,
        cmap="viridis", interpolation="nearest",
    )  # fmt: skip
    ax.yaxis.set_major_locator(MultipleLocator(6))
    ax.grid(visible=False)
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02)
    bar.set_label(_YEAR_LIMITS[limit], fontsize=FONT_POINTS)
    bar.ax.tick_params(labelsize=FONT_POINTS - 1, length=2.5, width=0.6)
    return ax


def plot_held(
    found: Offer, direction: str = "shed", prepared: bool = False, *, ax: Axes | None = None
) -> Axes:
    """The power that can be held from each hour on, for up to four durations.

    Parameters
    ----------
    found : Offer
        From `offer`.
    direction : {"shed", "add"}
        Whether consumption falls or rises.
    prepared : bool
        Whether the fleet has notice.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import example_fleet, offer
    >>> found = offer(example_fleet(), prices=[20, 90, 20], batteries=1)
    >>> plot_held(found).get_ylabel()
    'Power to shed, from rest (MW)'
    """
    table = found.by_hour(direction, prepared)
    label = f"Power to {direction}, {'with notice' if prepared else 'from rest'} (MW)"
    ax, edges = timed(
        ax, label, len(table), max(60, found.bank.step_minutes), found.bank.forecast.timeline
    )
    # With long steps, several durations come to the same number of them.
    worked_out = found.held.groupby("held_for_h").duration_h.first()
    names = [duration_name(hours) for hours in worked_out.index]
    colours = np.take(SERIES_COLOURS, [0, 1, 3, 4])
    for name, hours, colour in zip(names, worked_out, colours, strict=False):
        style = model_line(name, names) | {"color": colour}
        ax.plot(edges[:-1], table[hours], linewidth=1.1, **style)
    ax.set_ylim(bottom=0)
    return with_legend(ax, 2.5)


def plot_schedule(found: Offer, *, ax: Axes | None = None) -> Axes:
    """An offer's schedule beside the load or baseline that it changes, with the prices.

    Of more than a week, the three days around the peak are in view.

    Parameters
    ----------
    found : Offer
        From `offer`, with prices or a load.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import example_fleet, offer
    >>> found = offer(example_fleet(), prices=[20, 90, 20], batteries=1)
    >>> plot_schedule(found).get_ylabel()
    "Fleet's power (MW)"
    """
    if found.schedule_mw is None:
        raise InputError("there is no schedule without prices or a load. Give either.")
    moved = found.total_mw
    bank = found.bank
    metered = found.load_mw is not None
    before = (
        np.broadcast_to(bank.baseline_mw, len(moved)) if found.load_mw is None else found.load_mw
    )
    label = "Load (MW)" if metered else "Fleet's power (MW)"
    ax, edges = timed(ax, label, len(moved), bank.step_minutes, timeline_of(found.schedule_mw))
    if len(moved) * bank.step_minutes > _LONGEST_SCHEDULE_DAYS * 1440:
        first = np.clip(edges[before.argmax()] - 1.5, 0, edges[-1] - 3)
        ax.set_xlim(first, first + 3)
    ax.stairs(before + moved, edges, fill=True, color=_CUT, alpha=0.5, label="scheduled")
    ax.stairs(before, edges, baseline=None, color="black", linewidth=0.8, label="left alone")
    ax.set_ylim(bottom=0)
    if found.prices is not None:
        other = ax.twinx()
        style = {"color": _ADD, "linewidth": 0.8, "linestyle": "--"}
        other.stairs(found.prices, edges, baseline=None, **style)  # type: ignore[arg-type]
        other.set_ylabel("Price for each MWh", fontsize=FONT_POINTS, color=_ADD)
        other.tick_params(labelsize=FONT_POINTS - 1, length=2.5, width=0.6, colors=_ADD)
        other.spines[["top", "left", "bottom"]].set_visible(False)
        ax.plot([], [], label="price", **style)  # type: ignore[arg-type]
    return with_legend(ax)
