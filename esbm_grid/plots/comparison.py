"""Models side by side. `table` has one row a model, indexed by its name."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .style import FONT_POINTS, model_colour, plain, prepared, with_legend

_MARKERS = "osD^v+<>xh"


def plot_wind_utilization(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """η_w of each model, beside the published value where the table has one."""
    ax, rows = prepared(ax, "Wind utilization η$_w$ (%)", ""), np.arange(len(table))
    percent = 100 * table.wind_utilization.to_numpy(dtype=float)
    ax.barh(rows, percent, height=0.7, color=[model_colour(name) for name in table.index])
    for row, value in zip(rows, percent, strict=True):
        ax.annotate(
            f"{value:.1f}", (1, row), xycoords=("axes fraction", "data"), xytext=(3, 0),
            textcoords="offset points", va="center", fontsize=FONT_POINTS - 1,
        )  # fmt: skip
    if "published_wind_utilization" in table:
        published = 100 * table.published_wind_utilization.to_numpy(dtype=float)
        ax.plot(published, rows, "D", markersize=3.5, color="white", mec="black", label="published")
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.grid(axis="y", visible=False)
    return with_legend(ax)


def plot_tradeoff(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """η_w against the energy that the devices could not deliver. Top left is best.

    The markers are hollow, so that models with like results do not hide each other.
    """
    ax = prepared(ax, "Energy undelivered (MWh)", "Wind utilization η$_w$ (%)")
    for at, (name, row) in enumerate(table.iterrows()):
        ax.plot(
            row.undelivered_mwh, 100 * row.wind_utilization, _MARKERS[at % len(_MARKERS)],
            markersize=6, color=model_colour(name), mfc="none", mew=1.1, label=plain(name),
        )  # fmt: skip
    reach = max(float(table.undelivered_mwh.max()), 0.1)
    ax.set_xlim(-0.05 * reach, 1.08 * reach)
    return with_legend(ax)


def plot_share(
    shares: Mapping[int, float],
    others: Mapping[str, float] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Share captured (0 to 1) against the number of batteries, with `others` as level lines."""
    ax, sizes = prepared(ax, "Batteries in the bank", "Share captured (%)"), sorted(shares)
    percent = [100 * shares[size] for size in sizes]
    ax.plot(sizes, percent, "o-", markersize=4, color=model_colour("causal"), label="causal")
    for name, share in {"yardstick": 1.0, **(others or {})}.items():
        ax.axhline(
            100 * share, color=model_colour(name), linewidth=0.9, linestyle="--", label=plain(name)
        )
    ax.set_xscale("log", base=2)
    ax.set_xticks(sizes, [str(size) for size in sizes])
    ax.minorticks_off()
    return with_legend(ax)
