"""Small networks that hold the known traps of distribution factors."""

import copy

import numpy as np
import pandapower as pp

import esbm_grid as eg

_CABLE = {"length_km": 10, "r_ohm_per_km": 0.05, "c_nf_per_km": 0, "max_loading_percent": 100}


class PowerFlow:
    def __init__(self, net, fleet, load_scale=1.0, power_factor=0.95):
        grid = eg.load_network(net)
        self.net, self.tangent = copy.deepcopy(net), np.tan(np.arccos(power_factor))
        self.net.load["scaling"] *= load_scale
        self.loads = pp.create_loads(self.net, [grid.bus_ids[grid.bus(b)] for b in fleet.buses], 0)

    def __call__(self, by_bus_mw):
        self.net.load.loc[self.loads, ["p_mw", "q_mvar"]] = np.outer(by_bus_mw, [1, self.tangent])
        pp.runpp(self.net, numba=False)
        return self.net


def tangled(cost="linear"):
    """Unsorted and gapped indices, a slack that is not first, fused buses, a phase shifter, a
    shunt, a negative load, parallel branches, an open switch and elements out of service."""
    net = pp.create_empty_network(sn_mva=37)
    for index in (40, 7, 23, 11, 5, 90):
        pp.create_bus(net, 110, index=index, in_service=index != 90)
    pp.create_bus(net, 20, index=2)
    pp.create_switch(net, 11, 5, "b")
    for index, start, end, reactance, amps, more in [
        (8, 23, 40, 0.30, 0.16, {}),
        (3, 23, 40, 0.45, 0.50, {}),
        (12, 7, 23, 0.35, 0.20, {"parallel": 2, "df": 0.9}),
        (1, 40, 11, 0.40, 0.50, {}),
        (30, 7, 40, 0.20, 0.50, {"in_service": False}),
        (6, 5, 23, 0.50, 0.50, {}),
        (9, 7, 90, 0.50, 0.50, {}),
    ]:
        pp.create_line_from_parameters(
            net, start, end, x_ohm_per_km=reactance, max_i_ka=amps, index=index, **_CABLE, **more
        )
    pp.create_switch(net, 5, 6, "l", closed=False)
    core = {
        "vkr_percent": 0.3,
        "vk_percent": 11,
        "pfe_kw": 0,
        "i0_percent": 0,
        "max_loading_percent": 100,
    }
    pp.create_transformer_from_parameters(net, 7, 5, 90, 110, 110, shift_degree=2, index=4, **core)
    tap = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": 2,
        "tap_step_percent": 1.5,
        "tap_changer_type": "Ratio",
    }
    pp.create_transformer_from_parameters(net, 11, 2, 63, 110, 20, index=0, **core, **tap)
    for bus, power, more in [
        (40, 70, {}),
        (5, 30, {"scaling": 0.8}),
        (2, 25, {}),
        (7, -6, {}),
        (40, 99, {"in_service": False}),
    ]:
        pp.create_load(net, bus, power, controllable=False, **more)
    pp.create_shunt(net, 11, q_mvar=1, p_mw=2)
    pp.create_sgen(net, 2, 4, controllable=False)
    pp.create_gen(net, 7, 1, min_p_mw=0, max_p_mw=500, in_service=False, controllable=True)
    units = [
        ("ext_grid", pp.create_ext_grid(net, 23, min_p_mw=0, max_p_mw=200), 10),
        ("gen", pp.create_gen(net, 5, 20, min_p_mw=5, max_p_mw=80, controllable=True), 30),
        ("sgen", pp.create_sgen(net, 40, 3, min_p_mw=0, max_p_mw=15, controllable=True), 22),
    ]
    for kind, index, price in units:
        if cost == "piecewise":
            pp.create_pwl_cost(net, index, kind, [[0, 10, price], [10, 200, price + 7]])
        else:
            pp.create_poly_cost(
                net, index, kind, price, cp0_eur=3, cp2_eur_per_mw2=0.08 * (cost == "quadratic")
            )
    return net


MATPOWER = """\
function mpc = own
mpc.version = '2';
mpc.baseMVA = 100;  % gapped buses, a step-up phase shifter, an unrated and a dead branch
mpc.bus = [
  30 1 90 10 2 0 1 1 0 110 1 1.1 0.9;
  10 3  0  0 0 0 1 1 0 220 1 1.1 0.9;
  20 2 -5  0 0 0 1 1 0  20 1 1.1 0.9;
  44 1 40  5 0 0 1 1 0 110 1 1.1 0.9
];
mpc.gen = [
  20, 0, 0, 50, -50, 1, 100, 1, 100, 10;
  10, 0, 0, 50, -50, 1, 100, 0, 500, 0;
  10, 0, 0, 50, -50, 1, 100, 1, ...
     200, 0;
];
mpc.branch = [
  10 30 0.01 0.10 0.02 60 0 0 0    0 1;
  20 30 0.00 0.20 0.05  0 0 0 1.05 3 1;
  10 44 0.01 0.15 0    80 0 0 0.97 0 1;
  44 30 0.01 0.25 0     0 0 0 0    0 1;
  10 20 0.01 0.05 0    50 0 0 0    0 0;
];
mpc.gencost = [
  1 0 0 3 10 400 50 1600 100 3600;
  2 0 0 2 1 0;
  2 0 0 3 0 12 7;
];
"""
