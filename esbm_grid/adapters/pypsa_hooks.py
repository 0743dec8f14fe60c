"""What PyPSA's components cannot hold, as functions for its ``extra_functionality``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.errors import SolveError
from .pypsa_network import (
    BALANCE,
    CARRIER,
    QUICK,
    QUICK_FLOOR,
    require_plain,
    snapshot_hours,
    solved_snapshots,
)

_WINDOW = "tcl window"  # the key in `network.meta` of the last window's first snapshot


def keep_quick_limits(network: Any, snapshots: Any) -> None:
    """Keep X + quick_h·U within each battery's limits. Pass it as ``extra_functionality``.

    It is for batteries added with ``quick=True``. `decay_between_windows` does this too.

    Parameters
    ----------
    network, snapshots
        Given by PyPSA.

    Examples
    --------
    >>> import pypsa
    >>> from esbm_grid import Battery
    >>> from esbm_grid.adapters.pypsa import add_battery
    >>> network = pypsa.Network(snapshots=range(2))
    >>> _ = network.add("Bus", "town")
    >>> _ = network.add("Load", "load", bus="town", p_set=9)
    >>> _ = network.add("Generator", "grid", bus="town", p_nom=20, marginal_cost=[9, 0])
    >>> tcl = add_battery(network, Battery(4, 4, 2, 0, quick_h=1), "town", quick=True)
    >>> _ = network.optimize(extra_functionality=keep_quick_limits, log_to_console=False)
    >>> float(tcl.power_mw.iloc[0, 0])
    -1.0
    """
    model = network.model
    steps = network.snapshots.get_indexer(snapshots)
    for label, energy_per_mw in network.meta.get(QUICK, {}).items():
        if label not in network.stores.index:
            continue
        energy = model["Store-e"].sel(name=label)
        power = model["Link-p"].sel(name=label)
        ones = energy.labels.astype(float) * 0 + 1  # with the coordinates that linopy needs
        felt = energy + power * (ones * np.array(energy_per_mw)[steps])
        low, high = (
            network.get_switchable_as_dense("Store", limit)[label].to_numpy()
            * network.stores.e_nom[label]
            for limit in ("e_min_pu", "e_max_pu")
        )
        low = np.array(network.meta.get(QUICK_FLOOR, {}).get(label, low))
        model.add_constraints(felt, ">=", ones * low[steps], name=f"{label} quick e_min_pu")
        model.add_constraints(felt, "<=", ones * high[steps], name=f"{label} quick e_max_pu")


def decay_between_windows(network: Any, snapshots: Any) -> None:
    """Start each window from the battery's true state. Pass it as ``extra_functionality``.

    PyPSA's rolling horizon skips the standing loss of each window's first step, and leaves the
    last window's start behind as `e_initial`. With this, a window starts from the results of the
    snapshot before it, or from `initial_mwh` if that has none.

    Parameters
    ----------
    network : pypsa.Network
        Given by PyPSA.
    snapshots : Index
        The window's snapshots, given by PyPSA. Earlier results from there on count as unsolved.

    Examples
    --------
    >>> import pypsa
    >>> from esbm_grid import causal_bank, example_fleet
    >>> from esbm_grid.adapters.pypsa import add_battery
    >>> network = pypsa.Network(snapshots=range(4))
    >>> _ = network.add("Bus", "town")
    >>> _ = network.add("Generator", "grid", bus="town", p_nom=9, marginal_cost=[1, 9, 1, 9])
    >>> tcl = add_battery(network, causal_bank(example_fleet(), step_minutes=60), "town")
    >>> _ = network.optimize.optimize_with_rolling_horizon(
    ...     horizon=2, extra_functionality=decay_between_windows, log_to_console=False
    ... )
    >>> tcl.power_mw.shape
    (4, 1)
    """
    require_plain(network)
    added = {k: v for k, v in network.meta.get(CARRIER, {}).items() if k in network.stores.index}
    if not added:
        return
    keep_quick_limits(network, snapshots)
    first = network.snapshots.get_loc(snapshots[0])
    balance = network.model.constraints[BALANCE]
    losses = network.get_switchable_as_dense("Store", "standing_loss").iloc[first]
    right = balance.rhs.copy()
    energy = network.stores_t.e
    for label, (mark, start, e_initial) in added.items():
        network.stores.loc[label, "e_initial"] = e_initial
        solved = solved_snapshots(network, mark).to_numpy()
        if (
            first
            and not solved[first - 1]
            and (solved[:first].any() or _began_earlier(network, first))
        ):
            network.meta.pop(_WINDOW, None)
            raise SolveError(
                f"snapshot {network.snapshots[first - 1]} was not solved, so the battery's state "
                "after it is not known. Make that window feasible, or solve it first."
            )
        before = energy[label].iloc[first - 1] if first and solved[first - 1] else start
        kept = (1 - losses[label]) ** snapshot_hours(network)
        right.loc[{"snapshot": snapshots[0], "name": label}] = -kept * before
    for mark in {mark for mark, *_ in added.values()} & set(energy.columns):
        energy.loc[energy.index[first:], mark] = 0.0
    network.meta[_WINDOW] = int(first)
    if hasattr(balance, "update"):
        balance.update(rhs=right)
    else:  # older linopy
        balance.rhs = right


def _began_earlier(network: Any, first: int) -> bool:
    """Whether the window before this one began earlier, and left no result at all."""
    began = network.meta.get(_WINDOW, first)
    marks = network.meta[CARRIER].values()
    return bool(
        began < first and not any(solved_snapshots(network, m).iloc[began] for m, *_ in marks)
    )
