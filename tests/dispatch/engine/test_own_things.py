"""Things and costs that an extension adds, and arguments of `dispatch` that are wrong."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import esbm_dispatch as ed
import esbm_grid as eg

GRID = eg.load_network("case14")
UNITS = [eg.Generator("base", 0, 10, 150, linear=20), eg.Generator("peak", 1, 0, 99, linear=70)]
DAY = ed.System(GRID, UNITS, [100, 145, 160], step_minutes=30)


def electrolyser(plan):
    """Up to 30 MW at bus 8, whose hydrogen is worth 45 a MWh."""
    plan.h2 = pyo.Var(plan.steps, bounds=(0, 30))
    plan.connect("hydrogen", plan.system.network.bus(8), takes=plan.h2)
    for k in plan.steps:
        plan.step_cost[k] = plan.step_cost[k] - 45 * plan.h2[k]


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
@pytest.mark.parametrize("budget", [None, 1])
def test_the_balance_lines_prices_cost_and_audit_all_see_a_users_own_thing(solver, budget):
    calm = ed.WindFarm("wind", 2, np.zeros(3), sigma_mw=5)
    system = replace(DAY, network=GRID.rated({"7-8": 12}), budget=budget, farms=[calm])
    schedule = ed.dispatch(system, [], ed.Options(solver, extend=electrolyser))
    assert schedule.own.taken_mw[:, 0] == pytest.approx([12, 5, 0], abs=1e-5)
    assert schedule.flows_mw()[:, GRID.branch("7-8")] == pytest.approx([12, 5, 0], abs=1e-5)
    prices = schedule.price_per_mwh[:, [0, 7]]
    assert prices == pytest.approx(np.array([[20, 45], [45, 45], [70, 70]]), abs=0.02)
    assert schedule.cost == pytest.approx((20 * (112 + 150 + 150) + 70 * 10 - 45 * 17) / 2)
    lost = replace(schedule, own=replace(schedule.own, taken_mw=np.zeros((3, 1))))
    assert "balance" in ed.audit(lost).failures


def test_a_study_records_it():
    results = ed.run_case("letter", {"time.steps": 3}, models=["causal"], extend=electrolyser)
    assert results.timeseries["causal"]["own_mw:hydrogen"].max() > 1


@pytest.mark.parametrize("in_place", [True, False])
def test_adding_to_the_plans_cost_steers_and_says_that_it_is_not_counted(in_place):
    def tax(plan):
        owed = sum(80 * plan.output[0, k] for k in plan.steps)
        if in_place:
            plan.cost += owed
        else:
            plan.cost = plan.cost + owed / 2
            plan.cost = plan.cost + owed / 2

    with pytest.warns(eg.DataWarning, match=r"step_cost\[k\]"):
        schedule = ed.dispatch(DAY, [], ed.Options(extend=tax))
    assert schedule.generation_mw[:, 1] == pytest.approx([90, 99, 99])
    assert schedule.cost == pytest.approx((70 * 288 + 20 * 117) / 2)


def test_an_extension_that_lifts_a_limit_fails_the_audit():
    def may_stop(plan):
        for output in plan.output.values():
            output.setlb(0)

    system = replace(DAY, generators=[UNITS[0], replace(UNITS[1], min_mw=20)])
    with pytest.raises(eg.SolveError, match=r"generator limits by 20.*Commitment"):
        ed.dispatch(system, [], ed.Options(extend=may_stop))


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (lambda p: p.connect("x", 14, takes=[1, 1, 1]), "no position from 0 to 13"),
        (lambda p: p.connect("x", 1), "takes or gives"),
        (lambda p: p.connect("x", 1, gives=[1]), "each of plan.steps"),
        (lambda p: lambda step: p.connect("x", 1, gives=[1, 1, 1]), "in extend itself"),
    ],
)
def test_a_thing_that_cannot_be_connected_is_refused(extend, message):
    with pytest.raises(eg.InputError, match=message):
        ed.dispatch(DAY, [], ed.Options(extend=extend))


def test_one_esbm_needs_no_list():
    town = ed.Storage("town", 5, eg.esbm(eg.example_fleet(), horizon=3))
    assert ed.dispatch(replace(DAY, step_minutes=10), [town]).battery_mw.min() < -1
    assert isinstance(town, ed.FleetStorage)


BATTERY = eg.Battery(4, 2, 1, 0.25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ed.dispatch(DAY, [ed.FleetStorage("t", -1, BATTERY)]), "Network.bus"),
        (lambda: ed.dispatch(DAY, ed.FleetStorage("t", 1, BATTERY)), "as a list"),
        (lambda: replace(DAY, farms=[ed.WindFarm("w", 14, np.ones(3))]), "Network.bus"),
        (lambda: replace(DAY, generators=[replace(UNITS[0], bus=99)]), "Network.bus"),
        (lambda: replace(DAY, load_mw=np.ones((3, 2))), "one total for each step"),
        (lambda: ed.Reserves(5, minutes=1e12), "a week at most"),
        (lambda: ed.GridStorage("s", 1, 5, 1e10), "past the limit"),
        (lambda: replace(DAY, loads=[ed.Load("a", [1], [200, 9, 9])]), "less than the loads"),
        (lambda: replace(DAY, loads=[ed.Load(n, [1], [9, 9, 9]) for n in "ab"]), "belongs to both"),
    ],
)
def test_what_cannot_be_dispatched_is_refused(make, message):
    with pytest.raises(eg.InputError, match=message):
        make()


def test_each_part_of_the_load_is_spread_over_its_own_buses_less_its_fleet():
    baseline_mw = np.zeros(14)
    baseline_mw[7] = 4
    parts = [ed.Load("east", [7, 8, 9], [42.5, 81, 4]), ed.Load("bare", [0, 6], [6, 8, 10])]
    system = replace(DAY, loads=parts, baseline_mw=baseline_mw)
    given_mw = system.given_mw()
    # The network's own loads at those buses are 0, 29.5 and 9 MW.
    assert given_mw[:, 7:10] == pytest.approx(np.array([[4, 29.5, 9], [4, 59, 18], [4, 0, 0]]))
    assert given_mw[:, 6] == pytest.approx([3, 4, 5])
    assert ed.dispatch(system).generation_mw.sum(axis=1) == pytest.approx(DAY.load_mw)


def test_what_must_be_taken_comes_before_wind_and_is_spilt_at_a_price():
    plants = [
        ed.WindFarm("wind", 2, np.full(3, 50.0)),
        ed.WindFarm("river", 3, np.array([95.0, 100, 20]), must_take=True),
    ]
    schedule = ed.dispatch(replace(DAY, farms=plants, lookahead=1))
    assert schedule.wind_mw[:, 0] == pytest.approx([0, 35, 50])
    assert schedule.wind_utilization == pytest.approx(85 / 150)
    assert schedule.spill_mwh == pytest.approx(2.5)
    assert schedule.cost == pytest.approx(20 * 110 / 2 + 600 * 2.5)
