"""People's networks: the right cost, or a refusal that names the line."""

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import INPUTS, own_system, write
from networks import MATPOWER, tangled


def sample(name):
    return next(INPUTS.rglob(name))


@pytest.mark.parametrize(
    ("name", "cost"),
    [("angle_limit.m", 2429.20), ("block_comment.m", 1000), ("infinite_rating.m", 1000)],
)
def test_sample_cases_have_their_costs(name, cost):
    schedule = ed.dispatch(own_system(sample(name)))
    assert schedule.cost == pytest.approx(cost, abs=0.01) and ed.audit(schedule).passed


def test_costs_that_are_convex_up_to_rounding_and_feeders_in_kw():
    (unit,) = eg.generators_of(eg.load_network(sample("rounded_cost.m")))
    assert np.diff(unit.cost_per_h(np.array([unit.min_mw, unit.max_mw]))) / (
        unit.max_mw - unit.min_mw
    ) == pytest.approx(7, abs=1e-3)
    feeder = eg.load_network(sample("feeder_in_kw.m"))
    assert feeder.load_mw[feeder.bus(2)] == pytest.approx(0.5)


def test_code_that_is_not_understood_is_refused_by_line():
    with pytest.raises(eg.InputError, match=r"edited_by_code.m, line \d+"):
        eg.load_network(sample("edited_by_code.m"))


def test_arithmetic_is_worked_out(tmp_path):
    plain = eg.load_network(write(tmp_path / "a.m", MATPOWER))
    worked = eg.load_network(write(tmp_path / "b.m", MATPOWER.replace("0.25", "(3-1)/2^3")))
    assert worked.factors == pytest.approx(plain.factors)


def test_a_matpower_dc_line_carries_cheap_power_with_its_losses(tmp_path):
    text = (
        sample("angle_limit.m").read_text()
        + "\nmpc.dcline = [1 2 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.05];\n"
    )
    schedule = ed.dispatch(own_system(write(tmp_path / "dc.m", text)))
    over_ac, received = 52.35988, 20 - 1 - 0.05 * 20
    assert schedule.cost == pytest.approx(10 * (over_ac + 20) + 40 * (100 - over_ac - received))
    assert ed.audit(schedule).passed


def test_an_uncontrollable_generators_cost_counts_as_in_rundcopp():
    net = tangled()
    index = pp.create_gen(net, 40, 12, controllable=False, min_p_mw=0, max_p_mw=50)
    pp.create_poly_cost(net, index, "gen", 33, cp0_eur=4)
    cost = ed.dispatch(own_system(net)).cost
    pp.rundcopp(net)
    assert cost == pytest.approx(net.res_cost, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_each_island_has_its_own_slack():
    net = library.mv_oberrhein()
    schedule = ed.dispatch(own_system(net))
    pp.rundcpp(net, numba=False)
    assert schedule.generation_mw[0] == pytest.approx(net.res_ext_grid.p_mw.to_numpy(), rel=2e-3)
    assert len(schedule.system.network.members) == 2 and ed.audit(schedule).passed


def test_the_ac_check_sees_a_winding_beside_one_that_is_switched_off():
    net = pp.create_empty_network()
    high, middle, low = (pp.create_bus(net, kv) for kv in (110, 20, 10))
    pp.create_ext_grid(net, high, min_p_mw=0, max_p_mw=99)
    pp.create_transformer3w(
        net, high, middle, low, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100
    )
    pp.create_switch(net, middle, 0, "t3", closed=False)
    pp.create_load(net, low, 30, 30)
    check = ed.ac_check(ed.dispatch(own_system(net)))
    pp.runpp(net, numba=False)
    assert check.steps.max_loading[0] == pytest.approx(net.res_trafo3w.loading_percent[0] / 100)
    assert check.steps.max_loading[0] > 1.1 and "(branch " in str(check) and "(bus 2)" in str(check)


def two_towns(cost_per_mwh, **line):
    net = pp.create_empty_network()
    for bus, price in zip(pp.create_buses(net, 2, 110), (10, 50), strict=True):
        unit = pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=200)
        pp.create_poly_cost(net, unit, "ext_grid", cp1_eur_per_mw=price)
        pp.create_load(net, bus, 60)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 110), 1, 0.1, 0.4, 0, 1)
    link = pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=40, **line)
    pp.create_poly_cost(net, link, "dcline", cp1_eur_per_mw=cost_per_mwh)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "sent_mw"), [(15, 40), (45, 0)])
def test_a_dc_line_has_its_cost(cost, sent_mw):
    schedule = ed.dispatch(own_system(two_towns(cost)))
    assert schedule.dc_line_mw.item() == pytest.approx(sent_mw)
    assert schedule.cost == pytest.approx(3600 + (cost - 40) * sent_mw)
    net = two_towns(cost)
    net.poly_cost.loc[2, "cp2_eur_per_mw2"] = 1
    with pytest.raises(eg.InputError, match="only a linear cost"):
        eg.load_network(net)


def test_a_tilde_passes_over_one_of_matlabs_outputs(tmp_path):
    text = (INPUTS / "block_comment.m").read_text()
    edit = "\n[~, PG, ~, ~, ~, ~, ~, ~, PMAX] = idx_gen;\nmpc.gen(:, PMAX) = 777;\n"
    units_ = eg.generators_of(eg.load_network(write(tmp_path / "case.m", text + edit)))
    assert {unit.max_mw for unit in units_} == {777}


THREE_BUSES = """\
    function mpc = three
    mpc.baseMVA = 100;
    mpc.bus = [1 3 0 0 0 0 7 1 0 138 1 1.1 0.9; 2 2 0 0 0 0 7 1 0 138 1 1.1 0.9
               3 1 90 0 0 0 8 1 0 138 1 1.1 0.9];
    mpc.gen = [1 0 0 9 -9 1 100 1 300 0 0 0 0 0 0 0 RAMPS 0 0
               2 0 0 9 -9 1 100 1 200 0 0 0 0 0 0 0 0 0 0 0 0];
    mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 2 3 0 0.1 0 0 0 0 0 0 1];
    mpc.gencost = [2 350 0 2 18 0; 2 0 0 2 70 0];
    mpc.gen_name = {'Ash' 'STEAM'; 'O''Hara' 'CT'};
    mpc.bus_name = {'A', 'B', 'C'}';
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*read as MW a minute")
@pytest.mark.parametrize(
    ("ramps", "in_ten_mw"), [("9 20 90", 20), ("0 0 45", 15), ("4 0 0", 40), ("3 3 3", 30)]
)
def test_matpowers_ramps_areas_names_and_start_costs_are_used(tmp_path, ramps, in_ten_mw):
    grid = eg.load_network(write(tmp_path / "three.m", THREE_BUSES.replace("RAMPS", ramps)))
    units = eg.generators_of(grid)
    assert [(unit.name, unit.start_cost) for unit in units] == [("Ash", 350), ("O'Hara", 0)]
    assert (grid.area(7), grid.area("8")) == ([0, 1], [2])
    schedule = ed.dispatch(ed.System(grid, units, [100, 200]))
    assert schedule.generation_mw[:, 0] == pytest.approx([100, 100 + in_ten_mw])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 2 0 0 0 0 7", "2 0 0 0 0 0 7", "mpc.bus row 2, column 2: the bus's type is 0"),
        ("mpc.gencost", "mpc.reserves.req = 3; mpc.gencost", r"mpc.reserves is not.*\[reserves\]"),
        ("mpc.gencost", "mpc.if.lims = [1 -9 9]; mpc.gencost", "mpc.if.lims is not modelled"),
    ],
)
def test_what_a_matpower_case_holds_beyond_the_model_is_named(tmp_path, old, new, message):
    text = THREE_BUSES.replace("RAMPS", "0 0 0").replace(old, new)
    with pytest.raises(eg.InputError, match=message):
        eg.load_network(write(tmp_path / "three.m", text))


def unlimited_dc_line(net):
    pp.create_dcline(net, 0, 4, 10, 0, 0, 1, 1)


def load_that_gives(net):
    net.load.loc[1, "scaling"] = -0.3


def pieces_as_an_array(net):
    net.poly_cost = net.poly_cost[net.poly_cost.et != "ext_grid"]
    pp.create_pwl_cost(net, 0, "ext_grid", np.array([[10, 60, 4.0], [60, 250, 27]]))


@pytest.mark.slow
@pytest.mark.parametrize("change", [unlimited_dc_line, load_that_gives, pieces_as_an_array])
def test_pandapowers_corners_cost_what_rundcopp_says(change):
    net = library.case9()
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2"]] = 0.0
    net.poly_cost["cp1_eur_per_mw"] = [11.0, 23, 35]
    net.line["max_loading_percent"] = 55.0
    change(net)
    cost = ed.dispatch(own_system(net)).cost
    pp.rundcopp(net)
    assert cost == pytest.approx(net.res_cost, rel=1e-5)


def test_a_dc_line_that_runs_backwards_still_loses_power():
    net = two_towns(0)
    net.dcline.loc[0, ["from_bus", "to_bus", "p_mw", "loss_percent", "min_p_mw"]] = 1, 0, -1, 5, -40
    with pytest.warns(eg.DataWarning, match="only the way of its p_mw"):
        assert ed.dispatch(own_system(net)).generation_mw[0] == pytest.approx([100, 22])
