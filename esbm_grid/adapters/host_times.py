"""The times that the steps of a user's model stand for, however they are written."""

from __future__ import annotations

import datetime as dt
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

_MOMENTS = (dt.date, dt.timedelta, np.datetime64, np.timedelta64, pd.Period)
_DATED = re.compile(r"\d{4}-\d\d-\d\d.*|\d{4}.*:.*")
_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_DAY = pd.Timedelta(days=1)


def runs_of_times(steps: list[Any]) -> list[Any]:
    """An index of times for each run of steps: one, or for labels such as (2030, time) several.

    It is empty if the steps are no times. Times of day become spans since the first midnight.
    """
    if not all(isinstance(step, tuple) for step in steps):
        return [] if (times := _times(steps)) is None else [times]
    runs = [list(run) for _, run in itertools.groupby(steps, key=lambda step: step[:-1])]
    found = [_times([step[-1] for step in run]) for run in runs]
    if any(times is None for times in found):
        return []
    whole = _times([step[-1] for step in steps])
    return [whole] if whole is not None and len(set(np.diff(whole))) == 1 else found


def _times(steps: list[Any]) -> Any:
    texts = [step.strip() for step in steps if isinstance(step, str)]
    if all(isinstance(step, dt.time) for step in steps):
        texts = [f"{step:%H:%M:%S}" for step in steps]
    if len(texts) == len(steps) and all(map(_OF_DAY.fullmatch, texts)):
        spans = pd.to_timedelta([text if text.count(":") > 1 else f"{text}:00" for text in texts])
        midnights = np.append(0, np.diff(spans) < pd.Timedelta(0)).cumsum()
        return spans + midnights * _DAY
    if len(texts) == len(steps) and all(map(_DATED.fullmatch, texts)):
        zoned = len({text[19:].lstrip(".0123456789") for text in texts}) > 1  # as clocks change
        times = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=zoned)
        return None if times.hasnans else times
    if not all(isinstance(step, _MOMENTS) for step in steps):
        return None
    index = pd.Index(steps)
    return pd.to_datetime(index, utc=True) if index.dtype == object else index
