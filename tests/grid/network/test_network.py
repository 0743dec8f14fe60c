import json

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pytest

import esbm_grid as eg
from networks import MATPOWER, tangled

FROM_END = {
    "line": "p_from_mw",
    "trafo": "p_hv_mw",
    "impedance": "p_from_mw",
    "switch": "p_from_mw",
}


def unusual_elements():
    net = tangled()
    middle, low, far = (pp.create_bus(net, volts) for volts in (20, 10, 110))
    pp.create_transformer3w(net, 40, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_impedance(net, 7, far, 0.01, 0.1, 50)
    pp.create_switch(net, far, 40, "b", z_ohm=3.0)
    pp.create_loads(net, [middle, low, far], [5, 7, 9])
    pp.create_ward(net, 7, 1, 0, 2, 0)
    pp.create_storage(net, 40, 3, 10)
    pp.create_motor(net, 2, 1, 0.9)
    pp.create_gen(net, far, 6, controllable=False)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [library.case14, library.case33bw, library.case89pegase, tangled, unusual_elements]
)
def test_flows_equal_rundcpp(make):
    net, rng = make(), np.random.default_rng(0)
    network = eg.load_network(net)
    extra = rng.normal(0, 3, len(network.buses))
    consumption = network.load_mw + network.fixed_mw + extra
    pp.create_loads(net, network.bus_ids, extra)
    pp.rundcpp(net, numba=False)
    for unit in eg.generators_of(network):
        consumption[unit.bus] -= net[f"res_{unit.element[0]}"].p_mw[unit.element[1]]
    assert consumption.sum() == pytest.approx(0, abs=1e-6)
    windings = iter([("p_hv_mw", 1), ("p_mv_mw", -1), ("p_lv_mw", -1)])
    for (kind, index), flow in zip(network.elements, network.flows_mw(consumption), strict=True):
        column, sign = next(windings) if kind == "trafo3w" else (FROM_END[kind], 1)
        assert flow == pytest.approx(
            sign * np.nan_to_num(net[f"res_{kind}"][column][index]), abs=1e-6
        )


def test_labels_and_ratings_are_the_users():
    case14, own = eg.load_network("case14"), eg.load_network(tangled())
    assert case14.bus_ids[case14.bus(6)] == 5
    assert case14.elements[case14.branch("5-6")][0] == "trafo"
    assert case14.rating_mw == pytest.approx(9900)
    assert own.buses == ("40", "7", "23", "11", "5", "2")
    assert own.elements[own.branch("23-40 #2")] == ("line", 3)
    assert own.rating_mw[own.branch("7-23")] == pytest.approx(0.2 * 110 * 3**0.5 * 2 * 0.9)
    with pytest.raises(eg.InputError, match="write '5-6'"):
        case14.branch("6-5")
    with pytest.raises(eg.InputError, match="no bus in service labelled '90'"):
        own.bus(90)


def test_loading_leaves_the_net_alone_and_json_gives_the_same(tmp_path):
    net = tangled("piecewise")
    before = pp.to_json(net)
    direct = eg.load_network(net)
    assert pp.to_json(net) == before
    (tmp_path / "net.json").write_text(before, encoding="utf-16")
    again = eg.load_network(tmp_path / "net.json")
    assert again.distribution_factors().loc[
        list(direct.branches), list(direct.buses)
    ].to_numpy() == pytest.approx(direct.factors)


def test_a_json_file_cannot_name_modules_to_import(tmp_path):
    content = json.loads(pp.to_json(tangled()))
    content["_object"]["extra"] = {"_module": "this", "_class": "x", "_object": "1"}
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(eg.InputError, match="module 'this'"):
        eg.load_network(tmp_path / "net.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: pp.create_xward(n, 7, 1, 0, 0, 0, 1, 1, 1), "xward 0"),
        (lambda n: pp.create_storage(n, 7, 1, 5, controllable=True), "controllable storage 0"),
        (lambda n: pp.create_load(n, 7, 1, controllable=True), "controllable load 5"),
        (lambda n: pp.create_load(n, pp.create_bus(n, 110), 1), "load 5 is in service but cut off"),
        (
            lambda n: pp.create_pwl_cost(n, 1, "gen", [[0, 9, 5], [9, 80, 1]], check=False),
            "'gen 1'.*not convex",
        ),
    ],
)
def test_what_cannot_be_modelled_is_named(change, message):
    net = tangled()
    change(net)
    with pytest.raises(eg.InputError, match=message):
        eg.generators_of(eg.load_network(net))


def test_matpower_flows_follow_its_own_branch_model(tmp_path):
    (tmp_path / "own.m").write_text(MATPOWER)
    network = eg.load_network(tmp_path / "own.m")
    ends = [(1, 0), (2, 0), (1, 3), (3, 0)]
    reactance = np.array([0.1, 0.2 * 1.05, 0.15 * 0.97, 0.25])
    incidence = np.array([np.eye(4)[a] - np.eye(4)[b] for a, b in ends])
    shift, consumption = np.radians([0, 3, 0, 0]), np.array([92, -107, -25, 40.0])
    laplacian = incidence.T @ (incidence / reactance[:, None])
    angles = np.linalg.pinv(laplacian) @ (-consumption / 100 + incidence.T @ (shift / reactance))
    order = [network.branch(name) for name in ("10-30", "20-30", "10-44", "44-30")]
    assert network.flows_mw(consumption)[order] == pytest.approx(
        100 * (incidence @ angles - shift) / reactance
    )
    assert network.rating_mw[order] == pytest.approx([60, np.inf, 80, np.inf])
    assert network.load_mw + network.fixed_mw == pytest.approx([92, 0, -5, 40])
    slack, piecewise = eg.generators_of(network)
    assert slack.cost_per_h(np.array([10.0])) == pytest.approx([127])
    assert piecewise.cost_per_h(np.array([10.0, 50, 100])) == pytest.approx([400, 1600, 3600])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "rand()", "line 20"),
        ("44 30 0.01", "45 30 0.01", "row 4: bus 45 is not in mpc.bus"),
        ("2 0 0 3 0 12 7", "2 0 0 4 1 0 12 7", "row 3.*above quadratic"),
        ("mpc.gencost", "mpc.dcline = [10 20 1];\nmpc.gencost", "mpc.dcline"),
        ("mpc.gencost", "mpc = scale_load(2, mpc);\nmpc.gencost", "line 2[0-9]"),
        ("10 3  0", "10 2  0", "no reference bus"),
    ],
)
def test_bad_matpower_files(tmp_path, old, new, message):
    (tmp_path / "own.m").write_text(MATPOWER.replace(old, new))
    with pytest.raises(eg.InputError, match=message):
        eg.load_network(tmp_path / "own.m")


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(eg.InputError, match="Did you mean 'case33bw'"):
        eg.load_network("case33")
