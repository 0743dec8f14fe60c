"""Folders in RTS-GMLC's layout: a small one of our own, and the real one against PLEXOS."""

import numpy as np
import pandas as pd
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import shared_file, write

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out are|no real-time file)")

TABLES = {
    "bus": """\
        Bus ID,Bus Type,MW Load,Area
        101,Ref,30,1
        102,PV,10,1
        201,PQ,50,2
    """,
    "branch": """\
        UID,From Bus,To Bus,X,Cont Rating,Tr Ratio
        A1,101,102,0.05,400,0
        AB1,102,201,0.08,45,1.02
    """,
    "dc_branch": "UID,From Bus,To Bus,MW Load\nDC1,201,101,15\n",
    "gen": """\
        GEN UID,Bus ID,Unit Type,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,\
Ramp Rate MW/Min,Start Time Cold Hr,Start Heat Cold MBTU,Non Fuel Start Cost $,\
Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,VOM,\
Storage Roundtrip Efficiency
        101_STEAM_1,101,STEAM,200,40,5,8,2,12,500,70,2,0.2,0.6,1,12000,9000,10500,1.5,0
        201_CT_1,201,CT,80,16,1,2,4,0.5,20,0,5,0.2,1,NA,14000,11000,NA,0,0
        102_WIND_1,102,WIND,60,0,0,0,60,0,0,0,0,0,0,NA,0,0,NA,0,0
        102_PV_1,102,PV,30,0,0,0,30,0,0,0,0,0,0,NA,0,0,NA,0,0
        201_HYDRO_1,201,HYDRO,20,0,0,0,20,0,0,0,0,1,0,NA,0,0,NA,0,0
        201_CSP_1,201,CSP,20,0,0,0,20,0,0,0,0,1,0,NA,0,0,NA,0,0
        101_STORAGE_1,101,STORAGE,8,0,0,0,8,0,0,0,0,0,0,NA,0,0,NA,0,81
    """,
    "storage": """\
        GEN UID,Max Volume GWh,Initial Volume GWh,position
        101_STORAGE_1,0.02,0.005,head
        101_STORAGE_1,0.02,0.015,tail
    """,
    "reserves": "Reserve Product,Direction\nSpin_Up,Up\n",
    "timeseries_pointers": """\
        Simulation,Category,Object,Parameter,Scaling Factor,Data File
        DAY_AHEAD,Generator,102_WIND_1,PMax MW,60,../timeseries_data_files/ALL/DAY_AHEAD.csv
        REAL_TIME,Generator,102_WIND_1,PMax MW,60,../timeseries_data_files/ALL/REAL_TIME_wind.csv
        DAY_AHEAD,Generator,102_PV_1,PMax MW,30,../timeseries_data_files/ALL/DAY_AHEAD.csv
        REAL_TIME,Generator,102_PV_1,PMax MW,30,../timeseries_data_files/ALL/REAL_TIME_pv.csv
        DAY_AHEAD,Generator,201_HYDRO_1,PMax MW,20,../timeseries_data_files/ALL/DAY_AHEAD.csv
        DAY_AHEAD,Generator,201_HYDRO_1,PMin MW,20,../timeseries_data_files/ALL/DAY_AHEAD.csv
        DAY_AHEAD,Area,1,MW Load,99,../timeseries_data_files/ALL/DAY_AHEAD.csv
        DAY_AHEAD,Area,2,MW Load,99,../timeseries_data_files/ALL/DAY_AHEAD.csv
    """,
}
CASE = """\
    network.source = "RTS_Data"
    time = { step_minutes = 60, steps = 3, day = 2020-03-02 }
"""


@pytest.fixture
def case(tmp_path):
    tables = tmp_path / "RTS_Data" / "SourceData"
    series = tmp_path / "RTS_Data" / "timeseries_data_files" / "All"
    for folder in (tables, series):
        folder.mkdir(parents=True)
    for name, text in TABLES.items():
        write(tables / f"{name}.csv", text)

    def days(periods):
        day, period = np.divmod(np.arange(2 * periods), periods)
        return pd.DataFrame({"Year": 2020, "Month": 3, "Day": 1 + day, "Period": 1 + period})

    ahead = days(24)
    values = {
        "102_WIND_1": 25,
        "102_PV_1": 6,
        "201_HYDRO_1": 9,
        "1": 120,
        "2": 40 + 20 * ahead.Period,
    }
    ahead.assign(**values).to_csv(series / "DAY_AHEAD.csv", index=False)
    days(288).assign(**{"102_WIND_1": 14}).to_csv(series / "REAL_TIME_wind.csv", index=False)
    return write(tmp_path / "case.toml", CASE)


def test_a_folder_gives_its_units_plants_storage_and_loads(case, cli):
    study = ed.check_case(case)
    system = study.system
    steam, turbine = system.generators
    assert (steam.name, steam.start_cost, steam.min_down_hours) == ("101_STEAM_1", 1070, 5)
    assert steam.cost_per_h(np.array([40, 150])) == pytest.approx(
        [1020, 1020 + 80 * 19.5 + 30 * 22.5]
    )
    assert system.ramp_mw.tolist() == [120, 240] and turbine.start_hours == 0.5
    assert system.given_mw()[1] == pytest.approx([90, 30, 80])
    wind, sun, river = system.farms
    assert (wind.available_mw[0], wind.forecast_mw[0]) == pytest.approx((14, 25))
    assert sun.solar and river.must_take
    assert system.storage == [ed.GridStorage("101_STORAGE_1", 0, 8, 20, 0.81, 0.25)]
    left_out, stand_in = study.warnings
    assert "201_CSP_1" in left_out and "Spin_Up" in left_out and "REAL_TIME_pv.csv" in stand_in
    assert "1 wind farm(s), 1 solar plant(s), 1 must-take" in " ".join(
        cli("check", case)[1].split()
    )


def test_its_dispatch_by_hand(case):
    """At most 45 + 15 MW reach area 2, whose turbine gives what that and the river leave."""
    results = ed.run_case(case, {"storage": [], "network.series": "day-ahead"})
    schedule = results.schedules["none"]
    assert schedule.generation_mw == pytest.approx(np.array([[124, 16], [144, 16], [149, 31]]))
    assert schedule.price_per_mwh[2] == pytest.approx([22.5, 22.5, 55])


def test_a_commitment_table_in_any_order_with_the_plants_columns(case):
    rows = "".join(f"2020-03-02 0{h}:00,{on},1,0\n" for h, on in enumerate((0, 1, 1)))
    write(case.parent / "on.csv", "time,201_CT_1,101_STEAM_1,201_CSP_1\n" + rows)
    settings = {"commitment.file": case.parent / "on.csv", "time.step_minutes": 30, "time.steps": 6}
    results = ed.run_case(case, settings)
    assert results.timeseries["none"]["on:201_CT_1"].tolist() == [0, 0, 1, 1, 1, 1]
    assert results.table.start_cost.item() == 100 and len(results.summary["warnings"]) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("201_CT_1,101_STEAM\n1,1\n1,1\n1,1\n", "no column for 101_STEAM_1"),
        ("201_CT_1,101_STEAM_1\n1,1\n0.5,1\n1,1\n", "row 3, column '201_CT_1': is 0.5"),
        ("201_CT_1,101_STEAM_1\n0,1\n1,1\n0,1\n", "stops '201_CT_1' at step 2, 1 h sooner"),
    ],
)
def test_a_commitment_that_cannot_be_kept_is_refused(case, text, message):
    with pytest.raises(eg.InputError, match=message):
        ed.check_case(case, {"commitment.file": write(case.parent / "on.csv", text)})


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("gen", "STEAM,200", "STEAM,lots", "gen.csv, row 2, column 'PMax MW'"),
        ("gen", "201,CT", "209,CT", "gen.csv, row 3, column 'Bus ID': '209' is not in bus.csv"),
        ("gen", "201,CT", "201,GT", "row 3, column 'Unit Type'"),
        ("gen", "9000,10500", "9000,8000", "row 2, column 'HR_incr_2'"),
        ("branch", "0.08", "0", "branch.csv, row 3, column 'X'"),
        ("bus", "102,PV", "101,PV", "bus.csv, row 3, column 'Bus ID': '101' stands twice"),
        ("storage", "0.02,0.005", "0.02,0.5", "storage.csv, row 2, column 'Initial Volume GWh'"),
        ("timeseries_pointers", "Area,2", "Area,3", "no DAY_AHEAD row for MW Load of '2'"),
    ],
)
def test_a_broken_table_is_named_by_file_row_and_column(case, table, old, new, message):
    write(case.parent / "RTS_Data/SourceData" / f"{table}.csv", TABLES[table].replace(old, new))
    with pytest.raises(eg.InputError, match=message):
        ed.check_case(case)


def test_a_closing_total_is_no_second_dc_line(case):
    write(
        case.parent / "RTS_Data/SourceData/dc_branch.csv", TABLES["dc_branch"] + "Total,201,101,15"
    )
    with pytest.warns(eg.DataWarning, match="is a total"):
        assert len(ed.check_case(case).system.network.dc_lines) == 1


def test_the_shipped_case_says_where_its_folder_is_to_be_had(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(eg.InputError, match=r"GridMod/RTS-GMLC.*network.source") as refused:
        ed.check_case("rts-gmlc")
    assert len(refused.value.problems) == 1


def test_loads_by_buses_stand_beside_the_rest():
    settings = {"time.steps": 2, "load": {"values": [100, 110]}, "fleets": [], "models": []}
    settings["loads"] = [{"buses": [9, 10], "values": [77, 38.5], "forecast": {"values": [70, 40]}}]
    system = ed.check_case("letter", settings).system
    assert system.load_mw.tolist() == [177, 148.5]
    assert system.given_mw()[:, 8:10] == pytest.approx(np.array([[59, 18], [29.5, 9]]))


def real_day(day, commitment):
    source = shared_file("rts-gmlc/RTS_Data/SourceData/bus.csv").parents[1]
    settings = {"network": {"source": source, "series": "day-ahead"}, "storage": [], "fleets": []}
    settings |= {"weather": None, "reserves": None, "uncertainty": {}, "models": []}
    settings |= {"time": {"day": day, "step_minutes": 60}}
    settings |= {"commitment": commitment | {"quick_start": False}}
    return ed.run_case("rts-gmlc", settings).schedules["none"]


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2020-07-05", "2020-07-09"])
def test_plexoss_commitment_gives_its_cost_and_its_prices(day):
    schedule = real_day(day, {"file": shared_file("rts-gmlc/plexos/commitment.csv")})
    costs = pd.read_csv(shared_file("rts-gmlc/plexos/running-cost.csv"), index_col=0)
    prices = pd.read_csv(shared_file("rts-gmlc/plexos/price.csv"), index_col=0)
    prices = prices.loc[day : f"{day} 23:59", list(schedule.system.network.buses)]
    assert schedule.cost - schedule.start_cost == pytest.approx(costs.running_cost[day], rel=2e-4)
    assert (np.abs(schedule.price_per_mwh - prices.to_numpy()) < 0.5).mean() > 0.95


@pytest.mark.slow
def test_our_commitment_lies_between_a_separate_milps_bound_and_its_cost():
    assert 1_548_061 <= real_day("2020-07-15", {"solve": True}).cost <= 1.01 * 1_549_427
