"""Inputs that could give a wrong number without a word, each with its right one."""

import numpy as np
import pandapower as pp
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.output.spreadsheet import csv_text
from esbm_grid.io import units
from helpers import INPUTS, own_system, write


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


def test_borrowed_energy_is_no_wind():
    table = ed.run_case("feeder-33", {"time.steps": 6}, models=["NBM", "causal"]).table
    assert table.net_wind_utilization.between(0, table.wind_utilization).all()


def test_ids_come_back_from_a_spreadsheet_safe_table(tmp_path):
    ids = ["=1+1", "-7", "'quoted", "'t Hooft"]
    table = eg.example_fleet().to_frame().assign(id=ids)
    assert eg.read_fleet(write(tmp_path / "f.csv", csv_text(table))).ids.tolist() == ids


@pytest.mark.parametrize(
    ("read", "header", "factor"),
    [
        (units.price_unit, "Central zone ($/kWh)", 1000),
        (units.price_unit, "Recent price, EUR per MWh", 1),
        (units.price_unit, "Zone C ($/kWh)", 1000),
        (units.price_unit, "c€/kWh", 10),
        (units.price_unit, "centsPerKWh", 10),
        (units.price_unit, "Arbeitspreis ct/kWh", 10),
        (units.price_unit, "percent", None),
        (units.power_unit, "loadKW", 1e-3),
        (units.power_unit, "Load [GW]", 1e3),
        (units.power_unit, "W Texas load", None),
        (units.power_unit, "Mwanza", None),
        (units.sun_unit, "ssrd (J m**-2)", 1 / 3600),
        (units.sun_unit, "Globalstrahlung J/cm²", 1e4 / 3600),
        (units.sun_unit, "ghi_w_m2", 1),
        (units.temperature_unit, "Fort Worth temp", None),
        (units.temperature_unit, "TMPF", 5 / 9),
        (units.temperature_unit, "Temp (°F) at 2 m", 5 / 9),
    ],
)
def test_units_are_whole_words(read, header, factor):
    found = read(header)
    assert found is None if factor is None else np.isclose(found.factor, factor)
