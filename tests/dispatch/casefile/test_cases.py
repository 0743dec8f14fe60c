"""The shipped cases with weather and fitted inputs, and cases with on/off devices."""

import json

import numpy as np
import pandas as pd
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import INPUTS, REFERENCE, write

ONLY = [{"name": "causal", "kind": "causal"}]


@pytest.fixture(scope="module")
def hot_day():
    return ed.run_case("hot-day")


@pytest.mark.slow
def test_on_a_hot_day_only_the_weather_bank_is_delivered(hot_day):
    table = hot_day.table
    weather, steady = table.loc["weather"], table.loc[["NBM", "SBM", "ESBM", "steady"]]
    assert weather[["undelivered_mwh", "fleet_overload_mw", "reserve_missing_share"]].max() < 1e-6
    assert weather.comfort_margin_c > -1e-6 and steady.undelivered_mwh.min() > 1
    assert 0.7 < weather.share_captured < 1
    series = hot_day.timeseries["weather"]
    assert weather.wind_utilization == pytest.approx(
        series.wind_used_mw.sum() / series.wind_available_mw.sum()
    )
    assert series.solar_available_mw[:24].max() == 0 < 25 < series.solar_available_mw.max() < 40


@pytest.mark.slow
def test_the_hot_days_line_binds(hot_day):
    bank = hot_day.batteries["weather"][0]
    split = bank.follow(hot_day.schedules["weather"].instructed_mw[:, : len(bank)])
    flows = np.array([bank.limits.flows_mw(bank.fleet, power) for power in split.power_kw])
    free = eg.causal_bank(bank.fleet, 4, weather=bank.forecast.weather, weather_error_c=0.5)
    assert (flows <= bank.limits.f_max_mw + 1e-6).all() and bank.worth < 0.99 * free.worth


@pytest.mark.slow
def test_results_with_weather_open_whole_and_the_report_stands_alone(hot_day, tmp_path):
    hot_day.save(tmp_path)
    again, page = ed.load_results(tmp_path), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert again.summary == json.loads(json.dumps(hot_day.summary))
    assert again.batteries["weather"][0].controller().step([0] * 4).shape == (96,)
    assert all(
        words in page for words in ("arXiv:2012.00331", "Necessary battery model", "<dt>η_w")
    )
    assert (tmp_path / "power-limits.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"uncertainty.budget": 1}, {"dispatch.closed_loop": True}])
def test_the_weather_bank_with_the_budget_set_and_in_closed_loop(change):
    results = ed.run_case("hot-day", change | {"time.steps": 60}, models=["weather"])
    assert results.table.undelivered_mwh.item() == 0 < results.table.instructed_mwh.item()


@pytest.mark.slow
def test_a_sweep_over_days_of_weather(cli, tmp_path):
    days = ["--vary", "weather.day=07-09,07-20", "--set", "time.steps=12", "--workers", 1]
    assert cli("sweep", "hot-day", *days, "--models", "weather")[0] == 0
    table = pd.read_csv(tmp_path / "sweep" / "sweep.csv")
    assert (table.capacity_mwh.nunique(), table.undelivered_mwh.max()) == (2, 0)


@pytest.mark.slow
def test_the_closest_case_is_within_five_points_and_says_that_it_is_fitted():
    results = ed.run_case("letter-closest", models=["NBM", "SBM", "ESBM1", "ESBM2", "ESBM3"])
    published = [0.678, 0.376, 0.570, 0.429, 0.308]
    assert results.table.wind_utilization.tolist() == pytest.approx(published, abs=0.05)
    assert all("Fitted" in note for note in results.summary["notes"][:2])


def test_the_reserve_of_an_uncertified_battery_would_not_have_come():
    table = ed.run_case("letter", models=["NBM", "causal"]).table
    assert table.reserve_missing_share["NBM"] > 0.1 and table.reserve_missing_share["causal"] == 0
    assert table.net_wind_utilization["causal"] == pytest.approx(0.527, abs=5e-4)


@pytest.mark.slow
def test_with_a_budget_every_path_of_the_set_counts_for_shedding():
    results = ed.run_case("letter", {"uncertainty.budget": 1}, models=["causal"])
    assert results.table.steps_planning_to_shed.item() == 58


@pytest.mark.slow
@pytest.mark.parametrize("closed", [False, True])
def test_replay_on_switching_devices(closed):
    settings = {
        "time.steps": 72, "dispatch.closed_loop": closed, "switching": {"parameter_error": 0.1},
        "fleets": [{"bus": 6, "sample": {"rows": 500, "count": 2}}],
        "models": [*ONLY, {"name": "continuous", "kind": "causal", "for_switching": False}],
    }  # fmt: skip
    tested, continuous = ed.run_case("letter", settings).table.itertuples()
    assert tested.undelivered_mwh < 0.01 * tested.instructed_mwh < continuous.undelivered_mwh
    assert tested.outside_band_ch < tested.thermostat_outside_band_ch
    assert tested.starts_a_day > tested.thermostat_starts_a_day > 10
    assert "Tested" in tested.certificate and "not for these on/off" in continuous.certificate


@pytest.mark.slow
def test_warnings_stay_in_the_summary_and_the_report(cli, tmp_path):
    fleet = pd.read_csv(REFERENCE / "four-arrays.csv").assign(id="same")
    fleet.assign(p_rated_kw=1e3 * fleet.p_rated_kw).to_csv(tmp_path / "watts.csv", index=False)
    wind = "wind = [{ bus = 8, values = [75000, 70000] }]"
    write(
        tmp_path / "c.toml",
        f'base = "letter"\n{wind}\nfleets = [{{ file = "watts.csv", bus = 6 }}]',
    )
    assert cli("run", "c.toml", "--set", "time.steps=2", "--models", "SBM")[0] == 0
    for name in ("summary.json", "report.html"):
        text = (tmp_path / "results" / name).read_text(encoding="utf-8")
        assert all(words in text for words in ("looks like W", "same", "75,000"))


def test_a_changed_case_does_not_pass_for_the_shipped_one():
    summary = ed.run_case("letter", {"time.steps": 2, "scale.fleets": 0.5}, models=["SBM"]).summary
    assert not summary["models"][0]["published"] and "Published" not in " ".join(summary["notes"])


def test_check_takes_a_folder_and_lists_a_bad_bus_beside_a_missing_file(cli, tmp_path):
    assert (cli("init", "study")[0], cli("check", "study")[0]) == (0, 0)
    (tmp_path / "study" / "case-fleet.csv").unlink()
    error = cli("check", "study", "--set", "fleets.0.bus=99")[2]
    assert "no such file" in error and "'99'" in error
    error = cli("check", "--set", "time.step_minutes=-1")[2]
    assert "--set" in error and "line " not in error


def test_a_turbines_own_consumption_counts_as_no_wind():
    wind = [{"bus": 8, "file": str(INPUTS / "small_negative_wind.csv")}]
    with pytest.warns(eg.DataWarning, match="small_negative_wind"):
        system = ed.check_case("letter", {"wind": wind}).system
    assert system.farms[0].available_mw.tolist() == [12, 4, 0, 0, 0, 3]
