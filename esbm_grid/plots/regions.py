"""Fig. 1 and Fig. 2 of the letter, computed: regions of power over two steps from rest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Floats
from ..letter.enhanced import esbm
from ..letter.region import battery_region, fleet_region, touching_points
from ..letter.table1_batteries import nbm, sbm
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from .style import FLEET_COLOUR, dashes, model_colour, plain, prepared, with_legend

#: Line limits (or None) under the name of the model that they give.
Scenarios = Mapping[str, LineLimits | None]


def _axes(ax: Axes | None) -> Axes:
    return prepared(ax, "Power in step 1 (MW)", "Power in step 2 (MW)")


def _outline(ax: Axes, corners: Floats, name: str, label: str = "", **style: Any) -> None:
    closed = np.vstack([corners, corners[:1]])
    ax.plot(
        *closed.T,
        color=model_colour(name),
        label=label or plain(name),
        **{"linewidth": 1.1, **style},
    )


def _touches(ax: Axes, points: Floats, colour: str, label: str | None) -> None:
    ax.plot(*points.T, "o", markersize=4.5, color=colour, markeredgecolor="black", label=label)


def plot_regions(
    fleet: Fleet,
    *,
    limits: LineLimits | None = None,
    step_minutes: float = 10,
    name: str = "ESBM",
    ax: Axes | None = None,
) -> Axes:
    """Fig. 1 of the letter: the exact region, the SBM, the NBM, and the ESBM that touches it.

    The letter calls that region the realistic aggregate flexibility (RAF).

    Parameters
    ----------
    fleet : Fleet
        The devices.
    limits : LineLimits, optional
        With them, the region without them is dotted.
    step_minutes : float
        Length of a step.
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
    >>> from esbm_grid import example_fleet
    >>> plot_regions(example_fleet()).get_xlabel()
    'Power in step 1 (MW)'
    """
    ax = _axes(ax)
    region = fleet_region(fleet, step_minutes=step_minutes, limits=limits)
    enhanced = esbm(fleet, horizon=2, step_minutes=step_minutes, limits=limits, tolerance=0)
    inside = battery_region(enhanced, step_minutes)
    ax.fill(*region.T, color=FLEET_COLOUR, alpha=0.6, linewidth=0, label="fleet (RAF)")
    if limits is not None:
        free = fleet_region(fleet, step_minutes=step_minutes)
        _outline(ax, free, "yardstick", "RAF without limits", linestyle=":")
    _outline(ax, battery_region(nbm(fleet), step_minutes), "NBM", linestyle="--")
    _outline(ax, battery_region(sbm(fleet), step_minutes), "SBM", linestyle="-.")
    _outline(ax, inside, name, _with_mu(name, enhanced.mu))
    _touches(ax, touching_points(region, inside), model_colour(name), "touches")
    return with_legend(ax)


def plot_limited_regions(
    fleet: Fleet, scenarios: Scenarios, *, step_minutes: float = 10, ax: Axes | None = None
) -> Axes:
    """Fig. 2(a) of the letter: how line limits shrink the exact region.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    scenarios : dict
        `LineLimits`, or None, under the name of the model that they give.
    step_minutes : float
        Length of a step.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> plot_limited_regions(example_fleet(), {"ESBM1": None}).get_xlabel()
    'Power in step 1 (MW)'
    """
    ax = _axes(ax)
    for number, (name, limits) in enumerate(scenarios.items()):
        region = fleet_region(fleet, step_minutes=step_minutes, limits=limits)
        ax.fill(*region.T, color=model_colour(name), alpha=0.2, linewidth=0)
        _outline(ax, region, name, f"RAF of {plain(name)}", linestyle=dashes(number))
    return with_legend(ax, 2.5)


def plot_limited_esbms(
    fleet: Fleet, scenarios: Scenarios, *, step_minutes: float = 10, ax: Axes | None = None
) -> Axes:
    """Fig. 2(b) of the letter: each two-step ESBM, touching its own region's thin line.

    Parameters
    ----------
    fleet : Fleet
        The devices.
    scenarios : dict
        `LineLimits`, or None, under the name of the model that they give.
    step_minutes : float
        Length of a step.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> plot_limited_esbms(example_fleet(), {"ESBM1": None}).get_xlabel()
    'Power in step 1 (MW)'
    """
    ax = _axes(ax)
    for number, (name, limits) in enumerate(scenarios.items()):
        region = fleet_region(fleet, step_minutes=step_minutes, limits=limits)
        battery = esbm(fleet, horizon=2, step_minutes=step_minutes, limits=limits, tolerance=0)
        inside = battery_region(battery, step_minutes)
        _outline(ax, region, name, "_region", linestyle=dashes(number), linewidth=0.4)
        _outline(ax, inside, name, _with_mu(name, battery.mu), linestyle=dashes(number))
        _touches(ax, touching_points(region, inside), model_colour(name), None)
    ax.plot([], [], color="black", linewidth=0.4, label="its RAF")
    return with_legend(ax, 2.5)


def _with_mu(name: str, mu: float | None) -> str:
    return f"{plain(name)}, μ = " + f"{mu:.2f} at horizon 2".replace("-", "−")
