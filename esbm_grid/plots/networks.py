"""Voltages along a feeder, and prices across a network."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ..base.errors import InputError
from .style import FLEET_COLOUR, SERIES_COLOURS, plain, prepared, with_legend
from .time_axis import timed

_PRICE = "price_per_mwh:"
_NAMED_BUSES = 3


def plot_voltages(profile: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The voltage along a feeder, left alone and at the worst instruction.

    Parameters
    ----------
    profile : DataFrame
        One row a bus, as in an offer's ``voltages.csv``.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> buses = {"bus": ["a", "b"], "fed_from": ["a", "a"], "branches_from_source": [0, 1]}
    >>> volts = {"left_alone_pu": [1, 0.97], "worst_pu": [1, 0.95], "v_min_pu": 0.95}
    >>> plot_voltages(pd.DataFrame(buses | volts)).get_ylabel()
    'Voltage (pu)'
    """
    ax = prepared(ax, "Branches from the source", "Voltage (pu)")
    upstream = pd.Index(profile.bus).get_indexer(profile.fed_from)
    depth = profile.branches_from_source.to_numpy()
    curves = {"left alone": ("left_alone_pu", 0), "worst instruction": ("worst_pu", 3)}
    for label, (column, shade) in curves.items():
        points = np.c_[depth, profile[column]]
        colour = SERIES_COLOURS[shade]
        ax.add_collection(
            LineCollection(
                list(np.stack([points[upstream], points], axis=1)), colors=colour, linewidths=0.8
            )
        )
        ax.plot(*points.T, ".", color=colour, markersize=3, label=label)
    limit_pu = profile.v_min_pu[depth > 0].min()
    ax.axhline(limit_pu, color="black", linestyle="--", linewidth=0.8, label="limit")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return with_legend(ax)


def plot_prices(series: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The range of the nodal prices in each step, and the price at the fleets' buses.

    Parameters
    ----------
    series : DataFrame
        One model's entry in `Results.timeseries`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> prices = {"price_min_per_mwh": [20, 0], "price_max_per_mwh": [40, 20]}
    >>> plot_prices(pd.DataFrame({"end_hour": [1, 2], **prices})).get_ylabel()
    'Price ($/MWh)'
    """
    if "price_min_per_mwh" not in series:
        raise InputError("these results hold no prices. Run the case again, with HiGHS.")
    ax, edges = timed(ax, "Price ($/MWh)", len(series), 60 * series.end_hour.iloc[0], None)
    lowest = series.price_min_per_mwh.to_numpy()
    highest = series.price_max_per_mwh.to_numpy()
    ax.stairs(highest, edges, baseline=lowest, fill=True, color=FLEET_COLOUR, label="all buses")
    named = [column for column in series if column.startswith(_PRICE)][:_NAMED_BUSES]
    for column, colour in zip(named, SERIES_COLOURS, strict=False):
        label = f"bus {plain(column.removeprefix(_PRICE))}"
        ax.stairs(series[column], edges, baseline=None, color=colour, linewidth=0.8, label=label)
    if not named:
        ax.stairs(
            series.get("price_per_mwh", highest),
            edges,
            baseline=None,
            color="black",
            linewidth=0.8,
            label="load",
        )
    return with_legend(ax)
