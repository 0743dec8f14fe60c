"""An axis of time, in hours from the start or by the clock."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ..base.arrays import Floats
from ..model.timeline import Timeline
from .style import FONT_POINTS, prepared

_DAYS_IN_HOURS = 3  # longer periods are drawn in days


def timed(
    ax: Axes | None, y_label: str, steps: int, step_minutes: float, times: Timeline | None
) -> tuple[Axes, Floats]:
    """Axes over the period, and the steps' edges on them: in hours from its start, or in days."""
    edges = np.arange(steps + 1) * step_minutes / 60
    in_days = edges[-1] > 24 * _DAYS_IN_HOURS
    unit_h = 24 if in_days else 1
    ax = prepared(ax, f"Time from the start ({'days' if in_days else 'h'})", y_label)
    if 12 <= edges[-1] <= 30:
        ax.xaxis.set_major_locator(MultipleLocator(4))
    ax.set_xlim(0, edges[-1] / unit_h)
    ax.use_sticky_edges = False
    if times is not None:
        show_clock(ax, times, unit_h)
    return ax, edges / unit_h


def show_clock(ax: Axes, times: Timeline, unit_h: int) -> None:
    """Label an axis of time from the start with the clock, which may change on the way."""
    clock = times.clock
    elapsed = clock if times.utc is None else times.utc
    hours = np.asarray((elapsed - elapsed[0]).total_seconds()) / 3600

    def label(position: float, _: object = None) -> str:
        step = max(int(np.searchsorted(hours, position * unit_h, "right")) - 1, 0)
        time = clock[step] + pd.Timedelta(hours=position * unit_h - hours[step]).round("min")
        if unit_h > 1:
            return f"{time.day} {time:%b}"
        if hours[-1] > 30:
            return f"{time:%H:%M}\n{time.day} {time:%b}"
        return f"{time:%H:%M}"

    first_hour = times.hour[0]
    if unit_h > 1:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    elif hours[-1] > 4:
        every_h = next(every for every in (2, 4, 6, 12, 24) if hours[-1] <= 6 * every)
        ax.xaxis.set_major_locator(MultipleLocator(every_h, offset=-first_hour % every_h))
    ax.xaxis.set_major_formatter(label)
    day = f" from {clock[0].day} {clock[0]:%b}" if hours[-1] <= 30 else ""
    ax.set_xlabel(f"{'Local time' if times.local else 'UTC'}{day}", fontsize=FONT_POINTS)
