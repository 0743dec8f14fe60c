"""Models side by side. `table` has one row a model, indexed by its name."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .sensitivity import plot_differences as plot_differences  # where earlier releases had it
from .style import (
    FONT_POINTS,
    axis_label,
    label_points,
    model_colour,
    model_line,
    model_marker,
    plain,
    prepared,
    with_legend,
)


def plot_wind_utilization(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """η_w of each model. A published value is a thin, hatched bar, with its figure in brackets.

    Parameters
    ----------
    table : DataFrame
        `Results.table`: one row a model, indexed by its name.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> table = pd.DataFrame({"wind_utilization": [0.4], "undelivered_mwh": [0]}, ["SBM"])
    >>> plot_wind_utilization(table).patches[0].get_width().item()
    40.0
    """
    ax = prepared(ax, axis_label("wind_utilization"), "")
    rows = np.arange(len(table))
    percent = 100 * table.wind_utilization.to_numpy(dtype=float)
    published = 100 * np.asarray(table.get("published_wind_utilization", percent * np.nan), float)
    both = np.isfinite(published)
    colours = [model_colour(n, table.index) for n in table.index]
    middles = rows - 0.2 * both
    ax.barh(middles, percent, height=np.where(both, 0.42, 0.6), color=colours)
    written = [(f"{v:.1f}", v, row, "black") for v, row in zip(percent, middles, strict=True)]
    if both.any():
        ax.barh([0], [0], color="#555555", label="computed here")
        ax.barh(
            rows[both] + 0.22, published[both], height=0.3, color="white", edgecolor="#666666",
            linewidth=0.5, hatch="//////", label="published, not ours",
        )  # fmt: skip
        written += [
            (f"({published[row]:.1f})", published[row], row + 0.25, "#666666") for row in rows[both]
        ]
    for text, value, row, colour in written:
        ax.annotate(
            text, (value, row), xytext=(2, 0), textcoords="offset points", va="center",
            fontsize=FONT_POINTS - 2, color=colour,
        )  # fmt: skip
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set(ylim=(len(table) - 0.5, -0.5), xlim=(0, 1.13 * np.nanmax([*percent, *published, 1])))
    ax.grid(axis="y", visible=False)
    return with_legend(ax)


def plot_tradeoff(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """η_w against the energy that the devices could not deliver. Top left is best.

    Parameters
    ----------
    table : DataFrame
        `Results.table`: one row a model, indexed by its name.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> table = pd.DataFrame({"wind_utilization": [0.4], "undelivered_mwh": [0]}, ["SBM"])
    >>> plot_tradeoff(table).get_xlabel()
    'Undelivered energy (MWh)'
    """
    ax = prepared(ax, axis_label("undelivered_mwh"), axis_label("wind_utilization"))
    x = table.undelivered_mwh.to_numpy(float)
    y = 100 * table.wind_utilization.to_numpy(float)
    reach = max(x.max(), 0.1)
    height = max(np.ptp(y), 1.0)
    ax.set(
        xlim=(-0.45 * reach, 1.3 * reach), ylim=(y.min() - 0.07 * height, y.max() + 0.07 * height)
    )
    for at, name in enumerate(table.index):
        ax.plot(
            x[at], y[at], model_marker(name, table.index), markersize=4.5, mfc="none", mew=1.0,
            color=model_colour(name, table.index), label=plain(name), clip_on=False,
        )  # fmt: skip
    # The names of models that deliver everything stand left of zero, where no other point can be.
    for left in (True, False):
        own = (x < 1e-6) == left
        label_points(ax, list(table.index[own]), x[own], y[own], left)
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= 1.3 * reach])
    return ax


def plot_share(
    shares: Mapping[int, float],
    others: Mapping[str, float] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The share of the devices' worth that a bank captures, against its number of batteries.

    Parameters
    ----------
    shares : dict
        From a number of batteries to a share between 0 and 1.
    others : dict, optional
        Other models' shares by name, drawn as level lines.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> plot_share({1: 0.8, 4: 0.9}).get_xlabel()
    'Batteries in the bank'
    """
    ax = prepared(ax, "Batteries in the bank", "Share captured (%)")
    sizes = sorted(shares)
    percent = [100 * shares[size] for size in sizes]
    ax.plot(sizes, percent, "o-", markersize=4, color=model_colour("causal"), label="causal")
    levels = {"yardstick": 1.0, **(others or {})}
    for name, share in levels.items():
        ax.axhline(100 * share, linewidth=0.9, **model_line(name, ["causal", *levels]))
    ax.set_xscale("log", base=2)
    ax.set_xticks(sizes, [str(size) for size in sizes])
    ax.minorticks_off()
    return with_legend(ax, 2.5)
