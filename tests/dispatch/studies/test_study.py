import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import Rooms, shared_file, write
from networks import tangled

ORDER = ["none", "ESBM3", "SBM", "ESBM2", "ESBM1", "NBM"]


@pytest.fixture(scope="module")
def letter():
    return ed.run_case()


@pytest.mark.slow
def test_table_iii(letter):
    table = letter.table
    assert list(table.mu[["ESBM1", "ESBM2", "ESBM3"]]) == [0.72, 0.18, -0.33]
    for field in ("n_plus_mw", "n_minus_mw", "capacity_mwh"):
        rows = table.loc[ORDER[1:]]
        assert rows[field].to_numpy() == pytest.approx(
            rows[f"published_{field}"].to_numpy(), rel=0.005
        )
    assert (np.diff(table.wind_utilization[ORDER]) > 0).all()


@pytest.mark.slow
def test_the_series_have_the_published_ranges(letter):
    day = letter.timeseries["none"]
    assert (len(day), day.load_mw.min(), day.load_mw.max(), day.load_mw.mean()) == pytest.approx(
        (144, 189, 339, 258)
    )
    assert (day.wind_available_mw.min(), day.wind_available_mw.max()) == (0, 75)


@pytest.mark.slow
def test_the_limits_act_through_a_real_branch():
    study = ed.check_case()
    (site,) = {model.name: sites for model, sites in study.models}["ESBM2"]
    net = pp.networks.case14()
    flows = []
    for _ in range(2):
        pp.rundcpp(net, numba=False)
        flows.append(net.res_trafo.p_hv_mw[net.trafo.lv_bus == 5].item())
        pp.create_load(net, 5, 1.0)
    assert site.limits.factors.item() == pytest.approx(flows[1] - flows[0])


@pytest.mark.slow
def test_only_uncertified_batteries_leave_energy_undelivered(letter):
    table = letter.table
    assert list(table.undelivered_mwh[["SBM", "causal", "yardstick"]]) == [0, 0, 0]
    assert table.undelivered_mwh["NBM"] > table.undelivered_mwh["ESBM1"] > 0.5
    assert table.comfort_margin_c.min() >= 0
    assert table.share_captured["SBM"] < table.share_captured["causal"] < 1


@pytest.mark.slow
def test_the_replay_is_what_the_rooms_would_do(letter):
    fleet, series = eg.example_fleet(), letter.timeseries["NBM"]
    split = eg.split_stepwise(fleet, series.instructed_mw)
    assert max(Rooms(fleet).excesses(split.u_kw, series.delivered_mw).values()) < 1e-9
    recorded = letter.temperatures["NBM"].pivot(
        index="step", columns="device", values="temperature_c"
    )
    assert recorded.to_numpy() == pytest.approx(Rooms(fleet).temperatures(split.u_kw))


@pytest.mark.slow
def test_in_closed_loop_the_grid_balances_what_was_really_delivered(letter):
    closed = ed.run_case("letter", {"dispatch.closed_loop": True}, models=["NBM", "SBM", "causal"])
    series, fleet = closed.timeseries["NBM"], eg.example_fleet()
    supply = series.generation_mw + series.wind_used_mw + series.shed_mw - series.spill_mw
    assert supply.to_numpy() == pytest.approx((series.load_mw + series.delivered_mw).to_numpy())
    assert closed.table.undelivered_mwh["NBM"] > 0
    assert series.state_mwh.max() == pytest.approx(fleet.storage_kwh @ fleet.count / 1e3, rel=1e-3)
    for name in ("SBM", "causal"):
        assert closed.table.cost[name] == pytest.approx(letter.table.cost[name])
        assert closed.table.undelivered_mwh[name] == 0


@pytest.mark.slow
def test_the_feeder_case_binds_and_is_delivered():
    models = [
        {"name": "NBM", "kind": "nbm"},
        {"name": "bank", "kind": "causal", "batteries": 3},
        {"name": "yardstick", "kind": "yardstick"},
    ]
    results = ed.run_case("feeder-33", {"time.steps": 60, "models": models})
    assert list(results.table.undelivered_mwh > 0) == [True, False, False]
    assert results.table.fleet_overload_mw.max() < 1e-6
    (bank,) = results.batteries["bank"]
    assert bank.worth < eg.causal_bank(bank.fleet, 3).worth


def test_the_case_of_distinct_devices_is_delivered():
    results = ed.run_case("distinct-10k", {"time.steps": 60}, models=["SBM", "causal"])
    assert results.summary["fleets"][0]["rows"] == 10_000
    assert list(results.table.undelivered_mwh) == [0, 0]


@pytest.mark.slow
def test_a_fleet_spread_over_the_users_own_net(tmp_path):
    eg.sample_fleet(6, buses=[40, 2], count=300).to_frame().to_excel(
        tmp_path / "f.xlsx", index=False
    )
    text = """
        network.source = "unused.json"
        load.values = [90, 135, 140, 100]
        fleets = [{ file = "f.xlsx" }]
    """
    results = ed.run_case(write(tmp_path / "c.toml", text), network=tangled())
    assert [fleet["bus"] for fleet in results.summary["fleets"]] == ["40", "2"]
    assert results.table.cost["causal"] < results.table.cost["none"]
    assert results.table.wind_utilization.isna().all()


def rts_case(tmp_path, more=""):
    series = shared_file("rts-gmlc/wind-load-2020.csv").as_posix()
    return write(
        tmp_path / "rts.toml",
        f"""
        base = "letter"
        time.day = 2020-01-01
        load = {{ file = "{series}", column = "load_mw", min_mw = 189, max_mw = 339 }}
        {more}
        [[wind]]
        bus = 8
        file = "{series}"
        column = "wind_mw"
        file_capacity_mw = 847
        capacity_mw = 75
        """,
    )


@pytest.mark.slow
def test_the_study_on_a_day_of_rts_gmlc(tmp_path):
    results = ed.run_case(rts_case(tmp_path))
    assert all(ed.audit(schedule).passed for schedule in results.schedules.values())
    assert (np.diff(results.table.wind_utilization[ORDER]) > 0).all()
    source = pd.read_csv(shared_file("rts-gmlc/wind-load-2020.csv"), nrows=288)
    assert results.timeseries["none"].wind_available_mw.sum() == pytest.approx(
        source.wind_mw.sum() / 2 * 75 / 847
    )


@pytest.mark.slow
def test_the_share_benchmark(tmp_path):
    more = """
        uncertainty.sigma_mw = 40
        network = { source = "case14", default_rating_mw = inf }
        fleets = [{ example = "diverse-300", bus = 6 }]
        models = [
            { name = "none", kind = "none" }, { name = "all", kind = "yardstick" },
            { name = "one", kind = "causal" },
            { name = "sixteen", kind = "causal", batteries = 16 },
        ]
    """
    case = rts_case(tmp_path, more)
    days = pd.concat(
        ed.run_case(case, {"time.day": day}).table
        for day in ("2020-01-01", "2020-05-10", "2020-07-15")
    )
    assert days.share_captured["one"].mean() >= 0.80
    assert days.share_captured["sixteen"].mean() >= 0.93
    assert days.undelivered_mwh.max() == 0


@pytest.mark.slow
def test_a_day_on_118_buses_with_three_farms_and_three_fleets(tmp_path):
    farms = (f"{{ bus = {bus}, synthetic = true, capacity_mw = 300 }}" for bus in (15, 54, 96))
    fleets = (f"{{ bus = {bus}, sample = {{ rows = 200, count = 100 }} }}" for bus in (11, 59, 90))
    text = f"""
        network.source = "{shared_file("pglib/pglib_opf_case118_ieee.m").as_posix()}"
        load = {{ synthetic = true, min_mw = 2800, max_mw = 4242 }}
        dispatch.ramp_share_per_step = 0.02
        uncertainty.sigma_mw = 40
        wind = [{", ".join(farms)}]
        fleets = [{", ".join(fleets)}]
        models = [{{ name = "bank", kind = "causal", batteries = 2 }}]
    """
    results = ed.run_case(write(tmp_path / "case.toml", text))
    schedule = results.schedules["bank"]
    assert ed.audit(schedule).passed
    assert (schedule.wind_mw.shape, schedule.battery_mw.shape) == ((144, 3), (144, 6))
    assert results.timeseries["bank"].line_loading.max() == pytest.approx(1)
    assert results.table.undelivered_mwh["bank"] == 0


def test_borrowed_energy_is_no_wind():
    table = ed.run_case("feeder-33", {"time.steps": 6}, models=["NBM", "causal"]).table
    assert table.net_wind_utilization.between(0, table.wind_utilization).all()
