"""What an adapter notes in a schedule's `attrs`, and what of that still holds for a slice of it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError


def note(
    table: Any,
    step_minutes: float,
    first_step: int | None,
    initial_mwh: Floats | None = None,
    hold: int = 1,
) -> None:
    """Each row lasts `step_minutes`, which are `hold` steps of the batteries.

    pandas hands these on to every slice, so the labels of the whole are noted too.
    """
    table.attrs["step_minutes"] = step_minutes
    if hold > 1:
        table.attrs["hold"] = hold
    if first_step is None:
        return
    labels = table.index.get_level_values(-1)
    table.attrs |= {"first_step": first_step, "rows": len(table)}
    table.attrs["first_labels"] = [str(label) for label in labels[:2]]
    if initial_mwh is not None and initial_mwh.any():
        table.attrs["initial_mwh"] = initial_mwh.tolist()


def rows_left_out(table: Any) -> int:
    """How many rows of the table that was noted lie before this one."""
    import pandas as pd

    notes = table.attrs
    if notes.get("rows", len(table)) == len(table):
        return 0
    first, *second = notes["first_labels"]
    label = table.index.get_level_values(-1)[0]
    if str(label) == first:
        return 0
    try:
        if isinstance(label, pd.Timestamp | pd.Timedelta):
            rows = (label - type(label)(first)) / pd.Timedelta(minutes=notes["step_minutes"])
        else:
            rows = (float(label) - float(first)) / (float(second[0]) - float(first))
    except (ValueError, TypeError, IndexError):
        rows = math.nan
    if not (rows >= 0 and math.isclose(rows, round(rows))):
        raise InputError(
            f"the schedule is a part of one that began at {first}, and its label {label} does not "
            "say which. Keep the labels of the whole, as numbers or as times."
        )
    return int(np.rint(rows))


def noted_first_step(table: Any) -> int | None:
    """The step of the batteries' weather at which the table begins, if its adapter noted that."""
    notes = getattr(table, "attrs", {})
    if notes.get("first_step") is None:
        return None
    return int(notes["first_step"]) + int(notes.get("hold", 1)) * rows_left_out(table)


def noted_start_mwh(table: Any) -> Floats | None:
    """The batteries' states before the table, unless that is at rest, as a later slice is."""
    start_mwh = getattr(table, "attrs", {}).get("initial_mwh")
    return None if start_mwh is None or rows_left_out(table) else np.array(start_mwh)


def at_own_steps(table: Any) -> Any:
    """A table whose rows each hold several steps of the batteries, with a row for each of those."""
    import pandas as pd

    notes = getattr(table, "attrs", {})
    if (hold := notes.get("hold", 1)) == 1:
        return table
    minutes = notes["step_minutes"] / hold
    times = table.index.get_level_values(-1)
    if table.index.nlevels > 1 and table.index.get_level_values(0).nunique() > 1:
        times = table.index  # several periods, which the caller refuses
    first_step = noted_first_step(table)
    start_mwh = noted_start_mwh(table)
    fine = table.iloc[np.arange(len(table)).repeat(hold)]
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        fine = fine.set_axis(within(times, hold, minutes))
    elif times.nlevels == 1:
        fine = fine.reset_index(drop=True)
    fine.attrs = {}
    note(fine, minutes, first_step, start_mwh)
    return fine


def within(times: Any, hold: int, minutes: float) -> Any:
    """The start of each of the `hold` shorter steps in each of some `times`."""
    import pandas as pd

    offsets = pd.to_timedelta(np.tile(np.arange(hold) * minutes, len(times)), unit="min")
    return times.repeat(hold) + offsets
