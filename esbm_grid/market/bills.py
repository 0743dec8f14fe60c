"""Each month's peak and bill under a demand charge."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.errors import InputError, warn
from ..model.timeline import Timeline
from .scheduling import BankSchedule

_KW_PER_MW = 1e3


def months_of(timeline: Timeline | None, steps: int) -> dict[str, slice]:
    """The steps of each month, by its name. Without dates, the period is one."""
    if timeline is None:
        return {"all": slice(0, steps)}
    changes = np.flatnonzero(np.diff(timeline.clock.month)) + 1
    edges = itertools.pairwise([0, *changes.tolist(), steps])
    return {f"{timeline.clock[first]:%Y-%m}": slice(first, stop) for first, stop in edges}


def require_baseline_within(load_mw: Floats, baseline_mw: Floats) -> None:
    if (short := load_mw < baseline_mw).any():
        raise InputError(
            f"the load at step {short.argmax()} is {load_mw[short][0]:.4g} MW, less than the "
            "fleet's own baseline, which it must include. Check its unit, or add the baseline to "
            "it."
        )
    if load_mw.mean() >= _KW_PER_MW * baseline_mw.mean() > 0:
        warn(
            f"the load averages {load_mw.mean():,.0f} MW, over a thousand times the fleet's "
            "baseline. If it is in kW, read it with its unit, and in MW."
        )


def bills_of(
    schedule: BankSchedule, load_mw: Floats, prices: Floats, charge: float, months: dict[str, slice]
) -> pd.DataFrame:
    """One row a month. `charge` is for each kW of the month's highest step."""
    step_h = schedule.bank.step_minutes / 60
    loads = {"before": load_mw, "after": load_mw + schedule.total_mw}
    peaks = {}
    bills = {}
    for when, load in loads.items():
        peak_mw = np.array([load[steps].max() for steps in months.values()])
        energy_cost = np.array([prices[steps] @ load[steps] for steps in months.values()]) * step_h
        peaks[f"peak_{when}_mw"] = peak_mw
        bills[f"bill_{when}"] = _KW_PER_MW * charge * peak_mw + energy_cost
    bills["bill_after"][-1] += schedule.debt_cost
    return pd.DataFrame(peaks | bills, index=pd.Index(months, name="month"))
