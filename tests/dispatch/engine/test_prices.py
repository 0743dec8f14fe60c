"""Nodal prices and N−1."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import esbm_dispatch as ed
import esbm_grid as eg

SHORT = {"time.steps": 24}


def congested(name):
    net = getattr(library, name)()
    pp.rundcopp(net)
    busiest = net.res_line.loading_percent.nlargest(2).index
    net.line.loc[busiest, "max_loading_percent"] = [0.9, 0.95] * net.res_line.loading_percent[
        busiest
    ]
    pp.rundcopp(net)
    grid = eg.load_network(net)
    return net, ed.System(grid, eg.generators_of(grid), np.full(3, grid.load_mw.sum()))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case5", "case9", "case30", "case118"])
def test_prices_are_those_of_pandapowers_own_dispatch(name):
    net, system = congested(name)
    prices = ed.dispatch(system).price_per_mwh
    assert np.ptp(prices[0]) > 0.1 and np.abs(prices - net.res_bus.lam_p.to_numpy()).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "budget"), [("highs", 1), ("appsi_highs", None)])
def test_the_budget_set_and_other_solvers_give_those_prices(solver, budget):
    net, system = congested("case5")
    schedule = ed.dispatch(replace(system, budget=budget), options=ed.Options(solver))
    assert np.abs(schedule.price_per_mwh - net.res_bus.lam_p.to_numpy()).max() < 0.02


@pytest.mark.slow
def test_curtailed_wind_is_free_and_a_fleet_earns_at_its_bus():
    grid = eg.load_network("case9")
    units = [eg.Generator("G", 0, 0, 400, linear=30)]
    farm = ed.WindFarm("ridge", 1, np.array([150.0, 0]), forecast_mw=np.array([150.0, 0]))
    system = ed.System(grid, units, np.array([100.0, 100]), [farm], step_minutes=60)
    schedule = ed.dispatch(system, [ed.Storage("town", 4, [eg.Battery(2, 2, 2, 0)])])
    assert schedule.price_per_mwh[:, 4].tolist() == [0, 30] and schedule.earnings == {"town": 60}


@pytest.mark.slow
def test_the_price_at_a_kink_lies_between_the_last_mw_and_the_next():
    units = [eg.Generator("cheap", 0, 0, 100, linear=20), eg.Generator("dear", 1, 0, 90, linear=45)]
    system = ed.System(eg.load_network("case9"), units, np.array([99.0, 100, 101]))
    below, at_the_kink, above = ed.dispatch(system).price_per_mwh[:, 4]
    assert (below, above) == pytest.approx((20, 45))
    assert below - 1e-6 <= at_the_kink <= above + 1e-6


def test_an_extensions_dual_suffix_is_filled():
    blocks = []

    def extend(plan):
        plan.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        plan.cap = pyo.Constraint(expr=plan.output[0, 0] <= 60)
        blocks.append(plan)

    units = [eg.Generator(name, 0, 0, 400, linear=cost) for name, cost in (("A", 20), ("B", 50))]
    system = ed.System(eg.load_network("case9"), units, np.array([100.0]))
    ed.dispatch(system, options=ed.Options(extend=extend))
    assert blocks[0].dual[blocks[0].cap] == pytest.approx(-30, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [None, 1])
def test_n_minus_1_costs_what_an_lp_with_every_outage_does(budget):
    net = library.case14()
    grid = eg.load_network(net).rated({"1-2": 130, "1-5": 110}, others_mw=100)
    units = [
        replace(unit, quadratic=0, linear=20 + 7 * at)
        for at, unit in enumerate(eg.generators_of(grid))
    ]
    system = ed.System(grid, units, np.full(2, grid.load_mw.sum()), budget=budget, n_minus_1=True)
    schedule = ed.dispatch(system)

    # Each outage is a network of its own, with factors from pandapower.
    rows, most, at_units = [], [], [unit.bus for unit in units]
    for lost in (
        None,
        *(grid.elements[at] for at, name in enumerate(grid.branches) if name != "7-8"),
    ):
        without = copy.deepcopy(net)
        if lost:
            without[lost[0]].loc[lost[1], "in_service"] = False
        other = eg.load_network(without)
        rating = grid.rating_mw[[grid.branch(name) for name in other.branches]]
        for sign in (1, -1):
            rows.append(-sign * other.factors[:, at_units])
            most.append(rating - sign * other.factors @ other.load_mw)
    best = linprog(
        [unit.linear for unit in units], np.vstack(rows), np.concatenate(most),
        [np.ones(len(units))], [grid.load_mw.sum()], [(u.min_mw, u.max_mw) for u in units],
    )  # fmt: skip
    assert schedule.cost == pytest.approx(best.fun * 2 / 6) and ed.audit(schedule).passed

    unsafe = ed.dispatch(replace(system, n_minus_1=False))
    assert "lines after an outage" in ed.audit(replace(unsafe, system=system)).failures
