"""Feeders: what AC limits cost to work out, and what a bank saves behind full lines."""

import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as library
from scipy import sparse

import esbm_grid as eg
from esbm_grid.model.programme import level_programme, solved
from esbm_grid.model.row_bounds import row_bounds

from .measure import Row, seconds, timed
from .weather import prices_of_a_day

HOT_DAYS = ("07-09", "07-14", "07-27", "08-20")  # of which the design was tuned on the first


def voltages():
    net = library.mv_oberrhein()
    grid = eg.load_network(net)
    fleet = grid.spread(eg.typical_fleet({"heat-pump": 5000}))
    flow_s, _ = timed(lambda: pp.runpp(net, numba=False), 5)
    limits_s, _ = timed(lambda: grid.voltage_limits(fleet), 5)
    yield Row(
        "Voltage limits for `mv_oberrhein`", seconds(limits_s), f"a power flow: {seconds(flow_s)}",
        f"{limits_s / flow_s:.1f}× the time", "50×", limits_s <= 50 * flow_s,
    )  # fmt: skip


def saving_of_rows(bank, prices):
    """Every row as a store of its own, behind the same lines, by one LP."""
    rows, headroom = row_bounds(bank.fleet, bank.forecast, bank.step_minutes, bank.limits)
    steps, size = rows.up.shape
    any_total = (np.full(steps, -np.inf), np.full(steps, np.inf))
    highs = level_programme(rows, (np.zeros(size),) * 2, any_total, 0, (0, np.inf))
    flows = sparse.csr_array(
        sparse.kron(sparse.eye_array(steps), headroom.factors[:, headroom.zone])
    )
    ends = (-headroom.fall.ravel(), headroom.rise.ravel())
    highs.addRows(flows.shape[0], *ends, flows.nnz, flows.indptr, flows.indices, flows.data)
    highs.changeColsCost(steps * size, np.arange(steps * size), prices.repeat(size))
    return -prices @ solved(highs, rows)[1].sum(axis=1) * bank.step_minutes / 60


def congestion():
    """Three nested lines. The baseline's peak passes the middle one by a twentieth."""
    fleet = eg.typical_fleet({"central-ac": 3000, "water-heater": 1000}, rows=30, buses="abc")
    nested = np.triu(np.ones((3, 3)))
    prices = prices_of_a_day()
    shares = []
    for day in HOT_DAYS:
        weather = eg.read_weather("greensboro", 10, day)
        by_bus_mw = eg.causal_bank(fleet, weather=weather).forecast.baseline_by_bus(fleet)
        most_mw = (by_bus_mw @ nested.T).max(axis=0) * [1.15, 0.95, 1.2]
        limits = eg.LineLimits(("head", "middle", "tail"), fleet.buses, nested, [0] * 3, most_mw)
        with warnings.catch_warnings(action="ignore"):
            found = eg.offer(fleet, weather=weather, prices=prices, limits=limits, batteries=8)
            shares.append(found.saving / saving_of_rows(found.bank, prices))
    each = ", ".join(f"{share:.0%}" for share in shares)
    yield Row(
        "Share of the saving behind full lines, bank of 8",
        f"{min(shares):.0%}",
        each,
        "",
        "80%",
        min(shares) >= 0.8,
    )
