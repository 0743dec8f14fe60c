"""One deterministic problem in three tools, and the pandapower controller."""

import logging
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pandas as pd
import pyomo.environ as pyo
import pypsa
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.adapters.pandapower import FleetControl
from esbm_grid.adapters.pyomo import battery_block
from esbm_grid.adapters.pypsa import add_battery, decay_between_windows
from helpers import letter_system, reference_fleet

logging.getLogger("pypsa").setLevel(logging.ERROR)
QUIET = {"solver_options": {"output_flag": False}, "include_objective_constant": False}


@pytest.fixture(scope="module")
def system():
    base = letter_system(18)
    wind = 35 + 35 * np.sign(np.sin(np.arange(18) + 3.3))
    farm = ed.WindFarm("wind", 7, wind, forecast_mw=wind)
    return replace(base, network=base.network.rated({}, np.inf), farms=[farm], lookahead=18)


def pyomo_model(system, batteries):
    units, wind = system.generators, system.farms[0].available_mw
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(1, system.steps)
    m.p = pyo.Var(range(3), m.T, bounds=lambda _, g, t: (units[g].min_mw, units[g].max_mw))
    m.w = pyo.Var(m.T, bounds=lambda _, t: (0, wind[t - 1]))
    m.tcl = battery_block(batteries, m.T)
    m.rules = pyo.ConstraintList()
    for t in m.T:
        m.rules.add(sum(m.p[:, t]) + m.w[t] == system.load_mw[t - 1] + m.tcl.power[t])
        for g, unit in enumerate(units if t > 1 else ()):
            m.rules.add((-unit.ramp_mw_per_step, m.p[g, t] - m.p[g, t - 1], unit.ramp_mw_per_step))
    m.cost = pyo.Objective(expr=sum(units[g].linear * m.p[g, t] / 6 for g, t in m.p))
    return m


def pypsa_network(system):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2020-01-01", periods=system.steps, freq="10min"))
    n.snapshot_weightings.loc[:, :] = 1 / 6
    n.add("Carrier", "AC")
    n.add("Bus", "grid")
    n.add("Load", "load", bus="grid", p_set=system.load_mw)
    n.add("Generator", "wind", bus="grid", p_nom=1, p_max_pu=system.farms[0].available_mw)
    for unit in system.generators:
        ramp = unit.ramp_mw_per_step / unit.max_mw
        n.add(
            "Generator",
            unit.name,
            bus="grid",
            p_nom=unit.max_mw,
            p_min_pu=unit.min_mw / unit.max_mw,
            marginal_cost=unit.linear,
            ramp_limit_up=ramp,
            ramp_limit_down=ramp,
        )
    return n


@pytest.mark.slow
@pytest.mark.parametrize("build", [eg.esbm, lambda fleet: eg.causal_bank(fleet, 3)])
def test_three_tools_agree_on_the_cost(system, build):
    batteries = build(reference_fleet("four-arrays"))
    units = [batteries] if isinstance(batteries, eg.Battery) else batteries.batteries
    ours = ed.dispatch(system, [ed.Storage("tcl", 5, units)]).cost
    assert ours < ed.dispatch(system).cost - 100
    model, network = pyomo_model(system, batteries), pypsa_network(system)
    pyo.SolverFactory("highs").solve(model)
    add_battery(network, batteries, "grid")
    network.optimize(**QUIET)
    assert [model.cost(), network.objective] == pytest.approx([ours, ours], rel=1e-6)


@pytest.mark.slow
def test_the_initial_state_is_mutable_and_decays_in_both(system):
    battery = eg.esbm(reference_fleet("four-arrays"))
    model = pyomo_model(system, battery)
    network = pypsa_network(system)
    solver = pyo.SolverFactory("highs")
    solver.solve(model)
    from_rest = model.cost()
    model.tcl.initial[0] = -4.0
    solver.solve(model)
    added = add_battery(network, battery, "grid", initial_mwh=-4.0)
    network.optimize(**QUIET)
    assert from_rest < model.cost() == pytest.approx(network.objective, rel=1e-8)
    assert np.abs(added.state_mwh.to_numpy()).max() == pytest.approx(battery.capacity_mwh)


@pytest.mark.slow
def test_devices_follow_pypsa_through_its_rolling_horizon(system):
    bank, network = eg.causal_bank(reference_fleet("four-arrays"), 2), pypsa_network(system)
    network.generators[["ramp_limit_up", "ramp_limit_down"]] = np.nan
    network.generators.loc["G1", ["p_nom", "p_min_pu"]] = 190, 0
    added, controller = add_battery(network, bank, "grid"), bank.controller()
    network.optimize.optimize_with_rolling_horizon(
        horizon=8, overlap=3, extra_functionality=decay_between_windows, **QUIET
    )
    assert added.state_mwh.iloc[[4, 9, 14]].abs().to_numpy().max() > 0.1
    for power, state in zip(added.power_mw.to_numpy(), added.state_mwh.to_numpy(), strict=True):
        controller.step(power)
        assert controller.state_mwh == pytest.approx(state, abs=1e-7)


def test_a_step_that_the_certificate_does_not_cover_is_refused(system):
    battery = eg.esbm(reference_fleet("four-arrays"), step_minutes=15)
    network = pypsa_network(system)
    with pytest.raises(eg.InputError, match="steps of 15 minutes, not 10"):
        battery_block(battery, range(3), step_minutes=10)
    with pytest.raises(eg.InputError, match="steps of 15 minutes, not 10"):
        add_battery(network, battery, "grid")
    network.snapshot_weightings.loc[:, :] = 0.25
    with pytest.raises(eg.InputError, match="snapshot_weightings"):
        add_battery(network, battery, "grid")


@pytest.mark.parametrize(
    "time", [["night", "day"], [(1, 23), (2, 0)], pd.date_range("2020", periods=2)]
)
def test_any_ordered_time_set_serves(time):
    model = pyo.ConcreteModel()
    model.tcl = battery_block(eg.Battery(6, 6, 9, 0), time, step_minutes=30, initial_mwh=1)
    model.most = pyo.Objective(expr=-model.tcl.x[0, time[1]])
    pyo.SolverFactory("highs").solve(model)
    assert (model.most(), model.tcl.power[time[0]]()) == pytest.approx((-7, 6))


@pytest.mark.slow
def test_a_feeder_stays_within_its_ratings_in_pandapowers_own_loop():
    net, fleet = library.case33bw(), eg.sample_fleet(64, buses=range(1, 33), count=15)
    net.line["max_i_ka"] = 0.5
    net.line.loc[[5, 24], "max_i_ka"] = 0.09, 0.07
    bank = eg.causal_bank(fleet, 2, limits=eg.load_network(net).feeder_limits(fleet))
    controller, schedule = bank.controller(), []
    for side in (1, 0, 0, 0, 0, 1, 1, 1, 1):
        schedule.append(controller.bounds_mw()[side])
        controller.step(schedule[-1])
    with pytest.raises(eg.InstructionError, match="row 0"):
        FleetControl(net, bank, 2 * np.array(schedule))
    assert len(net.load) == 32
    control = FleetControl(net, bank, schedule)
    writer = OutputWriter(
        net,
        output_path=None,
        log_variables=[("res_line", "loading_percent"), ("res_ext_grid", "p_mw")],
    )
    run_timeseries(net, range(9), run=pp.rundcpp, verbose=False)
    imported = 3.715 + fleet.census()["baseline_mw"] + np.sum(schedule, axis=1)
    assert writer.output["res_ext_grid.p_mw"][0].to_numpy() == pytest.approx(imported)
    assert 95 < writer.output["res_line.loading_percent"].max().max() <= 100 + 1e-6
    assert control.undelivered_mw.abs().max() < 1e-9


@pytest.mark.slow
def test_a_splitter_in_the_ac_loop_reports_what_it_cannot_deliver():
    net, fleet = library.case14(), reference_fleet("four-arrays")
    control = FleetControl(
        net, eg.Splitter(fleet), pd.Series([5.0, 99.0], [10, 11]), power_factor=0.8
    )
    run_timeseries(net, [10], verbose=False, numba=False)
    load = net.load.iloc[-1]
    assert (load.bus, load.p_mw, load.q_mvar) == pytest.approx((5, 20.29, 0.75 * 20.29), abs=1e-3)
    assert control.undelivered_mw[11] > 60
