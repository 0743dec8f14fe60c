"""How μ is found, and what it depends on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..base.errors import require_choice
from ..letter.enhanced import MuSearch, esbm
from ..model.battery import Battery
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from .style import FONT_POINTS, model_colour, plain, prepared, with_legend

_CURVE_POINTS = 41
_NUMBERED_STEPS = 12


def plot_search(search: MuSearch, *, name: str = "ESBM", ax: Axes | None = None) -> Axes:
    """The worst mismatch Q against μ, with the values that the search tried, numbered in order.

    Parameters
    ----------
    search : MuSearch
        From `search_mu`.
    name : str
        The model whose colour and label to use.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import example_fleet, search_mu
    >>> plot_search(search_mu(example_fleet(), method="bisection")).get_xlabel()
    'μ'
    """
    ax = prepared(ax, "μ", "Worst mismatch Q (MW)")
    mu = search.battery.mu or 0.0
    tried = np.array(search.tried)
    q = search.tried_q_mw
    curve = np.union1d(np.linspace(max(tried.min(initial=mu) - 0.1, -1), 1, _CURVE_POINTS), mu)
    ax.plot(curve, search.q_mw(curve), color="black", linewidth=1, label="Q(μ)")
    few = len(tried) <= _NUMBERED_STEPS
    ax.plot(
        tried, q, "o", markersize=4 if few else 1.5, color=model_colour(name), label=search.method
    )
    ax.axvline(
        mu,
        ymax=0.9,
        color=model_colour(name),
        linestyle="--",
        linewidth=0.8,
        label=f"μ = {mu:.3f} at horizon {search.battery.certificate.horizon}",
    )
    # Late steps crowd together, so their numbers stand in a row above, joined by thin lines.
    order = np.argsort(tried if few else [])
    for place, step in enumerate(order):
        ax.annotate(
            str(step + 1),
            (tried[step], q[step]),
            xytext=((place + 1) / (len(order) + 1), 0.95),
            textcoords="axes fraction",
            fontsize=FONT_POINTS - 1,
            ha="center",
            arrowprops={"arrowstyle": "-", "color": "#BBBBBB", "linewidth": 0.5},
        )
    ax.set_ylim(top=ax.get_ylim()[1] * 1.12)
    return with_legend(ax)


def _mu_line(ax: Axes, x: Sequence[float], batteries: list[Battery], name: str) -> Axes:
    lower, upper = np.array([[b.mu, b.mu_upper] for b in batteries], dtype=float).T
    ax.axhline(0, color=model_colour("SBM"), linewidth=0.8, linestyle="-.")
    first, *others = {battery.certificate.horizon for battery in batteries}
    label = plain(name) if others else f"{plain(name)} at horizon {first}"
    ax.plot(x, lower, "o-", markersize=3, linewidth=1.1, color=model_colour(name), label=label)
    ax.fill_between(x, lower, upper, color=model_colour(name), alpha=0.3, linewidth=0)
    return with_legend(ax)


def plot_mu_by_horizon(
    fleet: Fleet,
    horizons: Iterable[int] = range(1, 10),
    *,
    name: str = "ESBM",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The certified μ at each horizon, shaded up to its bound.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    horizons : list of int
        The numbers of steps to certify for.
    name : str
        The model whose colour and label to use.
    **options
        Those of `esbm`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> plot_mu_by_horizon(example_fleet(), [1, 2]).get_xlabel()
    'Horizon (steps)'
    """
    ax = prepared(ax, "Horizon (steps)", "Certified μ (0 is the SBM)")
    steps = list(horizons)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _mu_line(ax, steps, [esbm(fleet, horizon=each, **options) for each in steps], name)


def plot_mu_by_limit(
    fleet: Fleet,
    limits: LineLimits,
    f_max_mw: Iterable[float],
    *,
    line: str | None = None,
    name: str = "ESBM",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The certified μ as one line's upper limit takes each value.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    limits : LineLimits
        The limits to start from.
    f_max_mw : list of float
        The values to try.
    line : str, optional
        The line whose limit varies. By default, the first.
    name : str
        The model whose colour and label to use.
    **options
        Those of `esbm`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import example_fleet, load_network
    >>> fleet = example_fleet()
    >>> limits = load_network("case14").share_limits([6], {"5-6": (0, 30)})
    >>> plot_mu_by_limit(fleet, limits, [20, 30]).get_ylabel()
    'Certified μ (0 is the SBM)'
    """
    line = line or limits.lines[0]
    values = list(f_max_mw)
    require_choice("line", line, limits.lines)
    ax = prepared(ax, f"Fleet's limit on {plain(line)} (MW)", "Certified μ (0 is the SBM)")
    chosen = np.array(limits.lines) == line
    varied = (replace(limits, f_max_mw=np.where(chosen, v, limits.f_max_mw)) for v in values)
    return _mu_line(ax, values, [esbm(fleet, limits=each, **options) for each in varied], name)
