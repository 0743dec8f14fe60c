"""Other people's networks: each thing in them is used, or named. pandapower is the judge."""

import copy
import importlib
import json
import pkgutil

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pytest
from pandapower.control import DiscreteTapControl
from scipy.optimize import linprog

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.network.inventory import is_classed
from helpers import INPUTS
from networks import PowerFlow, tangled

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::esbm_grid.DataWarning"
)
STREET = INPUTS / "street-with-pv.json"


def cable(net, start, end, max_i_ka=1.0, length_km=1.0, c_nf_per_km=0, **more):
    return pp.create_line_from_parameters(
        net, start, end, length_km, 0.3, 0.35, c_nf_per_km, max_i_ka, **more
    )


def chain(*max_i_ka, **more):
    net = pp.create_empty_network()
    pp.create_buses(net, len(max_i_ka) + 1, 20)
    pp.create_ext_grid(net, 0)
    for start, rating in enumerate(max_i_ka):
        cable(net, start, start + 1, rating, **more)
    return net


def three_windings(net, bus, rated_kv=(21, 11, 0.42)):
    ends = [pp.create_bus(net, kv) for kv in (10, 0.4)]
    pp.create_transformer3w_from_parameters(
        net, bus, *ends, *rated_kv, 4, 3, 1.5, 6, 6, 6, 0.3, 0.3, 0.3, 2, 0.1
    )
    return ends


def at_the_edge(net, bus, limits_of):
    """The power flow when a large fleet at `bus` draws all that its rows allow."""
    fleet = eg.sample_fleet(1, count=2000, buses=[bus])
    limits = limits_of(eg.load_network(net), fleet)
    return PowerFlow(net, fleet)([(limits.f_max_mw / limits.factors[:, 0]).min()])


def test_every_table_and_column_of_pandapower_is_classed():
    from pandapower.network_structure import get_structure_dict

    known = {name: set(own) for name, own in get_structure_dict().items() if isinstance(own, dict)}
    schemas = importlib.util.find_spec("pandapower.network_schema")
    for module in pkgutil.iter_modules(schemas.submodule_search_locations if schemas else []):
        found = vars(importlib.import_module(f"pandapower.network_schema.{module.name}"))
        if module.name in known:  # the schemas list the optional columns too
            known[module.name] |= set(getattr(found.get(f"{module.name}_schema"), "columns", ()))
    elements = {name: own for name, own in known.items() if not name.startswith(("_", "res_"))}
    assert len(elements) > 25
    unclassed = [
        (name, column)
        for name, columns in elements.items()
        for column in columns
        if not is_classed(name, column)
    ]
    assert not unclassed


@pytest.mark.slow
def test_an_option_that_is_not_understood_is_named_and_certifies_nothing():
    net = library.case33bw()
    net.user_pf_options = {"novel": True}
    with pytest.warns(eg.DataWarning, match="the option novel is not understood"):
        grid = eg.load_network(net)
    fleet = eg.sample_fleet(1, count=40, buses=[17])
    assert "tested by AC" in str(
        eg.causal_bank(fleet, limits=grid.voltage_limits(fleet)).certificate
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("default::esbm_grid.DataWarning")
def test_solar_does_not_shine_on_a_winter_night(cli, tmp_path):
    cli("devices", "heat-pump=14", "--rows", "2")
    day = ("--weather", "greensboro", "--day", "01-20", "--step-minutes", "60")
    _, out, _ = cli("offer", "fleet.csv", *day, "--feeder", STREET, "--out", "offer")
    feeder = json.loads((tmp_path / "offer/offer.json").read_text())["feeder"]
    assert feeder["lowest_left_alone_pu"] == pytest.approx(0.933, abs=5e-4)
    assert "9 fit" in " ".join(out.split())
    assert "follow the weather's sun" in (tmp_path / "offer/offer.json").read_text()


def test_generation_follows_a_series_or_the_sun_or_may_be_anything():
    net = chain(0.1)
    pp.create_sgen(net, 1, 2.0, type="PV")
    grid, fleet = eg.load_network(net), eg.sample_fleet(1, count=900, buses=[1])
    rating = 0.1 * 20 * np.sqrt(3)
    for given, output in [
        ({"generation_scale": [0, 0.25]}, [0, 0.5]),
        ({"ghi_w_m2": [0, 500, 1100]}, [0, 1, 2]),
    ]:
        found = grid.feeder_limits(fleet, **given).f_max_mw.ravel()
        assert found == pytest.approx(rating + np.array(output))
    with pytest.warns(eg.DataWarning, match="anything from nothing to full"):
        cautious = grid.feeder_limits(fleet)
    assert (cautious.f_min_mw[0], cautious.f_max_mw[0]) == pytest.approx((2 - rating, rating))


@pytest.mark.slow
def test_a_cases_feeder_takes_its_generation_as_told():
    def most_mw(**feeder):
        feeder |= {"source": str(STREET), "v_min_pu": 0.95}
        fleets = [{"name": "a", "bus": 6, "typical": {"central-ac": 14}, "feeder": feeder}]
        settings = {"time.steps": 2, "fleets": fleets, "models": []}
        return ed.check_case("letter", settings).sites[0].limits.f_max_mw.min()

    assert most_mw() == pytest.approx(most_mw(generation_scale=0), rel=0.01)
    assert most_mw(generation_scale=1) > 1.5 * most_mw()


@pytest.mark.slow
def test_a_lateral_stays_guarded_behind_an_overloaded_head():
    fleet = eg.typical_fleet({"central-ac": 600}, rows=4, buses=[1, 2])
    weather = eg.read_weather("greensboro", 60, "07-09")
    baseline = eg.causal_bank(fleet, 1, 60, weather=weather).forecast.baseline_by_bus(fleet)
    ka_per_mw = 1 / (20 * np.sqrt(3) * 0.95)
    lateral_ka = baseline[:, 1].max() * ka_per_mw / 0.95
    net = chain(0.99 * lateral_ka, lateral_ka)
    grid, flow = eg.load_network(net), PowerFlow(net, fleet)

    relief = eg.relieve(fleet, grid.loading_limits, weather=weather, step_minutes=60)
    paths = [np.array([fleet.by_bus_mw(u_kw) for u_kw in relief.schedule.u_kw])]
    controller = eg.causal_bank(fleet, 4, 60, relief.limits, weather=weather).controller()
    ends = [step // 2 % 2 for step in range(24)]
    paths += [[fleet.by_bus_mw(controller.step(controller.bounds_mw()[end])) for end in ends]]
    for path in paths:
        loading = [flow(now).res_line.loading_percent.to_numpy() for now in (baseline + path)[8:20]]
        assert np.max(loading, axis=0)[0] > 150 and np.max(loading, axis=0)[1] <= 100


def test_one_of_two_circuits_is_lost():
    whole, split = tangled(), tangled()
    split.line.loc[12, "parallel"] = 1
    pp.rundcpp(whole)
    pp.rundcpp(split)
    grid = eg.load_network(whole)
    at = grid.elements.index(("line", 12))
    flows = whole.res_line.p_from_mw
    after = {
        index: flows[index] + grid.outage_factors[row, at] * flows[12]
        for row, (kind, index) in enumerate(grid.elements)
        if kind == "line"
    }
    after[12] /= 2  # it is counted against the rating of both
    assert after == pytest.approx(split.res_line.p_from_mw[list(after)].to_dict(), abs=1e-6)


@pytest.mark.parametrize("winding", [0, 1])
def test_three_windings_keep_their_own_rated_currents(winding):
    net = chain(1.0)
    bus = three_windings(net, 1)[winding]
    found = at_the_edge(net, bus, eg.Network.loading_limits)
    assert 93 < found.res_trafo3w.loading_percent.max() <= 100


def test_a_switch_keeps_its_rated_current():
    net = chain(0.19)
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    assert 97 < at_the_edge(net, 1, eg.Network.loading_limits).res_switch.loading_percent[0] <= 100


def test_a_tap_controller_is_refused_for_ac_limits():
    net = tangled()
    DiscreteTapControl(net, 0, 0.99, 1.01)
    with pytest.raises(eg.InputError, match="DiscreteTapControl would answer"):
        eg.load_network(net).voltage_limits(eg.sample_fleet(1, buses=[2]))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["bfsw", "fdbx"])
def test_a_stored_algorithm_changes_nothing(algorithm):
    net, fleet = library.case33bw(), eg.sample_fleet(1, count=90, buses=[17])
    plain = eg.load_network(net).voltage_limits(fleet)
    pp.set_user_pf_options(net, algorithm=algorithm)
    assert eg.load_network(net).voltage_limits(fleet).f_max_mw == pytest.approx(plain.f_max_mw)


def test_a_search_for_the_largest_fleet_survives_the_feeders_collapse():
    net = library.case33bw()
    net.line["max_i_ka"] = 0.4
    grid = eg.load_network(net)
    fleet = grid.spread(eg.typical_fleet({"central-ac": 60}, rows=4))

    def joined(own):
        return eg.join_limits([grid.voltage_limits(own), grid.loading_limits(own)])

    found = eg.relieve(fleet, joined, weather=[33] * 4, step_minutes=60)
    assert found.kept and 2 < found.fit_alone <= found.fit_controlled < 64


def test_two_grids_allow_ac_limits_and_no_dispatch():
    net = chain(1.0, 1.0, length_km=30)
    pp.create_ext_grid(net, 2, 1.01)
    found = at_the_edge(net, 1, lambda grid, fleet: grid.voltage_limits(fleet, 0.97, 1.1))
    assert 0.97 <= found.res_bus.vm_pu.min() < 0.975
    with pytest.raises(eg.InputError, match="2 slack buses"):
        ed.System(eg.load_network(net), (), np.ones((2, 3)))


@pytest.mark.parametrize("c_nf_per_km", [0, 900])
def test_shedding_keeps_the_highest_voltage_with_charging_and_losses(c_nf_per_km):
    net = chain(1.0, 1.0, length_km=14, c_nf_per_km=c_nf_per_km)
    pp.create_sgen(net, 2, 6.0)
    fleet = eg.sample_fleet(1, count=1200, buses=[2])
    limits = eg.load_network(net).voltage_limits(fleet, 0.6, 1.06, generation_scale=1)
    highest = PowerFlow(net, fleet)([limits.f_min_mw.max()]).res_bus.vm_pu.max()
    assert 1.045 < highest <= 1.06


def random_net(rng):
    """A tree with cables, parallel circuits, switches, three windings, shunts and generation."""
    net = chain(rng.uniform(0.15, 0.3), length_km=4)
    for bus in pp.create_buses(net, 4, 20):
        start = int(rng.integers(1, bus))
        own = {"length_km": rng.uniform(2, 9), "c_nf_per_km": rng.choice([0, 300])}
        line = cable(net, start, bus, rng.uniform(0.05, 0.1), parallel=rng.integers(1, 3), **own)
        if rng.random() < 0.4:
            pp.create_switch(net, start, line, "l", in_ka=rng.uniform(0.05, 0.08))
        pp.create_load(net, bus, rng.uniform(0.1, 0.4), rng.uniform(0, 0.1))
    ends = three_windings(net, 1, rng.uniform(0.97, 1.03, 3) * [20, 10, 0.4])
    pp.create_sgen(net, int(rng.integers(2, 6)), rng.uniform(0.2, 1.2), rng.uniform(-0.1, 0.1))
    pp.create_shunt(net, 3, rng.uniform(-0.2, 0.2))
    pp.create_storage(net, 4, rng.uniform(-0.2, 0.2), 1)
    if rng.random() < 0.3:
        pp.create_ext_grid(net, 5)
    pp.set_user_pf_options(net, algorithm=rng.choice(["nr", "bfsw", "fdbx"]))
    return net, [2, 4, ends[1]]


def excesses(net):
    loading = [net[f"res_{kind}"].loading_percent for kind in ("line", "trafo3w", "switch")]
    voltage = net.res_bus.vm_pu
    return np.concatenate([*(each / 100 - 1 for each in loading), 0.93 - voltage, voltage - 1.07])


@pytest.mark.slow
@pytest.mark.parametrize("overloaded", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_no_corner_breaks_a_limit_that_the_baseline_kept(seed, overloaded):
    rng = np.random.default_rng(seed)
    net, buses = random_net(rng)
    fleet = eg.sample_fleet(3, count=500, buses=buses, seed=seed)
    baseline_mw = fleet.flat_out_mw * rng.uniform(0.05, 0.15, 3)
    if overloaded:
        net.line.loc[0, "max_i_ka"] = 0.02
    grid = eg.load_network(copy.deepcopy(net))
    limits = eg.join_limits([grid.voltage_limits(fleet, 0.93, 1.07), grid.loading_limits(fleet)])
    sides = limits.sides_at(fleet.buses)
    most_mw = limits.most_beside((sides @ baseline_mw)[None])[0]
    rows = (sides[np.isfinite(most_mw)], most_mw[np.isfinite(most_mw)])
    box = [(0, most) for most in fleet.flat_out_mw]
    directions = [-np.ones(3), np.ones(3), *-np.eye(3), rng.normal(size=3)]
    corners = np.array([linprog(each, *rows, bounds=box).x for each in directions])
    assert np.ptp(corners, axis=0).max() > 0.2

    flow = PowerFlow(net, fleet)
    flow.net.user_pf_options = {}
    broken = False
    for output in (0, 1):
        flow.net.sgen["scaling"] = output
        was_broken = excesses(flow(baseline_mw)) > 0
        broken |= was_broken.any()
        for corner in corners:
            assert not (excesses(flow(corner)) > 1e-6)[~was_broken].any()
    assert broken or not overloaded
