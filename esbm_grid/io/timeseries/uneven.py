"""Reports at uneven times, as airports make them, brought to even ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.errors import Problems, warn
from ..numbers import read_numbers
from .resampling import SeriesFile

_FINEST_MINUTES = 10  # no weather needs a finer grid
_LONGEST_BRIDGE = 2.0  # usual steps; a longer wait between two reports stays a gap


def evened(series: SeriesFile, step_minutes: float) -> SeriesFile:
    """Readings interpolated to a grid, if the file's own lie on none. Else `series` itself.

    Rows without a value, such as daily summaries, are passed over.
    """
    times = series.times
    assert times is not None and series.step_minutes is not None
    usual_s = 60 * series.step_minutes
    seconds = np.asarray((times.instant - times.instant[0]).total_seconds())
    if not (np.diff(seconds) % usual_s).any() or series.step_minutes >= 1440:
        return series

    values = read_numbers(series.table, [series.column], Problems())[series.column]
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 2:
        return series
    warn(f"{series.table.name}: its rows come at uneven times, so they are interpolated.")

    # The grid lies on whole steps of the clock.
    grid_step = pd.Timedelta(minutes=min(step_minutes, _FINEST_MINUTES))
    to_grid_s = (times.clock[rows[0]].ceil(grid_step) - times.clock[0]).total_seconds()
    grid_s = np.arange(to_grid_s, seconds[rows[-1]], grid_step.total_seconds())
    report = np.searchsorted(seconds[rows], grid_s, side="right") - 1
    bridged = np.diff(seconds[rows])[report] <= _LONGEST_BRIDGE * usual_s
    grid_s = grid_s[bridged]
    before = rows[report[bridged]]
    if not len(before):
        return series

    table = series.table.take(before)
    cells = list(table.cells)
    cells[series.column] = np.interp(grid_s, seconds[rows], values[rows])
    later = pd.to_timedelta(grid_s - seconds[before], unit="s")
    on_grid = replace(
        times, clock=times.clock[before] + later, instant=times.instant[before] + later
    )
    return replace(series, table=replace(table, cells=tuple(cells)), times=on_grid, remarks={})
