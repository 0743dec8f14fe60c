"""A day of rolling dispatch beside Pyomo's own interface, a bare solver loop, and PyPSA."""

import logging
import time
import warnings
from dataclasses import replace
from unittest import mock

import highspy
import numpy as np
import pandas as pd

import esbm_dispatch as ed
import esbm_grid as eg

from .measure import Row, agree, faster, seconds, timed

TIGHT_MW = {"1-2": 135, "7-8": 55}


def _pypsa_network(system, battery):
    """The same network, units, series and battery. Spilling is a generator that runs backwards."""
    import pandapower as pp
    import pypsa

    from esbm_grid.adapters.pypsa import add_battery

    grid, n = system.network, pypsa.Network()
    n.set_snapshots(pd.date_range("2020-01-01", periods=system.steps, freq="10min"))
    n.snapshot_weightings.loc[:, :] = system.step_h
    n.add("Carrier", "AC")
    n.add("Bus", list(grid.buses))
    pp.rundcpp(grid.net, numba=False)
    for name, rating, row in zip(
        grid.branches, grid.rating_mw, grid.net._ppc["branch"].real, strict=True
    ):
        start, end = name.split("-")
        n.add("Line", name, bus0=start, bus1=end, x=row[3] * row[8], r=0.01, s_nom=rating)
    for bus, share, steady in zip(grid.buses, system.load_share, system.steady_mw, strict=True):
        n.add("Load", bus, bus=bus, p_set=steady + share * (system.load_mw - system.fleet_load_mw))
    for unit in system.generators:
        bus, ramp = grid.buses[unit.bus], unit.ramp_mw_per_step / unit.max_mw
        n.add(
            "Generator", unit.name, bus=bus, p_nom=unit.max_mw, p_min_pu=unit.min_mw / unit.max_mw,
            marginal_cost=unit.linear, ramp_limit_up=ramp, ramp_limit_down=ramp,
        )  # fmt: skip
    (farm,) = system.farms
    n.add("Generator", "wind", bus=grid.buses[farm.bus], p_nom=1, p_max_pu=farm.available_mw)
    n.add("Generator", "shed", bus="3", p_nom=100, marginal_cost=system.shed_cost)
    n.add(
        "Generator",
        "spill",
        bus="1",
        p_nom=100,
        p_min_pu=-1,
        p_max_pu=0,
        marginal_cost=-system.spill_cost,
    )
    add_battery(n, battery, "6")
    return n


def _pypsa_day(system, battery):
    """Its time, the part of that inside HiGHS, and its cost."""
    from esbm_grid.adapters.pypsa import decay_between_windows

    solving, run = [], highspy.Highs.run

    def timed_run(highs):
        start, status = time.perf_counter(), run(highs)
        solving.append(time.perf_counter() - start)
        return status

    logging.disable(logging.WARNING)
    with warnings.catch_warnings(), mock.patch.object(highspy.Highs, "run", timed_run):
        warnings.simplefilter("ignore", FutureWarning)
        n = _pypsa_network(system, battery)
        options = {
            "extra_functionality": decay_between_windows,
            "solver_options": {"output_flag": False},
        }
        took, _ = timed(
            lambda: n.optimize.optimize_with_rolling_horizon(horizon=9, overlap=8, **options)
        )
    cost = (n.generators_t.p * n.generators.marginal_cost).to_numpy().sum() * system.step_h
    return took, sum(solving), cost


def bare_day(system, battery, lines):
    """The least that a solver needs: one warm LP, with only the `lines` that are known to bind.

    A step's columns are the three generators, wind, U, X, shedding and spilling.
    """
    units, grid, window, (farm,) = system.generators, system.network, system.window, system.farms
    (gamma, delta), pick, each = (
        battery.coefficients(system.step_minutes),
        np.eye(8),
        np.eye(window),
    )
    prices = np.r_[[unit.linear for unit in units], 0, 0, 0, system.shed_cost, system.spill_cost]
    supply = np.array([1, 1, 1, 1, -1, 0, 1, -1])
    buses = [*(unit.bus for unit in units), farm.bus, *map(grid.bus, (6, 6, 3, 1))]
    before = np.eye(window, k=-1)
    matrix = np.vstack(
        [
            np.kron(each, supply),
            np.kron(each, pick[5] - delta * pick[4]) - np.kron(before, gamma * pick[5]),
            np.kron(each - before, pick[:3]),
            np.kron(each, -grid.factors[lines][:, buses] * supply),
        ]
    )
    low = [*(unit.min_mw for unit in units), 0, -battery.n_minus_mw, -battery.capacity_mwh, 0, 0]
    high = [*(unit.max_mw for unit in units), 0, battery.n_plus_mw, battery.capacity_mwh, 100, 100]
    highs, (row, column) = highspy.Highs(), np.nonzero(matrix)
    highs.silent()
    highs.addVars(8 * window, np.tile(low, window), np.tile(high, window))
    rows, cells = (np.arange(size, dtype=np.int32) for size in matrix.shape)
    starts = np.searchsorted(row, rows)
    highs.addRows(len(rows), 0.0 * rows, 0.0 * rows, len(row), starts, column, matrix[row, column])
    highs.changeColsCost(len(cells), cells, np.tile(prices, window))
    ramps = np.tile([unit.ramp_mw_per_step for unit in units], window)
    slack = np.r_[np.zeros(2 * window), ramps, np.tile(grid.rating_mw[lines], window)]
    slack[2 * window : 2 * window + 3] = np.inf
    given, now, cost = grid.flows_mw(system.given_mw())[:, lines], np.zeros(8), 0.0
    for step in range(system.steps):
        ahead = np.minimum(step + np.arange(window), system.steps - 1)
        if step + window > system.steps:
            highs.changeColsCost(
                len(cells), cells, np.kron(ahead == step + np.arange(window), prices)
            )
        middle = np.concatenate(
            [system.load_mw[ahead], np.zeros(4 * window), -given[ahead].ravel()]
        )
        middle[window], middle[2 * window : 2 * window + 3] = gamma * now[5], now[:3]
        highs.changeRowsBounds(len(rows), rows, middle - slack, middle + slack)
        highs.changeColsBounds(window, cells[3::8], np.zeros(window), farm.available_mw[ahead])
        highs.run()
        now, slack[2 * window : 2 * window + 3] = (
            np.array(highs.getSolution().col_value[:8]),
            ramps[:3],
        )
        cost += prices @ now * system.step_h
    return cost


def _compared(work, system, battery):
    storages = [ed.Storage("tcl", system.network.bus(6), [battery])]
    ours = ed.dispatch(system, storages)
    full = np.abs(ours.flows_mw()) > system.network.rating_mw - 1e-6
    lines = np.flatnonzero(full.any(axis=0))
    turns = [
        (
            timed(lambda: ed.dispatch(system, storages))[0],
            *timed(lambda: bare_day(system, battery, lines)),
        )
        for _ in range(15)
    ]
    ours_s, bare_s, bare_cost = np.min(turns, axis=0)
    plain_s, plain = timed(lambda: ed.dispatch(system, storages, ed.Options("appsi_highs")), 3)
    peer_s, solving_s, peer_cost = _pypsa_day(system, battery)
    agree("cost through appsi_highs", ours.cost, plain.cost, 1e-6 * ours.cost)
    for name, cost in (("the bare loop", bare_cost), ("PyPSA", peer_cost)):
        agree(f"cost in {name}, which breaks ties its own way", ours.cost, cost, 1e-4 * ours.cost)
    work = f"{work} ({full.any(axis=1).sum()} steps with a full line)"
    yield faster(work, ours_s, "the same model through Pyomo's `appsi_highs`", plain_s)
    yield Row(
        "The same", seconds(ours_s), f"a bare, warm highspy loop: {seconds(bare_s)}",
        f"{ours_s / bare_s:.2f}× the time",
    )  # fmt: skip
    peer = f"PyPSA's rolling horizon, {1 - solving_s / peer_s:.1%} of it outside the solver"
    yield faster("The same", ours_s, peer, peer_s)


def day():
    """PyPSA has no uncertainty set, so all see the true wind over the nine steps."""
    system, (battery,) = ed.check_case().system, eg.causal_bank(eg.example_fleet()).batteries
    (farm,) = system.farms
    system = replace(system, farms=[replace(farm, sigma_mw=0, forecast_mw=farm.available_mw)])
    yield from _compared("A day on 14 buses, 144 windows", system, battery)
    tight = replace(system, network=system.network.rated(TIGHT_MW))
    yield from _compared("With tight lines", tight, battery)
