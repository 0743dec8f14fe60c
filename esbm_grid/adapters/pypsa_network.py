"""What the PyPSA adapter reads of a network, and the names under which it writes there."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError
from ..model.weather import index_step_minutes

CARRIER = "tcl"
BALANCE = "Store-energy_balance"
QUICK = "tcl quick"  # the key in `network.meta` of the energy that a MW takes up at once
LAST_LOW = "tcl last low"  # and of the least energy at the end, before a neutral store's floor
MARK_MWH = 1e-3


def solved_snapshots(network: Any, mark: str) -> pd.Series:
    energy = network.stores_t.e.reindex(index=network.snapshots, columns=[mark])
    return energy[mark] > MARK_MWH / 2


def require_plain(network: Any) -> None:
    if getattr(network, "has_scenarios", False):
        raise InputError(
            "a PyPSA network with scenarios is not supported: the battery would have one "
            "schedule for each. Solve each scenario as a network of its own."
        )


def snapshot_times(network: Any) -> Any:
    """The snapshots, or those of the first investment period."""
    times = network.snapshots
    if isinstance(times, pd.MultiIndex):
        return times[times.get_level_values(0) == times[0][0]].get_level_values(-1)
    return times


def snapshot_hours(network: Any) -> float:
    weights = network.snapshot_weightings.stores.to_numpy(dtype=float)
    if not np.allclose(weights, weights[0], rtol=1e-9):
        raise InputError("snapshot_weightings.stores must be equal: a battery has one step length.")
    spacing = index_step_minutes(snapshot_times(network), "the index of snapshots")
    if spacing and not math.isclose(spacing / 60, weights[0], rel_tol=1e-6):
        raise InputError(
            f"snapshots are {spacing / 60:.6g} h apart but snapshot_weightings.stores is "
            f"{weights[0]:.6g}. Set network.snapshot_weightings to the spacing, in hours."
        )
    return float(weights[0])
