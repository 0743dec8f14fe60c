"""The power that a bank can shed or add and then hold, and the rebound that follows."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..base.arrays import Floats, Ints, positive_part
from ..base.errors import InputError, require_positive
from ..causal.announcement import Announcement
from ..causal.sharing import FleetBatteries
from .events import DIRECTIONS, Events, Holding, whole_steps
from .limiting import limited_by

__all__ = ["DIRECTIONS", "Events", "Holding", "held_power", "held_schedule", "held_table"]

DURATIONS_H = (0.25, 1.0, 2.0, 4.0)
EXACT_DAYS = 7  # beyond this, the table's many LPs take too long
TABLE_PARTS = len(DIRECTIONS) * len(DURATIONS_H) * 2  # at rest and prepared
_LONGEST_EVENT_H = 168


def duration_name(hours: float, space: str = " ") -> str:
    """As in "20 min" or "2 h"."""
    minutes = round(60 * hours, 6)
    return f"{minutes:g}{space}min" if minutes % 60 else f"{minutes / 60:g}{space}h"


def _one_event(
    bank: FleetBatteries, hours: float, start: int, direction: str, prepared: bool
) -> tuple[Holding, int, Events]:
    require_positive("hours", hours)
    if hours > _LONGEST_EVENT_H:
        raise InputError(f"hours is {hours:g}, past the limit of a week; choose less.")
    bank = bank.from_rest() if isinstance(bank, Announcement) else bank
    holding = Holding(bank, direction, hours)
    # Under constant conditions every step is alike, and notice is a day to prepare in.
    first = start
    if not bank.steps:
        first = holding.day if prepared else 0
    steps = holding.steps_of(hours)
    if not 0 <= first <= len(holding.bounds) - steps:
        raise InputError(
            f"{hours:g} h from step {start} lie outside the bank's {bank.steps} steps. "
            "Give weather for a longer period."
        )
    return holding, first, holding.events(np.array([first]), steps, prepared, exact=True)


def held_power(
    bank: FleetBatteries,
    hours: float,
    *,
    start: int = 0,
    direction: str = "shed",
    prepared: bool = False,
) -> float:
    """The most power that a bank can shed, or add, and keep up.

    The devices themselves may manage somewhat more. A bank of more batteries comes closer to them.

    Parameters
    ----------
    bank : Bank or Announcement
        From `causal_bank`, or from `announce`.
    hours : float
        How long the power must be held. It is rounded up to whole steps.
    start : int
        The event's first step. It matters only under changing weather.
    direction : {"shed", "add"}
        Whether consumption is to fall or to rise.
    prepared : bool
        Whether the fleet has notice, and may pre-cool or pre-heat. Otherwise it starts at rest.

    Returns
    -------
    float
        MW. The bank refuses any more.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> bank = causal_bank(example_fleet())
    >>> print(f"{held_power(bank, 1):.1f} MW, {held_power(bank, 1, prepared=True):.1f} with notice")
    5.1 MW, 9.2 with notice
    """
    _, _, event = _one_event(bank, hours, start, direction, prepared)
    return float(event.held_mw[0])


def held_schedule(
    bank: FleetBatteries,
    hours: float,
    *,
    start: int = 0,
    direction: str = "shed",
    prepared: bool = False,
) -> pd.DataFrame:
    """The instructions that deliver `held_power`: the preparation, the event and the rebound.

    Parameters
    ----------
    bank, hours, start, direction, prepared
        As in `held_power`.

    Returns
    -------
    DataFrame
        One row a step and one column a battery, in MW, for `Bank.follow`. The event begins at
        the row labelled 0.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> held_schedule(causal_bank(example_fleet()), 0.5)[0].round(1).tolist()
    [-9.7, -9.7, -9.7, 18.9, 7.9]
    """
    holding, first, event = _one_event(bank, hours, start, direction, prepared)
    lead = holding.preparation(first, event.before[0])
    if not bank.steps:  # the day's idle beginning is left out
        lead = lead[np.maximum.accumulate(lead.any(axis=1))]
    during = event.power_mw[0]
    rebound, _ = holding.recovery(np.array([first + len(during)]), event.after)
    power = holding.sign * np.vstack([lead, during, *rebound]) + 0.0
    steps = pd.RangeIndex(-len(lead), len(power) - len(lead), name="step")
    frame = pd.DataFrame(power, index=steps)
    frame.attrs["step_minutes"] = bank.step_minutes
    return frame


def held_table(bank: FleetBatteries, advance: Callable[[], None]) -> pd.DataFrame:
    """Held power and rebound for every hour, duration and direction, at rest and prepared.

    What would outlast the weather is NaN. `advance` is called after each of `TABLE_PARTS` parts.
    """
    step_h = bank.step_minutes / 60
    hours = whole_steps(bank.steps * step_h, 1) if bank.steps else 24
    starts = np.unique([whole_steps(hour, step_h) for hour in range(hours)])
    starts = starts[starts < (bank.steps or np.inf)]
    exact = hours <= 24 * EXACT_DAYS

    parts = []
    for direction in DIRECTIONS:
        holding = Holding(bank, direction, max(DURATIONS_H))
        for duration_h, prepared in itertools.product(DURATIONS_H, (False, True)):
            steps = holding.steps_of(duration_h)
            fits = starts + steps <= (bank.steps or np.inf)
            # Under constant conditions, one event stands for all.
            firsts = starts[fits] if bank.steps else np.array([holding.day])
            figures = np.full((3, len(starts)), np.nan)
            if len(firsts):
                figures[:, fits] = _figures(holding, firsts, steps, prepared, exact)
            part = {
                "step": starts,
                "hour": starts / (60 / bank.step_minutes),
                "direction": direction,
                "duration_h": duration_h,
                "prepared": prepared,
                "held_mw": figures[0],
                "rebound_mw": figures[1],
                "rebound_mwh": figures[2],
                "held_for_h": steps * step_h,
            }
            if bank.limits is not None:
                part["limited_by"] = limited_by(bank, direction, starts, steps, figures[0])
            if "backup_kw" in bank.fleet.extras:
                released_mw = _released_mw(bank, starts + steps)
                part["released_mw"] = np.where(fits & (direction == "shed"), released_mw, np.nan)
            parts.append(pd.DataFrame(part))
            advance()
    return pd.concat(parts).sort_values("step", kind="stable", ignore_index=True)


def _released_mw(bank: FleetBatteries, steps: Ints) -> Floats:
    """The power above the baseline if, in `steps`, every device runs flat out with its backup."""
    flat_out_mw = bank.fleet.flat_out_mw.sum()
    return np.asarray(flat_out_mw - np.atleast_1d(bank.baseline_mw).take(steps, mode="clip"))


def _figures(
    holding: Holding, firsts: Ints, steps: int, prepared: bool, exact: bool
) -> tuple[Floats, Floats, Floats]:
    """Each event's held power, and the peak and the energy of its rebound."""
    events = holding.events(firsts, steps, prepared, exact)
    powers, cut_short = holding.recovery(firsts + steps, events.after)
    no_rebound = np.zeros_like(events.after)
    rebound_mw = positive_part(np.sum([no_rebound, *powers], axis=2))
    rebound_mw[:, cut_short] = np.nan
    return events.held_mw, rebound_mw.max(axis=0), rebound_mw.sum(axis=0) * holding.step_h
