"""Limits on AC voltages and currents, judged by pandapower's own power flow."""

import json

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import INPUTS
from networks import PowerFlow
from weather import WeatherRooms, worst_breach

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def meshed():
    net = library.case33bw()
    net.line["in_service"] = True
    return net


def tapped():
    net = library.create_cigre_network_mv()
    net.trafo = net.trafo.assign(tap_side="hv", tap_neutral=0, tap_pos=-1, tap_step_percent=1.5)
    net.trafo = net.trafo.assign(tap_changer_type="Ratio", pfe_kw=14, i0_percent=0.07)
    return net


#: Each with the lowest voltage allowed, the factor on its own load, and the number of devices.
FEEDERS = {
    "case33bw": (library.case33bw, 0.9, 1.0, 150),
    "CIGRE MV": (library.create_cigre_network_mv, 0.9, 1.0, 2000),
    "CIGRE LV": (library.create_cigre_network_lv, 0.9, 0.8, 80),
    "taps": (tapped, 0.95, 0.8, 3000),
    "meshed": (meshed, 0.93, 1.0, 600),
}


def furthest(limits, direction):
    flows = limits.factors @ direction
    return (limits.f_max_mw[flows > 0] / flows[flows > 0]).min()


@pytest.mark.slow
@pytest.mark.parametrize("name", FEEDERS)
def test_bang_bang_keeps_the_voltages_and_most_of_the_room(name):
    make, v_min, load_scale, devices = FEEDERS[name]
    grid, rng = eg.load_network(make()), np.random.default_rng(0)
    fleet = grid.spread(eg.sample_fleet(10, count=devices / 10))
    limits = grid.voltage_limits(fleet, v_min, 1.1, load_scale=load_scale)
    flow = PowerFlow(grid.net, fleet, load_scale)
    bank = eg.causal_bank(fleet, 3, limits=limits)
    assert ("tested by AC" in str(bank.certificate)) == (name == "meshed")

    controller, lowest = bank.controller(), []
    for step in range(12):
        u_kw = controller.step(controller.bounds_mw()[step // 2 % 2])
        lowest.append(flow(fleet.by_bus_mw(fleet.baseline_kw + u_kw)).res_bus.vm_pu.min())
    assert v_min <= min(lowest) < v_min + 0.01 and bank.worth > 0

    for _ in range(4):
        direction = fleet.flat_out_mw * rng.uniform(0.6, 1, len(fleet.buses))
        edge_mw = np.minimum(furthest(limits, direction) * direction, fleet.flat_out_mw)
        assert flow(edge_mw).res_bus.vm_pu.min() >= v_min
        assert flow(furthest(limits, direction) * direction / 0.85).res_bus.vm_pu.min() < v_min


@pytest.mark.slow
def test_currents_hold_with_reactive_power_and_losses():
    grid = eg.load_network(library.create_cigre_network_mv())
    fleet = grid.spread(eg.sample_fleet(10, count=800))
    limits = grid.loading_limits(fleet, 0.9, load_scale=0.6)
    net = PowerFlow(grid.net, fleet, 0.6, 0.9)(
        furthest(limits, fleet.flat_out_mw) * fleet.flat_out_mw
    )
    assert 90 < max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) <= 100


@pytest.mark.slow
def test_solar_forbids_shedding_where_it_would_push_voltages_up():
    net = library.case33bw()
    pp.create_sgen(net, 17, 2.0)
    grid, sun = eg.load_network(net), np.array([0, 0.5, 1, 1, 0.5, 0])
    fleet = eg.sample_fleet(20, count=20, buses=[16, 17])
    limits = grid.voltage_limits(
        fleet, 0.8, 1.065, load_scale=np.full(6, 0.4), generation_scale=sun
    )
    controller = eg.causal_bank(fleet, limits=limits, weather=[32] * 6).controller()
    flow, highest = PowerFlow(net, fleet, 0.4), []
    for step in range(6):
        flow.net.sgen["scaling"] = sun[step]
        u_kw = controller.step(controller.bounds_mw()[0] * (step > 1))
        highest.append(flow(fleet.by_bus_mw(fleet.baseline_kw + u_kw)).res_bus.vm_pu.max())
    assert 1.055 < max(highest) <= 1.065


@pytest.mark.slow
def test_messages_speak_of_buses_and_limits_know_their_fleet():
    grid = eg.load_network("case33bw")
    fleet = eg.sample_fleet(200, buses=[17])
    with pytest.warns(eg.DataWarning, match="case33bw has no ratings"):
        assert not grid.feeder_limits(fleet).lines
    with pytest.raises(eg.InputError, match=r"voltage at bus 17 by about 0\.0\d+ pu"):
        eg.causal_bank(fleet, limits=grid.voltage_limits(fleet))
    with pytest.raises(eg.InputError, match="smaller fleet"):
        eg.causal_bank(fleet, limits=grid.voltage_limits(fleet.scaled(0.1)), weather=[30, 31])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*baseline alone")
def test_a_full_line_does_not_stop_shedding():
    fleet = eg.read_fleet(INPUTS / "fleet-two-buses.csv")
    limits = eg.read_limits(INPUTS / "limits-congested.csv")
    weather = eg.read_weather("greensboro", 10, "07-09")
    found = eg.offer(fleet, weather=weather, limits=limits)
    assert found.by_hour()[1.0][15] >= 2.5
    assert worst_breach(found.bank, weather, np.random.default_rng(0))[0] <= 1e-6
    assert set(found.held.query("hour == 15 and direction == 'add'").limited_by) == {"head"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*baseline alone")
@pytest.mark.parametrize("batteries", [1, 3, 8])
def test_nested_lines_hold_while_the_baseline_overloads_one(batteries):
    fleet = eg.typical_fleet({"central-ac": 900, "water-heater": 300}, rows=12, buses="abc")
    weather, nested = eg.read_weather("greensboro", 20, "07-09"), np.triu(np.ones((3, 3)))
    by_bus = eg.causal_bank(fleet, 1, 20, weather=weather).forecast.baseline_by_bus(fleet)
    most = (by_bus @ nested.T).max(axis=0) * [1.15, 0.95, 1.2]
    limits = eg.LineLimits(("head", "mid", "tail"), fleet.buses, nested, [0, 0, 0], most)
    bank = eg.causal_bank(fleet, batteries, 20, limits, weather=weather, weather_error_c=0.3)
    breach, moved = worst_breach(bank, weather, np.random.default_rng(batteries), error_c=0.3)
    assert breach <= 1e-6 and moved > 5


def test_relief_keeps_the_line_and_the_bands_and_its_size_is_the_largest():
    fleet = eg.typical_fleet({"heat-pump": 400}, rows=8, half_band_c=1.5, buses=["a"])
    weather = eg.read_weather("greensboro", 30, "01-15")
    peak = eg.causal_bank(fleet, 1, 30, weather=weather).baseline_mw.max()
    line = eg.LineLimits(("head",), ("a",), [[1]], [0], [0.95 * peak])
    found = eg.relieve(fleet, line, weather=weather, step_minutes=30)
    rooms = WeatherRooms(fleet, 30)
    for (outdoor, sun), u_kw in zip(weather.to_numpy(), found.schedule.u_kw, strict=True):
        own_kw, breach = rooms.step(outdoor, sun, u_kw)
        assert breach <= 1e-6 and (own_kw + u_kw) @ fleet.count / 1e3 <= 0.95 * peak + 1e-6
    assert found.kept and found.fit_alone == pytest.approx(0.95) and found.more_devices > 20
    for factor in (0.999, 1.01):
        larger = fleet.scaled(factor * found.fit_controlled)
        assert eg.relieve(larger, line, weather=weather, step_minutes=30).kept == (factor < 1)


@pytest.mark.slow
def test_the_command_spreads_a_fleet_and_reports_its_feeder(cli, tmp_path):
    cli("devices", "central-ac=250", "--rows", "10")
    day = ("--weather", "greensboro", "--day", "07-20", "--step-minutes", "30")
    status, out, _ = cli("offer", "fleet.csv", *day, "--feeder", "case33bw", "--out", "offer")
    feeder = json.loads((tmp_path / "offer/offer.json").read_text())["feeder"]
    assert status == 0 and "the lowest voltage at bus 17" in out and feeder["more_devices"] > 0
    assert 0.9 <= feeder["lowest_worst_pu"] < feeder["lowest_left_alone_pu"]
    assert "voltage along the feeder" in (tmp_path / "offer/report.html").read_text()


@pytest.mark.slow
def test_the_ac_check_covers_a_cases_feeder():
    feeder = {"source": "case33bw", "v_min_pu": 0.9}
    fleets = [{"name": "street", "bus": 6, "typical": {"central-ac": 130}, "feeder": feeder}]
    settings = {"time.steps": 12, "fleets": fleets, "models": []}
    results = ed.run_case("letter", settings, models=["causal"])
    check = ed.ac_check(results.schedules["causal"])
    assert 0.9 <= check.feeders["street"].steps.min_vm_pu.min() < 0.905
    assert "the feeder of street: no violations" in str(check)
