"""Logs that have a row only when a value changes, such as Home Assistant's history."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..base import ceilings
from ..base.arrays import Bools, Floats, Ints
from ..base.errors import InputError, require_count, suggest
from ..io.tables import Table
from ..io.timeseries.axis import Times

STEP = np.timedelta64(5, "m")
_LONGEST_SILENCE = np.timedelta64(6, "h")  # after which the logger is taken to have stopped
_READINGS = ("indoor_c", "setpoint_c")  # taken at a step's start. All else is its mean.
_SWITCHES = {"on": "1", "off": "0"}


def by_entity(table: Table, entities: Mapping[str, str]) -> tuple[Table, dict[str, Bools]]:
    """From rows of entities and states: a column for each of `entities`, and its own rows."""
    names = np.array(table.text(table.require("entity_id")))
    at_state = table.require("state")
    if not entities:
        raise InputError(
            f"{table.name}: say which entity is indoor_c, power_kw, outdoor_c and setpoint_c, with "
            f"columns. It holds {', '.join(list(dict.fromkeys(names))[:12])}."
        )
    written = {}
    cells = []
    for name, entity in entities.items():
        written[name] = names == entity
        if not written[name].any():
            hint = suggest(entity, dict.fromkeys(names.tolist()))
            raise InputError(f"{table.name}, column 'entity_id': no row holds '{entity}'. {hint}")
        states = table.text(at_state)
        if name == "duty":
            states = [_SWITCHES.get(state, state) for state in states]
        cells.append(np.where(written[name], np.array(states, dtype=object), ""))
    return replace(table, headers=tuple(entities), cells=tuple(cells), units=()), written


def held(values: Floats, written: Bools, times: Times) -> Floats:
    """For every row, the last of the `written` values up to its time."""
    own = np.flatnonzero(written & times.instant.notna())
    own = own[np.argsort(times.instant[own], kind="stable")]
    last = np.searchsorted(times.instant.to_numpy()[own], times.instant.to_numpy(), "right") - 1
    return np.where(last >= 0, values[own[last]], np.nan)


def is_uneven(instants: pd.DatetimeIndex) -> bool:
    """Whether rows come at no regular step. Gaps and a few seconds of jitter do not count."""
    gaps = np.diff(np.unique(instants.dropna().to_numpy())) / STEP
    if not len(gaps) or np.allclose(gaps, gaps.round(), atol=0.05):
        return False
    return bool(np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.2) < 0.5)


def on_even_steps(
    times: Times, rows: Ints, columns: dict[str, Floats]
) -> tuple[Times, dict[str, Floats]]:
    """One house's `rows`, each of which holds until the next, at steps of five minutes."""
    rows = rows[np.argsort(times.instant[rows], kind="stable")]
    rows = rows[times.instant[rows].notna()]
    instants = times.instant[rows]
    start = instants[0].ceil(pd.Timedelta(STEP))
    since = np.asarray((instants - start) / STEP, dtype=float)
    steps = max(int(since[-1]), 1)
    require_count("the number of five-minute steps in a log", steps, ceilings.LOG_ROWS)
    edges = np.arange(steps + 1.0)
    last = np.searchsorted(since, edges[:-1], "right") - 1
    lasting = np.diff(since, append=since[-1])
    stopped = lasting > _LONGEST_SILENCE / STEP

    def mean(values: Floats) -> Floats:
        return np.diff(np.interp(edges, since, np.cumsum(values * lasting) - values * lasting))

    even = {}
    for name, column in columns.items():
        values = np.where(stopped, np.nan, column[rows])
        has_gap = mean(np.isnan(values) * 1.0) > 1e-9
        means = np.where(has_gap, np.nan, mean(np.nan_to_num(values)).round(9))
        even[name] = values[last] if name in _READINGS else means
    instant = pd.date_range(start, periods=steps, freq=pd.Timedelta(STEP))
    clock = instant + (times.clock - times.instant)[rows[last]]
    return replace(times, clock=clock, instant=instant, faults={}), even
