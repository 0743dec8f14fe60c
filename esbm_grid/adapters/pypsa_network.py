"""What the PyPSA adapter reads of a network, and the names under which it writes there."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Ints
from ..base.errors import InputError
from ..model.weather import index_step_minutes
from .host_times import runs_of_times
from .inputs import day_ends

CARRIER = "tcl"
BALANCE = "Store-energy_balance"
QUICK = "tcl quick"  # the key in `network.meta` of the energy that a MW takes up at once
QUICK_FLOOR = "tcl quick floor"  # and of the least for that, which is not a neutral store's
CALLS = "tcl calls"  # and of the snapshots that a call of reserve lasts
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


def snapshot_hours(network: Any) -> float:
    weights = network.snapshot_weightings.stores.to_numpy(dtype=float)
    if not np.allclose(weights, weights[0], rtol=1e-9):
        raise InputError("snapshot_weightings.stores must be equal: a battery has one step length.")
    times = network.snapshots.get_level_values(-1)
    for period in periods_of(network.snapshots):
        for run in (
            runs_of_times(list(times[period])) if times.dtype.kind == "O" else [times[period]]
        ):
            spacing = index_step_minutes(run, "the index of snapshots")
            if spacing and not math.isclose(spacing / 60, weights[0], rel_tol=1e-6):
                raise InputError(
                    f"snapshots are {spacing / 60:.6g} h apart but snapshot_weightings.stores is "
                    f"{weights[0]:.6g}. Set network.snapshot_weightings to the spacing, in hours."
                )
    return float(weights[0])


def periods_of(snapshots: Any) -> list[slice]:
    """The positions of each investment period's snapshots, or else of them all."""
    if not isinstance(snapshots, pd.MultiIndex):
        return [slice(0, len(snapshots))]
    firsts = np.flatnonzero(~snapshots.get_level_values(0).duplicated()).tolist()
    return [slice(*ends) for ends in itertools.pairwise([*firsts, len(snapshots)])]


def snapshots_that_end_days(network: Any) -> Ints:
    """Days count from the start of each investment period."""
    minutes = 60 * snapshot_hours(network)
    periods = periods_of(network.snapshots)
    return np.concatenate(
        [each.start + day_ends(each.stop - each.start, minutes) for each in periods]
    )


def add_bus(network: Any, label: str) -> None:
    """A bus of ours, with which the network's `pf` still works."""
    network.add("Bus", label, carrier=CARRIER)
    network.pf = _PowerFlow(network)


class _PowerFlow:
    """PyPSA's `pf` fails at a bus that only links reach, unless that has a slack generator.

    Ours get one of no size while it runs. A lasting one would turn up in users' own constraints.
    """

    def __init__(self, network: Any) -> None:
        self._network = network

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _PowerFlow)  # so that a network equals its copy

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        network = self._network
        buses = network.buses.index[network.buses.carrier == CARRIER]
        slacks = [f"{bus} slack" for bus in buses]
        network.add("Generator", slacks, bus=list(buses), control="Slack")
        try:
            return type(network).pf(network, *arguments, **options)
        finally:
            network.remove("Generator", slacks)
