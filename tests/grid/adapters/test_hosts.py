"""What goes wrong at the edge between a battery and someone else's model."""

import logging
import pickle

import numpy as np
import pandapower.networks as library
import pandas as pd
import pyomo.environ as pyo
import pypsa
import pytest

import esbm_grid as eg
from esbm_grid.adapters.pandapower import FleetControl
from esbm_grid.adapters.pyomo import battery_block
from esbm_grid.adapters.pypsa import add_battery, decay_between_windows

logging.getLogger("pypsa").setLevel(logging.CRITICAL)
logging.getLogger("linopy").setLevel(logging.CRITICAL)
QUIET = {"solver_options": {"output_flag": False}, "include_objective_constant": False}
ROLL = {"horizon": 4, "overlap": 1, "extra_functionality": decay_between_windows, **QUIET}
FLEET = eg.example_fleet()
HOURS = pd.date_range("2026-07-09", periods=12, freq="h")
PRICES = np.array([20, 90, 10, 15, 70, 30, 10, 99, 20, 60, 10, 40.0])


def market():
    network = pypsa.Network(snapshots=HOURS)
    network.add("Carrier", "AC")
    network.add("Bus", "town")
    network.add("Load", "load", bus="town", p_set=[50.0] * 12)
    network.add("Generator", "grid", bus="town", p_nom=200, marginal_cost=PRICES)
    return network


def solved_block(batteries, **options):
    model = pyo.ConcreteModel()
    model.tcl = battery_block(batteries, HOURS, **options)
    model.cost = pyo.Objective(
        expr=sum(p * (50 + model.tcl.power[t]) for p, t in zip(PRICES, HOURS, strict=True))
    )
    model = pickle.loads(pickle.dumps(model))
    pyo.SolverFactory("highs").solve(model)
    return model


@pytest.fixture(scope="module", params=["steady", "weather", "idle at first"])
def bank(request):
    day = {"weather": "07-09 09:00", "idle at first": "06-15 02:00"}.get(request.param)
    weather = day and eg.read_weather("greensboro", 60, day, steps=12).set_axis(HOURS)
    return eg.causal_bank(FLEET, 2, 60, weather=weather)


@pytest.mark.slow
def test_what_one_adapter_returns_the_others_take(bank):
    model, network = solved_block(bank), market()
    added = add_battery(network, bank, "town")
    network.optimize(**QUIET)
    assert (
        network.objective == pytest.approx(model.cost()) and model.cost() < 50 * PRICES.sum() - 10
    )
    for schedule in (model.tcl, model.tcl.to_frame(), added, added.power_mw):
        moved = bank.follow(schedule).delivered_mw
        control = FleetControl(library.case14(), bank, schedule)
        assert PRICES @ (50 + moved) == pytest.approx(model.cost())
        assert control.load_mw["6"].to_numpy() == pytest.approx(bank.baseline_mw + moved)


@pytest.mark.slow
def test_rolling_twice_or_over_a_part_starts_from_the_right_state(bank):
    network = market()
    added = add_battery(network, bank, "town")
    network.optimize.optimize_with_rolling_horizon(**ROLL)
    first = added.power_mw
    network.optimize.optimize_with_rolling_horizon(**ROLL)
    assert np.allclose(added.power_mw, first) and bank.follow(added).undelivered_mwh < 1e-6
    network.optimize.optimize_with_rolling_horizon(snapshots=HOURS[5:10], **ROLL)
    assert added.power_mw[10:].isna().all(axis=None)
    assert bank.follow(added.power_mw[:10]).undelivered_mwh < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("hour", [1, 5, 11])
def test_a_missing_pypsa_result_is_never_zero(hour):
    network = market()
    added = add_battery(network, eg.causal_bank(FLEET, 1, 60), "town")
    with pytest.raises(eg.SolveError, match="no results"):
        _ = added.power_mw
    network.loads_t.p_set.iloc[hour] = 999
    with pytest.raises((eg.SolveError, ValueError)):  # after a failed first window, PyPSA may stop
        network.optimize.optimize_with_rolling_horizon(**ROLL)
        _ = added.power_mw


def test_scenarios_are_refused_before_and_after_the_battery_is_added():
    network = market()
    added = add_battery(network, eg.sbm(FLEET), "town")
    network.set_scenarios({"calm": 0.5, "windy": 0.5})
    for use in (
        lambda: added.power_mw,
        lambda: add_battery(network, eg.sbm(FLEET), "town", name="b"),
    ):
        with pytest.raises(eg.InputError, match="scenarios"):
            use()


@pytest.mark.slow
def test_every_adapter_warns_of_an_esbm_past_its_certificate():
    battery = eg.esbm(FLEET, horizon=2, step_minutes=60)
    for use in (
        lambda: battery_block(battery, HOURS),
        lambda: add_battery(market(), battery, "town"),
        lambda: FleetControl(library.case14(), battery, [1, 1, 1], fleet=FLEET),
    ):
        with pytest.warns(eg.DataWarning, match="horizon of 2"):
            use()
    block = battery_block(battery, HOURS[:2])
    with pytest.warns(eg.DataWarning, match="away from rest"):
        block.initial[0] = 0.5


@pytest.mark.slow
def test_a_time_index_at_another_step_is_refused_or_followed():
    bank, hourly = eg.causal_bank(FLEET), pd.Series(-4.0, HOURS[:2])
    for use in (
        lambda: battery_block(bank, HOURS),
        lambda: FleetControl(library.case14(), bank, hourly),
        lambda: bank.follow(hourly),
        lambda: eg.split_trajectory(FLEET, hourly, battery=bank.batteries[0]),
    ):
        with pytest.raises(
            eg.InputError, match="10 minutes, not 60|60 minutes, but step_minutes is 10"
        ):
            use()
    for split in (eg.split_trajectory, eg.split_stepwise):
        by_hand = split(FLEET, [-4, -4], step_minutes=60).undelivered_mwh
        assert (
            split(FLEET, hourly).undelivered_mwh
            == by_hand
            > 1
            > split(FLEET, [-4, -4]).undelivered_mwh
        )


def test_a_bus_that_is_out_of_service_delivers_nothing_and_is_refused():
    net = library.case14()
    net.bus.loc[5, "in_service"] = False
    with pytest.raises(eg.InputError, match="out of service"):
        FleetControl(net, eg.causal_bank(FLEET), [1.0])


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 2])
def test_each_investment_period_gets_the_limits_of_its_own_dates(days):
    weather = eg.read_weather("greensboro", 60, "07-09", steps=24 * days)
    times = pd.date_range("2026-07-09", periods=24 * days, freq="h")
    bank = eg.causal_bank(FLEET, 1, 60, weather=weather.set_axis(times))
    network = pypsa.Network(snapshots=times[:24])
    network.investment_periods = [2030, 2040]
    network.add("Bus", "town")
    network.add("Load", "load", bus="town", p_set=50.0)
    network.add("Generator", "grid", bus="town", p_nom=200, marginal_cost=np.tile(PRICES, 4))
    added = add_battery(network, bank, "town")
    network.optimize(multi_investment_periods=True, **QUIET)
    power = added.power_mw
    assert power.loc[2040].to_numpy() == pytest.approx(power.loc[2030].to_numpy(), abs=1e-6)
    assert power.abs().max().max() > 1
    controller = bank.controller()
    for now in power.loc[2040].to_numpy():
        controller.step(now)
