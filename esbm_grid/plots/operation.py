"""A dispatch over time. Each takes the time-series tables described in docs/formats.md."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from ..base.arrays import Floats
from .style import (
    SERIES_COLOURS,
    dashes,
    label_points,
    model_colour,
    model_line,
    plain,
    prepared,
    with_legend,
)

_NAMED_GENERATORS = 4
_DRAWN_DEVICES = 4
# Colours and hatches. In grey, the plain ones differ in lightness, and all others by their hatch.
_GENERATORS = (("#332288", ""), ("#44AA99", ""), ("#EEDD99", ""), ("#CC6677", "|||||"))


def _axes(ax: Axes | None, frame: pd.DataFrame, y_label: str) -> Axes:
    ax = prepared(ax, "Time (h)", y_label)
    end = float(frame.end_hour.max())
    ax.set_xlim(0, end)
    if 12 <= end <= 30:
        ax.xaxis.set_major_locator(MultipleLocator(4))
    return ax


def _edges(frame: pd.DataFrame) -> Floats:
    return np.asarray(np.r_[0, frame.end_hour])


def _steps(ax: Axes, frame: pd.DataFrame, values: Any, **style: Any) -> None:
    """Power is constant over a step."""
    to_the_end = np.r_[values, np.asarray(values)[-1]]
    ax.plot(_edges(frame), to_the_end, drawstyle="steps-post", **{"linewidth": 0.9, **style})


def plot_dispatch(frame: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """One model's supply, stacked, with what was curtailed on top and the load as a line.

    Parameters
    ----------
    frame : DataFrame
        One model's table in `Results.timeseries`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_dispatch import run_case
    >>> results = run_case("letter", {"time.steps": 3}, models=["SBM"])
    >>> plot_dispatch(results.timeseries["SBM"]).get_ylabel()
    'Power (MW)'
    """
    ax = _axes(ax, frame, "Power (MW)")
    units = frame.filter(regex="^gen_mw:").rename(
        columns=lambda name: plain(name.partition(":")[2])
    )
    if units.shape[1] > _NAMED_GENERATORS:
        units = units.sum(axis=1).to_frame("generators")
    layers = [(name, power, *_GENERATORS[at]) for at, (name, power) in enumerate(units.items())]
    solar = [frame.get(f"solar_{part}_mw", 0 * frame.shed_mw) for part in ("used", "available")]
    layers += [
        ("wind used", frame.wind_used_mw, "#88CCEE", "//////"),
        ("solar used", solar[0], "#F0E442", "\\" * 6),
        ("storage", -frame.get("storage_mw", 0 * frame.shed_mw), "#DD88AA", "xxxxx"),
        ("load shed", frame.shed_mw, "#000000", ""),
        ("wind curtailed", frame.wind_available_mw - frame.wind_used_mw, "#FFFFFF", "......"),
        ("solar curtailed", solar[1] - solar[0], "#F7F2C0", "ooo"),
    ]
    above = np.zeros(len(frame) + 1)
    below = np.zeros(len(frame) + 1)
    for name, power, colour, hatch in layers:
        to_the_end = np.r_[power, power.iloc[-1]]
        if np.abs(to_the_end).max() > 0:
            base = np.where(to_the_end < 0, below, above)
            ax.fill_between(
                _edges(frame),
                base,
                base + to_the_end,
                step="post",
                facecolor=colour,
                edgecolor="#444444",
                hatch=hatch,
                hatch_linewidth=0.35,
                linewidth=0,
                label=name,
            )
            above = above + np.maximum(to_the_end, 0)
            below = below + np.minimum(to_the_end, 0)
    _steps(ax, frame, frame.load_mw, color="black", label="load")
    ax.set_ylim(bottom=below.min())
    return with_legend(ax)


def _states(
    ax: Axes,
    frames: Mapping[str, pd.DataFrame],
    value: Callable[[pd.DataFrame], Any],
    among: Iterable[str],
) -> None:
    """Energy starts at zero, and changes steadily within a step."""
    names = [*among, *frames]
    for name, frame in frames.items():
        ax.plot(_edges(frame), np.r_[0, value(frame)], linewidth=1.0, **model_line(name, names))


def plot_curtailment(
    frames: Mapping[str, pd.DataFrame], *, among: Iterable[str] = (), ax: Axes | None = None
) -> Axes:
    """The wind energy that each model has curtailed so far, with its name at its line's end.

    Parameters
    ----------
    frames : dict of DataFrame
        `Results.timeseries`, or some of it from `Results.series_of`.
    among : list of str
        All the models of the study, so that each keeps its colour and dashes in every figure.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_dispatch import run_case
    >>> results = run_case("letter", {"time.steps": 3}, models=["SBM"])
    >>> plot_curtailment(results.timeseries).get_ylabel()
    'Wind curtailed so far (MWh)'
    """

    def curtailed(frame: pd.DataFrame) -> Any:
        return ((frame.wind_available_mw - frame.wind_used_mw) * np.diff(_edges(frame))).cumsum()

    ax = _axes(ax, next(iter(frames.values())), "Wind curtailed so far (MWh)")
    _states(ax, frames, curtailed, among)
    ends = np.array([line.get_xydata()[-1] for line in ax.lines[-len(frames) :]])  # type: ignore[index]
    ax.set_ylim(0, 1.03 * ends[:, 1].max() or 1)
    label_points(ax, list(frames), *ends.T)
    return ax


def plot_line_loading(
    frames: Mapping[str, pd.DataFrame], *, among: Iterable[str] = (), ax: Axes | None = None
) -> Axes:
    """The loading of the most loaded line at each step.

    Parameters
    ----------
    frames : dict of DataFrame
        `Results.timeseries`, or some of it from `Results.series_of`.
    among : list of str
        All the models of the study, so that each keeps its colour and dashes in every figure.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_dispatch import run_case
    >>> results = run_case("letter", {"time.steps": 3}, models=["SBM"])
    >>> plot_line_loading(results.timeseries).get_ylabel()
    'Highest line loading (%)'
    """
    ax = _axes(ax, next(iter(frames.values())), "Highest line loading (%)")
    names = [*among, *frames]
    for name, frame in frames.items():
        _steps(ax, frame, 100 * frame.line_loading, **model_line(name, names))
    ax.axhline(100, color="#B2182B", linewidth=1.8, linestyle=(0, (1, 2)), label="rating")
    return with_legend(ax, 2.5)


def plot_battery_state(
    frames: Mapping[str, pd.DataFrame], *, among: Iterable[str] = (), ax: Axes | None = None
) -> Axes:
    """Each model's stored energy, summed over its batteries. Zero is the set point.

    Parameters
    ----------
    frames : dict of DataFrame
        `Results.timeseries`, or some of it from `Results.series_of`.
    among : list of str
        All the models of the study, so that each keeps its colour and dashes in every figure.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_dispatch import run_case
    >>> results = run_case("letter", {"time.steps": 3}, models=["SBM"])
    >>> plot_battery_state(results.timeseries).get_ylabel()
    'Battery state (MWh)'
    """
    ax = _axes(ax, next(iter(frames.values())), "Battery state (MWh)")
    _states(ax, frames, lambda frame: frame.state_mwh, among)
    return with_legend(ax, 3.2)


def plot_delivery(
    frame: pd.DataFrame, name: str = "ESBM", *, among: Iterable[str] = (), ax: Axes | None = None
) -> Axes:
    """What one model instructed against what the devices delivered.

    Parameters
    ----------
    frame : DataFrame
        One model's table in `Results.timeseries`.
    name : str
        The model's name.
    among : list of str
        All the models of the study, so that each keeps its colour and dashes in every figure.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_dispatch import run_case
    >>> results = run_case("letter", {"time.steps": 3}, models=["SBM"])
    >>> plot_delivery(results.timeseries["SBM"], "SBM").get_ylabel()
    'Extra consumption (MW)'
    """
    ax = _axes(ax, frame, "Extra consumption (MW)")
    ax.use_sticky_edges = False  # or the deepest step would end on the axis
    edges = _edges(frame)
    label = f"delivered ({plain(name)})"
    ax.stairs(
        frame.delivered_mw,
        edges,
        fill=True,
        color=model_colour(name, among),
        alpha=0.55,
        label=label,
    )
    _steps(ax, frame, frame.instructed_mw, color="#555555", linewidth=0.5, label="instructed")
    ax.stairs(
        frame.instructed_mw,
        edges,
        baseline=frame.delivered_mw.to_numpy(),
        fill=True,
        color="black",
        linewidth=0,
        label="undelivered",
    )
    return with_legend(ax)


def plot_temperatures(frame: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A few devices' distance from their set points. Each one's band is a thin line like it.

    Parameters
    ----------
    frame : DataFrame
        One model's table in `Results.temperatures`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_dispatch import run_case
    >>> results = run_case("letter", {"time.steps": 3}, models=["SBM"])
    >>> plot_temperatures(results.temperatures["SBM"]).get_ylabel()
    'Temperature − set point (°C)'
    """
    ax = _axes(ax, frame, "Temperature − set point (°C)")
    devices = list(frame.groupby("device", sort=False))[:_DRAWN_DEVICES]
    names = [plain(f"row {name}" if str(name).isdigit() else name) for name, _ in devices]
    for at, (colour, (_, device)) in enumerate(zip(SERIES_COLOURS, devices, strict=False)):
        offset = np.r_[0, device.temperature_c - device.setpoint_c]
        look = {"color": colour, "linestyle": dashes(at)}
        ax.plot(_edges(device), offset, linewidth=1.0, label=names[at], **look)
        for side in (-1, 1):
            _steps(ax, device, side * device.half_band_c, linewidth=0.4, **look)
    ax.plot([], [], color="black", linewidth=0.4, label="band")
    return with_legend(ax, 2.5)
